"""The part of a static LDLᵀ that some rows need: their ancestors in the elimination tree."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.core.compiled import LANES, Places, kernel
from ipxframe.core.linear import kernels
from ipxframe.core.linear.fill import BlockPattern


def restricted_solve(factors: BlockPattern, blocks: Vector, places: Places) -> Callable[[Vector], Vector]:
    """For right sides that are zero but at these places of the factors' order; it gives the solutions there."""
    is_kept = np.zeros(len(factors.ranks), dtype=np.bool_)
    is_kept[places // 2] = True
    _mark_ancestors(factors.starts, factors.rows, is_kept)
    lengths, rank = np.diff(factors.starts), (is_kept.cumsum() - 1).astype(np.uint32)
    is_entry = np.repeat(is_kept, lengths)
    starts, below = np.append(0, lengths[is_kept].cumsum()).astype(np.uint32), rank[factors.rows[is_entry]]
    kept = blocks.reshape(-1, 4).compress(np.append(is_entry, is_kept), axis=0)
    places = 2 * rank[places // 2] + places % 2

    def solve(right_sides: Vector) -> Vector:
        solutions = np.empty_like(right_sides)
        for first in range(0, len(right_sides), LANES):
            some = right_sides[first : first + LANES]
            lanes = np.zeros((len(places), LANES))
            lanes[:, : len(some)] = some.T
            kernels.substitute_lanes(lanes, np.zeros((2 * len(starts), LANES)), places, starts, below, kept)
            solutions[first : first + LANES] = lanes.T[: len(some)]
        return solutions

    return solve


@kernel
def _mark_ancestors(starts: Places, rows: Places, marks: Mask) -> None:
    """A column's parent is its first row."""
    for column in range(len(marks)):
        if marks[column] and starts[column] < starts[column + 1]:
            marks[rows[starts[column]]] = True
