"""What is left of a network after an outage: which islands live on, their references, and the dispatch."""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask
from ipxframe.core.compiled import kernel
from ipxframe.problems.opf.network.dc_links import DcLinks
from ipxframe.problems.opf.network.dispatch import can_lead, dispatch_in, loss_allowance, shortage
from ipxframe.problems.opf.network.outages import Outage, consumption
from ipxframe.problems.opf.network.tables import REFERENCE_BUS, Network
from ipxframe.problems.opf.network.topology import Topology


class Aftermath(NamedTuple):
    """The arrays follow the intact topology. `opened` are places among its branches, and `island` is −1 at a dead bus.

    In `network`, the generators of dead islands are out of service. `is_plain` says that nothing changes but the
    branches, and `splits` that buses of the file which stay in service are parted.
    """

    network: Network
    opened: Indices
    island: Indices
    is_plain: bool = False
    splits: bool = False
    has_new_reference: bool = False
    lost_load_mw: float = 0.0


class Aftermaths:
    """An island lives on if it keeps a reference, or has load and plants that can carry it.

    The plants share the change in its balance, unless it keeps an external grid and the slack is not distributed.
    With `skips_splits`, an outage that splits the network gets its lost load, but no references and no dispatch.
    """

    def __init__(
        self, network: Network, topology: Topology, *, is_distributed: bool, skips_splits: bool = False
    ) -> None:
        self._topology, self._skips_splits, self._count = topology, skips_splits, topology.island.max() + 1
        self._slack_balances = network.names.inventory.slack_balances and not is_distributed
        self._weights = network.slack_weights.weights if network.slack_weights and is_distributed else None
        self._number, self._is_real = network.buses.number[topology.buses], ~network.buses.is_internal[topology.buses]
        self._allowance, self._load = loss_allowance(network, topology), consumption(network)[topology.buses]
        remote = [
            each.generator - 1 for each in network.regulators if each.bus != network.generators.bus[each.generator - 1]
        ]
        self._is_local = ~np.isin(topology.generators, remote)
        self._dc_links = DcLinks(network)
        self._place = dict(zip((topology.branches + 1).tolist(), range(len(topology.branches)), strict=True))

    def of(self, outage: Outage, applied: Network) -> Aftermath:
        """`applied` is the network without what goes out, and with the dispatch as it was."""
        topology, is_out = self._topology, np.zeros(len(self._number), np.bool_)
        opened = np.array([self._place[row] for row in outage.branches if row in self._place], dtype=np.intp)
        if outage.buses:
            is_out = np.isin(self._number, outage.buses)
            opened = np.union1d(opened, np.flatnonzero(is_out[topology.from_bus] | is_out[topology.to_bus]))
        island, is_closed = np.arange(len(is_out)), np.ones(len(topology.branches), np.bool_)
        is_closed[opened] = False
        count = _label_islands(topology.from_bus, topology.to_bus, is_closed, island)
        if count == self._count and not (outage.generators or outage.buses or outage.injections or outage.changes):
            return Aftermath(applied, opened, island, is_plain=True)
        units, rows, at = applied.generators, topology.generators, topology.generator_bus
        running, is_kept = units.in_service[rows] & ~is_out[at], self._is_real & ~is_out
        is_led = np.bincount(island[at], running & ~units.is_dc_terminal[rows] & topology.is_reference[at], count) > 0
        short = np.where(is_led, 0.0, np.inf)
        if not is_led[island[at[running]]].all():
            short[~is_led] = shortage(applied, topology, island, running)[~is_led]
        load = np.bincount(island, self._load)
        lives = is_led | ((short < np.inf) & (load > 0))
        now, before = (np.count_nonzero(np.bincount(labels[is_kept])) for labels in (island, topology.island))
        found = Aftermath(
            applied,
            opened,
            np.where(lives[island], island, -1),
            splits=bool(now > before),
            has_new_reference=bool((lives & ~is_led).any()),
            lost_load_mw=float(np.where(lives, short, load).sum()),
        )
        if found.splits and self._skips_splits:
            return found
        running &= lives[island[at]]
        applied = self._dc_links.blocked(applied, outage, self._number[~lives[island]])
        units = applied.generators
        in_service, kind = units.in_service.copy(), applied.buses.kind.copy()
        in_service[rows], may_lead = running, running & can_lead(applied, topology)
        for label in np.flatnonzero(lives & ~is_led).tolist():
            here = np.flatnonzero(may_lead & (island[at] == label))
            # A reference holds its own bus, so a plant that holds another is the last choice.
            here = here[self._is_local[here]] if self._is_local[here].any() else here
            kind[topology.buses[at[here[units.pmax_mw[rows[here]].argmax()]]]] = REFERENCE_BUS
        shares = running & ~(is_led[island[at]] & self._slack_balances)
        p = dispatch_in(
            applied, self._allowance, topology.buses, island, rows[shares], island[at[shares]], self._weights
        )
        left = attrs.evolve(
            applied,
            buses=attrs.evolve(applied.buses, kind=kind),
            generators=attrs.evolve(units, in_service=in_service, p_mw=p * in_service),
        )
        return found._replace(network=left)


@kernel
def _label_islands(from_bus: Indices, to_bus: Indices, is_closed: Mask, island: Indices) -> int:
    """By union–find, in a twentieth of SciPy's time. `island` starts as each bus's own place. Returns their count."""
    for k in range(len(from_bus)):
        if is_closed[k]:
            first, second = _root(island, from_bus[k]), _root(island, to_bus[k])
            island[max(first, second)] = min(first, second)
    count = 0
    for bus in range(len(island)):
        is_root = island[bus] == bus
        island[bus] = count if is_root else island[island[bus]]
        count += is_root
    return count


def _root(parents: Indices, bus: int) -> int:
    while parents[bus] != bus:
        parents[bus] = parents[parents[bus]]
        bus = parents[bus]
    return bus
