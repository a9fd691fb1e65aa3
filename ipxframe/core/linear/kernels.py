"""The compiled loops of the static LDLᵀ. It is up-looking; its entries are 2×2 blocks, each four numbers by rows.

`blocks` holds L by columns, and then the inverse of each pivot.
"""

from __future__ import annotations

from math import inf

from ipxframe.core.arrays import Vector
from ipxframe.core.compiled import Lanes, Places, kernel


@kernel
def factorise(
    values: Vector,
    slots: Places,
    row_starts: Places,
    row_columns: Places,
    row_slots: Places,
    starts: Places,
    rows: Places,
    blocks: Vector,
    work: Vector,
) -> int:
    """Fills `blocks`, which holds the padding on entry. `work` has four numbers for each pivot.

    Returns the number of negative eigenvalues, or −1 at a pivot that rounding has swallowed.
    """
    for entry in range(len(values)):
        blocks[slots[entry]] = values[entry]
    pivots, negative = blocks[4 * len(rows) :], 0
    for row in range(len(starts) - 1):
        for entry in range(row_starts[row], row_starts[row + 1]):
            y, given = work[4 * row_columns[entry] :], blocks[4 * row_slots[entry] :]
            y[0], y[1], y[2], y[3] = given[0], given[1], given[2], given[3]
        own = pivots[4 * row :]
        a, b, c = own[0], own[2], own[3]
        for entry in range(row_starts[row], row_starts[row + 1]):
            column, slot = row_columns[entry], row_slots[entry]
            y, inverse, found = work[4 * column :], pivots[4 * column :], blocks[4 * slot :]
            y0, y1, y2, y3 = y[0], y[1], y[2], y[3]
            for above in range(starts[column], slot):
                later, block = work[4 * rows[above] :], blocks[4 * above :]
                l0, l1, l2, l3 = block[0], block[1], block[2], block[3]
                later[0], later[1], later[2], later[3] = (
                    later[0] - (y0 * l0 + y1 * l1),
                    later[1] - (y0 * l2 + y1 * l3),
                    later[2] - (y2 * l0 + y3 * l1),
                    later[3] - (y2 * l2 + y3 * l3),
                )
            p, q, r = inverse[0], inverse[2], inverse[3]
            l0, l1, l2, l3 = y0 * p + y1 * q, y0 * q + y1 * r, y2 * p + y3 * q, y2 * q + y3 * r
            found[0], found[1], found[2], found[3] = l0, l1, l2, l3
            a -= l0 * y0 + l1 * y1
            b -= l2 * y0 + l3 * y1
            c -= l2 * y2 + l3 * y3
        determinant = a * c - b * b
        if not abs(determinant) > 1e-15 * b * b:
            return -1
        negative += 1 if determinant < 0 else 2 if a < 0 else 0
        own[0], own[2], own[3] = c / determinant, -b / determinant, a / determinant
    return negative


@kernel
def substitute(sides: Vector, work: Vector, places: Places, starts: Places, rows: Places, blocks: Vector) -> None:
    """Turns b into the x of LDLᵀx = b. Entry i belongs at `places[i]` of the factors' order; `work` is zero."""
    _substitute(sides, work, places, starts, rows, blocks)


@kernel
def substitute_lanes(sides: Lanes, work: Lanes, places: Places, starts: Places, rows: Places, blocks: Vector) -> None:
    """The same for a right side in each lane."""
    _substitute(sides, work, places, starts, rows, blocks)


def _substitute(sides: Lanes, work: Lanes, places: Places, starts: Places, rows: Places, blocks: Vector) -> None:
    size, pivots = len(starts) - 1, blocks[4 * len(rows) :]
    for index in range(len(places)):
        work[places[index]] = sides[index]
    for column in range(size):
        u, v, inverse = work[2 * column], work[2 * column + 1], pivots[4 * column :]
        for slot in range(starts[column], starts[column + 1]):
            later, block = work[2 * rows[slot] :], blocks[4 * slot :]
            later[0], later[1] = later[0] - (block[0] * u + block[1] * v), later[1] - (block[2] * u + block[3] * v)
        work[2 * column], work[2 * column + 1] = inverse[0] * u + inverse[2] * v, inverse[2] * u + inverse[3] * v
    for column in range(size - 1, -1, -1):
        u, v = work[2 * column], work[2 * column + 1]
        for slot in range(starts[column], starts[column + 1]):
            later, block = work[2 * rows[slot] :], blocks[4 * slot :]
            u = u - (block[0] * later[0] + block[2] * later[1])
            v = v - (block[1] * later[0] + block[3] * later[1])
        work[2 * column], work[2 * column + 1] = u, v
    for index in range(len(places)):
        sides[index] = work[places[index]]


@kernel
def subtract_product(starts: Places, rows: Places, values: Vector, x: Vector, residual: Vector) -> float:
    """Takes A·x from `residual`, and returns its largest entry, or infinity for NaN.

    A is given by the columns of its lower triangle, each of which begins with its diagonal entry.
    """
    most = 0.0
    for column in range(len(x)):
        own, first = x[column], starts[column]
        total = values[first] * own
        for entry in range(first + 1, starts[column + 1]):
            residual[rows[entry]] -= values[entry] * own
            total += values[entry] * x[rows[entry]]
        residual[column] -= total
        most = max(most, abs(residual[column])) if abs(residual[column]) < inf else inf
    return most
