"""A sparse LU for equations that come in pairs, each with its own pair of unknowns, as those of a power flow do."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.compiled import Places, kernel
from ipxframe.core.linear.fill import BlockPattern
from ipxframe.core.sparse import sum_by

# A pivot's determinant must keep this share of its two products, and a multiplier must stay below the second number.
_SAFE_PIVOT, _LARGEST_MULTIPLIER = 1e-6, 1e8


class PairedLu:
    """The matrix has a 2×2 block at each of these rows and columns of pairs. Blocks at the same place add up."""

    def __init__(self, rows: Indices, columns: Indices, count: int) -> None:
        self.rows, self.columns = rows, columns
        self._pattern, slots = BlockPattern.of(rows, columns, count)
        ranks = self._pattern.ranks
        self._slots = (
            4 * (slots + self._pattern.size * (ranks[rows] < ranks[columns])) + np.arange(4)[:, None]
        ).ravel()
        self._places = 2 * ranks + np.arange(2)[:, None]

    def factorise(self, blocks: Vector) -> Callable[[Vector], Vector] | None:
        """`blocks` has a row for each of a block's four numbers. Returns the solve, or None if the matrix is singular.

        A right side and its solution have two rows, for the first and the second of each pair.
        """
        pattern, count = self._pattern, len(self._pattern.ranks)
        lower, upper = sum_by(self._slots, blocks.ravel(), 8 * pattern.size).reshape(2, -1)
        if not _factorise(*pattern.arrays, lower, upper, np.empty(8 * count)):
            return self._pivoted(blocks)

        def solve(right_side: Vector) -> Vector:
            work = np.empty(2 * count)
            work[self._places] = right_side
            _substitute(pattern.starts, pattern.rows, lower, upper, work)
            return np.asarray(work[self._places])

        return solve

    def _pivoted(self, blocks: Vector) -> Callable[[Vector], Vector] | None:
        """For pairs that do not suit each other."""
        from scipy.sparse.linalg import splu

        count, kept = len(self._pattern.ranks), blocks != 0
        rows, columns = (
            self.rows + count * np.array([[0], [0], [1], [1]]),
            self.columns + count * np.array([[0], [1], [0], [1]]),
        )
        matrix = scipy.sparse.csc_array((blocks[kept], (rows[kept], columns[kept])), shape=(2 * count, 2 * count))
        try:
            factors = splu(matrix, "MMD_AT_PLUS_A", 1e-3, relax=1, panel_size=1, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        return lambda right_side: factors.solve(right_side.ravel()).reshape(2, -1)


@kernel
def _factorise(
    row_starts: Places,
    row_columns: Places,
    row_slots: Places,
    starts: Places,
    rows: Places,
    lower: Vector,
    upper: Vector,
    work: Vector,
) -> bool:
    """LDU in place, a row and a column at a time. `lower` ends with the inverse of each pivot."""
    pivots = lower[4 * len(rows) :]
    for row in range(len(starts) - 1):
        for entry in range(row_starts[row], row_starts[row + 1]):
            for part in range(4):
                work[8 * row_columns[entry] + part] = lower[4 * row_slots[entry] + part]
                work[8 * row_columns[entry] + 4 + part] = upper[4 * row_slots[entry] + part]
        own = pivots[4 * row :]
        for entry in range(row_starts[row], row_starts[row + 1]):
            column, slot = row_columns[entry], row_slots[entry]
            left, above, found = work[8 * column :], work[8 * column + 4 :], lower[4 * slot :]
            for other in range(starts[column], slot):
                _multiply(work[8 * rows[other] :], 1.0, -1.0, left, upper[4 * other :])
                _multiply(work[8 * rows[other] + 4 :], 1.0, -1.0, lower[4 * other :], above)
            _multiply(found, 0.0, 1.0, left, pivots[4 * column :])
            _multiply(upper[4 * slot :], 0.0, 1.0, pivots[4 * column :], above)
            _multiply(own, 1.0, -1.0, found, above)
            if not abs(found[0]) + abs(found[1]) + abs(found[2]) + abs(found[3]) < _LARGEST_MULTIPLIER:
                return False
        a, b, c, d = own[0], own[1], own[2], own[3]
        determinant = a * d - b * c
        if not abs(determinant) > _SAFE_PIVOT * (abs(a * d) + abs(b * c)):
            return False
        own[0], own[1], own[2], own[3] = d / determinant, -b / determinant, -c / determinant, a / determinant
    return True


def _multiply(target: Vector, kept: float, sign: float, a: Vector, b: Vector) -> None:
    target[0], target[1], target[2], target[3] = (
        kept * target[0] + sign * (a[0] * b[0] + a[1] * b[2]),
        kept * target[1] + sign * (a[0] * b[1] + a[1] * b[3]),
        kept * target[2] + sign * (a[2] * b[0] + a[3] * b[2]),
        kept * target[3] + sign * (a[2] * b[1] + a[3] * b[3]),
    )


@kernel
def _substitute(starts: Places, rows: Places, lower: Vector, upper: Vector, work: Vector) -> None:
    for column in range(len(starts) - 1):
        own, inverse = work[2 * column :], lower[4 * (len(rows) + column) :]
        for slot in range(starts[column], starts[column + 1]):
            _subtract(work[2 * rows[slot] :], lower[4 * slot :], own)
        own[0], own[1] = inverse[0] * own[0] + inverse[1] * own[1], inverse[2] * own[0] + inverse[3] * own[1]
    for column in range(len(starts) - 2, -1, -1):
        for slot in range(starts[column], starts[column + 1]):
            _subtract(work[2 * column :], upper[4 * slot :], work[2 * rows[slot] :])


def _subtract(target: Vector, block: Vector, pair: Vector) -> None:
    target[0] -= block[0] * pair[0] + block[1] * pair[1]
    target[1] -= block[2] * pair[0] + block[3] * pair[1]
