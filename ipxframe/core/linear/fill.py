"""An order of elimination with little fill, and the pattern of the factors in it."""

from __future__ import annotations

import attrs
import feral
import numpy as np

from ipxframe.core.arrays import Indices
from ipxframe.core.compiled import Places
from ipxframe.core.linear import graphs
from ipxframe.core.linear.pivoting import feral_matrix
from ipxframe.core.sparse import Pattern


@attrs.frozen(eq=False)
class BlockPattern:
    """`ranks` is each block's turn. `starts` and `rows` give L's strict triangle by columns.

    The `row_` arrays give it by rows. The slots of the pivots follow those of the triangle.
    """

    ranks: Indices
    starts: Places
    rows: Places
    row_starts: Places
    row_columns: Places
    row_slots: Places

    @classmethod
    def of(cls, first: Indices, second: Indices, count: int, ordered: bool = False) -> tuple[BlockPattern, Indices]:
        """For a matrix with entries between these blocks, the whole diagonal among them; and the slot of each entry.

        Blocks that are `ordered` keep their turns.
        """
        graph, edge_of_entry = Pattern.merged(np.maximum(first, second), np.minimum(first, second), (count, count))
        turns = np.arange(count) if ordered else feral.analyze(feral_matrix(graph), ordering="amf").perm_inv
        ranks = np.asarray(turns, dtype=np.intp)
        ends = ranks[graph.rows], ranks[graph.columns]
        edge_rows, edge_columns = np.maximum(*ends), np.minimum(*ends)
        edge_starts, by_row = _grouped(edge_rows.astype(np.uint32), count)
        lengths, adjacent = np.zeros(count, dtype=np.intp), edge_columns[by_row]
        graphs.reach(edge_starts, adjacent, lengths, np.zeros(0, dtype=np.uint32), np.full(2 * count, -1))
        starts, columns = np.append(0, lengths.cumsum()), np.repeat(np.arange(count, dtype=np.uint32), lengths)
        rows = np.empty(len(columns), dtype=np.uint32)
        graphs.reach(edge_starts, adjacent, starts[:-1].copy(), rows, np.full(2 * count, -1))
        (row_starts, row_slots), edge_slots = _grouped(rows, count), np.empty(len(edge_rows), dtype=np.intp)
        pattern = cls(
            ranks, starts.astype(np.uint32), rows, row_starts.astype(np.uint32), columns[row_slots], row_slots
        )
        graphs.locate(pattern.starts, rows, edge_rows, edge_columns, edge_slots)
        return pattern, edge_slots[edge_of_entry]

    @property
    def size(self) -> int:
        """The count of slots."""
        return len(self.rows) + len(self.ranks)

    @property
    def arrays(self) -> tuple[Places, Places, Places, Places, Places]:
        return self.row_starts, self.row_columns, self.row_slots, self.starts, self.rows


def _grouped(keys: Places, count: int) -> tuple[Indices, Places]:
    """Where each key's group starts, and the indices in the order of their keys."""
    starts, order = np.append(0, np.bincount(keys, minlength=count).cumsum()), np.empty_like(keys)
    graphs.group(keys, starts[:-1].copy(), order)
    return starts, order
