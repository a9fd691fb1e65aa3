"""The compiled loops of the static LDLᵀ. It is up-looking; its entries are 2×2 blocks, each four numbers by rows."""

import heapq
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from ipxframe.core.arrays import Indices, Vector

# Unsigned indices spare the compiled code its test for negative ones.
Places = NDArray[np.uint32]
Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # There is no writable folder for the cache.
        return cast(Function, numba.njit(error_model="numpy")(function))


@_compiled
def cheapest_matching(starts: Indices, columns: Indices, costs: Vector, width: int) -> Indices:
    """A column of its own for each row at the least total cost, by shortest augmenting paths; empty if there is none.

    SciPy's sparse matching gives the same, but its time grows with the square of the size.
    """
    height = len(starts) - 1
    column_of, row_of, came_from = np.full(height, -1), np.full(width, -1), np.full(width, -1)
    row_price, column_price, distance = np.zeros(height), np.zeros(width), np.zeros(width)
    seen_by, settled_by, settled = np.full(width, -1), np.full(width, -1), np.full(width, -1)
    for first in range(height):
        queue, count, row, travelled = [(np.inf, -1)], 0, first, 0.0
        while row >= 0:
            for entry in range(starts[row], starts[row + 1]):
                column = columns[entry]
                further = travelled + costs[entry] - row_price[row] - column_price[column]
                if seen_by[column] != first or (further < distance[column] and settled_by[column] != first):
                    seen_by[column], distance[column], came_from[column] = first, further, row
                    heapq.heappush(queue, (further, column))
            travelled, column = heapq.heappop(queue)
            while column >= 0 and settled_by[column] == first:
                travelled, column = heapq.heappop(queue)
            if column < 0:
                return column_of[:0]
            settled_by[column], settled[count], row = first, column, row_of[column]
            count += 1
        row_price[first] += travelled
        for passed in settled[: count - 1]:
            row_price[row_of[passed]] += travelled - distance[passed]
            column_price[passed] -= travelled - distance[passed]
        while column >= 0:
            row = row_of[column] = came_from[column]
            column_of[row], column = column, column_of[row]
    return column_of


@_compiled
def reach(starts: Indices, columns: Indices, filled: Indices, counts: Indices) -> None:
    """Walks the elimination tree: counts each row of L below the diagonal and, if `filled` has room, lists its columns.

    `starts` and `columns` give the strict lower triangle of the matrix by rows.
    """
    size = len(counts)
    parent, visitor = np.full(size, -1), np.full(size, -1)
    total = 0
    for row in range(size):
        visitor[row], before = row, total
        for entry in range(starts[row], starts[row + 1]):
            node = columns[entry]
            while visitor[node] != row:
                visitor[node] = row
                if total < len(filled):
                    filled[total] = node
                total += 1
                if parent[node] < 0:
                    parent[node] = row
                node = parent[node]
        counts[row] = total - before


@_compiled
def factorise(
    values: Vector,
    slots: Places,
    row_starts: Places,
    row_columns: Places,
    row_slots: Places,
    starts: Places,
    rows: Places,
    blocks: Vector,
) -> int:
    """Fills `blocks`, which holds the padding on entry, with L by columns and then the inverse of each pivot.

    Returns the number of negative eigenvalues, or −1 at a pivot that rounding has swallowed.
    """
    size, flat = len(starts) - 1, blocks.reshape(-1)
    for entry in range(len(values)):
        flat[slots[entry]] = values[entry]
    pivots, work, negative = blocks[len(rows) :], np.zeros((size, 4)), 0
    for row in range(size):
        for entry in range(row_starts[row], row_starts[row + 1]):
            for part in range(4):
                work[row_columns[entry], part] = blocks[row_slots[entry], part]
        a, b, c = pivots[row, 0], pivots[row, 2], pivots[row, 3]
        for entry in range(row_starts[row], row_starts[row + 1]):
            column, slot = row_columns[entry], row_slots[entry]
            y0, y1, y2, y3 = work[column, 0], work[column, 1], work[column, 2], work[column, 3]
            for above in range(starts[column], slot):
                later = rows[above]
                l0, l1, l2, l3 = blocks[above, 0], blocks[above, 1], blocks[above, 2], blocks[above, 3]
                work[later, 0] -= y0 * l0 + y1 * l1
                work[later, 1] -= y0 * l2 + y1 * l3
                work[later, 2] -= y2 * l0 + y3 * l1
                work[later, 3] -= y2 * l2 + y3 * l3
            p, q, r = pivots[column, 0], pivots[column, 2], pivots[column, 3]
            l0, l1, l2, l3 = y0 * p + y1 * q, y0 * q + y1 * r, y2 * p + y3 * q, y2 * q + y3 * r
            blocks[slot, 0], blocks[slot, 1], blocks[slot, 2], blocks[slot, 3] = l0, l1, l2, l3
            a -= l0 * y0 + l1 * y1
            b -= l2 * y0 + l3 * y1
            c -= l2 * y2 + l3 * y3
        determinant = a * c - b * b
        if not abs(determinant) > 1e-15 * b * b:
            return -1
        negative += 1 if determinant < 0 else 2 if a < 0 else 0
        pivots[row, 0], pivots[row, 2], pivots[row, 3] = c / determinant, -b / determinant, a / determinant
    return negative


@_compiled
def substitute(right_side: Vector, places: Places, starts: Places, rows: Places, blocks: Vector) -> Vector:
    """Solves LDLᵀx = b. Entry i of b and x belongs at `places[i]` of the factors' order."""
    size, pivots = len(starts) - 1, blocks[len(rows) :]
    flat = np.zeros(2 * size)
    work = flat.reshape((size, 2))
    for index in range(len(places)):
        flat[places[index]] = right_side[index]
    for column in range(size):
        u, v = work[column, 0], work[column, 1]
        if u != 0 or v != 0:
            for slot in range(starts[column], starts[column + 1]):
                work[rows[slot], 0] -= blocks[slot, 0] * u + blocks[slot, 1] * v
                work[rows[slot], 1] -= blocks[slot, 2] * u + blocks[slot, 3] * v
            work[column, 0] = pivots[column, 0] * u + pivots[column, 2] * v
            work[column, 1] = pivots[column, 2] * u + pivots[column, 3] * v
    for column in range(size - 1, -1, -1):
        u, v = work[column, 0], work[column, 1]
        for slot in range(starts[column], starts[column + 1]):
            u -= blocks[slot, 0] * work[rows[slot], 0] + blocks[slot, 2] * work[rows[slot], 1]
            v -= blocks[slot, 1] * work[rows[slot], 0] + blocks[slot, 3] * work[rows[slot], 1]
        work[column, 0], work[column, 1] = u, v
    solution = np.empty(len(places))
    for index in range(len(places)):
        solution[index] = flat[places[index]]
    return solution


@_compiled
def symmetric_product(starts: Places, rows: Places, values: Vector, x: Vector) -> Vector:
    """A·x, from A's lower triangle by columns, each of which begins with its diagonal entry."""
    product = np.zeros(len(x))
    for column in range(len(x)):
        own = x[column]
        total = values[starts[column]] * own
        for entry in range(starts[column] + np.uint32(1), starts[column + 1]):
            product[rows[entry]] += values[entry] * own
            total += values[entry] * x[rows[entry]]
        product[column] += total
    return product
