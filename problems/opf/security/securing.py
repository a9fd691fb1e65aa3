"""Settings that hold under outages: screen, watch the outages that fail, solve again, and repeat."""

import time
from collections.abc import Callable, Collection, Mapping
from statistics import median
from typing import Literal, NamedTuple

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.result import Callback, Iteration, Result
from ipxframe.problems.formulas import Values
from ipxframe.problems.opf.answer.confirmation import confirm
from ipxframe.problems.opf.model.plain import reaction
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network.outages import Outage
from ipxframe.problems.opf.security.flows import TOLERANCE, Finding
from ipxframe.problems.opf.security.intact import Intact, intact_at, outage_limits
from ipxframe.problems.opf.security.screening import Screener
from ipxframe.problems.opf.security.secured import SecuredOpf
from ipxframe.problems.opf.security.watching import NEAR_PU, WatchList

# The discrete controls are free in their ranges, are searched, or stay where the last search left them.
Mode = Literal["relaxed", "searched", "held"]
# Those of a point, by the bus that is held, where they are not simply its voltages.
Setpoints = Callable[[Vector], Mapping[int, float]]

# An outage is given up when one per unit of its limits would cost this many times the objective.
_PRICE, _LEAST_OBJECTIVE = 100.0, 0.01
# A watch whose multipliers come to this share of the price binds.
_BINDS = 1e-5
# The first rounds only find out which outages matter.
_ROUGH_PU, _FINE_PU = 1e-3, 3e-4
# The most in a row, for a large case and for a small one.
_ROUNDS_AND_SEARCHES = (4, 1), (12, 4)
_MOST_FULL_SCREENS = 3
_MOST_FAILED_SOLVES = 3
# With more buses in all its states, a problem keeps the rough rounding, and gets the quick search.
_MOST_BUSES_IN_FULL = 1500
_PATIENCE = 200


@attrs.frozen(eq=False)
class Point:
    """A solution of the plain problem, what its outages lead to, and which of them bind."""

    result: Result
    intact: Intact
    findings: list[Finding]
    can_be_applied: bool
    is_fully_screened: bool = True
    binding: Collection[int] = ()

    @property
    def failures(self) -> int:
        return sum(finding.row.fails for finding in self.findings)


class Solvers(NamedTuple):
    """The `quick` one is for problems that their operating states have made large."""

    usual: Solver
    quick: Solver


class _End(Exception):
    """The rounds cannot go on."""


class Securing:
    """`best` is the fully screened point that can be applied with the fewest failures, and then the least objective."""

    def __init__(
        self,
        problem: ReactiveOpf,
        solvers: Solvers,
        outages: tuple[Outage, ...],
        screener: Screener,
        callback: Callback | None,
        unsecured: Result,
        setpoints: Setpoints | None = None,
    ) -> None:
        self._problem, self._solvers, self._outages = problem, solvers, outages
        self._screener, self._callback, self._setpoints = screener, callback, setpoints
        self.limits, self.history, self.stopped = (
            outage_limits(problem.system, problem.options),
            list[Iteration](),
            False,
        )
        self._price = _PRICE * max(abs(unsecured.objective), _LEAST_OBJECTIVE)
        self._list, self._failed_solves = WatchList(problem.network, outages), 0
        self._is_in_doubt = False
        self._modelled: dict[float, dict[int, Vector]] = {}
        self._is_discrete = bool(len(problem.variables.discrete)) and not problem.options.continuous
        (intact, _), started = self._intact(unsecured.x), time.monotonic()
        self.unsecured = self.best = self._point = Point(unsecured, intact, screener(intact, outages), True)
        self._screen_seconds = time.monotonic() - started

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
        self._list.update(self._point.intact, self._point.findings, self._modelled.get(rounding_pu, {}))
        problem, result = self._solved(mode, rounding_pu)
        keys, x = [*self._list.watches], result.x[: len(self._problem.variables)]
        self._modelled = {rounding_pu: dict(zip(keys, problem.modelled(result), strict=True))}
        binds = problem.pressures(result) > _BINDS
        binding = [k for k, is_binding in zip(keys, binds, strict=True) if is_binding]
        intact, holds = self._intact(x)
        relaxed = self._point.result.relaxed_objective if mode == "held" else result.relaxed_objective
        result = attrs.evolve(result, x=x, objective=self._problem.objective(x), relaxed_objective=relaxed)
        findings = list(self._point.findings)
        # Most outages leave the nearest limit about as near as it was. Those are left for the full screen.
        usual = median(finding.reach for finding in findings if finding.reach > -np.inf)
        near = [
            k for k, each in enumerate(findings) if each.reach > min(-NEAR_PU, usual + NEAR_PU / 3) or each.row.fails
        ]
        for k, finding in zip(near, self._screener(intact, [self._outages[k] for k in near]), strict=True):
            findings[k] = finding
        is_whole = len(near) == sum(finding.row.status != "splits" for finding in findings)
        self._point = Point(result, intact, findings, holds, is_whole, binding)
        if is_whole:
            self._conclude()
        if self.stopped or self._screener.stopped:
            raise _End

    def _solved(self, mode: Mode, rounding_pu: float) -> tuple[SecuredOpf, Result]:
        x, watches = self._point.result.x, self._list.watches
        while watches and not self.stopped and self._failed_solves < _MOST_FAILED_SOLVES:
            problem = SecuredOpf(self._problem, [*watches.values()], self.limits, self._price, rounding_pu)
            result, keys = self._solve(problem, mode, x), [*watches]
            self.history += result.history
            self.stopped = result.stopped
            if not result.solved:
                self._failed_solves += 1
                states = [k for k in keys if watches[k].network] or keys
                self._list.give_up([max(states, key=lambda k: self._point.findings[k].reach)])
                continue
            unmet, measured = problem.unmet(result), self._modelled.get(rounding_pu, {})
            # Until a screen has measured the error of the rounding, a small excess may be no more than that.
            doubt = np.array([TOLERANCE / 2 if k in measured or not watches[k].network else rounding_pu for k in keys])
            if self.stopped or (unmet <= doubt).all():
                self._is_in_doubt = bool(unmet.max() > TOLERANCE / 2)
                return problem, result
            # What is only just out of reach may have been pushed there by the others.
            self._list.give_up(
                keys[k] for k in np.flatnonzero(unmet > np.maximum(doubt, unmet[unmet > doubt].max() / 10))
            )
            x = result.x[: len(x)]
        raise _End

    def _solve(self, problem: SecuredOpf, mode: Mode, x: Vector) -> Result:
        variables, solver = problem.variables, self._solvers[self._list.buses > _MOST_BUSES_IN_FULL]
        low, high, places = variables.lower.copy(), variables.upper.copy(), variables.discrete.indices
        if mode == "held":
            low[places] = high[places] = x[places]
        engine = attrs.evolve(solver.engine, max_iterations=min(solver.engine.max_iterations, _PATIENCE))
        return attrs.evolve(solver, engine=engine).solve(
            Wrapper(problem, variables.replace(start=problem.start_from(x), lower=low, upper=high)),
            continuous=mode != "searched",
            moves=problem.moves,
            time_limit=self._time_left(),
            callback=self._callback,
        )

    def _time_left(self) -> float | None:
        """For a solve. Its point is of no use without a full screen."""
        left = self._screener.time_left()
        return None if left is None else left - 2 * self._screen_seconds

    def _conclude(self) -> None:
        """Gives the last point its full screen, and keeps it if it is the best."""
        point = self._point
        if point.can_be_applied and not point.is_fully_screened:
            point = attrs.evolve(point, findings=self._screener(point.intact, self._outages), is_fully_screened=True)
        if point.can_be_applied and not self._screener.stopped:
            self._point, self.best = (
                point,
                min(self.best, point, key=lambda each: (each.failures, each.result.objective)),
            )

    def _intact(self, x: Vector) -> tuple[Intact, bool]:
        """And whether a power flow confirms the point as an answer."""
        check, _, seen = confirm(self._problem, x)
        if not check.converged:
            raise _End
        react = reaction(self._problem.grids[0], Values(self._problem.point(x)))
        setpoints = self._setpoints(x) if self._setpoints else None
        return intact_at(seen.operation, react, self.limits, is_answer=True, setpoints=setpoints), check.holds
