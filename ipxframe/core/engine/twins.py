"""Twins: discrete variables that act on the same equalities, as the taps of parallel transformers do."""

import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.sparse import Pattern, sum_by

# A step parts twins by at least this share of their room. More overshoots where the curvature is only passing.
_PARTING = 0.15


class Twins:
    """`places` are their columns, group by group."""

    def __init__(self, jg: Pattern, discrete: Indices) -> None:
        # Any fixed numbers with no structure will do.
        marks = sum_by(jg.columns, np.cos(jg.rows.astype(np.float64) ** 2), jg.shape[1])[discrete].round(10)
        _, kinds, counts = np.unique(marks, return_inverse=True, return_counts=True)
        chosen = np.flatnonzero((counts[kinds] > 1) & (marks != 0))
        chosen = chosen[np.argsort(kinds[chosen], kind="stable")]
        self.places: Indices = discrete[chosen]
        _, self._firsts, self._group = np.unique(kinds[chosen], return_index=True, return_inverse=True)

    def parting(self, step: Vector, room: Vector, is_concave: Mask) -> Vector:
        """What each twin's step lacks for the concave ones of its group to move apart, while their mean stays.

        Equal twins sit on a saddle, where Newton's method has no slope to follow. Left to rounding, each group would
        leave it in an iteration of its own.
        """
        count = np.maximum(sum_by(self._group, is_concave.astype(np.float64), len(self._firsts)), 1.0)

        def mean(values: Vector) -> Vector:
            return np.asarray(sum_by(self._group, values * is_concave, len(count)) / count)[self._group]

        rank = np.arange(len(step)) - self._firsts[self._group]
        tilted = step + 1e-9 * (rank % 2 + rank / 10)
        apart = (tilted - mean(tilted)) * is_concave
        spread = np.sqrt(mean(apart**2))
        least_room = np.minimum.reduceat(np.where(is_concave, room, 1.0), self._firsts).clip(0.0, 1.0)[self._group]
        return apart * np.maximum(_PARTING * least_room / np.where(spread > 0, spread, np.inf) - 1, 0.0)
