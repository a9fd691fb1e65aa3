"""Searches made of other searches: a plain chain, and the default."""

import attrs
import numpy as np
from attrs.validators import deep_iterable, ge, instance_of, min_len

from ipxframe.core.search import DiscreteSearch, SearchState
from ipxframe.strategies.search.continuation import PenaltyContinuation
from ipxframe.strategies.search.local import SETTLING_ITERATIONS, LocalImprovement
from ipxframe.strategies.search.tree import BranchAndBound, Dive

# The local improvement corrects the details, so the penalty need only find the broad shape of the answer.
_QUICK_PENALTY = PenaltyContinuation(
    growth=3.0, spread=0.1, largest_weight=100.0, round_tolerance=1e-4, round_iterations=15
)
_FINISH = BranchAndBound(max_nodes=300, gap=1e-5)
_FEW_SETTINGS = 1e5


@attrs.frozen(init=False)
class Chain(DiscreteSearch):
    """Runs searches in turn, each from what the last one left: `Chain(Dive(), LocalImprovement())`."""

    searches: tuple[DiscreteSearch, ...] = attrs.field(validator=deep_iterable(instance_of(DiscreteSearch), min_len(1)))

    def __init__(self, *searches: DiscreteSearch) -> None:
        self.__attrs_init__(searches)  # type: ignore[attr-defined]

    def explore(self, state: SearchState) -> None:
        for search in self.searches:
            search.explore(state)


@attrs.frozen(kw_only=True)
class AutomaticSearch(DiscreteSearch):
    """Rounding for an early answer, a quick penalty continuation, and local improvement with the given `effort`.

    Branch and bound then finishes a problem that has few settings. A larger one gets a dive if no feasible setting
    has turned up.
    """

    effort: float = attrs.field(default=1.0, validator=ge(0))

    def explore(self, state: SearchState) -> None:
        if state.is_hopeless():
            return
        choices, relaxed, improvement = state.choices, state.relaxed(), LocalImprovement(effort=self.effort)
        if choices.limit is not None or choices.step_cost:
            state.settle(choices.home, relaxed, max_iterations=SETTLING_ITERATIONS)
        # Where most variables must stay, the relaxed optimum is a worse guide than the present setting.
        if choices.limit is None or 2 * choices.limit >= len(state.sets):
            state.settle(choices.rounded(state.values(relaxed)), relaxed, max_iterations=SETTLING_ITERATIONS)
            _QUICK_PENALTY.explore(state)
        improvement.explore(state)
        if np.log(state.sets.counts).sum() <= np.log(_FEW_SETTINGS):
            _FINISH.explore(state)
        elif state.best is None:
            Dive(max_nodes=100).explore(state)
            if state.best is not None:
                improvement.explore(state)
