"""A power network as its file states it: one array per column, rows in the file's order."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.fields import LATER_FIELD
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.network.findings import Finding
from ipxframe.problems.opf.network.names import Names
from ipxframe.problems.opf.network.regions import Regions

LOAD_BUS, VOLTAGE_BUS, REFERENCE_BUS, ISOLATED_BUS = 1, 2, 3, 4

_ZEROS: Vector = attrs.Factory(lambda branches: np.zeros(len(branches.from_bus)), takes_self=True)


@attrs.frozen(eq=False, kw_only=True)
class Buses:
    """Shunts are the power at 1 pu. `b_shunt_mvar` includes the present setting of every switched shunt.

    A bus with `is_internal` is a node of the model alone, such as the star point of a three-winding transformer.
    """

    number: Indices
    kind: Indices
    p_load_mw: Vector
    q_load_mvar: Vector
    g_shunt_mw: Vector
    b_shunt_mvar: Vector
    vm_pu: Vector
    va_deg: Vector
    vmin_pu: Vector
    vmax_pu: Vector
    base_kv: Vector
    name: tuple[str, ...]
    is_internal: Mask = attrs.Factory(lambda buses: np.zeros(len(buses.number), bool), takes_self=True)

    def rows(self, numbers: Indices) -> Indices:
        """The row of each of these bus numbers, which must all exist."""
        order = np.argsort(self.number)
        return order[np.searchsorted(self.number, numbers, sorter=order)]


@attrs.frozen(eq=False, kw_only=True)
class Generators:
    """`bus` holds bus numbers. Limits may be infinite.

    The ends of DC lines and static compensators come last, with `is_dc_terminal`: they supply no island, and hold a
    voltage only where a `Regulator` says so. `v_set_pu` is always that of the generator's own bus.
    """

    bus: Indices
    p_mw: Vector
    q_mvar: Vector
    pmin_mw: Vector
    pmax_mw: Vector
    qmin_mvar: Vector
    qmax_mvar: Vector
    v_set_pu: Vector
    in_service: Mask
    is_dc_terminal: Mask


@attrs.frozen(eq=False, kw_only=True)
class Branches:
    """MATPOWER's branch: an ideal transformer at the from end, then a π section with total shunt `g_pu` + j`b_pu`.

    `ratio` is 1 on a line, never 0. The end shunts (magnetising branches, line reactors) sit directly on the
    buses, outside the ideal transformer, and count in the branch's losses. A `rating_mva` of 0 means none.
    """

    from_bus: Indices
    to_bus: Indices
    r_pu: Vector
    x_pu: Vector
    b_pu: Vector
    g_pu: Vector = _ZEROS
    ratio: Vector
    shift_deg: Vector
    g_from_pu: Vector = _ZEROS
    b_from_pu: Vector = _ZEROS
    g_to_pu: Vector = _ZEROS
    b_to_pu: Vector = _ZEROS
    rating_mva: Vector
    in_service: Mask


@attrs.frozen(kw_only=True)
class TapControl:
    """A tap changer on the 1-based row `branch`, with the ratios that it can take in rising order.

    Taps that share a non-empty `group` move together. A `locked` one stays where it is.
    """

    branch: int
    positions: tuple[float, ...]
    locked: bool = False
    group: str = ""


@attrs.frozen(kw_only=True)
class ShuntControl:
    """A switched shunt at bus number `bus`, with its settings in rising order; reactors are negative.

    `initial_mvar` is the part of the bus's `b_shunt_mvar` that it supplies now.
    """

    bus: int
    initial_mvar: float
    positions_mvar: tuple[float, ...]
    locked: bool = False


@attrs.frozen(kw_only=True)
class SetpointControl:
    """The voltage that the plant at bus number `bus` holds, or that plants hold there, stays within this range.

    A `locked` plant keeps the file's setpoint or, if it holds no voltage, its output.
    """

    bus: int
    lowest_pu: float = -np.inf
    highest_pu: float = np.inf
    locked: bool = False


@attrs.frozen(kw_only=True)
class Controls:
    """The controls of a network. The positions of `shifters` are phase shifts in degrees.

    A plant with no entry in `setpoints` is free within the limits of its bus.
    """

    taps: tuple[TapControl, ...] = ()
    shunts: tuple[ShuntControl, ...] = ()
    shifters: tuple[TapControl, ...] = attrs.field(default=(), metadata=LATER_FIELD)
    setpoints: tuple[SetpointControl, ...] = attrs.field(default=(), metadata=LATER_FIELD)


@attrs.frozen(kw_only=True)
class Regulator:
    """The generator in this 1-based row holds the bus with the number `bus`. If that is not its own, at `v_set_pu`.

    `share` is its weight among all that hold that bus. Unless all state one, they share by their reactive ranges.
    """

    generator: int
    bus: int
    v_set_pu: float
    share: float | None = None


@attrs.frozen(eq=False)
class CurrentRatings:
    """The 1-based branches whose ratings are currents. Each end may carry its factor times the rating, at 1 pu."""

    branch: Indices
    from_factor: Vector
    to_factor: Vector


@attrs.frozen(eq=False)
class Emergency:
    """The limits after an outage, by row. They are 0 where the file states none."""

    vmin_pu: Vector
    vmax_pu: Vector
    rating_mva: Vector


@attrs.frozen(eq=False, kw_only=True)
class SlackWeights:
    """Each generator's weight in a distributed slack. The `unscheduled` ones then give nothing but their share.

    With `is_on`, the file itself asks for a distributed slack.
    """

    weights: Vector
    unscheduled: Mask
    is_on: bool


@attrs.frozen(eq=False, kw_only=True)
class Network:
    """A whole case, out-of-service items included.

    `declared` holds the controls that the file states. Where `declares_taps` is true the format says which
    transformers have tap changers, so the others have none; otherwise they are inferred from their ratios.
    `warnings` names what the file holds and the model leaves out, and `omissions` repeats those that bear on the power
    flow. `parts` model what the three tables cannot. A generator with no entry in `regulators` holds its own bus,
    unless that is a load bus. `path` is the file that it came from, if any, and `source` is whatever the reader must
    keep to write the case back. `findings` are those that only the reader can make, and `unranged` the 1-based
    generators that it took as unlimited, for want of any reactive range in the file. `coordinates` has x and y, or
    longitude and latitude, for each bus; they are NaN where the file gives none.
    """

    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    declared: Controls = Controls()
    declares_taps: bool = False
    warnings: tuple[str, ...] = ()
    path: Path | None = None
    source: object = attrs.field(default=None, repr=False)
    omissions: tuple[str, ...] = attrs.field(default=(), metadata=LATER_FIELD)
    parts: tuple[Part, ...] = attrs.field(default=(), repr=False, metadata=LATER_FIELD)
    regulators: tuple[Regulator, ...] = attrs.field(default=(), repr=False, metadata=LATER_FIELD)
    currents: CurrentRatings | None = attrs.field(default=None, repr=False, metadata=LATER_FIELD)
    emergency: Emergency | None = attrs.field(default=None, repr=False, metadata=LATER_FIELD)
    names: Names = attrs.field(factory=Names, repr=False, metadata=LATER_FIELD)
    regions: Regions = attrs.field(factory=Regions, repr=False, metadata=LATER_FIELD)
    slack_weights: SlackWeights | None = attrs.field(default=None, repr=False, metadata=LATER_FIELD)
    findings: tuple[Finding, ...] = attrs.field(default=(), repr=False, metadata=LATER_FIELD)
    unranged: tuple[int, ...] = attrs.field(default=(), repr=False, metadata=LATER_FIELD)
    coordinates: Vector | None = attrs.field(default=None, repr=False, metadata=LATER_FIELD)


class Change(NamedTuple):
    """The value that a part gives to a `column` of the "buses" or "branches", at a bus number or a 1-based row.

    `by_case` of it is due to the case's own parts.
    """

    table: str
    column: str
    element: int
    value: float
    by_case: float = 0.0


@attrs.frozen(eq=False, kw_only=True)
class Settings:
    """A solved state, with a value for every row of the network: the file's own where the solve left it alone.

    `ratio` is per branch; `b_shunt_mvar` (the total), `vm_pu` and `va_deg` per bus; `p_mw` and `q_mvar` per generator.
    `changes` are those of parts to any column, and `devices` the settings of the case's own, by their labels.
    The plants that hold a bus of `setpoints` aim at that value and not at its voltage, and share as filed.
    """

    ratio: Vector
    b_shunt_mvar: Vector
    vm_pu: Vector
    va_deg: Vector
    p_mw: Vector
    q_mvar: Vector
    changes: tuple[Change, ...] = ()
    devices: Mapping[str, float] = attrs.Factory(dict)
    setpoints: Mapping[int, float] | None = None

    def aims_pu(self, network: Network) -> Vector:
        """What the plants that hold each bus are set to."""
        return aimed(network, self.vm_pu, self.setpoints)

    def beyond_case(self, network: Network) -> "Settings":
        """Without what the case's own parts do, for a file that still holds them."""
        ratio, changes = self.ratio.copy(), []
        row_of = {number: row for row, number in enumerate(network.buses.number.tolist())} if self.changes else {}
        for table, column, element, value, by_case in self.changes:
            row = row_of[element] if table == "buses" else element - 1
            filed = getattr(getattr(network, table), column)[row]
            rest = filed if abs(value - by_case - filed) <= 1e-10 * max(1.0, abs(filed)) else value - by_case
            if column == "ratio":
                ratio[row] = rest
            elif rest != filed and column != "b_shunt_mvar":
                changes.append(Change(table, column, element, rest))
        return attrs.evolve(self, ratio=ratio, changes=tuple(changes))

    def applied_to(self, network: Network) -> Network:
        """The plain network in this state, without parts, and with each running generator set to hold its own bus."""
        network = with_changes(network, [change for change in self.changes if change.column != "b_shunt_mvar"])
        buses, generators = network.buses, network.generators
        v_set_pu = np.where(
            generators.in_service, self.aims_pu(network)[buses.rows(generators.bus)], generators.v_set_pu
        )
        changes = dict(zip(buses.number.tolist(), (self.b_shunt_mvar - buses.b_shunt_mvar).tolist(), strict=True))
        shunts = tuple(attrs.evolve(s, initial_mvar=s.initial_mvar + changes[s.bus]) for s in network.declared.shunts)
        return attrs.evolve(
            network,
            buses=attrs.evolve(buses, b_shunt_mvar=self.b_shunt_mvar, vm_pu=self.vm_pu, va_deg=self.va_deg),
            generators=attrs.evolve(generators, p_mw=self.p_mw, q_mvar=self.q_mvar, v_set_pu=v_set_pu),
            branches=attrs.evolve(network.branches, ratio=self.ratio),
            declared=attrs.evolve(network.declared, shunts=shunts),
            parts=(),
            regulators=held_locally(network),
            slack_weights=None,
        )


def aimed(network: Network, vm_pu: Vector, setpoints: Mapping[int, float] | None) -> Vector:
    aims = vm_pu.copy()
    if setpoints:
        aims[network.buses.rows(np.array([*setpoints]))] = [*setpoints.values()]
    return aims


def held_locally(network: Network) -> tuple[Regulator, ...]:
    at = network.generators.bus
    return tuple(attrs.evolve(each, bus=int(at[each.generator - 1])) for each in network.regulators)


def with_changes(network: Network, changes: Sequence[Change]) -> Network:
    for table, column in dict.fromkeys(change[:2] for change in changes):
        own = [change for change in changes if change[:2] == (table, column)]
        elements, values = np.array([change.element for change in own]), getattr(getattr(network, table), column).copy()
        values[network.buses.rows(elements) if table == "buses" else elements - 1] = [change.value for change in own]
        network = attrs.evolve(network, **{table: attrs.evolve(getattr(network, table), **{column: values})})
    return network
