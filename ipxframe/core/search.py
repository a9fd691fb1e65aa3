"""The `DiscreteSearch` interface, the state that a search works on, and the `Solver` that runs one."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod

import attrs
import numpy as np
from attrs.validators import instance_of

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.checked import checked
from ipxframe.core.choices import Choices
from ipxframe.core.engine import Engine
from ipxframe.core.moves import Moves
from ipxframe.core.problem import Problem
from ipxframe.core.result import Callback, Iteration, Result, Status
from ipxframe.core.wrappers import Wrapper

_STOPS = {Status.TIME_LIMIT: "the time limit", Status.INTERRUPTED: "a request to stop"}


class DiscreteSearch(ABC):
    """Chooses an allowed value for every discrete variable."""

    @abstractmethod
    def explore(self, state: SearchState) -> None:
        """Offers settings to `state.settle`, which keeps the best feasible one as `state.best`.

        An earlier search may have left one there. A search must be deterministic, and count its budget in work, not in
        time. It need not watch for the time limit or Ctrl-C: the state's methods leave it by an exception.
        """


@attrs.frozen(eq=False)
class Candidate:
    """A feasible setting. `merit` is its objective plus the cost of its moves."""

    positions: Indices
    result: Result
    merit: float


class _Stopped(Exception):
    pass


class SearchState:
    """One run of a search: its solves, their joined history, and the best setting so far."""

    def __init__(
        self,
        engine: Engine,
        problem: Problem,
        moves: Moves | None = None,
        warm_start: Result | None = None,
        time_limit: float | None = None,
        callback: Callback | None = None,
    ) -> None:
        given = checked(problem)
        self.engine, self.warm_start = engine, warm_start
        self.choices = Choices.of(given.variables.discrete, moves)
        self.sets = self.choices.sets
        self.problem: Wrapper = Wrapper(given, given.variables.replace(discrete=self.sets))
        self.problem = self.within(self.sets.lowest, self.sets.highest)
        self.best: Candidate | None = None
        self.history: list[Iteration] = []
        self._deadline = np.inf if time_limit is None else time.monotonic() + time_limit
        self._callback = callback
        self._relaxed: Result | None = None
        self._last: Result | None = None

    def within(self, lower: Vector, upper: Vector) -> Wrapper:
        """The problem with these bounds on its discrete variables."""
        variables = self.problem.variables
        low, high = variables.lower.copy(), variables.upper.copy()
        low[self.sets.indices], high[self.sets.indices] = lower, upper
        return Wrapper(self.problem.inner, variables.replace(lower=low, upper=high))

    def values(self, result: Result) -> Vector:
        """The discrete variables of a result."""
        return result.x[self.sets.indices]

    def relaxed(self) -> Result:
        """The solve without the discrete sets. It runs once."""
        if self._relaxed is None:
            self._relaxed = self.solve(self.problem, self.warm_start)
        return self._relaxed

    def solve(self, problem: Problem, warm_start: Result | None, *, penalty_weight: float | Vector = 0.0) -> Result:
        """One run of the Engine, within the time that is left."""
        self._last = result = self.engine.solve(
            problem,
            warm_start=warm_start,
            penalty_weight=penalty_weight,
            time_limit=self._deadline - time.monotonic(),
            callback=self._callback,
        )
        self.history += result.history
        if result.status in _STOPS:
            raise _Stopped(result.status)
        return result

    def settle(self, positions: Indices, warm_start: Result | None) -> Result:
        """Solves with every discrete variable exactly on its position, and keeps the setting if it is the best."""
        values = self.sets.at(positions)
        result = self.solve(self.within(values, values), warm_start)
        merit = result.objective + self.choices.cost(positions)
        if result.solved and self.choices.permits(positions) and (self.best is None or merit < self.best.merit):
            self.best = Candidate(positions.copy(), result, merit)
        return result

    def run(self, search: DiscreteSearch) -> Result:
        stop = None
        try:
            search.explore(self)
            if self.best is not None:
                self.relaxed()
        except _Stopped as stopped:
            stop = stopped.args[0]
        except KeyboardInterrupt:
            if self._last is None:
                raise
            stop = Status.INTERRUPTED
        relaxed = self._relaxed.objective if self._relaxed is not None and self._relaxed.solved else None
        return attrs.evolve(self._outcome(stop), history=tuple(self.history), relaxed_objective=relaxed)

    def _outcome(self, stop: Status | None) -> Result:
        if self.best is not None:
            cut = "" if stop is None else f" The search was cut short by {_STOPS[stop]}; a better setting may exist."
            return attrs.evolve(self.best.result, message=self.best.result.message + cut)
        last = self._last or self.relaxed()
        if stop is not None:
            return attrs.evolve(last, status=stop, message=f"Ended by {_STOPS[stop]} before any feasible setting.")
        if last.solved or (last.status is Status.INFEASIBLE and last is not self._relaxed):
            message = "The search found no feasible setting of the discrete variables; one may still exist."
            return attrs.evolve(last, status=Status.INFEASIBLE, message=message)
        return last


@attrs.frozen(kw_only=True)
class Solver:
    """An Engine for the continuous solves, and a search for the discrete variables."""

    engine: Engine = attrs.field(validator=instance_of(Engine))
    search: DiscreteSearch = attrs.field(validator=instance_of(DiscreteSearch))  # type: ignore[type-abstract]

    def solve(
        self,
        problem: Problem,
        *,
        continuous: bool = False,
        moves: Moves | None = None,
        warm_start: Result | None = None,
        time_limit: float | None = None,
        callback: Callback | None = None,
    ) -> Result:
        """A solved result has every discrete variable exactly on an allowed value, unless `continuous` is set.

        The time limit, Ctrl-C or the callback cut the search short. The result is then the best feasible setting so
        far, solved; without one it has the status of the stop.
        """
        if continuous or not len(problem.variables.discrete):
            result = self.engine.solve(problem, warm_start=warm_start, time_limit=time_limit, callback=callback)
            return attrs.evolve(result, relaxed_objective=result.objective if result.solved else None)
        return SearchState(self.engine, problem, moves, warm_start, time_limit, callback).run(self.search)
