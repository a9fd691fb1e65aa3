"""The `Solver`, which runs a search on an Engine."""

import attrs
from attrs.validators import instance_of

from ipxframe.core.discrete.moves import Moves
from ipxframe.core.discrete.state import SearchState
from ipxframe.core.engine import Engine
from ipxframe.core.interfaces.problem import Problem
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.core.result import Callback, Result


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
        state = SearchState(
            self.engine, problem, moves=moves, warm_start=warm_start, time_limit=time_limit, callback=callback
        )
        return state.run(self.search)
