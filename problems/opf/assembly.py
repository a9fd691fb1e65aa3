"""A fixed linear map from values by branch or bus to the entries of a sparse matrix."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.sparse import Pattern, Sparse

ABSENT = -1


class Entries(NamedTuple):
    """Adds `weights`·values[`sources`] at (`rows`, `columns`), unless either is `ABSENT`. The arrays broadcast."""

    rows: Indices
    columns: Indices
    sources: Indices | int
    weights: Vector | float = 1.0

    def folded(self) -> "Entries":
        """Entries from off the diagonal of a symmetric matrix, which stand for their mirror images too."""
        rows, columns = np.maximum(self.rows, self.columns), np.minimum(self.rows, self.columns)
        return Entries(rows, columns, self.sources, np.where(rows == columns, 2.0, 1.0) * self.weights)


class Assembly:
    """Sorts and merges the entries once, so that a matrix then costs a single sparse product."""

    def __init__(self, blocks: Iterable[Entries], shape: tuple[int, int], value_count: int) -> None:
        parts = zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
        rows, columns, sources, weights = (np.concatenate(part, axis=None) for part in parts)
        kept = np.flatnonzero(np.minimum(rows, columns) != ABSENT)
        self._pattern, slots = Pattern.merged(rows[kept], columns[kept], shape)
        self._map = scipy.sparse.coo_array(
            (weights[kept], (slots, sources[kept])), shape=(len(self._pattern), value_count)
        )

    def __call__(self, *values: Vector) -> Sparse:
        """The matrix for these values, which count as one array laid end to end."""
        return Sparse(self._pattern, np.atleast_1d(self._map @ np.concatenate(values, axis=None)))
