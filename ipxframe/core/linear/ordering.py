"""A static pivot order for a KKT matrix.

An equality's row has a zero on the diagonal, so it is safe only as a 2×2 pivot with a variable that it depends on
strongly. The pairs come from a matching, and are then ordered for little fill.
"""

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.compiled import Places
from ipxframe.core.linear import graphs
from ipxframe.core.linear.fill import BlockPattern
from ipxframe.core.linear.interface import Structure

# Matching maximises the product of the entries; those of a variable that may be fixed later count as this much smaller.
_FIXABLE_HANDICAP = 1e6
# As a logarithm. Slightly larger entries all along a chain of equalities must not outweigh a zero pivot at its end.
_MUST_PAIR = 1e6


@attrs.frozen(eq=False)
class BlockOrder:
    """Where each row (`places`) and each entry (`slots`) of the matrix goes in the `factors`.

    `padding` is the slots that hold a 1 beside each unpaired row.
    """

    factors: BlockPattern
    places: Places
    slots: Places
    padding: Indices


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
    factors, entry_slots = BlockPattern.of(block[pattern.rows], block[pattern.columns], count)
    places = 2 * factors.ranks[block] + is_second
    one, other = places[pattern.rows], places[pattern.columns]
    slots = 4 * entry_slots + 2 * (np.maximum(one, other) & 1) + (np.minimum(one, other) & 1)
    unpaired = np.flatnonzero(np.bincount(places // 2) == 1)
    return BlockOrder(
        factors, places.astype(np.uint32), slots.astype(np.uint32), 4 * (len(factors.rows) + unpaired) + 3
    )


def _partners(structure: Structure, values: Vector) -> Indices | None:
    n, m, pattern = structure.variables, structure.equalities, structure.pattern
    usable = (pattern.rows >= n) & (pattern.rows < n + m) & (pattern.columns < n) & (values != 0)
    # A variable with little on its diagonal makes a poor pivot by itself, and so needs a partner most.
    diagonal = np.abs(values[np.searchsorted(pattern.columns, np.arange(n))])
    handicap = np.log(diagonal, out=np.full(n, -_MUST_PAIR), where=diagonal > 0) / 2
    handicap[structure.fixable] += np.log(_FIXABLE_HANDICAP)
    entries = np.flatnonzero(usable)
    entries = entries[np.argsort(pattern.rows[entries], kind="stable")]
    starts, columns = np.searchsorted(pattern.rows[entries], n + np.arange(m + 1)), pattern.columns[entries]
    costs, partners = handicap[columns] - np.log(np.abs(values[entries])), np.full(m, -1)
    marks, sums = np.full(5 * n + len(costs), -1), np.zeros(3 * n + len(costs))
    return partners if m <= n and graphs.match(starts, columns, costs, partners, marks, sums) else None
