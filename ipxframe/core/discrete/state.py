"""The state that a discrete search works on."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector, largest
from ipxframe.core.discrete import outcome
from ipxframe.core.discrete.choices import Choices
from ipxframe.core.discrete.moves import Moves
from ipxframe.core.discrete.presolve import judged, pinned, violation, with_all_multipliers
from ipxframe.core.engine import Engine
from ipxframe.core.errors import UndefinedStartError
from ipxframe.core.interfaces.problem import Problem
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.core.lifted.form import LiftableProblem, Lifted
from ipxframe.core.lifted.tightening import Tightening
from ipxframe.core.reformulations.checked import checked
from ipxframe.core.reformulations.reduced import Reduced
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.result import Callback, Iteration, Result, Status

Shared = TypeVar("Shared")
_RAN_AWAY = 1e10


@attrs.frozen(eq=False)
class Candidate:
    """A setting, as positions in the sets, and its solve. `merit` is the objective plus the price of the steps."""

    positions: Indices
    result: Result
    merit: float


class _Stopped(Exception):
    """Leaves a search from any depth. Its argument is the status of the stop."""


class SearchState:
    """One run of a search: its solves, their joined history, and the best setting so far.

    `problem` and `sets` are the user's, widened under a move limit to take in the present values. `best` is the best
    feasible setting, and `latest` the last one that was offered, feasible or not. `lifted` holds the problem's
    formulas, if it has any.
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
    ) -> None:
        self._given = checked(problem)
        self.engine, self.warm_start = engine, warm_start
        self.choices = Choices.of(self._given.variables.discrete, moves)
        self.sets = self.choices.sets
        self.problem = self.within(self.sets.lowest, self.sets.highest)
        is_as_given = np.array_equal(self.sets.counts, self._given.variables.discrete.counts)
        self.lifted: Lifted | None = problem.lifted if isinstance(problem, LiftableProblem) and is_as_given else None
        self.exhausted = False
        self.best: Candidate | None = None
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

    @property
    def time_left(self) -> float:
        """In seconds; infinite without a time limit."""
        return self._deadline - time.monotonic()

    def shared(self, build: Callable[[SearchState], Shared]) -> Shared:
        """What `build` makes of this state, made once for all the searches of the run."""
        if build not in self._shared:
            self._shared[build] = build(self)
        return cast(Shared, self._shared[build])

    def values(self, result: Result) -> Vector:
        """The discrete variables of a result."""
        return result.x[self.sets.indices]

    def relaxed(self) -> Result:
        """The solve without the discrete sets. It runs once."""
        if self._relaxed is None:
            self._relaxed = self.solve(self.problem, self.warm_start)
        return self._relaxed

    def is_hopeless(self) -> bool:
        """Whether the relaxation already shows that no setting has a minimum."""
        relaxed = self.relaxed()
        if self.lifted is None:
            return relaxed.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        # With formulas, a search does better than a local finding of infeasibility, and steps over a pole.
        return relaxed.status is Status.UNBOUNDED and largest(relaxed.x) > _RAN_AWAY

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
        tolerance: float = 0.0,
        max_iterations: int | None = None,
        cutoff: float = np.inf,
    ) -> Result:
        """One run of the Engine, which a looser `tolerance` or fewer `max_iterations` than its own make cheaper."""
        if self._last is not None:
            self.check_stop()
        most = min(self.engine.max_iterations, max_iterations or self.engine.max_iterations)
        engine = attrs.evolve(self.engine, tolerance=max(self.engine.tolerance, tolerance), max_iterations=most)
        result = engine.solve(
            problem,
            warm_start=warm_start,
            penalty_weight=penalty_weight,
            time_limit=self.time_left,
            callback=self._watch,
            cutoff=cutoff,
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
            smaller = Reduced(self._given, presolved) if self.tightening else Wrapper(self._given, presolved)
            warm_start = smaller.reduced(warm_start) if isinstance(smaller, Reduced) and warm_start else warm_start
            try:
                result = self.solve(smaller, warm_start, **limits)
            except UndefinedStartError as error:
                return self._judged(variables.start, Status.NUMERICAL_FAILURE, f"At this setting {error}.")
            if not self.tightening:
                return result
            residuals = attrs.evolve(
                result.residuals, feasibility=max(violation(problem, result.x), result.residuals.feasibility)
            )
            result, tolerance = (
                attrs.evolve(result, residuals=residuals),
                max(tolerance, limits.get("tolerance", 0.0) * self.engine.leniency),
            )
        if result.solved and not (result.residuals.feasibility <= tolerance and np.isfinite(result.objective)):
            result = attrs.evolve(result, status=Status.INFEASIBLE, message="The setting breaks a constraint.")
        return result

    def _judged(self, x: Vector, status: Status, message: str) -> Result:
        self.check_stop()
        self._last, self._last_was_capped = judged(self.problem, x, status, message), True
        return self._last

    def _watch(self, row: Iteration, x: Vector) -> bool:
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
        cutoff: float = np.inf,
    ) -> Candidate:
        """Solves with every discrete variable exactly on its position, and keeps the setting if it is the best.

        It also takes the place of one whose merit is lower by less than `favour`. A point as `warm_start` starts cold,
        even the best setting. One that cannot get below `cutoff` is given up early.
        """
        is_point = isinstance(warm_start, np.ndarray)
        if self.best is not None and not is_point and np.array_equal(positions, self.best.positions):
            self.latest = self.best
            return self.best
        values = self.sets.at(positions)
        result = self.solve_within(values, values, warm_start, max_iterations=max_iterations, cutoff=cutoff)
        self.latest = found = Candidate(positions.copy(), result, self.choices.merit(result.objective, positions))
        is_better = self.best is None or found.merit < self.best.merit + favour
        if result.solved and is_better and self.choices.moves_left(positions) >= 0:
            self.best = found
        return found

    def run(self, search: DiscreteSearch) -> Result:
        stop = None
        try:
            search.explore(self)
            if self.best is not None or self._last is None:
                self.relaxed()
        except _Stopped as stopped:
            stop = stopped.args[0]
        except KeyboardInterrupt:
            if self._last is None:
                raise
            stop = Status.INTERRUPTED
        relaxed = self._relaxed.objective if self._relaxed is not None and self._relaxed.solved else None
        exhausted = self.exhausted and stop is None
        return attrs.evolve(
            self._outcome(stop, exhausted),
            history=tuple(self._history),
            relaxed_objective=relaxed,
            stopped=stop is not None,
            exhausted=exhausted,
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
            return attrs.evolve(result, message=f"{result.message} {outcome.on_success(stop, exhausted, uses_time)}")
        last = self._last or self.relaxed()
        if stop is not None:
            return attrs.evolve(last, status=stop, message=outcome.on_stop(stop))
        if self._relaxed is not None and not self._relaxed.solved and not exhausted:
            return self._relaxed
        if last.status not in (Status.SOLVED, Status.INFEASIBLE) and not self._last_was_capped and not exhausted:
            return last
        message = outcome.on_failure(self.choices.limit, exhausted, uses_time)
        return attrs.evolve(self.latest.result if self.latest else last, status=Status.INFEASIBLE, message=message)
