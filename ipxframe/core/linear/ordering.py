"""A static pivot order for a KKT matrix.

An equality's row has a zero on the diagonal, so it is safe only as a 2×2 pivot with a variable that it depends on
strongly. The pairs come from a matching, and are then ordered for little fill.
"""

import attrs
import feral
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.linear import kernels
from ipxframe.core.linear.interface import Structure
from ipxframe.core.linear.kernels import Places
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
    partners = kernels.cheapest_matching(starts, columns, handicap[columns] - np.log(np.abs(values[entries])), n)
    return partners if len(partners) == m else None


def _lower(first: Indices, second: Indices, size: int) -> tuple[Pattern, Indices]:
    return Pattern.merged(np.maximum(first, second), np.minimum(first, second), (size, size))


def _least_fill(graph: Pattern) -> Indices:
    return np.asarray(feral.analyze(feral_matrix(graph), ordering="amf").perm_inv, dtype=np.intp)


def _lay_out(pattern: Pattern, places: Indices, first: Indices, second: Indices, edge_of_entry: Indices) -> BlockOrder:
    """`first` and `second` are the ends of each edge of the block graph, in the order of elimination."""
    count = int(places.max()) // 2 + 1
    boundaries = np.arange(count + 1)
    edge_rows, edge_columns = np.maximum(first, second), np.minimum(first, second)
    by_row = np.argsort(edge_rows)
    adjacency = np.searchsorted(edge_rows[by_row], boundaries), edge_columns[by_row]
    lengths = np.zeros(count, dtype=np.intp)
    kernels.reach(*adjacency, np.zeros(0, dtype=np.intp), lengths)
    columns = np.zeros(lengths.sum(), dtype=np.intp)
    kernels.reach(*adjacency, columns, lengths)

    keys = np.sort(np.repeat(boundaries[:-1], lengths) * count + columns)
    rows, columns = np.divmod(keys, count)
    by_column = np.argsort(columns * count + rows)
    row_slots = np.empty(len(keys) + count, dtype=np.intp)
    row_slots[by_column] = np.arange(len(keys))
    row_slots[len(keys) :] = len(keys) + boundaries[:-1]
    found = np.searchsorted(keys, edge_rows * count + edge_columns)
    edge_slots = row_slots[np.where(edge_rows == edge_columns, len(keys) + edge_rows, found)]

    one, other = places[pattern.rows], places[pattern.columns]
    slots = 4 * edge_slots[edge_of_entry] + 2 * (np.maximum(one, other) & 1) + (np.minimum(one, other) & 1)
    unpaired = np.flatnonzero(np.bincount(places // 2) == 1)
    return BlockOrder(
        places=places.astype(np.uint32),
        slots=slots.astype(np.uint32),
        padding=4 * (len(keys) + unpaired) + 3,
        starts=np.searchsorted(columns[by_column], boundaries).astype(np.uint32),
        rows=rows[by_column].astype(np.uint32),
        row_starts=np.searchsorted(rows, boundaries).astype(np.uint32),
        row_columns=columns.astype(np.uint32),
        row_slots=row_slots[: len(keys)].astype(np.uint32),
    )
