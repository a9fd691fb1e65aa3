"""A sparse LU for equations that come in pairs, each with its own pair of unknowns, as those of a power flow do."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Indices, Mask, Vector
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
        self._slots = 4 * (slots + self._pattern.size * (ranks[rows] < ranks[columns])) + np.arange(4)[:, None]

    def factorise(self, blocks: Vector) -> Callable[[Vector], Vector] | None:
        """`blocks` has a row for each of a block's four numbers. Returns the solve, or None if the matrix is singular.

        A right side and its solution have two rows, for the first and the second of each pair.
        """
        factors = self._assembled(blocks)
        if not self._eliminate(factors, factors, np.ones(len(self._pattern.ranks), np.bool_)):
            return self._pivoted(blocks)
        return partial(self._solved, factors)

    def _assembled(self, blocks: Vector) -> Vector:
        """The lower triangle with the diagonal, and then the upper one."""
        return sum_by(self._slots.ravel(), blocks.ravel(), 8 * self._pattern.size)

    def _eliminate(self, matrix: Vector, factors: Vector, is_due: Mask) -> bool:
        return _factorise(*self._pattern.arrays, matrix, factors, is_due, np.empty(8 * len(is_due)))

    def _solved(self, factors: Vector, right_side: Vector) -> Vector:
        pattern, solution = self._pattern, np.array(right_side, float, order="C")
        _substitute(pattern.ranks, pattern.starts, pattern.rows, factors, solution, np.empty(solution.size))
        return solution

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


class ChangingLu(PairedLu):
    """The factors of one matrix with a few blocks changed at a time, by partial refactorisation.

    Only the rows between a change and the root of the elimination tree are computed again. The pivots are taken as
    they come, so this is for an iteration that checks its own residual.
    """

    def __init__(self, rows: Indices, columns: Indices, count: int, blocks: Vector) -> None:
        super().__init__(rows, columns, count)
        self._unchanged = self._assembled(blocks)
        self._matrix, self._factors = self._unchanged.copy(), self._unchanged.copy()
        self._turns = np.maximum(self._pattern.ranks[rows], self._pattern.ranks[columns])
        self._changed, self._is_due = np.zeros(0, np.intp), np.ones(count, np.bool_)

    def change(self, places: Indices, added: Vector) -> None:
        """Adds to the blocks at these places among the rows and columns, and takes the last change back."""
        self._matrix[self._changed] = self._unchanged[self._changed]
        self._changed, turns = self._slots[:, places].ravel(), self._turns[places]
        np.add.at(self._matrix, self._changed, added.ravel())
        self._is_due[turns] = True
        self._eliminate(self._matrix, self._factors, self._is_due)
        self._is_due[turns] = True

    def solve(self, right_side: Vector) -> Vector:
        """With the matrix as the last `change` left it."""
        return self._solved(self._factors, right_side)


@kernel
def _factorise(
    row_starts: Places,
    row_columns: Places,
    row_slots: Places,
    starts: Places,
    rows: Places,
    matrix: Vector,
    factors: Vector,
    is_due: Mask,
    work: Vector,
) -> bool:
    """LDU, a row and a column at a time: those that are due, which it clears, and all that depend on them.

    `factors` may be the `matrix` itself. Its lower half ends with the inverse of each pivot. False if one is unsafe.
    """
    half, is_safe = len(factors) // 2, True
    lower, upper, pivots = factors, factors[half:], factors[4 * len(rows) :]
    for row in range(len(starts) - 1):
        if not is_due[row]:
            continue
        is_due[row], own = False, pivots[4 * row :]
        if starts[row] < starts[row + 1]:
            is_due[rows[starts[row]]] = True
        for entry in range(row_starts[row], row_starts[row + 1]):
            _copy(work[8 * row_columns[entry] :], matrix[4 * row_slots[entry] :])
            _copy(work[8 * row_columns[entry] + 4 :], matrix[half + 4 * row_slots[entry] :])
        _copy(own, matrix[4 * (len(rows) + row) :])
        for entry in range(row_starts[row], row_starts[row + 1]):
            column, slot = row_columns[entry], row_slots[entry]
            left, above, found = work[8 * column :], work[8 * column + 4 :], lower[4 * slot :]
            for other in range(starts[column], slot):
                _reduce(work[8 * rows[other] :], left, upper[4 * other :])
                _reduce(work[8 * rows[other] + 4 :], lower[4 * other :], above)
            _multiply(found, left, pivots[4 * column :])
            _multiply(upper[4 * slot :], pivots[4 * column :], above)
            _reduce(own, found, above)
            if not abs(found[0]) + abs(found[1]) + abs(found[2]) + abs(found[3]) < _LARGEST_MULTIPLIER:
                is_safe = False
        a, b, c, d = own[0], own[1], own[2], own[3]
        determinant = a * d - b * c
        if not abs(determinant) > _SAFE_PIVOT * (abs(a * d) + abs(b * c)):
            is_safe = False
        own[0], own[1], own[2], own[3] = d / determinant, -b / determinant, -c / determinant, a / determinant
    return is_safe


def _copy(target: Vector, block: Vector) -> None:
    target[0], target[1], target[2], target[3] = block[0], block[1], block[2], block[3]


def _multiply(target: Vector, a: Vector, b: Vector) -> None:
    target[0], target[1], target[2], target[3] = (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


def _reduce(target: Vector, a: Vector, b: Vector) -> None:
    target[0], target[1], target[2], target[3] = (
        target[0] - (a[0] * b[0] + a[1] * b[2]),
        target[1] - (a[0] * b[1] + a[1] * b[3]),
        target[2] - (a[2] * b[0] + a[3] * b[2]),
        target[3] - (a[2] * b[1] + a[3] * b[3]),
    )


@kernel
def _substitute(ranks: Indices, starts: Places, rows: Places, factors: Vector, sides: Vector, work: Vector) -> None:
    """Turns the `sides` into the solution."""
    count, upper = len(ranks), factors[len(factors) // 2 :]
    for k in range(count):
        work[2 * ranks[k]], work[2 * ranks[k] + 1] = sides[k], sides[count + k]
    for column in range(count):
        first, second, inverse = work[2 * column], work[2 * column + 1], factors[4 * (len(rows) + column) :]
        for slot in range(starts[column], starts[column + 1]):
            below, block = work[2 * rows[slot] :], factors[4 * slot :]
            below[0], below[1] = below[0] - _dot(block, first, second), below[1] - _dot(block[2:], first, second)
        work[2 * column], work[2 * column + 1] = _dot(inverse, first, second), _dot(inverse[2:], first, second)
    for column in range(count - 1, -1, -1):
        first, second = work[2 * column], work[2 * column + 1]
        for slot in range(starts[column], starts[column + 1]):
            known, block = work[2 * rows[slot] :], upper[4 * slot :]
            first, second = first - _dot(block, known[0], known[1]), second - _dot(block[2:], known[0], known[1])
        work[2 * column], work[2 * column + 1] = first, second
    for k in range(count):
        sides[k], sides[count + k] = work[2 * ranks[k]], work[2 * ranks[k] + 1]


def _dot(pair: Vector, first: float, second: float) -> float:
    return float(pair[0] * first + pair[1] * second)
