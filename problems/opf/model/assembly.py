"""A fixed linear map from values by branch or bus to the entries of a sparse matrix."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.sparse import Pattern, Sparse

ABSENT = -1


class Entries(NamedTuple):
    """Adds weights·values[sources] at (rows, columns), unless either is `ABSENT`. All take the shape of `sources`."""

    rows: Indices
    columns: Indices
    sources: Indices
    weights: Vector | float = 1.0

    def folded(self) -> "Entries":
        """Entries from off the diagonal of a symmetric matrix, which stand for their mirror images too."""
        rows, columns = np.maximum(self.rows, self.columns), np.minimum(self.rows, self.columns)
        return Entries(rows, columns, self.sources, np.where(rows == columns, 2.0, 1.0) * self.weights)


class Assembly:
    """Sorts and merges the entries once, so that a matrix then costs a single sparse product."""

    def __init__(self, blocks: Sequence[Entries], shape: tuple[int, int], value_count: int) -> None:
        size = sum(block.sources.size for block in blocks)
        rows, columns, sources = np.empty((3, size), dtype=np.intp)
        weights, end = np.empty(size), 0
        for block in blocks:
            part = slice(end, end := end + block.sources.size)
            for whole, given in zip((rows, columns, sources, weights), block, strict=True):
                whole[part].reshape(block.sources.shape)[...] = given
        kept = np.flatnonzero(np.minimum(rows, columns) != ABSENT)
        self._pattern, slots = Pattern.merged(rows[kept], columns[kept], shape)
        self._map = Sparse(Pattern(slots, sources[kept], (len(self._pattern), value_count)), weights[kept])

    def __call__(self, *values: Vector) -> Sparse:
        """The matrix for these values, which count as one array laid end to end."""
        return Sparse(self._pattern, self._map.times(np.concatenate(values, axis=None)))
