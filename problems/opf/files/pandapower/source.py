"""What ties a network to the pandapower net that it came from, and the way back for the settings."""

from typing import Any

import attrs
import numpy as np

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.text import Text
from ipxframe.problems.opf.network import Network, Settings
from ipxframe.problems.opf.network.positions import split

# Names the shunt that takes whatever the steps of a bus's own shunts cannot, and the load that parts add.
ADDED = "ipxframe"


@attrs.frozen
class TapChanger:
    """The ratio of the branch is `neutral_ratio` at the position `neutral`, and rises by `step_ratio` a position."""

    table: str
    index: int
    neutral: float
    neutral_ratio: float
    step_ratio: float

    def ratio(self, position: float) -> float:
        return self.neutral_ratio + (position - self.neutral) * self.step_ratio

    def position(self, ratio: float) -> float:
        return round(self.neutral + (ratio - self.neutral_ratio) / self.step_ratio, 8)


@attrs.frozen
class SteppedShunt:
    index: int
    initial_mvar: float
    step_mvar: float
    positions_mvar: tuple[float, ...]


@attrs.frozen
class PandapowerSource:
    """`changers` go by the row of a branch and `shunts` by that of a bus; `bus_rows` has the row of each net bus."""

    bus_rows: dict[int, int]
    changers: dict[int, TapChanger]
    shunts: dict[int, list[SteppedShunt]]
    added_mvar: dict[int, float]
    generator_rows: dict[int, int]
    loads: tuple[int, ...]
    json: Text | None = None


def load_json(text: Text) -> Any:
    try:
        import pandapower
    except ImportError:
        raise InputError(f"{text.label}: reading a pandapower file needs the package pandapower") from None
    if "pandapowerNet" not in text.content and '"ext_grid"' not in text.content:
        raise InputError(f"{text.label}: this JSON is not a pandapower net")
    try:
        return pandapower.from_json_string(text.content, convert=True)
    except Exception as error:  # pandapower raises every kind for a damaged file
        raise InputError(f"{text.label}: pandapower cannot read it: {error}") from error


def apply_to_pandapower(net: Any, network: Network, settings: Settings) -> None:
    """Sets tap positions, shunt steps and generator setpoints in the net from which `network` was read."""
    source = network.source
    if not isinstance(source, PandapowerSource) or set(source.bus_rows) != set(net.bus.index):
        raise InputError("these settings were not solved for this pandapower net")
    moved = np.flatnonzero(settings.ratio != network.branches.ratio).tolist()
    if fixed := [row + 1 for row in moved if row not in source.changers]:
        raise InputError(f"branch {fixed[0]} was moved, but has no ratio tap changer in the pandapower net")
    for change in settings.changes:
        if change.column not in ("p_load_mw", "q_load_mvar") or change.element not in source.bus_rows:
            where = f"{change.column} of {'bus' if change.table == 'buses' else 'branch'} {change.element}"
            raise InputError(f"a part changed {where}, for which the pandapower net has no place; write a .m file")
    for row, changer in source.changers.items():
        table = net[changer.table]
        table["tap_pos"] = table["tap_pos"].astype(float)
        table.loc[changer.index, "tap_pos"] = changer.position(settings.ratio[row])
    changes = settings.b_shunt_mvar - network.buses.b_shunt_mvar
    for row in {*np.flatnonzero(changes).tolist(), *source.shunts}:
        _set_shunts(net, source, row, int(network.buses.number[row]), float(changes[row]))
    if settings.changes:
        _add_loads(net, source, network, settings.applied_to(network))
    for table, bus, setpoint in (
        ("ext_grid", "bus", "vm_pu"),
        ("gen", "bus", "vm_pu"),
        ("dcline", "from_bus", "vm_from_pu"),
        ("dcline", "to_bus", "vm_to_pu"),
    ):
        live = net[table].index[net[table].in_service]
        net[table].loc[live, setpoint] = settings.vm_pu[[source.bus_rows[at] for at in net[table].loc[live, bus]]]
    for index, row in source.generator_rows.items():
        if settings.p_mw[row] != network.generators.p_mw[row] and net.gen.scaling[index]:
            net.gen.loc[index, "p_mw"] = settings.p_mw[row] / net.gen.scaling[index]


def updated_json(network: Network, settings: Settings) -> bytes:
    import pandapower

    assert isinstance(network.source, PandapowerSource) and network.source.json is not None
    net = load_json(network.source.json)
    apply_to_pandapower(net, network, settings)
    return str(pandapower.to_json(net)).encode()


def _set_shunts(net: Any, source: PandapowerSource, row: int, bus: int, change_mvar: float) -> None:
    import pandapower

    shunts = source.shunts.get(row, [])
    present = [shunt.initial_mvar for shunt in shunts]
    values = split(sum(present) + change_mvar, [shunt.positions_mvar for shunt in shunts], present)
    for shunt, value in zip(shunts, values, strict=True):
        net.shunt.loc[shunt.index, "step"] = round(value / shunt.step_mvar)
    rest = round(sum(present) + change_mvar - sum(values), 9) + source.added_mvar.get(bus, 0.0)
    added = net.shunt.index[(net.shunt.name == ADDED) & (net.shunt.bus == bus)]
    if len(added):
        net.shunt.loc[added[0], "q_mvar"] = -rest
    elif rest:
        pandapower.create_shunt(net, bus, q_mvar=-rest, name=ADDED)


def _add_loads(net: Any, source: PandapowerSource, network: Network, solved: Network) -> None:
    """What parts add to the load of a bus goes into a load of its own, which a second call replaces."""
    import pandapower

    net.load = net.load[(net.load.name != ADDED) | net.load.index.isin(source.loads)]
    p, q = solved.buses.p_load_mw - network.buses.p_load_mw, solved.buses.q_load_mvar - network.buses.q_load_mvar
    for row in np.flatnonzero((p != 0) | (q != 0)):
        pandapower.create_load(net, int(network.buses.number[row]), p[row], q[row], name=ADDED)
