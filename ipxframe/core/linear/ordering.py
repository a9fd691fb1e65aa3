"""A static pivot order for a KKT matrix.

An equality's row has a zero on the diagonal, so it is safe only as a 2×2 pivot with a variable that it depends on
strongly. So is a free variable with no curvature, which may take an inequality. The pairs come from a
matching, and are then ordered for little fill.
"""

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.compiled import Places
from ipxframe.core.linear import graphs
from ipxframe.core.linear.fill import BlockPattern
from ipxframe.core.linear.interface import Structure

# Matching maximises the product of the entries; those of a variable that may be fixed later count as this much smaller.
_FIXABLE_HANDICAP = 1e6
# As a logarithm. Slightly larger entries all along a chain of equalities must not outweigh a zero pivot at its end.
_MUST_PAIR = 1e6
# Joining single rows costs a second pattern, which pays if they have this share of the work.
_JOINED_WORK = 0.4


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
    pairs = _pairs(structure, values)
    if pairs is None:
        return None
    rows, partners = pairs
    is_second = np.zeros(structure.size, dtype=bool)
    is_second[rows] = True
    block = np.cumsum(~is_second) - 1
    block[rows] = block[partners]
    count = structure.size - len(rows)
    pattern = structure.pattern
    factors, entry_slots = BlockPattern.of(block[pattern.rows], block[pattern.columns], count)
    places = 2 * factors.ranks[block] + is_second
    if (is_joined := _joined(factors, np.bincount(places // 2) == 1)).any():
        turns = factors.ranks[block]
        block = (np.cumsum(~is_joined) - 1)[turns]
        count, places = count - int(is_joined.sum()), 2 * block + (is_second | is_joined[turns])
        factors, entry_slots = BlockPattern.of(block[pattern.rows], block[pattern.columns], count, ordered=True)
    one, other = places[pattern.rows], places[pattern.columns]
    slots = 4 * entry_slots + 2 * (np.maximum(one, other) & 1) + (np.minimum(one, other) & 1)
    unpaired = np.flatnonzero(np.bincount(places // 2) == 1)
    return BlockOrder(
        factors, places.astype(np.uint32), slots.astype(np.uint32), 4 * (len(factors.rows) + unpaired) + 3
    )


def _joined(factors: BlockPattern, is_single: Mask) -> Mask:
    """The single rows that share the block before theirs: its column has the same fill, so this saves the padding."""
    lengths, turns = np.diff(factors.starts).astype(np.float64), np.arange(len(is_single))
    follows = np.append(False, is_single[:-1] & is_single[1:] & (lengths[:-1] == lengths[1:] + 1))
    follows[follows] = factors.rows[factors.starts[turns[follows] - 1]] == turns[follows]
    is_worthwhile = lengths[follows] @ lengths[follows] > _JOINED_WORK * (lengths @ lengths)
    return np.asarray(is_worthwhile & ((turns - np.maximum.accumulate(turns * ~follows)) % 2 == 1))


def _pairs(structure: Structure, values: Vector) -> tuple[Indices, Indices] | None:
    """Rows of the Jacobian, and the variable of each."""
    n, m, size, pattern = structure.variables, structure.equalities, structure.size, structure.pattern
    # What has little on its diagonal makes a poor pivot by itself, and so needs a partner most.
    diagonal = np.abs(values[np.searchsorted(pattern.columns, np.arange(size))])
    handicap = np.log(diagonal, out=np.full(size, -_MUST_PAIR), where=diagonal > 0) / 2
    handicap[structure.fixable] += np.log(_FIXABLE_HANDICAP)
    entries = np.flatnonzero((pattern.rows >= n) & (pattern.columns < n) & (values != 0))
    rows, columns, strengths = pattern.rows[entries], pattern.columns[entries], np.log(np.abs(values[entries]))
    own = np.flatnonzero(rows < n + m)
    own = own[np.argsort(rows[own], kind="stable")]
    partners = _matched(rows[own] - n, columns[own], handicap[columns[own]] - strengths[own], m, n)
    if (partners < 0).any():
        return None
    is_bare = diagonal == 0
    is_bare[partners] = False
    own = np.flatnonzero(is_bare[columns] & (rows >= n + m))
    bare, turns = np.unique(columns[own], return_inverse=True)
    limits = _matched(turns, rows[own], handicap[rows[own]] - strengths[own], len(bare), size)
    return np.append(n + np.arange(m), limits[limits >= 0]), np.append(partners, bare[limits >= 0])


def _matched(seekers: Indices, offers: Indices, costs: Vector, count: int, width: int) -> Indices:
    """For each of the sorted `seekers` one of its offers; −1 from the first on that finds none."""
    chosen = np.full(count, -1)
    if count:
        marks, sums = np.full(5 * max(width, count) + len(costs), -1), np.zeros(3 * max(width, count) + len(costs))
        graphs.match(np.searchsorted(seekers, np.arange(count + 1)), offers, costs, chosen, marks, sums)
    return chosen
