"""Searches made of other searches: a plain chain, and the default."""

import attrs
import numpy as np
from attrs.validators import deep_iterable, ge, instance_of, min_len

from ipxframe.core.discrete.state import SearchState
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.strategies.search.continuation import PenaltyContinuation
from ipxframe.strategies.search.finishing import cross_kinks, finish
from ipxframe.strategies.search.local import SETTLING_ITERATIONS, LocalImprovement
from ipxframe.strategies.search.portfolio import search_widely

# The local improvement corrects the details, so the penalty need only find the broad shape of the answer.
_QUICK_PENALTY = PenaltyContinuation(
    growth=3.0, spread=0.1, largest_weight=100.0, round_tolerance=1e-4, round_iterations=15
)
# Where steps are fine, a round moves the solution so little that a few convex steps follow it.
_FINE_PENALTY = attrs.evolve(_QUICK_PENALTY, convexified=True, round_iterations=4)
# With so few values for each variable, a linear relaxation is a far better guide than the quadratic model.
_FEW_VALUES = 3
_IS_SEARCH = instance_of(DiscreteSearch)  # type: ignore[type-abstract]


@attrs.frozen(init=False)
class Chain(DiscreteSearch):
    """Runs searches in turn, each from what the last one left: `Chain(Dive(), LocalImprovement())`."""

    searches: tuple[DiscreteSearch, ...] = attrs.field(validator=deep_iterable(_IS_SEARCH, min_len(1)))

    def __init__(self, *searches: DiscreteSearch) -> None:
        self.__attrs_init__(searches)

    @property
    def is_general(self) -> bool:
        return all(search.is_general for search in self.searches)

    def explore(self, state: SearchState) -> None:
        for search in self.searches:
            search.explore(state)


@attrs.frozen(kw_only=True)
class AutomaticSearch(DiscreteSearch):
    """Rounding for an early answer, a quick penalty continuation, and local improvement; then a wider search.

    A problem with fine steps is rounded first only under a time limit, and gets only a short finish. Any other gets all
    the searches that suit it, each with a budget that grows with `effort`. Given a time limit they share that instead,
    until one of them is exhausted.
    """

    effort: float = attrs.field(default=1.0, validator=ge(0))

    @property
    def is_general(self) -> bool:
        return True

    def explore(self, state: SearchState) -> None:
        if state.is_hopeless():
            return
        if not len(state.sets):
            search_widely(state, self.effort)
            return
        choices, relaxed, improvement = state.choices, state.relaxed(), LocalImprovement(effort=self.effort)
        is_fine = state.problem.has_fine_steps
        if choices.limit is not None or choices.step_cost:
            state.settle(choices.home, relaxed, max_iterations=SETTLING_ITERATIONS)
        # Where most variables must stay, the relaxed optimum is a worse guide than the present setting.
        if choices.limit is None or 2 * choices.limit >= len(state.sets):
            if state.time_left < np.inf or not is_fine:
                state.settle(choices.rounded(state.values(relaxed)), relaxed, max_iterations=SETTLING_ITERATIONS)
            (_FINE_PENALTY if is_fine else _QUICK_PENALTY).explore(state)
        if _has_many_values(state):
            improvement.explore(state)
        improved = state.best
        if is_fine:
            finish(state)
            if state.best is not improved:
                improvement.explore(state)
        else:
            search_widely(state, self.effort)
            if state.has_kinks:
                cross_kinks(state)


def _has_many_values(state: SearchState) -> bool:
    """A black box always counts as having them."""
    if state.lifted is None or state.box is None:
        return state.lifted is None
    first, last = (state.sets.nearest_position(ends[state.sets.indices]) for ends in state.box)
    return bool(np.median(last - first + 1) > _FEW_VALUES)
