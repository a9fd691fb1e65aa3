"""Searches made of other searches: a plain chain, and the default."""

import itertools
import math

import attrs
import numpy as np
from attrs.validators import deep_iterable, ge, instance_of, min_len

from ipxframe.core.discrete.state import SearchState
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.strategies.search.continuation import PenaltyContinuation
from ipxframe.strategies.search.local import SETTLING_ITERATIONS, LocalImprovement
from ipxframe.strategies.search.tree import BranchAndBound, Dive

# The local improvement corrects the details, so the penalty need only find the broad shape of the answer.
_QUICK_PENALTY = PenaltyContinuation(
    growth=3.0, spread=0.1, largest_weight=100.0, round_tolerance=1e-4, round_iterations=15
)
# The finish gets at most so many solves, and fewer as the problem grows: solves times variables are bounded too.
_FINISHING_SOLVES, _FINISHING_WORK = 300, 100_000
_FINISHING_GAP, _DIVING_SOLVES, _BLIND_SOLVES = 1e-5, 100, 2000
# So few settings are all tried. Branch and bound can cope with more, or with so many ways to spend a move limit.
_TINY, _FEW_SETTINGS, _FEW_SUBSETS = 64, 100_000, 1000
_IS_SEARCH = instance_of(DiscreteSearch)  # type: ignore[type-abstract]


@attrs.frozen(init=False)
class Chain(DiscreteSearch):
    """Runs searches in turn, each from what the last one left: `Chain(Dive(), LocalImprovement())`."""

    searches: tuple[DiscreteSearch, ...] = attrs.field(validator=deep_iterable(_IS_SEARCH, min_len(1)))

    def __init__(self, *searches: DiscreteSearch) -> None:
        self.__attrs_init__(searches)

    def explore(self, state: SearchState) -> None:
        for search in self.searches:
            search.explore(state)


@attrs.frozen(kw_only=True)
class AutomaticSearch(DiscreteSearch):
    """Rounding for an early answer, a quick penalty continuation, and local improvement with the given `effort`.

    Enumeration or branch and bound then finishes a problem that has few settings. A dive follows if no feasible
    setting has turned up.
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
        improved = state.best
        _finish(state)
        if state.best is not improved:
            improvement.explore(state)


def _finish(state: SearchState) -> None:
    choices, counts, relaxed = state.choices, state.sets.counts.tolist(), state.relaxed()
    solves = min(_FINISHING_SOLVES, 1 + _FINISHING_WORK // len(relaxed.x))
    settings, limit = math.prod(counts), choices.limit
    subsets = math.comb(len(counts), limit) if limit is not None and limit < len(counts) else math.inf
    # A failed relaxation is no guide and no bound, as when the objective comes from a table. Only trying is left.
    blind = 0 if relaxed.solved or state.best is None else min(_BLIND_SOLVES, _FINISHING_WORK // len(relaxed.x))
    if settings <= max(min(_TINY, solves), blind):
        for positions in map(np.array, itertools.product(*map(range, counts))):
            if choices.moves_left(positions) >= 0:
                state.settle(positions, relaxed, max_iterations=SETTLING_ITERATIONS)
    elif blind:
        _one_at_a_time(state, blind)
    elif settings <= _FEW_SETTINGS or subsets <= _FEW_SUBSETS:
        BranchAndBound(max_nodes=solves, gap=_FINISHING_GAP).explore(state)
    if state.best is None and settings > solves:
        Dive(max_nodes=_DIVING_SOLVES).explore(state)


def _one_at_a_time(state: SearchState, solves: int) -> None:
    """Tries every value of each variable in turn, until none gains."""
    before = None
    while (best := state.best) is not before and best is not None:
        before = best
        for k, count in enumerate(state.sets.counts.tolist()):
            for position in np.argsort(np.abs(np.arange(count) - best.positions[k]), kind="stable")[1:]:
                positions = (state.best or best).positions.copy()
                positions[k] = position
                if state.choices.moves_left(positions) >= 0:
                    if (solves := solves - 1) < 0:
                        return
                    state.settle(positions, best.result, max_iterations=SETTLING_ITERATIONS)
