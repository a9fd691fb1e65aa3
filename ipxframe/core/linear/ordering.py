"""A static pivot order for a KKT matrix.

An equality's row has a zero on the diagonal, so it is safe only as a 2×2 pivot with a variable that it depends on
strongly. The pairs come from a matching, and are then ordered for little fill.
"""

import attrs
import feral
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.compiled import Places
from ipxframe.core.linear import graphs
from ipxframe.core.linear.interface import Structure
from ipxframe.core.linear.pivoting import feral_matrix
from ipxframe.core.sparse import Pattern

# Matching maximises the product of the entries; those of a variable that may be fixed later count as this much smaller.
_FIXABLE_HANDICAP = 1e6


@attrs.frozen(eq=False)
class BlockOrder:
    """Where each row (`places`) and each entry (`slots`) of the matrix goes, and the block pattern of L.

    `starts` and `rows` give that pattern by columns; the `row_` arrays give it by rows. `padding` is the slots that
    hold a 1 beside each unpaired row.
    """

    places: Places
    slots: Places
    padding: Indices
    starts: Places
    rows: Places
    row_starts: Places
    row_columns: Places
    row_slots: Places


def block_order(structure: Structure, values: Vector) -> BlockOrder | None:
    """None if some equality finds no variable of its own."""
    partners = _partners(structure, values)
    if partners is None:
        return None
    equalities = structure.variables + np.arange(structure.equalities)
    is_second = np.zeros(structure.size, dtype=bool)
    is_second[equalities] = True
    block = np.cumsum(~is_second) - 1
    block[equalities] = block[partners]
    count = structure.size - structure.equalities
    pattern = structure.pattern
    graph, edge_of_entry = _lower(block[pattern.rows], block[pattern.columns], count)
    rank = _least_fill(graph)
    return _lay_out(pattern, 2 * rank[block] + is_second, rank[graph.rows], rank[graph.columns], edge_of_entry)


def _partners(structure: Structure, values: Vector) -> Indices | None:
    n, m, pattern = structure.variables, structure.equalities, structure.pattern
    usable = (pattern.rows >= n) & (pattern.rows < n + m) & (pattern.columns < n) & (values != 0)
    handicap = np.zeros(n)
    handicap[structure.fixable] = np.log(_FIXABLE_HANDICAP)
    entries = np.flatnonzero(usable)
    entries = entries[np.argsort(pattern.rows[entries], kind="stable")]
    starts, columns = np.searchsorted(pattern.rows[entries], n + np.arange(m + 1)), pattern.columns[entries]
    costs, partners = handicap[columns] - np.log(np.abs(values[entries])), np.full(m, -1)
    marks, sums = np.full(5 * n + len(costs), -1), np.zeros(3 * n + len(costs))
    return partners if m <= n and graphs.match(starts, columns, costs, partners, marks, sums) else None


def _lower(first: Indices, second: Indices, size: int) -> tuple[Pattern, Indices]:
    return Pattern.merged(np.maximum(first, second), np.minimum(first, second), (size, size))


def _least_fill(graph: Pattern) -> Indices:
    return np.asarray(feral.analyze(feral_matrix(graph), ordering="amf").perm_inv, dtype=np.intp)


def _lay_out(pattern: Pattern, places: Indices, first: Indices, second: Indices, edge_of_entry: Indices) -> BlockOrder:
    """`first` and `second` are the ends of each edge of the block graph, in the order of elimination."""
    count = int(places.max()) // 2 + 1
    edge_rows, edge_columns = np.maximum(first, second), np.minimum(first, second)
    edge_starts, by_row = _grouped(edge_rows.astype(np.uint32), count)
    ends, adjacent = np.zeros(count, dtype=np.intp), edge_columns[by_row]
    graphs.reach(edge_starts, adjacent, ends, np.zeros(0, dtype=np.uint32), np.full(2 * count, -1))
    starts, columns = np.append(0, ends.cumsum()), np.repeat(np.arange(count, dtype=np.uint32), ends)
    rows = np.empty(len(columns), dtype=np.uint32)
    graphs.reach(edge_starts, adjacent, starts[:-1].copy(), rows, np.full(2 * count, -1))
    (row_starts, row_slots), edge_slots = _grouped(rows, count), np.empty(len(edge_rows), dtype=np.intp)
    graphs.locate(starts.astype(np.uint32), rows, edge_rows, edge_columns, edge_slots)

    one, other = places[pattern.rows], places[pattern.columns]
    slots = 4 * edge_slots[edge_of_entry] + 2 * (np.maximum(one, other) & 1) + (np.minimum(one, other) & 1)
    unpaired = np.flatnonzero(np.bincount(places // 2) == 1)
    return BlockOrder(
        places=places.astype(np.uint32),
        slots=slots.astype(np.uint32),
        padding=4 * (len(rows) + unpaired) + 3,
        starts=starts.astype(np.uint32),
        rows=rows,
        row_starts=row_starts.astype(np.uint32),
        row_columns=columns[row_slots],
        row_slots=row_slots,
    )


def _grouped(keys: Places, count: int) -> tuple[Indices, Places]:
    """Where each key's group starts, and the indices in the order of their keys."""
    starts, order = np.append(0, np.bincount(keys, minlength=count).cumsum()), np.empty_like(keys)
    graphs.group(keys, starts[:-1].copy(), order)
    return starts, order
