"""The controls table: one row for each tap changer, switched shunt, phase shifter or setpoint, as CSV or xlsx.

It is a stored format. Columns go by name, and any but `type` may be absent. A later release may add columns, but
never changes the meaning of one; it raises `format_version` only for a table that this release would misread.
"""

import re
from collections.abc import Sequence

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.files.atomic import FilePath
from ipxframe.problems.opf.files.tables import Row, csv_text, read_table, write_table
from ipxframe.problems.opf.network import Controls, Network, SetpointControl, ShuntControl, TapControl
from ipxframe.problems.opf.network.controls import plant_buses
from ipxframe.problems.opf.network.positions import (
    TooManyPositionsError,
    block_combinations,
    distinct,
    even_step,
    stepped,
)

FORMAT_VERSION = 1
COLUMNS = (
    *("type", "branch", "from_bus", "to_bus", "bus", "present"),
    *("min", "max", "step", "positions", "blocks", "locked", "group", "format_version"),
)

_RANGE = ("min", "max", "step")
_NOT_FOR = {
    **dict.fromkeys(("tap", "phase"), ("bus", "blocks")),
    "shunt": ("branch", "from_bus", "to_bus", "group"),
    "setpoint": ("branch", "from_bus", "to_bus", "step", "positions", "blocks", "group"),
}
# Outside this, the table must be in percent, kV or tap numbers.
_LOWEST_RATIO, _HIGHEST_RATIO = 0.1, 10.0
_LOWEST_VOLTAGE, _HIGHEST_VOLTAGE = 0.5, 1.5


def read_controls(path: FilePath, network: Network) -> Controls:
    """The table is the whole list: what it leaves out is not a control. Only setpoints are free without a row."""
    on_branches: dict[str, dict[int, TapControl]] = {"tap": {}, "phase": {}}
    shunts: dict[int, ShuntControl] = {}
    setpoints: dict[int, SetpointControl] = {}
    plants = plant_buses(network)
    for row in read_table(path, columns=COLUMNS, required=["type"]):
        if row.integer("format_version") not in (None, FORMAT_VERSION):
            raise row.error(f"format_version {row.text('format_version')} needs a later release of ipxframe")
        kind = row.text("type").lower()
        if kind not in _NOT_FOR:
            raise row.error(
                f"type is {row.text('type')!r}; write tap or shunt, or setpoint, or phase for a phase shifter"
            )
        if filled := [column for column in _NOT_FOR[kind] if row.text(column)]:
            raise row.error(f"a {kind} has no {filled[0]}; leave the cell empty")
        if kind in on_branches:
            tap = _tap(row, network) if kind == "tap" else _shifter(row, network)
            if on_branches[kind].setdefault(tap.branch, tap) is not tap:
                raise row.error(f"branch {tap.branch} has a row already")
        elif kind == "setpoint":
            setpoint = _setpoint(row, plants)
            if setpoints.setdefault(setpoint.bus, setpoint) is not setpoint:
                raise row.error(f"the setpoint of bus {setpoint.bus} has a row already")
        else:
            shunt = _shunt(row, network)
            if shunts.setdefault(shunt.bus, shunt) is not shunt:
                raise row.error(f"bus {shunt.bus} has a row already; give all its blocks in one")
    taps, shifters = (tuple(found.values()) for found in on_branches.values())
    return Controls(taps=taps, shunts=tuple(shunts.values()), shifters=shifters, setpoints=tuple(setpoints.values()))


def write_controls(path: FilePath, network: Network, controls: Controls) -> None:
    write_table(path, *_table(network, controls), inputs=[network.path])


def controls_csv(network: Network, controls: Controls) -> str:
    return csv_text(*_table(network, controls))


def _table(network: Network, controls: Controls) -> tuple[Sequence[str], list[list[object]]]:
    """Where the file names its equipment, the names follow in a column that is never read."""
    branches = network.branches
    rows = [
        {
            "type": kind,
            "branch": tap.branch,
            "from_bus": branches.from_bus[tap.branch - 1],
            "to_bus": branches.to_bus[tap.branch - 1],
            "group": tap.group,
            "name": network.names.of("branch", tap.branch),
            **_cells(present[tap.branch - 1], tap.positions, locked=tap.locked),
        }
        for kind, present, taps in (
            ("tap", branches.ratio, controls.taps),
            ("phase", branches.shift_deg, controls.shifters),
        )
        for tap in taps
    ]
    rows += [
        {
            "type": "shunt",
            "bus": shunt.bus,
            "name": " + ".join(bank.name for bank in network.names.banks.get(shunt.bus, ())),
            **_cells(shunt.initial_mvar, shunt.positions_mvar, locked=shunt.locked),
        }
        for shunt in controls.shunts
    ]
    rows += [
        {
            "type": "setpoint",
            "bus": each.bus,
            **{name: end for name, end in (("min", each.lowest_pu), ("max", each.highest_pu)) if np.isfinite(end)},
            "locked": "yes" if each.locked else "no",
            "format_version": FORMAT_VERSION,
        }
        for each in controls.setpoints
    ]
    header = (*COLUMNS, "name") if any(row.get("name") for row in rows) else COLUMNS
    return header, [[row.get(column) for column in header] for row in rows]


def _cells(present: float, positions: Sequence[float], *, locked: bool) -> dict[str, object]:
    cells: dict[str, object] = {
        "present": _short(present),
        "locked": "yes" if locked else "no",
        "format_version": FORMAT_VERSION,
    }
    if step := even_step(positions):
        return cells | {"min": _short(positions[0]), "max": _short(positions[-1]), "step": _short(step)}
    # A spreadsheet takes a cell that starts with a minus sign for a formula, so such a list runs downwards.
    ordered = positions if positions[0] >= 0 else positions[::-1]
    return cells | {"positions": " ".join(str(_short(position)) for position in ordered)}


def _short(value: float) -> float:
    rounded = round(float(value), 12)
    return int(rounded) if rounded.is_integer() else rounded


def _on_branch(row: Row, network: Network, known: tuple[TapControl, ...], present: Vector) -> TapControl:
    branch, locked = _branch(row, network), row.flag("locked")
    declared = next((tap.positions for tap in known if tap.branch == branch), None)
    positions = _positions(row, declared or ((float(present[branch - 1]),) if locked else None))
    return TapControl(branch=branch, positions=positions, locked=locked, group=row.text("group"))


def _tap(row: Row, network: Network) -> TapControl:
    tap = _on_branch(row, network, network.declared.taps, network.branches.ratio)
    low, high = tap.positions[0], tap.positions[-1]
    if not _LOWEST_RATIO < low <= high < _HIGHEST_RATIO:
        raise row.error(f"the tap runs from {low:g} to {high:g}; give ratios in per unit, such as 0.95")
    return tap


def _shifter(row: Row, network: Network) -> TapControl:
    shifter = _on_branch(row, network, network.declared.shifters, network.branches.shift_deg)
    if max(map(abs, shifter.positions)) > 360:
        raise row.error("the phase shifter goes beyond a full turn; give angles in degrees")
    return shifter


def _branch(row: Row, network: Network) -> int:
    """By its row, by its ends, or by both, which must then agree: that catches a table made for another case."""
    branch, ends = row.integer("branch"), (row.integer("from_bus"), row.integer("to_bus"))
    from_bus, to_bus = network.branches.from_bus, network.branches.to_bus
    if branch is not None:
        if not 1 <= branch <= len(from_bus):
            raise row.error(f"there is no branch {branch}; the case has {len(from_bus)}")
        actual = (int(from_bus[branch - 1]), int(to_bus[branch - 1]))
        if any(end not in (None, bus) for end, bus in zip(ends, actual, strict=True)):
            raise row.error(f"in this case branch {branch} runs from bus {actual[0]} to bus {actual[1]}")
        return branch
    if None in ends:
        raise row.error("a tap needs its branch, or its from_bus and to_bus")
    found = np.flatnonzero((from_bus == ends[0]) & (to_bus == ends[1])) + 1
    if not len(found):
        raise row.error(f"no branch runs from bus {ends[0]} to bus {ends[1]}; from_bus is the side with the tap")
    if len(found) > 1:
        raise row.error(f"branches {', '.join(map(str, found))} all join these buses; give the branch")
    return int(found[0])


def _shunt(row: Row, network: Network) -> ShuntControl:
    """It stands for the bus's switched shunts or, where the case declares none, for its fixed one."""
    bus = row.integer("bus")
    if bus is None or not (at_bus := network.buses.number == bus).any():
        raise row.error("a shunt needs its bus" if bus is None else f"there is no bus {bus} in the case")
    declared = next((shunt for shunt in network.declared.shunts if shunt.bus == bus), None)
    initial = declared.initial_mvar if declared else float(network.buses.b_shunt_mvar[at_bus][0])
    locked = row.flag("locked")
    positions = _positions(row, declared.positions_mvar if declared else (initial,) if locked else None)
    return ShuntControl(bus=bus, initial_mvar=initial, positions_mvar=positions, locked=locked)


def _setpoint(row: Row, plants: set[int]) -> SetpointControl:
    bus, low, high, locked = row.integer("bus"), row.number("min"), row.number("max"), row.flag("locked")
    if bus is None or bus not in plants:
        raise row.error(
            "a setpoint needs its bus" if bus is None else f"bus {bus} has no generator and is held by none"
        )
    if not all(_LOWEST_VOLTAGE < end < _HIGHEST_VOLTAGE for end in (low, high) if end is not None):
        raise row.error("give the range of a setpoint in per unit, such as 1.02")
    if low and high and low > high:
        raise row.error(f"min {low:g} is above max {high:g}")
    return SetpointControl(bus=bus, lowest_pu=low or -np.inf, highest_pu=high or np.inf, locked=locked)


def _positions(row: Row, default: tuple[float, ...] | None) -> tuple[float, ...]:
    ways = [any(map(row.text, _RANGE)), bool(row.text("positions")), bool(row.text("blocks"))]
    if not any(ways) and default:
        return default
    if sum(ways) != 1:
        raise row.error("give the settings in exactly one way: min, max and step; or positions; or blocks")
    try:
        if ways[0]:
            positions = _range(row)
        elif ways[1]:
            positions = distinct(row.parse_number(item, "positions") for item in row.items("positions"))
        else:
            positions = block_combinations(_block(row, item) for item in row.items("blocks"))
    except TooManyPositionsError as error:
        raise row.error(f"this gives {error}") from None
    if not positions:
        raise row.error("the list of positions is empty")
    return positions


def _range(row: Row) -> tuple[float, ...]:
    low, high, step = map(row.number, _RANGE)
    if low is None or high is None or step is None:
        raise row.error("a range needs all of min, max and step")
    if low > high:
        raise row.error(f"min {low:g} is above max {high:g}")
    if step <= 0 or 0 < high - low < step * (1 - 1e-3):
        raise row.error(f"step {step:g} must be positive and fit between min and max")
    return stepped(low, high, step)


def _block(row: Row, item: str) -> tuple[int, float]:
    match = re.fullmatch(r"(?:(\d{1,9})[xX×*])?([^xX×*]+)", item)
    if match is None:
        raise row.error(f"blocks has {item!r}; write steps and their MVAr without spaces, as in 3x10 2x-25")
    return int(match[1] or 1), row.parse_number(match[2], "blocks")
