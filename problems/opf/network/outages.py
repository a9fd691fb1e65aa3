"""What may go out of service, and the network that is left."""

from collections.abc import Iterable
from numbers import Integral

import attrs
import numpy as np

from ipxframe.core.arrays import Mask
from ipxframe.core.errors import InputError
from ipxframe.problems.opf.network.tables import ISOLATED_BUS, Network
from ipxframe.problems.opf.network.topology import find_topology

KINDS = ("branches", "generators", "all")


def _whole_numbers(given: Iterable[int]) -> tuple[int, ...]:
    numbers = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(number, Integral) for number in numbers):
        raise InputError(f"an outage takes rows and bus numbers, not {given!r}")
    return tuple(dict.fromkeys(map(int, numbers)))


@attrs.frozen
class Outage:
    """Branches and generators, by their 1-based rows, and buses, by number, that go out together."""

    name: str = attrs.field(converter=str)
    branches: tuple[int, ...] = attrs.field(default=(), converter=_whole_numbers, kw_only=True)
    generators: tuple[int, ...] = attrs.field(default=(), converter=_whole_numbers, kw_only=True)
    buses: tuple[int, ...] = attrs.field(default=(), converter=_whole_numbers, kw_only=True)

    def fault_in(self, network: Network) -> str | None:
        """What is wrong with it for this network, if anything."""
        counts = len(network.branches.ratio), len(network.generators.bus)
        for kind, rows, count in zip(("branch", "generator"), (self.branches, self.generators), counts, strict=True):
            for row in rows:
                if not 1 <= row <= count:
                    return f"there is no {kind} {row}; the case's {kind} rows run from 1 to {count}"
        for bus in self.buses:
            if bus not in network.buses.number:
                return f"the case has no bus {bus}"
        return None

    def applied_to(self, network: Network) -> Network:
        """With the dispatch as it was."""
        buses, branches, generators = network.buses, network.branches, network.generators
        return attrs.evolve(
            network,
            buses=attrs.evolve(buses, kind=np.where(np.isin(buses.number, self.buses), ISOLATED_BUS, buses.kind)),
            branches=attrs.evolve(branches, in_service=_without(branches.in_service, self.branches)),
            generators=attrs.evolve(generators, in_service=_without(generators.in_service, self.generators)),
        )


def outages_of(network: Network, given: str | tuple[Outage, ...]) -> tuple[Outage, ...]:
    """Each energised element of one of the `KINDS` alone, or else the given ones, checked."""
    if not isinstance(given, str):
        for outage in given:
            if fault := outage.fault_in(network):
                raise InputError(f"outage {outage.name!r}: {fault}")
        return given
    topology, names, units, ends = find_topology(network), network.names, network.generators, network.branches
    branches = (
        Outage(
            names.of("branch", row) or f"branch {row} (bus {ends.from_bus[row - 1]} to {ends.to_bus[row - 1]})",
            branches=[row],
        )
        for row in (topology.branches + 1).tolist()
    )
    generators = (
        Outage(f"{names.of('generator', row) or f'generator {row}'} at bus {units.bus[row - 1]}", generators=[row])
        for row in (topology.generators[~units.is_dc_terminal[topology.generators]] + 1).tolist()
    )
    return (*(branches if given != "generators" else ()), *(generators if given != "branches" else ()))


def _without(in_service: Mask, rows: tuple[int, ...]) -> Mask:
    left = in_service.copy()
    left[np.array(rows, dtype=np.intp) - 1] = False
    return left
