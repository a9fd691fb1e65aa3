"""Overlapping regions of a large problem, so that the cost of trying a move does not grow with the problem."""

from typing import NamedTuple

import numpy as np

from ipxframe.core.arrays import Indices, Mask
from ipxframe.core.discrete.state import SearchState
from ipxframe.core.lifted.form import RowMatrix
from ipxframe.strategies.search.stacked import constraint_pattern

# A region has this many variables, and its core the second share of them. Larger regions see more of a move's effects,
# at a cost in proportion. A problem below the third multiple of a region gains nothing by being split.
_REGION, _CORE, _LEAST_SPLIT = 3000, 0.35, 2.5
# What is left between earlier cores is gathered into cores of at least this many discrete variables, from as far as the
# second number of regions.
_LEAST_CORE, _SCRAPS = 24, 3
# A variable or a row with more entries than this would make all of the problem seem near.
_DENSE = 200


class Region(NamedTuple):
    """Moves start from the discrete variables in its `core`, and are followed in the variables that are `near`."""

    core: Indices
    near: Mask


def regions_of(state: SearchState) -> list[Region]:
    """Each discrete variable is in one core. Under a move limit there is one region, as any two moves may be traded."""
    size, discrete = len(state.problem.variables), state.sets.indices
    if size < _LEAST_SPLIT * _REGION or state.choices.limit is not None:
        return [Region(np.arange(len(discrete)), np.ones(size, dtype=np.bool_))]
    graph = _Graph(constraint_pattern(state.problem, state.relaxed().x))
    regions, is_open, row_of = [], np.ones(len(discrete), dtype=np.bool_), np.full(size, -1)
    row_of[discrete] = np.arange(len(discrete))

    def open_rows(variables: Indices) -> Indices:
        rows = row_of[variables][row_of[variables] >= 0]
        return np.asarray(rows[is_open[rows]])

    # From the rim inwards, which leaves the fewest scraps.
    for seed in [*open_rows(graph.nearest(discrete[:1], size))[::-1], *range(len(discrete))]:
        if is_open[seed]:
            around = graph.nearest(discrete[[seed]], _SCRAPS * _REGION)
            core = open_rows(around)[: max(_LEAST_CORE, len(open_rows(around[: int(_CORE * _REGION)])))]
            near, is_open[core] = graph.is_dense.copy(), False
            near[graph.nearest(discrete[core], max(_REGION, len(core)))] = True
            regions.append(Region(np.sort(core), near))
    return regions


class _Graph:
    """Variables are neighbours if they meet in a constraint."""

    def __init__(self, pattern: RowMatrix) -> None:
        self._rows = pattern[np.diff(pattern.indptr) <= _DENSE]
        self._columns = self._rows.T.tocsr()
        self.is_dense = np.diff(self._columns.indptr) > _DENSE

    def nearest(self, sources: Indices, count: int) -> Indices:
        """Breadth first."""
        levels, is_seen = [sources], self.is_dense.copy()
        while len(levels[-1]) and sum(map(len, levels)) < count:
            is_seen[levels[-1]] = True
            reached = self._rows[self._columns[levels[-1]].indices].indices
            levels.append(np.unique(reached[~is_seen[reached]]))
        return np.concatenate(levels)[:count]
