"""Reads a pandapower net through pandapower's own conversion to per unit, so that the two power flows agree."""

import copy
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from pandapower.auxiliary import _add_auxiliary_elements
from pandapower.converter.pypower.to_ppc import to_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.matpower.reader import BRANCH_COLUMNS, BUS_COLUMNS, GEN_COLUMNS, named_columns
from ipxframe.problems.opf.files.pandapower.source import ADDED, PandapowerSource, SteppedShunt, TapChanger
from ipxframe.problems.opf.files.text import Text
from ipxframe.problems.opf.files.validation import INTERNAL_VMAX_PU, INTERNAL_VMIN_PU, checked, warning
from ipxframe.problems.opf.network import Branches, Buses, Controls, Generators, Network, ShuntControl, TapControl
from ipxframe.problems.opf.network.controls import choose_controls
from ipxframe.problems.opf.network.positions import TooManyPositionsError, block_combinations, stepped, sums
from ipxframe.problems.opf.options import Options

_NOT_MODELLED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "controller")
# pandapower's stand-ins for a limit that is not set.
_NO_POWER_LIMIT, _NO_VMAX = 1e9, 2.0


def read_pandapower(given: Any, json: Text | None = None) -> Network:
    label = json.label if json else "the pandapower net"
    net = copy.deepcopy(given)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            left_out = _convert(net)
            network, unranged = _network(net, set(given.gen.index), json)
    except TooManyPositionsError as error:
        raise InputError(f"{label}: a tap changer or the shunts of one bus have {error}") from None
    except (AttributeError, FloatingPointError, LookupError, TypeError, UserWarning, ValueError) as error:
        raise InputError(f"{label}: pandapower cannot convert it: {type(error).__name__}: {error}") from error

    def locate(table: str, row: int) -> str:
        if table == "branches":
            element, (first, _) = next(item for item in net._pd2ppc_lookups["branch"].items() if row < item[1][1])
            return f"{label}, {element} {net[element].index[(row - first) % len(net[element])]}"
        return f"{label}, bus {(network.buses.number if table == 'buses' else network.generators.bus)[row]}"

    network = checked(attrs.evolve(network, warnings=(*left_out, *network.warnings)), label, locate)
    rows = [row for row in unranged if network.branches.in_service[row - 1]]
    usual = choose_controls(network, Options(taps=rows)).taps
    taps = tuple(sorted((*network.declared.taps, *usual), key=lambda tap: tap.branch))
    name = Path(json.label).stem if json else str(net.name or "pandapower net")
    return attrs.evolve(network, name=name, declared=attrs.evolve(network.declared, taps=taps))


def _convert(net: Any) -> list[str]:
    """Fills `net._ppc`, and returns warnings of what is left out."""
    found = []
    for table in _NOT_MODELLED:
        if table in net and len(net[table]):
            found += warning("elements of this kind are not modelled", _live(net[table]).index.tolist(), table)
            net[table] = net[table].iloc[:0]
    loads = _live(net.load)
    dependent = loads.index[loads.filter(regex="^const_[zi]_").fillna(0).any(axis=1)].tolist()
    found += warning("voltage-dependent loads are constant at their rated power", dependent, "load")
    found += warning("DC lines carry a fixed active power", _live(net.dcline).index.tolist(), "dcline")
    for table in (net.line, net.trafo, net.trafo3w):
        table["max_loading_percent"] = _column(table, "max_loading_percent", 100.0)
    _add_auxiliary_elements(net)
    has_results = net.res_bus.index.equals(net.bus.index) and net.res_bus.vm_pu.notna().any()
    to_ppc(net, mode="pf", init="results" if has_results else "flat")
    # That set the options, but its matrices lack the rows that are out of service.
    net["_ppc"] = _pd2ppc(net)[0]
    return found


def _live(table: Any) -> Any:
    return table[table.in_service.astype(bool)]


def _column(table: Any, name: str, default: float) -> Vector:
    values = table[name].to_numpy(float, na_value=np.nan) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def _network(net: Any, own_generators: set[int], json: Text | None) -> tuple[Network, list[int]]:
    """The network, and the 1-based branches whose tap changers state no range."""
    ppc, lookups = net._ppc, net._pd2ppc_lookups
    bus_rows = {int(bus): int(lookups["bus"][bus]) for bus in net.bus.index}
    buses = _buses(net, bus_rows)
    matrix = ppc["branch"].real.copy()
    changers, taps, unranged, held = {}, [], [], []
    for table, index, row, flipped in _tap_changers(net):
        element = net[table].loc[index]
        if not _changes_ratio_only(element):
            held.append(row + 1)
            continue
        if flipped:
            _flip(matrix[row])
        step, offset = element.tap_step_percent / 100, element.tap_pos - element.tap_neutral
        neutral_ratio = matrix[row, idx_brch.TAP] / (1 + offset * step)
        changer = changers[row] = TapChanger(table, index, element.tap_neutral, neutral_ratio, neutral_ratio * step)
        low, high = (float(_column(net[table].loc[[index]], end, np.nan)[0]) for end in ("tap_min", "tap_max"))
        if np.isnan(low + high):
            unranged.append(row + 1)
        elif low != high:
            low, high = sorted((changer.ratio(low), changer.ratio(high)))
            taps.append(TapControl(branch=row + 1, positions=stepped(low, high, abs(changer.step_ratio))))
    shunts = _stepped_shunts(net, bus_rows)
    controls = tuple(
        ShuntControl(
            bus=int(buses.number[row]),
            initial_mvar=sum(shunt.initial_mvar for shunt in members),
            positions_mvar=sums(shunt.positions_mvar for shunt in members),
        )
        for row, members in shunts.items()
    )
    added = _live(net.shunt)[lambda table: table.name == ADDED]
    live_generators = own_generators & set(net.gen.index[net._is_elements["gen"]])
    asymmetric = np.flatnonzero(matrix[:, [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]].any(axis=1)) + 1
    network = Network(
        name="",
        base_mva=float(ppc["baseMVA"]),
        buses=buses,
        generators=_generators(net, buses.number),
        branches=_branches(matrix, buses.number),
        declared=Controls(taps=tuple(taps), shunts=controls),
        declares_taps=True,
        warnings=(
            *warning(
                "tap changers that shift the phase, follow a table or sit at a star point are held", held, "branch"
            ),
            *warning("asymmetric impedances have their from-to value in both directions", asymmetric, "branch"),
        ),
        source=PandapowerSource(
            bus_rows=bus_rows,
            changers=changers,
            shunts=shunts,
            added_mvar=dict(zip(added.bus.tolist(), (-added.q_mvar).tolist(), strict=True)),
            generator_rows={index: int(lookups["gen"][index]) for index in live_generators},
            loads=tuple(net.load.index),
            json=json,
        ),
    )
    return network, unranged


def _buses(net: Any, bus_rows: dict[int, int]) -> Buses:
    """Buses joined by closed switches are one, with the lowest index and the tightest limits among them."""
    columns = named_columns(np.nan_to_num(net._ppc["bus"][:, : len(BUS_COLUMNS)]), BUS_COLUMNS)
    count = len(columns["number"])
    number, names = np.full(count, -1), [""] * count
    for (bus, row), name in sorted(
        zip(bus_rows.items(), net.bus.name.fillna("").astype(str), strict=True), reverse=True
    ):
        number[row], names[row] = bus, name
    is_internal = number < 0
    number[is_internal] = max(bus_rows) + 1 + np.arange(is_internal.sum())
    vmin, vmax = np.zeros(count), np.full(count, _NO_VMAX)
    for table, buses in ((net.bus, net.bus.index), (_live(net.gen), _live(net.gen).bus)):
        rows = np.array([bus_rows[bus] for bus in buses], int)
        np.maximum.at(vmin, rows, _column(table, "min_vm_pu", 0.0))
        np.minimum.at(vmax, rows, _column(table, "max_vm_pu", _NO_VMAX))
    vmax[(vmin == 0) & (vmax == _NO_VMAX)] = 0  # missing
    vmin[is_internal], vmax[is_internal] = INTERNAL_VMIN_PU, INTERNAL_VMAX_PU
    # As in pandapower's OPF, the voltage of an external grid is not ours to choose unless it is controllable.
    grids = _live(net.ext_grid)[lambda table: _column(table, "controllable", 0.0) == 0]
    held = [bus_rows[bus] for bus in grids.bus] + np.flatnonzero(is_internal & (columns["kind"] == 2)).tolist()
    vmin[held] = vmax[held] = columns["vm_pu"][held]
    columns |= {"number": number, "vmin_pu": vmin, "vmax_pu": vmax}
    return Buses(**columns, name=tuple(names), is_internal=is_internal)


def _generators(net: Any, numbers: Indices) -> Generators:
    columns = named_columns(net._ppc["gen"][:, : len(GEN_COLUMNS)], GEN_COLUMNS)
    grids = net.ext_grid[net._is_elements["ext_grid"]]  # they come first
    for name, stated, sign in (
        ("qmin_mvar", "min_q_mvar", -1),
        ("qmax_mvar", "max_q_mvar", 1),
        ("pmin_mw", "min_p_mw", -1),
        ("pmax_mw", "max_p_mw", 1),
    ):
        columns[name][: len(grids)] = _column(grids, stated, sign * np.inf)
        columns[name][sign * columns[name] >= _NO_POWER_LIMIT] = sign * np.inf
    if len(grids):  # they have no schedule, and supply whatever the others do not
        columns["p_mw"][: len(grids)] = (net._ppc["bus"][:, idx_bus.PD].sum() - columns["p_mw"].sum()) / len(grids)
    return Generators(**columns | {"bus": numbers[columns["bus"]]}, is_dc_terminal=np.zeros(len(columns["bus"]), bool))


def _branches(matrix: Vector, numbers: Indices) -> Branches:
    columns = named_columns(matrix[:, : len(BRANCH_COLUMNS)], BRANCH_COLUMNS)
    return Branches(
        **columns | {end: numbers[columns[end]] for end in ("from_bus", "to_bus")},
        g_pu=matrix[:, idx_brch.BR_G],
        g_to_pu=matrix[:, idx_brch.BR_G_ASYM] / 2,
        b_to_pu=matrix[:, idx_brch.BR_B_ASYM] / 2,
    )


def _tap_changers(net: Any) -> Iterator[tuple[str, int, int, bool]]:
    """Each one's table, index and branch row, and whether it is at the branch's to end."""
    for table, sides in (("trafo", {"hv": 0, "lv": 0}), ("trafo3w", {"hv": 0, "mv": 1, "lv": 2})):
        elements = net[table]
        stated = elements.reindex(columns=["tap_side", "tap_changer_type", "tap_pos"])
        present = stated.notna().all(axis=1) & stated.tap_side.isin(sides) & elements.in_service
        for position in np.flatnonzero(present).tolist():
            side = elements.tap_side.iloc[position]
            row = net._pd2ppc_lookups["branch"][table][0] + sides[side] * len(elements) + position
            yield table, int(elements.index[position]), row, side != "hv"


def _changes_ratio_only(element: Any) -> bool:
    stated = element.dropna()
    others = ("tap_step_degree", "tap_dependency_table", "tap_at_star_point")
    return bool(
        element.tap_changer_type in ("Ratio", "Symmetrical")
        and stated.get("tap_step_percent")
        and "tap_neutral" in stated
        and not any(stated.get(name) for name in others)
    )


def _flip(branch: Vector) -> None:
    """The same branch seen from its other end, where its impedance no longer changes with the tap."""
    ratio = branch[idx_brch.TAP]
    shunts, extras = [idx_brch.BR_G, idx_brch.BR_B], [idx_brch.BR_G_ASYM, idx_brch.BR_B_ASYM]
    branch[[idx_brch.F_BUS, idx_brch.T_BUS]] = branch[[idx_brch.T_BUS, idx_brch.F_BUS]]
    branch[[idx_brch.TAP, idx_brch.SHIFT]] = 1 / ratio, -branch[idx_brch.SHIFT]
    branch[[idx_brch.BR_R, idx_brch.BR_X]] *= ratio**2
    branch[shunts] = (branch[shunts] + branch[extras]) / ratio**2
    branch[extras] /= -(ratio**2)


def _stepped_shunts(net: Any, bus_rows: dict[int, int]) -> dict[int, list[SteppedShunt]]:
    """Those with more than one step, whose steps are equal and draw no active power."""
    table = _live(net.shunt)
    plain = (table.max_step > 1) & (table.q_mvar != 0) & (table.p_mw == 0)
    found = defaultdict(list)
    for shunt in table[plain & (_column(table, "step_dependency_table", 0.0) == 0)].itertuples():
        step_mvar = float(-shunt.q_mvar * (net.bus.vn_kv[shunt.bus] / shunt.vn_kv) ** 2)
        positions = block_combinations([(int(shunt.max_step), step_mvar)])
        found[bus_rows[shunt.bus]].append(SteppedShunt(shunt.Index, shunt.step * step_mvar, step_mvar, positions))
    return dict(found)
