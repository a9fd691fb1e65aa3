"""The state that a discrete search works on."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NoReturn, TypeVar, cast

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector, largest
from ipxframe.core.discrete import outcome
from ipxframe.core.discrete.choices import Choices
from ipxframe.core.discrete.gaps import least_gain
from ipxframe.core.discrete.moves import Moves
from ipxframe.core.discrete.presolve import judged, may_be_unbounded, pinned, violation, with_all_multipliers
from ipxframe.core.engine import Engine
from ipxframe.core.engine.confirmation import RAN_AWAY
from ipxframe.core.engine.monitor import UNBOUNDED
from ipxframe.core.engine.sizes import is_feasible
from ipxframe.core.errors import UndefinedStartError
from ipxframe.core.interfaces.penalty import DiscretePenalty
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.core.lifted.form import LiftableProblem, Lifted
from ipxframe.core.lifted.tightening import Tightening
from ipxframe.core.reformulations.checked import checked
from ipxframe.core.reformulations.reduced import Reduced
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.result import Callback, Iteration, Result, Status

Shared = TypeVar("Shared")
_FAR = 1e10


@attrs.frozen(eq=False)
class Candidate:
    """A setting, as positions in the sets, and its solve. `merit` is the objective plus the price of the steps."""

    positions: Indices
    result: Result
    merit: float


class _Stopped(Exception):
    """Leaves a search from any depth. Its argument is the status of the stop."""


class _Unbounded(Exception):
    """Its argument is the result that shows it."""


class SearchState:
    """One run of a search: its solves, their joined history, and the best setting so far.

    `problem` and `sets` are the user's, widened under a move limit to take in the present values. `best` is the best
    feasible setting, and `latest` the last one that was offered, feasible or not. `lifted` holds the problem's
    formulas, if it has any. `accepts` may turn down a solution. `is_concluded` says that a search has ruled out every
    setting by local solves, which leaves it nothing to do, but proves nothing.
    """

    def __init__(
        self,
        engine: Engine,
        problem: Problem,
        *,
        moves: Moves | None = None,
        warm_start: Result | None = None,
        time_limit: float | None = None,
        callback: Callback | None = None,
        lifted: Lifted | None = None,
        accepts: Callable[[Vector], bool] | None = None,
    ) -> None:
        self._given = checked(problem)
        self.engine, self.warm_start = engine, warm_start
        self.choices = Choices.of(self._given.variables.discrete, moves)
        self.sets = self.choices.sets
        self.problem = self.within(self.sets.lowest, self.sets.highest)
        is_as_given = np.array_equal(self.sets.counts, self._given.variables.discrete.counts)
        lifted = lifted or (problem.lifted if isinstance(problem, LiftableProblem) else None)
        self.lifted: Lifted | None = lifted if is_as_given else None
        self._accepts, self._bound, self._is_declared_exhausted, self.is_concluded = accepts, -np.inf, False, False
        self.best: Candidate | None = None
        self.second_best: Candidate | None = None
        self._least_gain: tuple[Candidate, float] | None = None
        self._shared: dict[Callable[[SearchState], Any], Any] = {}
        self.latest: Candidate | None = None
        self._history: list[Iteration] = []
        self._deadline = np.inf if time_limit is None else time.monotonic() + time_limit
        self._callback, self._asked_to_stop = callback, False
        self._relaxed: Result | None = None
        self._last: Result | None = None
        self._last_was_capped = False

    def within(self, lower: Vector, upper: Vector) -> Wrapper:
        """The problem with these bounds on its discrete variables."""
        variables = self._given.variables
        low, high = variables.lower.copy(), variables.upper.copy()
        low[self.sets.indices], high[self.sets.indices] = lower, upper
        return Wrapper(self._given, variables.replace(lower=low, upper=high, discrete=self.sets))

    @cached_property
    def tightening(self) -> Tightening | None:
        return Tightening(self.lifted, self.sets) if self.lifted else None

    @cached_property
    def box(self) -> tuple[Vector, Vector] | None:
        """The bounds of the lifted columns; None if there are none, or if they leave no point."""
        variables = self.problem.variables
        return self.tightening.bounds(variables.lower, variables.upper) if self.tightening else None

    @property
    def has_kinks(self) -> bool:
        """Whether the problem is the smooth form of another, whose binaries may choose the sides of kinks."""
        return self._accepts is not None

    @property
    def time_left(self) -> float:
        """In seconds; infinite without a time limit."""
        return self._deadline - time.monotonic()

    def shared(self, build: Callable[[SearchState], Shared]) -> Shared:
        """What `build` makes of this state, made once for all the searches of the run."""
        if build not in self._shared:
            self._shared[build] = build(self)
        return cast(Shared, self._shared[build])

    def start_from(self, local: Result) -> None:
        """Takes the Engine's result for a problem that has no discrete variables."""
        self._relaxed = self._last = local
        self.latest = Candidate(np.zeros(0, dtype=np.intp), local, local.objective)
        self.best = self.latest if local.solved else None

    @property
    def least_gain(self) -> float:
        """What a setting must gain on the best one: a share of its merit, unless that is as good as zero."""
        if self.best is None:
            return 0.0
        if self._least_gain is None or self._least_gain[0] is not self.best:
            self._least_gain = self.best, least_gain(self.best.merit, self.best.result, self.lifted, self.box)
        return self._least_gain[1]

    @property
    def cutoff(self) -> float:
        """The merit that a setting must get below."""
        return np.inf if self.best is None else self.best.merit - self.least_gain

    def prove(self, bound: float) -> None:
        """Takes note that no feasible point has a lower merit. An infinite bound says that there is none."""
        self._bound = max(self._bound, bound)

    @property
    def bound(self) -> float:
        """The best one that is proved. A solution well below it voids it."""
        if self.best is None:
            return self._bound
        return min(self._bound, self.best.merit) if self._bound <= self.best.merit + 10 * self.least_gain else -np.inf

    @property
    def exhausted(self) -> bool:
        """Whether the bound has reached the best setting. A search with a proof of its own may set it."""
        return bool(self._is_declared_exhausted or self.bound >= self.cutoff - self.least_gain)

    @exhausted.setter
    def exhausted(self, value: bool) -> None:
        self._is_declared_exhausted = value

    def end_unbounded(self, result: Result) -> NoReturn:
        """Leaves the search, with a feasible result that is far out on a way down."""
        raise _Unbounded(attrs.evolve(result, status=UNBOUNDED.status, message=UNBOUNDED.message))

    def values(self, result: Result) -> Vector:
        """The discrete variables of a result."""
        return result.x[self.sets.indices]

    def relaxed(self) -> Result:
        """The solve without the discrete sets. It runs once."""
        if self._relaxed is None:
            variables = self.problem.variables
            start = np.clip(variables.start, variables.lower, variables.upper)
            try:
                # Of formulas it is only a guide, so it need not be confirmed.
                tolerance = self.engine.tolerance if self.lifted else 0.0
                self._relaxed = self.solve(self.problem, self.warm_start, tolerance=tolerance)
            except UndefinedStartError as error:
                # Between two branches of a condition, neither need have a value.
                if self._accepts is None:
                    raise
                self._relaxed = self._judged(start, Status.NUMERICAL_FAILURE, f"The {error}.")
            is_free = np.isinf(np.where(self._relaxed.x > 0, variables.upper, variables.lower))
            has_run_away = self._relaxed.status is Status.UNBOUNDED or largest(self._relaxed.x[is_free]) > _FAR
            if self.lifted is not None and has_run_away:
                # Only a setting can show that the problem itself has no minimum, and a point so far out is no guide.
                self._relaxed = self._judged(start, Status.NUMERICAL_FAILURE, "The relaxation has no minimum.")
        return self._relaxed

    def is_hopeless(self) -> bool:
        """Whether the relaxation of a black box already shows that no setting has a minimum."""
        return self.relaxed().status in (Status.INFEASIBLE, Status.UNBOUNDED) and self.lifted is None

    def check_stop(self) -> None:
        """For long work between solves: leaves the search if the time is up, or the callback has asked to stop."""
        if self._asked_to_stop:
            raise _Stopped(Status.INTERRUPTED)
        if self.time_left <= 0:
            raise _Stopped(Status.TIME_LIMIT)

    def solve(
        self,
        problem: Problem,
        warm_start: Result | None,
        *,
        penalty_weight: float | Vector = 0.0,
        penalty: DiscretePenalty | None = None,
        tolerance: float = 0.0,
        max_iterations: int | None = None,
        cutoff: float = np.inf,
    ) -> Result:
        """One run of the Engine, which a looser `tolerance` or fewer `max_iterations` than its own make cheaper.

        With any `tolerance`, its verdict is not held against the problem's own sizes. `penalty` replaces the Engine's.
        """
        if self._last is not None:
            self.check_stop()
        most = min(self.engine.max_iterations, max_iterations or self.engine.max_iterations)
        loosest, penalty = max(self.engine.tolerance, tolerance), penalty or self.engine.penalty
        engine = attrs.evolve(self.engine, tolerance=loosest, max_iterations=most, penalty=penalty)
        result = engine.solve(
            problem,
            warm_start=warm_start,
            penalty_weight=penalty_weight,
            time_limit=self.time_left,
            callback=partial(self._watch, problem),
            cutoff=cutoff,
            confirm=not tolerance,
        )
        self._history += result.history
        result = problem.restored(result) if isinstance(problem, Reduced) else result
        self._last, self._last_was_capped = result, most < self.engine.max_iterations
        if result.stopped:
            raise _Stopped(result.status)
        return result

    def solve_within(self, lower: Vector, upper: Vector, start: Result | Vector | None, **limits: Any) -> Result:
        """`solve` with these bounds on the discrete variables, warm from a result or cold from a point.

        Formulas are presolved, and a point with nothing free is only evaluated.
        """
        problem = self.within(lower, upper)
        warm_start = start if isinstance(start, Result) else None
        x = problem.variables.start if start is None else start.x if isinstance(start, Result) else start
        variables = problem.variables.replace(start=np.clip(x, problem.variables.lower, problem.variables.upper))
        if (presolved := pinned(variables, self.tightening) if self.tightening else variables) is None:
            return self._judged(variables.start, Status.INFEASIBLE, "The bounds and constraints leave no point.")
        tolerance = self.engine.tolerance * self.engine.leniency
        if np.array_equal(presolved.lower, presolved.upper):
            result = self._judged(presolved.lower, Status.SOLVED, "The setting fixes every variable, and is feasible.")
        else:
            try:
                result = self._solve_presolved(presolved, warm_start, limits)
            except UndefinedStartError as error:
                return self._judged(variables.start, Status.NUMERICAL_FAILURE, f"At this setting {error}.")
            if self.problem.has_fine_steps:
                return result
            residuals = attrs.evolve(
                result.residuals, feasibility=max(violation(problem, result.x), result.residuals.feasibility)
            )
            result, tolerance = (
                attrs.evolve(result, residuals=residuals),
                max(tolerance, limits.get("tolerance", 0.0) * self.engine.leniency),
            )
        is_free = presolved.lower < presolved.upper
        if result.solved and not (
            np.isfinite(result.objective) and is_feasible(self.problem, result.x, tolerance, is_free)
        ):
            result = attrs.evolve(result, status=Status.INFEASIBLE, message="The setting breaks a constraint.")
        return result

    def _solve_presolved(self, variables: Variables, warm_start: Result | None, limits: dict[str, Any]) -> Result:
        if not self.tightening:
            return self.solve(Wrapper(self._given, variables), warm_start, **limits)
        smaller = Reduced(self._given, variables)
        with contextlib.suppress(UndefinedStartError):
            result = self.solve(smaller, warm_start and smaller.reduced(warm_start), **limits)
            if result.status is not Status.NUMERICAL_FAILURE or not self._has_domains:
                return result
        # The tightened bounds know where the functions' domains end, which the Engine only stumbles on.
        low, high = (
            each[: len(variables)]
            for each in self.tightening.bounds(variables.lower, variables.upper) or (variables.lower, variables.upper)
        )
        is_open = (low < high) & (variables.lower < variables.upper)
        lower, upper = np.where(is_open, [low, high], [variables.lower, variables.upper])
        inner = variables.replace(lower=lower, upper=upper, keep_inside=variables.keep_inside | is_open)
        return self.solve(Reduced(self._given, inner), None, **limits)

    @cached_property
    def _has_domains(self) -> bool:
        return self.lifted is not None and any(np.isfinite(each.domain).any() for each in self.lifted.curves)

    def _judged(self, x: Vector, status: Status, message: str) -> Result:
        self.check_stop()
        self._last, self._last_was_capped = judged(self.problem, x, status, message), True
        return self._last

    def _watch(self, problem: Problem, row: Iteration, x: Vector) -> bool:
        x = problem.whole(x) if isinstance(problem, Reduced) else x
        # The Engine forgets a request that comes with the last step of a solve.
        self._asked_to_stop = bool(self._callback and self._callback(row, x))
        return self._asked_to_stop

    def settle(
        self,
        positions: Indices,
        warm_start: Result | Vector | None,
        *,
        max_iterations: int | None = None,
        favour: float = 0.0,
        again: bool = False,
        cutoff: float = np.inf,
    ) -> Candidate:
        """Solves with every discrete variable exactly on its position, and keeps the setting if it is the best.

        It also takes the place of one whose merit is lower by less than `favour`. A point as `warm_start` starts cold,
        even the best setting, which a result solves only `again`. One that cannot get below `cutoff` is given up early.
        """
        is_point = isinstance(warm_start, np.ndarray) or again
        if self.best is not None and not is_point and np.array_equal(positions, self.best.positions):
            self.latest = self.best
            return self.best
        values = self.sets.at(positions)
        result = self.solve_within(values, values, warm_start, max_iterations=max_iterations, cutoff=cutoff)
        if result.status in (Status.SOLVED, Status.UNBOUNDED) and self._accepts and not self._accepts(result.x):
            result = attrs.evolve(result, status=Status.INFEASIBLE, message="The point is on the open side of a jump.")
        if result.status is Status.UNBOUNDED and not may_be_unbounded(self.box, result.x):
            result = attrs.evolve(result, status=RAN_AWAY.status, message=RAN_AWAY.message)
        self.latest = found = Candidate(positions.copy(), result, self.choices.merit(result.objective, positions))
        is_better = self.best is None or found.merit < self.best.merit + favour
        if self.choices.moves_left(positions) < 0:
            return found
        if result.status is Status.UNBOUNDED and self.bound == -np.inf and not self.problem.has_fine_steps:
            self.end_unbounded(result)
        if result.solved and is_better:
            self.best, self.second_best = found, self.best
        return found

    def run(self, search: DiscreteSearch) -> Result:
        stop = None
        try:
            search.explore(self)
            if self.best is not None or self._last is None:
                self.relaxed()
        except _Stopped as stopped:
            stop = stopped.args[0]
        except _Unbounded as shown:
            return attrs.evolve(cast(Result, shown.args[0]), history=tuple(self._history))
        except KeyboardInterrupt:
            if self._last is None:
                raise
            stop = Status.INTERRUPTED
        relaxed = self._relaxed.objective if self._relaxed is not None and self._relaxed.solved else None
        exhausted, bound = self.exhausted, self.bound
        # A stop that comes after the proof has cut nothing short.
        stop = None if exhausted and stop is Status.TIME_LIMIT else stop
        exhausted &= stop is None
        if self.best is not None:
            bound = -np.inf if self.choices.step_cost else min(bound, self.best.result.objective)
        return attrs.evolve(
            self._outcome(stop, exhausted),
            history=tuple(self._history),
            relaxed_objective=relaxed,
            stopped=stop is not None,
            exhausted=exhausted,
            bound=float(bound) if np.isfinite(bound) else None,
        )

    def _outcome(self, stop: Status | None, exhausted: bool) -> Result:
        uses_time = not self.problem.has_fine_steps
        if self.best is not None:
            result, values = self.best.result, self.sets.at(self.best.positions)
            # After Ctrl-C, the user's functions are not called again.
            if stop is not Status.INTERRUPTED and (self.tightening or not result.history):
                own = self.within(values, values)
                presolved = self.tightening and pinned(own.variables, self.tightening)
                result = with_all_multipliers(own, result, presolved or own.variables)
            ending = outcome.on_success(stop, exhausted, self.is_concluded, uses_time, len(self.sets) > 0)
            return attrs.evolve(result, message=f"{result.message} {ending}")
        last = self._last or self.relaxed()
        if stop is not None:
            return attrs.evolve(last, status=stop, message=outcome.on_stop(stop))
        if self.lifted is not None and not exhausted:
            message = outcome.on_failure(self.choices.limit, False, uses_time, len(self.sets) > 0)
            return attrs.evolve(
                self.latest.result if self.latest else last, status=Status.ITERATION_LIMIT, message=message
            )
        if self._relaxed is not None and not self._relaxed.solved and not exhausted:
            return self._relaxed
        if last.status not in (Status.SOLVED, Status.INFEASIBLE) and not self._last_was_capped and not exhausted:
            return last
        message = outcome.on_failure(self.choices.limit, exhausted, uses_time, len(self.sets) > 0)
        return attrs.evolve(self.latest.result if self.latest else last, status=Status.INFEASIBLE, message=message)
