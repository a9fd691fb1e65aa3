"""Which searches suit a general problem, and how they share the work or the time."""

import math
import sys

from ipxframe.core.discrete.state import SearchState
from ipxframe.strategies.search.finishing import finish
from ipxframe.strategies.search.landscape import Landscape
from ipxframe.strategies.search.linear.relaxation import Relaxation
from ipxframe.strategies.search.multistart import MultiStart
from ipxframe.strategies.search.neighbourhoods import NeighbourhoodSearch
from ipxframe.strategies.search.outer import OuterApproximation
from ipxframe.strategies.search.stepwise import Turns, is_too_small_to_bound, share_time
from ipxframe.strategies.search.tabu import TabuSearch
from ipxframe.strategies.search.tree import BranchAndBound

_ENDLESS = sys.maxsize
# At `effort` 1, that of outer approximation and of the neighbourhoods.
_OUTER_EFFORT, _NEIGHBOURHOOD_EFFORT = 0.1, 0.05
# The settings of a tabu search, where no bound helps, and elsewhere. Formulas give many values at once, and get more.
_MANY_SETTINGS, _FEW_SETTINGS = 200_000, 10_000
_STARTS = 6


def search_widely(state: SearchState, effort: float) -> None:
    is_timed, is_discrete = state.time_left < math.inf, state.shared(Landscape).is_exact
    if state.lifted is None or is_too_small_to_bound(state):
        finish(state)
    if not state.exhausted and not is_too_small_to_bound(state):
        if is_timed:
            state.exhausted = _share_the_time(state, is_discrete)
        else:
            _spend_the_effort(state, is_discrete, effort)
    if is_too_small_to_bound(state):
        TabuSearch(max_settings=_ENDLESS if is_timed else int(effort * _MANY_SETTINGS)).explore(state)


def _spend_the_effort(state: SearchState, is_discrete: bool, effort: float) -> None:
    OuterApproximation(effort=effort * _OUTER_EFFORT).explore(state)
    if is_discrete:
        TabuSearch(
            max_settings=int(effort * _FEW_SETTINGS * (math.sqrt(len(state.sets)) if state.lifted else 1))
        ).explore(state)
    NeighbourhoodSearch(effort=effort * _NEIGHBOURHOOD_EFFORT).explore(state)
    if state.lifted is not None and not state.exhausted:
        finish(state)
        # Branch and bound proves nothing where the formulas are known not to be convex.
        state.exhausted = False
        if not is_discrete and not state.shared(Relaxation).is_convex:
            MultiStart(patience=int(effort * _STARTS)).explore(state)


def _share_the_time(state: SearchState, is_discrete: bool) -> bool:
    shares: dict[Turns, float] = {}
    if is_discrete:
        shares[TabuSearch(max_settings=_ENDLESS).turns(state)] = 2.0
    shares[OuterApproximation(effort=math.inf).turns(state)] = 3.0
    shares[NeighbourhoodSearch(effort=math.inf).turns(state)] = 2.0
    tree = BranchAndBound(max_nodes=_ENDLESS).turns(state)
    if state.lifted is None:
        shares[tree] = 3.0
    elif not state.shared(Relaxation).is_convex:
        shares[_unproven(tree)] = shares[MultiStart(patience=_ENDLESS).turns(state)] = 1.0
    return share_time(state, shares)


def _unproven(turns: Turns) -> Turns:
    yield from turns
    return False
