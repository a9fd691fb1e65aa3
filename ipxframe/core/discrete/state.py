"""The state that a discrete search works on."""

from __future__ import annotations

import time

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.discrete.choices import Choices
from ipxframe.core.discrete.moves import Moves
from ipxframe.core.engine import Engine
from ipxframe.core.interfaces.problem import Problem
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.core.reformulations.checked import checked
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.result import Callback, Iteration, Result, Status

_STOPS = {Status.TIME_LIMIT: "the time limit", Status.INTERRUPTED: "a request to stop"}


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
    feasible setting, and `latest` the last one that was offered, feasible or not.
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
        self.best: Candidate | None = None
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
        return self.relaxed().status in (Status.INFEASIBLE, Status.UNBOUNDED)

    def check_stop(self) -> None:
        """For long work between solves: leaves the search if the time is up, or the callback has asked to stop."""
        if self._asked_to_stop:
            raise _Stopped(Status.INTERRUPTED)
        if time.monotonic() >= self._deadline:
            raise _Stopped(Status.TIME_LIMIT)

    def solve(
        self,
        problem: Problem,
        warm_start: Result | None,
        *,
        penalty_weight: float | Vector = 0.0,
        tolerance: float = 0.0,
        max_iterations: int | None = None,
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
            time_limit=self._deadline - time.monotonic(),
            callback=self._watch,
        )
        self._last, self._last_was_capped = result, most < self.engine.max_iterations
        self._history += result.history
        if result.stopped:
            raise _Stopped(result.status)
        return result

    def _watch(self, row: Iteration, x: Vector) -> bool:
        # The Engine forgets a request that comes with the last step of a solve.
        self._asked_to_stop = bool(self._callback and self._callback(row, x))
        return self._asked_to_stop

    def settle(
        self, positions: Indices, warm_start: Result | None, *, max_iterations: int | None = None, favour: float = 0.0
    ) -> Candidate:
        """Solves with every discrete variable exactly on its position, and keeps the setting if it is the best.

        It also takes the place of one whose merit is lower by less than `favour`.
        """
        if self.best is not None and np.array_equal(positions, self.best.positions):
            self.latest = self.best
            return self.best
        values = self.sets.at(positions)
        result = self.solve(self.within(values, values), warm_start, max_iterations=max_iterations)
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
        history = tuple(self._history)
        return attrs.evolve(self._outcome(stop), history=history, relaxed_objective=relaxed, stopped=stop is not None)

    def _outcome(self, stop: Status | None) -> Result:
        if self.best is not None:
            cut = "" if stop is None else f" The search was cut short by {_STOPS[stop]}; a better setting may exist."
            return attrs.evolve(self.best.result, message=self.best.result.message + cut)
        last = self._last or self.relaxed()
        if stop is not None:
            return attrs.evolve(last, status=stop, message=f"Ended by {_STOPS[stop]} before any feasible setting.")
        if self._relaxed is not None and not self._relaxed.solved:
            return self._relaxed
        if last.status not in (Status.SOLVED, Status.INFEASIBLE) and not self._last_was_capped:
            return last
        within = "" if self.choices.limit is None else f" within the move limit of {self.choices.limit}"
        message = f"The search found no feasible setting of the discrete variables{within}; one may still exist."
        return attrs.evolve(self.latest.result if self.latest else last, status=Status.INFEASIBLE, message=message)
