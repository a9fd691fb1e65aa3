"""The end of a search: among few settings, trying them all or branch and bound; and a look beyond each kink."""

import itertools
import math

import attrs
import numpy as np

from ipxframe.core.discrete.presolve import violation
from ipxframe.core.discrete.state import Candidate, SearchState
from ipxframe.core.result import Status
from ipxframe.strategies.search.local import SETTLING_ITERATIONS
from ipxframe.strategies.search.tree import BranchAndBound, Dive

# The finish gets at most so many solves, and fewer as the problem grows: solves times variables are bounded too.
_FINISHING_SOLVES, _FINISHING_WORK = 300, 100_000
_FINISHING_GAP, _DIVING_SOLVES, _BLIND_SOLVES = 1e-5, 100, 2000
# So few settings are all tried. Branch and bound can cope with more, or with so many ways to spend a move limit.
_TINY, _FEW_SETTINGS, _FEW_SUBSETS = 64, 100_000, 1000
_ON_A_KINK = "The best point lies on a kink, beyond which the steps went lower but found no end. Narrow the bounds."


def finish(state: SearchState) -> None:
    choices, counts, relaxed = state.choices, state.sets.counts.tolist(), state.relaxed()
    solves = min(_FINISHING_SOLVES, 1 + _FINISHING_WORK // len(relaxed.x))
    settings, limit = math.prod(counts), choices.limit
    subsets = math.comb(len(counts), limit) if limit is not None and limit < len(counts) else math.inf
    # A failed relaxation is no guide and no bound, as when the objective comes from a table. Only trying is left.
    blind = 0 if relaxed.solved or state.best is None else min(_BLIND_SOLVES, _FINISHING_WORK // len(relaxed.x))
    if settings <= max(min(_TINY, solves), blind):
        ends, variables = set(), state.problem.variables
        for positions in map(np.array, itertools.product(*map(range, counts))):
            if choices.moves_left(positions) >= 0:
                ends.add(state.settle(positions, relaxed, max_iterations=SETTLING_ITERATIONS).result.status)
        state.is_concluded = ends <= {Status.SOLVED, Status.INFEASIBLE}
        if (
            state.is_concluded
            and np.count_nonzero(np.delete(variables.lower < variables.upper, state.sets.indices)) == 0
        ):
            state.prove(state.best.merit if state.best else math.inf)
    elif blind:
        _one_at_a_time(state, blind)
    elif settings <= _FEW_SETTINGS or subsets <= _FEW_SUBSETS:
        BranchAndBound(max_nodes=solves, gap=_FINISHING_GAP).explore(state)
    if state.best is None and settings > solves:
        Dive(max_nodes=_DIVING_SOLVES).explore(state)


def cross_kinks(state: SearchState) -> None:
    """A minimum of one side of a kink may lie on it, and be none of the whole. So each binary is flipped, warm."""
    binaries, before, solves = np.flatnonzero(state.sets.counts == 2)[::-1], None, _FINISHING_SOLVES
    while (best := state.best) is not before and best is not None and not state.exhausted:
        before = best
        for k in binaries[:solves].tolist():
            positions, solves = best.positions.copy(), solves - 1
            positions[k] = 1 - positions[k]
            found = state.settle(positions, best.result, max_iterations=SETTLING_ITERATIONS)
            if found.result.status is Status.ITERATION_LIMIT and found.merit < best.merit:
                found = state.settle(positions, best.result)
            if found is state.best:
                break
            if found.merit < state.cutoff and _is_on_the_way_to(state, best, found):
                stuck = attrs.evolve(best.result, status=Status.NUMERICAL_FAILURE, message=_ON_A_KINK)
                state.best = attrs.evolve(best, result=stuck)
                return


def _is_on_the_way_to(state: SearchState, best: Candidate, failed: Candidate) -> bool:
    """Whether the best point is feasible for the setting of a solve that went lower, but did not end."""
    x = best.result.x.copy()
    x[state.sets.indices] = state.sets.at(failed.positions)
    has_no_end = failed.result.status in (Status.ITERATION_LIMIT, Status.NUMERICAL_FAILURE)
    return has_no_end and violation(state.problem, x) <= state.engine.tolerance * state.engine.leniency


def _one_at_a_time(state: SearchState, solves: int) -> None:
    """Tries every value of each variable in turn, until none gains."""
    before = None
    while (best := state.best) is not before and best is not None:
        before = best
        for k, count in enumerate(state.sets.counts.tolist()):
            here = int(best.positions[k])
            for position in sorted(
                range(max(0, here - solves), min(count, here + solves)), key=lambda p: abs(p - here)
            )[1:]:
                positions = (state.best or best).positions.copy()
                positions[k] = position
                if state.choices.moves_left(positions) >= 0:
                    if (solves := solves - 1) < 0:
                        return
                    state.settle(positions, best.result, max_iterations=SETTLING_ITERATIONS)
