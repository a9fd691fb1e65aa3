"""The part of a large network that an outage disturbs, which is all that its operating state needs."""

from typing import NamedTuple

import attrs
import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from ipxframe.core.arrays import Mask, largest
from ipxframe.problems.opf.flow.power_flow import operation_at
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.energised import System, build_system
from ipxframe.problems.opf.network.tables import ISOLATED_BUS
from ipxframe.problems.opf.options import Options
from ipxframe.problems.opf.parts.response import STIFFNESS, Boundary
from ipxframe.problems.opf.security.flows import After

# A bus belongs to it if it moves by this share of the largest change in a voltage, within these bounds on their count.
# More buses make a state slower to solve, and fewer need more rounds to get it right.
_NOTICED, _FEWEST, _MOST = 0.05, 120, 300


class Vicinity(NamedTuple):
    """By bus row: those with equations of their own, and those together with the `boundary`.

    It `is_cut_short` if it leaves out buses that the outage moves noticeably.
    """

    inside: Mask
    kept: Mask
    boundary: Boundary
    is_cut_short: bool

    def confining(self, network: Network) -> Network:
        return attrs.evolve(_within(network, self.inside, self.kept), parts=(*network.parts, self.boundary))


def vicinity_of(system: System, before: After, after: After, earlier: Vicinity | None) -> Vicinity:
    """The buses whose voltage or output moves most, at least twice as many as an `earlier` one, which fell short.

    `system` is without what is out.
    """
    network, topology, regulation, rows = system.network, system.topology, system.regulation, system.topology.buses
    ends = topology.from_bus, topology.to_bus
    links = scipy.sparse.csr_array((np.ones(len(topology.branches)), ends), shape=(len(rows),) * 2)
    supplied = (after.q_generated_mvar - before.q_generated_mvar) / (system.base * STIFFNESS)
    risen = after.vm_pu - before.vm_pu
    moved, inside = (np.abs(risen) + np.abs(supplied))[rows], np.zeros(len(rows), np.bool_)
    is_noticed = moved > _NOTICED * largest(risen[rows])
    count = min(max(np.count_nonzero(is_noticed), _FEWEST), _MOST)
    inside[np.argsort(-moved, kind="stable")[: max(count, 2 * earlier.inside.sum() if earlier else 0)]] = True
    # Plants that hold one bus stay together, and with that bus.
    held = regulation.targets_of(inside)
    inside |= held | (regulation.regulates & held[regulation.target])
    kept = inside | ((links + links.T) @ inside > 0)
    # An island that has lost its reference would get another, which has no reactive limits. So a path leads there.
    references = np.flatnonzero(topology.is_reference)
    _, towards, reference = dijkstra(links, directed=False, indices=references, return_predecessors=True, min_only=True)
    while not kept[further := towards[kept & ~topology.is_reference]].all():
        kept[further] = True
    inside |= kept & topology.is_reference
    masks, rim = np.zeros((2, len(network.buses.number)), np.bool_), rows[kept & ~inside]
    masks[:, rows] = inside, kept
    buses = attrs.evolve(network.buses, vm_pu=np.nan_to_num(after.vm_pu), va_deg=np.nan_to_num(after.va_deg))
    small = build_system(_within(attrs.evolve(network, buses=buses), *masks), Options())
    now, is_rim = operation_at(small, small.stored()), ~inside[kept]
    turned, origin = after.va_deg - before.va_deg, rows[reference[kept & ~inside]]
    boundary = Boundary(
        bus=buses.number[rim],
        reference=buses.number[origin],
        risen_pu=risen[rim],
        turned_deg=turned[rim] - turned[origin],
        p_mw=system.base * now.p_extra[is_rim],
        q_mvar=system.base * now.q_generated[is_rim],
    )
    return Vicinity(masks[0], masks[1], boundary, bool(is_noticed[~inside].any()))


def _within(network: Network, inside: Mask, kept: Mask) -> Network:
    buses, units = network.buses, network.generators
    return attrs.evolve(
        network,
        buses=attrs.evolve(buses, kind=np.where(kept, buses.kind, ISOLATED_BUS)),
        generators=attrs.evolve(units, in_service=units.in_service & inside[buses.rows(units.bus)]),
    )
