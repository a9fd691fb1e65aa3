"""What may go out of service, and the network without it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import NamedTuple

import attrs
import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.core.errors import InputError
from ipxframe.core.fields import LATER_FIELD
from ipxframe.problems.opf.network.dispatch import shortage
from ipxframe.problems.opf.network.tables import ISOLATED_BUS, Buses, Generators, Network
from ipxframe.problems.opf.network.topology import Topology, find_topology

KINDS = ("branches", "generators", "all")
# A fixed plant is large when it gives this share of the case's load.
_LARGE = 0.01
_WINDING = re.compile(r" (?:[hml]v winding|winding \d)$")
_LOAD, _SHUNT = ("p_load_mw", "q_load_mvar"), ("g_shunt_mw", "b_shunt_mvar")


def _whole_numbers(given: Iterable[int]) -> tuple[int, ...]:
    numbers = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(number, Integral) for number in numbers):
        raise InputError(f"an outage takes rows and bus numbers, not {given!r}")
    return tuple(dict.fromkeys(map(int, numbers)))


class BusChange(NamedTuple):
    """A `quantity` of the bus with this number becomes `factor` times what it is, plus `added`.

    It is a column of the buses, or "load" in MW at the same power factor, or the "generation" in MW of its machines.
    """

    bus: int
    quantity: str
    factor: float
    added: float = 0.0


@attrs.frozen
class Outage:
    """Branches and generators, by their 1-based rows, and buses, by number, that go out together.

    `injections` and `changes` come from lists that name single loads, fixed plants and shunts, or change a bus.
    """

    name: str = attrs.field(converter=str)
    branches: tuple[int, ...] = attrs.field(default=(), converter=_whole_numbers, kw_only=True)
    generators: tuple[int, ...] = attrs.field(default=(), converter=_whole_numbers, kw_only=True)
    buses: tuple[int, ...] = attrs.field(default=(), converter=_whole_numbers, kw_only=True)
    injections: tuple[int, ...] = attrs.field(default=(), converter=_whole_numbers, kw_only=True, metadata=LATER_FIELD)
    changes: tuple[BusChange, ...] = attrs.field(default=(), kw_only=True, metadata=LATER_FIELD)

    def fault_in(self, network: Network) -> str | None:
        """What is wrong with it for this network, if anything."""
        for kind, rows, count in (
            ("branch", self.branches, len(network.branches.ratio)),
            ("generator", self.generators, len(network.generators.bus)),
            ("injection", self.injections, len(network.names.inventory.injections)),
        ):
            for row in rows:
                if not 1 <= row <= count:
                    return f"there is no {kind} {row}; the case's {kind} rows run from 1 to {count}"
        for bus in (*self.buses, *(change.bus for change in self.changes)):
            if bus not in network.buses.number:
                return f"the case has no bus {bus}"
        return None

    def applied_to(self, network: Network) -> Network:
        """With the dispatch as it was."""
        buses, branches, generators = network.buses, network.branches, network.generators
        if self.injections or self.changes:
            buses, generators = _changed(self, network)
        if self.buses:
            buses = attrs.evolve(buses, kind=np.where(np.isin(buses.number, self.buses), ISOLATED_BUS, buses.kind))
        if self.generators:
            generators = attrs.evolve(generators, in_service=_without(generators.in_service, self.generators))
        branches = attrs.evolve(branches, in_service=_without(branches.in_service, self.branches))
        return attrs.evolve(network, buses=buses, branches=branches, generators=generators)


def together(name: str, outages: Iterable[Outage]) -> Outage:
    """All of them at once."""
    fields = [attrs.asdict(outage, recurse=False) for outage in outages]
    kinds = attrs.fields_dict(Outage).keys() - {"name"}
    return Outage(name, **{kind: tuple(each for own in fields for each in own[kind]) for kind in kinds})


def outages_of(network: Network, given: str | tuple[Outage, ...]) -> tuple[Outage, ...]:
    """Each energised piece of equipment of one of the `KINDS` alone, or else the given ones, checked."""
    if not isinstance(given, str):
        for outage in given:
            if fault := outage.fault_in(network):
                raise InputError(f"outage {outage.name!r}: {fault}")
        return given
    topology = find_topology(network)
    branches = _branches(network, topology) if given != "generators" else ()
    return (*branches, *((*_machines(network, topology), *_plants(network, topology)) if given != "branches" else ()))


def whole_branches(network: Network) -> list[Outage]:
    """Branches that meet at an internal bus are one: a three-winding transformer, or the halves of a tie line."""
    ends, internal = network.branches, set(network.buses.number[network.buses.is_internal].tolist())
    meeting = defaultdict(list)
    for row, buses in enumerate(zip(ends.from_bus.tolist(), ends.to_bus.tolist(), strict=True), 1):
        for bus in internal.intersection(buses):
            meeting[bus].append(row)
    group_of: dict[int, tuple[int, ...]] = {row: (row,) for row in range(1, len(ends.ratio) + 1)}
    for rows in meeting.values():
        group = tuple(sorted({each for row in rows for each in group_of[row]}))
        group_of.update(dict.fromkeys(group, group))
    return [Outage(_name_of(network, group), branches=group) for group in dict.fromkeys(group_of.values())]


def _name_of(network: Network, rows: tuple[int, ...]) -> str:
    ends = network.branches
    names = [
        network.names.of("branch", row) or f"branch {row} (bus {ends.from_bus[row - 1]} to {ends.to_bus[row - 1]})"
        for row in rows
    ]
    return " + ".join(dict.fromkeys(_WINDING.sub("", name) if len(rows) > 1 else name for name in names))


def _branches(network: Network, topology: Topology) -> Iterator[Outage]:
    """The inner impedance of an equivalent, such as an extended ward, is nothing that trips."""
    units, ends, closed = network.generators, network.branches, set((topology.branches + 1).tolist())
    inner = np.intersect1d(units.bus[~units.is_dc_terminal], network.buses.number[network.buses.is_internal])
    closed -= set((np.flatnonzero(np.isin(ends.from_bus, inner) | np.isin(ends.to_bus, inner)) + 1).tolist())
    return (outage for outage in whole_branches(network) if closed.intersection(outage.branches))


def _machines(network: Network, topology: Topology) -> Iterator[Outage]:
    """Without the only source of an island."""
    units, rows, at = network.generators, topology.generators, topology.generator_bus
    is_machine = ~units.is_dc_terminal[rows]
    is_reference, island = is_machine & topology.is_reference[at], topology.island[at]
    is_last = is_reference & (np.bincount(island, is_reference)[island] == 1)
    for k in np.flatnonzero(is_machine & ~network.buses.is_internal[topology.buses[at]]).tolist():
        row = int(rows[k]) + 1
        if not is_last[k] or shortage(network, topology, topology.island, rows != rows[k])[island[k]] < np.inf:
            name = network.names.of("generator", row) or f"generator {row}"
            yield Outage(f"{name} at bus {units.bus[row - 1]}", generators=[row])


def _plants(network: Network, topology: Topology) -> Iterator[Outage]:
    """The large ones of those that count as negative load."""
    buses, injections = network.buses, network.names.inventory.injections
    least, live = _LARGE * consumption(network)[topology.buses].sum(), set(buses.number[topology.buses].tolist())
    for row, (name, kind, bus, drawn, _) in enumerate(injections, 1):
        if kind == "plant" and bus in live and abs(drawn) > least:
            yield Outage(name if " at bus " in name else f"{name} at bus {bus}", injections=[row])
    is_large = (buses.p_load_mw < 0) & (np.hypot(buses.p_load_mw, buses.q_load_mvar) > least) & ~buses.is_internal
    for bus in sorted(
        live.intersection(buses.number[is_large].tolist())
        - {e.bus for e in injections if e.kind in ("plant", "converter")}
    ):
        yield Outage(f"negative load at bus {bus}", changes=tuple(BusChange(bus, column, 0.0) for column in _LOAD))


def consumption(network: Network) -> Vector:
    """The MW that the loads of each bus draw, without its fixed plants and converters."""
    plants, load = (
        [each for each in network.names.inventory.injections if each.kind in ("plant", "converter")],
        network.buses.p_load_mw,
    )
    rows = network.buses.rows(np.array([each.bus for each in plants], np.intp))
    return np.asarray(load - np.bincount(rows, [each.drawn.real for each in plants], len(load))).clip(min=0)


def _changed(outage: Outage, network: Network) -> tuple[Buses, Generators]:
    columns, units = {name: getattr(network.buses, name).copy() for name in (*_LOAD, *_SHUNT)}, network.generators
    for each in (network.names.inventory.injections[row - 1] for row in outage.injections):
        (active, reactive), at = _SHUNT if each.is_shunt else _LOAD, network.buses.number == each.bus
        columns[active][at] -= each.drawn.real
        columns[reactive][at] -= -each.drawn.imag if each.is_shunt else each.drawn.imag
    for bus, quantity, factor, added in outage.changes:
        at = network.buses.number == bus
        if quantity == "generation":
            units = _generating(units, bus, factor, added)
        elif quantity == "load":
            p, q = (columns[name] for name in _LOAD)
            q[at] *= factor + (added / p[at] if p[at].all() else 0.0)
            p[at] = factor * p[at] + added
        else:
            columns[quantity][at] = factor * columns[quantity][at] + added
    return attrs.evolve(network.buses, **columns), units


def _generating(units: Generators, bus: int, factor: float, added: float) -> Generators:
    """The machines then keep that output, and take no share of what the change leaves to be made up."""
    here = (units.bus == bus) & units.in_service & ~units.is_dc_terminal
    p = factor * units.p_mw + added / max(here.sum(), 1)
    return attrs.evolve(
        units, **{name: np.where(here, p, getattr(units, name)) for name in ("p_mw", "pmin_mw", "pmax_mw")}
    )


def _without(in_service: Mask, rows: tuple[int, ...]) -> Mask:
    left = in_service.copy()
    left[np.array(rows, dtype=np.intp) - 1] = False
    return left
