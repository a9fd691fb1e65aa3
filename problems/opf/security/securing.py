"""Settings that hold under outages: screen, watch the outages that fail, solve again, and repeat."""

from collections.abc import Iterator
from statistics import median
from typing import Literal, NamedTuple

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.result import Callback, Iteration, Result
from ipxframe.problems.opf.security.findings import TOLERANCE
from ipxframe.problems.opf.security.judging import Judge, Point
from ipxframe.problems.opf.security.repairing import repaired
from ipxframe.problems.opf.security.secured import SecuredOpf
from ipxframe.problems.opf.security.watching import NEAR_PU, WatchList

# The discrete controls are free in their ranges, are searched, or stay where the last search left them.
Mode = Literal["relaxed", "searched", "held"]

# An outage is given up when one per unit of its limits would cost this many times the objective.
_PRICE, _LEAST_OBJECTIVE = 100.0, 0.01
# A watch whose multipliers come to this share of the price binds.
_BINDS = 1e-5
# The first rounds only find out which outages matter.
_ROUGH_PU, _FINE_PU = 1e-3, 3e-4
# Where the solver fails, the corners of the plants are rounded further before any state makes way for a stand-in.
_ROUNDEST_PU = 3e-3
# The search of a large case keeps this far from the limits. More costs losses, and less may cost a second search.
_SPARE_PU = 2e-4
# The most in a row, for a large case and for a small one.
_ROUNDS_AND_SEARCHES = (4, 1), (12, 4)
_MOST_FULL_SCREENS = 3
_MOST_FAILED_SOLVES = 3
# When nothing more can be asked of the watched outages, others take their place so many times in a round.
_MOST_REFILLS = 8
# With more buses in all its states, a problem keeps the rough rounding, and gets the quick search,
# unless its states are only vicinities.
_MOST_BUSES_IN_FULL = 1500
# The iterations of a solve, and of its second attempt.
_PATIENCE, _LONG_PATIENCE = 200, 600


class Solvers(NamedTuple):
    """The `quick` one is for problems that their operating states have made large."""

    usual: Solver
    quick: Solver


class _End(Exception):
    """The rounds cannot go on."""


class Securing:
    """`points` are those that can be applied and were fully screened, from the `start` on. `best` is among them.

    With `holds_controls`, the discrete controls stay as they are at the start. Of a time limit, enough is left for so
    many `later_screens`.
    """

    def __init__(
        self,
        judge: Judge,
        solvers: Solvers,
        callback: Callback | None,
        start: Point,
        *,
        holds_controls: bool = False,
        later_screens: int = 0,
    ) -> None:
        self._judge, self._problem, self._screener = judge, judge.problem, judge.screener
        self._solvers, self._callback, self._holds_controls = solvers, callback, holds_controls
        self.history, self.stopped, self.points, self._point = list[Iteration](), False, [start], start
        self._price = _PRICE * max(abs(start.result.objective), _LEAST_OBJECTIVE)
        # A part that the user adds may tie any buses together.
        may_confine, self._failed_solves = not judge.problem.options.parts, 0
        self._list = WatchList(judge.problem.network, judge.outages, judge.allowances, may_confine=may_confine)
        self._is_in_doubt, self._screens_to_come = False, 2 + later_screens
        self._searches_left = int(self._list.confines)
        self._modelled: dict[float, dict[int, Vector]] = {}
        self._is_discrete = bool(len(judge.problem.variables.discrete)) and not judge.problem.options.continuous

    @property
    def best(self) -> Point:
        return min(self.points, key=self._judge.rank)

    @property
    def _is_swollen(self) -> bool:
        return self._list.buses > _MOST_BUSES_IN_FULL and not self._list.confines

    def run(self) -> None:
        if self._screener.stopped or not self._list.open(self._point.findings):
            return
        try:
            self._improve()
        except KeyboardInterrupt:
            self.stopped = True
        except _End:
            pass
        self._conclude()

    def _improve(self) -> None:
        is_small = self._list.is_small
        rounds, searches = _ROUNDS_AND_SEARCHES[is_small]
        # With vicinities the setpoints are tried first, and `_solved` searches again if they fail.
        searches = 0 if self._list.confines else searches
        self._round("relaxed", _ROUGH_PU)
        self._while_open("relaxed", _ROUGH_PU, rounds, _ROUGH_PU)
        rounding = _FINE_PU if self._list.buses <= _MOST_BUSES_IN_FULL else _ROUGH_PU
        free: Mode = "searched" if self._is_discrete else "relaxed"
        self._round(free, rounding)
        for _ in range(_MOST_FULL_SCREENS):
            # The setpoints alone can make up for the rounding. Anything more may need other taps.
            self._while_open(free, rounding, searches, TOLERANCE if rounding == _FINE_PU else 2 * _ROUGH_PU)
            # Another program's power flow must not find an outage just beyond the tolerance.
            self._while_open("held" if self._is_discrete else "relaxed", rounding, rounds, 0.8 * TOLERANCE)
            if self._point.is_fully_screened:
                return
            self._conclude()

    def _while_open(self, mode: Mode, rounding_pu: float, most: int, beyond: float) -> None:
        for _ in range(most):
            if self._is_in_doubt or self._list.open(self._point.findings, beyond):
                self._round(mode, rounding_pu)

    def _round(self, mode: Mode, rounding_pu: float) -> None:
        """Solves with the outages that fail now and can be mended, and screens those that may fail next."""
        mode = "held" if self._holds_controls else mode
        problem, result = self._solved(mode, rounding_pu)
        keys, x, secured = [*self._list.watches], result.x[: len(self._problem.variables)], (problem, result)
        self._modelled = {rounding_pu: dict(zip(keys, problem.modelled(result), strict=True))}
        binds = problem.pressures(result) > _BINDS
        binding = [k for k, is_binding in zip(keys, binds, strict=True) if is_binding]
        intact, holds = self._judge.intact(x)
        if intact is None:
            raise _End
        relaxed = self._point.result.relaxed_objective if mode == "held" else result.relaxed_objective
        result = attrs.evolve(result, x=x, objective=self._problem.objective(x), relaxed_objective=relaxed)
        findings = list(self._point.findings)
        # Most outages leave the nearest limit about as near as it was. Those are left for the full screen.
        usual = median(finding.reach for finding in findings if finding.reach > -np.inf)
        near = [
            k for k, each in enumerate(findings) if each.reach > min(-NEAR_PU, usual + NEAR_PU / 3) or each.row.fails
        ]
        for k, finding in zip(near, self._screener(intact, [self._judge.outages[k] for k in near]), strict=True):
            findings[k] = finding
        is_whole = len(near) == sum(finding.row.status != "splits" for finding in findings)
        self._point = Point(result, intact, findings, holds, is_whole, binding, secured)
        if is_whole:
            self._conclude()
        if self.stopped or self._screener.stopped:
            raise _End

    def _solved(self, mode: Mode, rounding_pu: float) -> tuple[SecuredOpf, Result]:
        x, watches, findings = self._point.result.x, self._list.watches, self._point.findings
        measured, refills, is_rough = self._modelled.get(rounding_pu, {}), 0, False
        self._list.reinstate()
        self._list.update(self._point.intact, findings, measured)
        while not self.stopped and self._failed_solves < _MOST_FAILED_SOLVES and refills < _MOST_REFILLS:
            if not watches:
                if not self._list.open(findings):
                    break
                self._list.update(self._point.intact, findings, {})
                refills += 1
                continue
            spare = _SPARE_PU * (mode == "searched" and self._list.confines)
            asked = [attrs.evolve(watch, allowed=watch.allowed - spare) for watch in watches.values()]
            problem = SecuredOpf(self._problem, asked, self._judge.limits, self._price, rounding_pu)
            # Until a screen has measured the error of the rounding, a small excess may be no more than that.
            doubt = spare + np.array(
                [TOLERANCE / 2 if k in measured or not watches[k].network else rounding_pu for k in watches]
            )
            result, keys = self._persevering(problem, mode, x), [*watches]
            if mode == "searched" and result.solved:
                result = self._repaired(problem, result, doubt)
            if self.stopped and not result.solved:
                break
            if not (result.solved or is_rough):
                rounding_pu, measured, is_rough = _ROUNDEST_PU, {}, True
                continue
            if not result.solved:
                self._failed_solves += 1
                self._list.stand_in_for(sorted(self._list.states, key=lambda k: findings[k].reach)[-1:])
                self._list.update(self._point.intact, findings, measured := {})
                continue
            unmet, x = problem.unmet(result), result.x[: len(x)]
            if self.stopped or (unmet <= doubt).all():
                self._is_in_doubt = bool(spare or unmet.max() > TOLERANCE / 2)
                return problem, result
            if mode == "held" and self._searches_left and not self._holds_controls:
                mode, self._searches_left = "searched", self._searches_left - 1
                continue
            # What is only just out of reach may have been pushed there by the others.
            beyond = [keys[k] for k in np.flatnonzero(unmet > np.maximum(doubt, unmet[unmet > doubt].max() / 10))]
            insists = self._judge.home is not None
            if mode == "held" and insists and not self._holds_controls and all(map(self._list.is_at_least, beyond)):
                mode = "searched"
            cramped = self._list.enlarge({k: unmet[keys.index(k)] for k in beyond if mode == "relaxed"}, findings)
            self._list.ask_less([k for k in beyond if k not in cramped], findings, insists=insists)
            if cramped:
                self._list.update(self._point.intact, findings, measured := {})
        raise _End

    def _repaired(self, problem: SecuredOpf, result: Result, doubt: Vector) -> Result:
        is_dive = self._is_swollen and self._solvers.quick is not self._solvers.usual
        if (
            self.stopped
            or not is_dive
            or problem.options.max_moves is not None
            or (problem.unmet(result) <= doubt).all()
        ):
            return result
        result = repaired(problem, result, doubt / 2, self._solver(_PATIENCE), self._time_left(), self._callback)
        self.history += result.history
        self.stopped = result.stopped
        return result

    def _persevering(self, problem: SecuredOpf, mode: Mode, x: Vector) -> Result:
        """A solve that fails says nothing of the outages, as every one of their limits may be passed at a price."""
        for attempt in self._attempts(mode, x):
            result = self._solve(problem, *attempt)
            self.history += result.history
            self.stopped = result.stopped
            if result.solved or result.stopped:
                break
        return result

    def _attempts(self, mode: Mode, x: Vector) -> Iterator[tuple[Mode, Vector, int]]:
        yield mode, x, _PATIENCE
        yield mode, x, _LONG_PATIENCE
        if mode == "searched":
            sets, rounded = self._problem.variables.discrete, x.copy()
            rounded[sets.indices] = sets.nearest(x[sets.indices])
            if self._problem.options.max_moves is None:
                yield "held", rounded, _LONG_PATIENCE
            yield "held", self.best.result.x, _LONG_PATIENCE

    def _solver(self, patience: int) -> Solver:
        solver = self._solvers[self._is_swollen]
        engine = attrs.evolve(solver.engine, max_iterations=min(solver.engine.max_iterations, patience))
        return attrs.evolve(solver, engine=engine)

    def _solve(self, problem: SecuredOpf, mode: Mode, x: Vector, patience: int) -> Result:
        variables = problem.variables
        low, high, places = variables.lower.copy(), variables.upper.copy(), variables.discrete.indices
        if mode == "held":
            low[places] = high[places] = x[places]
        return self._solver(patience).solve(
            Wrapper(problem, variables.replace(start=problem.start_from(x), lower=low, upper=high)),
            continuous=mode != "searched",
            moves=problem.moves,
            time_limit=self._time_left(),
            callback=self._callback,
        )

    def _time_left(self) -> float | None:
        """For a solve. Its point is of no use without a full screen."""
        left = self._screener.time_left()
        return None if left is None else left - self._screens_to_come * self._screener.longest_seconds

    def _conclude(self) -> None:
        """Gives the last point its full screen, and keeps it."""
        point = self._point
        if point.can_be_applied and not point.is_fully_screened:
            point = attrs.evolve(
                point, findings=self._screener(point.intact, self._judge.outages), is_fully_screened=True
            )
        if point.can_be_applied and not self._screener.stopped:
            self._point = point
            self.points += [point] * (point is not self.points[-1])
