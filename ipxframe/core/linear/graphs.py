"""The compiled loops of the static order: a matching, and the pattern of the factors."""

from __future__ import annotations

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.compiled import Places, kernel

# After so many columns a search takes the best free one in sight. Along a chain each would else go back to its start.
_LONGEST_SEARCH = 64


@kernel
def match(starts: Indices, columns: Indices, costs: Vector, column_of: Indices, marks: Indices, sums: Vector) -> None:
    """Gives each row a column of its own at about the least total cost, by shortest augmenting paths.

    It stops at a row that finds none. The time of SciPy's sparse matching grows with the square of the size. `marks`
    holds −1 five times for each column, and `sums` 0 three times; each has room for one more number for each entry, and
    `column_of` is −1.
    """
    width, heaped = (len(marks) - len(costs)) // 5, len(marks) - len(costs)
    row_of, came_from, seen_by, settled_by = marks, marks[width:], marks[2 * width :], marks[3 * width :]
    settled, queued, keys = marks[4 * width :], marks[heaped:], sums[3 * width :]
    row_price, column_price, distance = sums, sums[width:], sums[2 * width :]
    for first in range(len(column_of)):
        waiting, count, row, travelled, column, free = 0, 0, first, 0.0, -1, -1
        while row >= 0:
            for entry in range(starts[row], starts[row + 1]):
                column = columns[entry]
                further = travelled + costs[entry] - row_price[row] - column_price[column]
                if seen_by[column] != first or (further < distance[column] and settled_by[column] != first):
                    seen_by[column], distance[column], came_from[column] = first, further, row
                    _push(keys, queued, waiting, further, column)
                    waiting += 1
                    if row_of[column] < 0 and (free < 0 or further < distance[free]):
                        free = column
            column = -1
            while column < 0 or settled_by[column] == first:
                if not waiting:
                    return
                travelled, column, waiting = keys[0], queued[0], waiting - 1
                _sink(keys, queued, waiting)
            if count >= _LONGEST_SEARCH and free >= 0:
                column = free
            settled_by[column], settled[count], row = first, column, row_of[column]
            count += 1
        row_price[first] += travelled
        for place in range(count - 1):
            row_price[row_of[settled[place]]] += travelled - distance[settled[place]]
            column_price[settled[place]] -= travelled - distance[settled[place]]
        while column >= 0:
            row = came_from[column]
            row_of[column] = row
            column_of[row], column = column, column_of[row]


def _push(keys: Vector, items: Indices, place: int, key: float, item: int) -> None:
    """Into a heap of `place` entries."""
    while place and key < keys[(place - 1) // 2]:
        keys[place], items[place] = keys[(place - 1) // 2], items[(place - 1) // 2]
        place = (place - 1) // 2
    keys[place], items[place] = key, item


def _sink(keys: Vector, items: Indices, last: int) -> None:
    """Drops the top of a heap, whose last entry takes its place."""
    place, child = 0, 1
    while child < last:
        child += child + 1 < last and keys[child + 1] < keys[child]
        if not keys[child] < keys[last]:
            break
        keys[place], items[place] = keys[child], items[child]
        place, child = child, 2 * child + 1
    keys[place], items[place] = keys[last], items[last]


@kernel
def reach(starts: Indices, columns: Indices, ends: Indices, filled: Places, marks: Indices) -> None:
    """Walks the elimination tree to each entry of L below the diagonal, and moves the end of its column on by one.

    If `filled` has room, the entry's row is put there. `starts` and `columns` give the lower triangle of the matrix by
    rows, and `marks` holds −1 twice for each row.
    """
    parent, visitor = marks, marks[len(ends) :]
    for row in range(len(ends)):
        visitor[row] = row
        for entry in range(starts[row], starts[row + 1]):
            node = columns[entry]
            while visitor[node] != row:
                visitor[node] = row
                if len(filled):
                    filled[ends[node]] = row
                ends[node] += 1
                if parent[node] < 0:
                    parent[node] = row
                node = parent[node]


@kernel
def group(keys: Places, ends: Indices, order: Places) -> None:
    """A counting sort: puts each index at the end of its key's group, which moves on by one."""
    for index in range(len(keys)):
        order[ends[keys[index]]] = index
        ends[keys[index]] += 1


@kernel
def locate(starts: Places, rows: Places, at_rows: Indices, at_columns: Indices, slots: Indices) -> None:
    """The slot of each wanted block: below the diagonal by bisection of its column, and on it past all of those."""
    for wanted in range(len(slots)):
        row, column = at_rows[wanted], at_columns[wanted]
        low, high = starts[column], starts[column + 1]
        while low < high and row != column:
            middle = (low + high) // 2
            if rows[middle] < row:
                low = middle + 1
            else:
                high = middle
        slots[wanted] = low if row != column else len(rows) + row
