"""Reads a pandapower net through pandapower's own conversion to per unit, so that the two power flows agree."""

import contextlib
import copy
import warnings
from json import loads
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from pandapower.auxiliary import _add_auxiliary_elements
from pandapower.converter.pypower.to_ppc import to_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.builder import NetworkBuilder, Row
from ipxframe.problems.opf.files.matpower.reader import BRANCH_COLUMNS, BUS_COLUMNS, GEN_COLUMNS, named_columns
from ipxframe.problems.opf.files.pandapower import devices, taps
from ipxframe.problems.opf.files.pandapower.frames import column, live, names_in
from ipxframe.problems.opf.files.pandapower.inventory import inventory_of
from ipxframe.problems.opf.files.pandapower.leftovers import MODEL_OPTIONS, name_leftovers
from ipxframe.problems.opf.files.pandapower.source import ADDED, PandapowerSource
from ipxframe.problems.opf.files.text import Text
from ipxframe.problems.opf.files.validation import INTERNAL_VMAX_PU, INTERNAL_VMIN_PU
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.controls import choose_controls
from ipxframe.problems.opf.network.positions import TooManyPositionsError
from ipxframe.problems.opf.network.regions import code_of
from ipxframe.problems.opf.network.tables import SlackWeights
from ipxframe.problems.opf.options import Options

# pandapower's stand-ins for a limit that is not set.
_NO_POWER_LIMIT, _NO_VMAX = 1e9, 2.0
_WINDINGS = ("hv", "mv", "lv")


def read_pandapower(given: Any, json: Text | None = None) -> Network:
    label = json.label if json else "the pandapower net"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            builder = NetworkBuilder(Text(label, ""), float(given.sn_mva))
            source, unranged, weights = _read(builder, given)
    except InputError:
        raise
    except TooManyPositionsError as error:
        raise InputError(f"{label}: a tap changer has {error}") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, UserWarning, ValueError) as error:
        raise InputError(f"{label}: pandapower cannot convert it: {type(error).__name__}: {error}") from error
    network = builder.network(declares_taps=True)
    usual = choose_controls(network, Options(taps=[row for row in unranged if network.branches.in_service[row - 1]]))
    declared = tuple(sorted((*network.declared.taps, *usual.taps), key=lambda tap: tap.branch))
    return attrs.evolve(
        network,
        name=Path(json.label).stem if json else str(given.name or "pandapower net"),
        declared=attrs.evolve(network.declared, taps=declared),
        source=attrs.evolve(source, json=json),
        slack_weights=weights,
    )


def _read(builder: NetworkBuilder, given: Any) -> tuple[PandapowerSource, list[int], SlackWeights | None]:
    """Fills the builder. Also returns the 1-based branches whose tap changers state no range."""
    net = copy.deepcopy(given)
    name_leftovers(builder, net)
    for index in live(net.dcline).index:
        builder.warn("DC lines carry a fixed active power", f"dcline {index}")
    changers, inverters = taps.find_changers(builder, net), devices.find_inverters(builder, net)
    _prepare(net)
    samples = taps.sampled(net, changers, lambda: _converted_branches(net))
    builder.branches = _converted_branches(net)
    bus_rows = {int(bus): int(net._pd2ppc_lookups["bus"][bus]) for bus in net.bus.index}
    for bus in _buses(net, bus_rows):
        builder.add_bus(**bus)
    _describe_branches(builder, net)
    builder.generators = _generators(builder, net, given.gen.index)
    bus_of = {bus: builder.buses[row] for bus, row in bus_rows.items()}
    of_row = {taps.add_changer(builder, net, each, samples.get(each.name, [])): each for each in changers}
    net.svc, net.ssc = given.svc, given.ssc
    devices.add_fixed_setpoints(builder, given.gen, bus_of, devices.add_compensators(builder, net, bus_of))
    devices.add_inverters(builder, inverters, bus_of)
    added, running = live(net.shunt)[lambda table: table.name == ADDED], net.gen.index[net._is_elements["gen"]]
    source = PandapowerSource(
        bus_rows=bus_rows,
        changers={row: (each.table, each.key) for row, each in of_row.items()},
        banks=devices.add_shunts(builder, net, bus_of),
        inverters=tuple(inverters),
        load_shares=devices.add_dependent_loads(builder, net),
        added_mvar=dict(zip(added.bus.tolist(), (-added.q_mvar).tolist(), strict=True)),
        generator_rows={index: int(net._pd2ppc_lookups["gen"][index]) for index in running if index in given.gen.index},
        loads=tuple(net.load.index),
    )
    builder.inventory = inventory_of(builder, given, bus_of)
    unranged = [
        row for row, each in of_row.items() if each.is_plain and not {"tap_min", "tap_max"} <= {*each.element.index}
    ]
    return source, unranged, _slack_weights(builder, net)


def _prepare(net: Any) -> None:
    """Sets the options of the conversion as `runpp` would."""
    for table in (net.line, net.trafo, net.trafo3w):
        table["max_loading_percent"] = column(table, "max_loading_percent", 100.0)
    net.svc, net.ssc = net.svc.iloc[:0], net.ssc.iloc[:0]
    _add_auxiliary_elements(net)
    has_results = net.res_bus.index.equals(net.bus.index) and net.res_bus.vm_pu.notna().any()
    # Its own matrices lack the rows that are out of service.
    to_ppc(net, mode="pf", init="results" if has_results else "flat")
    net._options["voltage_depend_loads"] = bool(net.load.filter(regex="^const_[zi]_").fillna(0).to_numpy().any())
    net._options.update({name: value for name, value in net.user_pf_options.items() if name in MODEL_OPTIONS})


def _rows(columns: dict[str, Any]) -> list[Row]:
    lists = (values.tolist() if isinstance(values, np.ndarray) else values for values in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def _converted_branches(net: Any) -> list[Row]:
    """Fills `net._ppc` too. The ends are rows of its buses."""
    net["_ppc"] = _pd2ppc(net)[0]
    matrix = net._ppc["branch"].real
    return _rows(
        named_columns(matrix[:, : len(BRANCH_COLUMNS)], BRANCH_COLUMNS)
        | {
            "rating_mva": np.nan_to_num(matrix[:, idx_brch.RATE_A], posinf=0.0),
            "g_pu": matrix[:, idx_brch.BR_G],
            "g_to_pu": matrix[:, idx_brch.BR_G_ASYM] / 2,
            "b_to_pu": matrix[:, idx_brch.BR_B_ASYM] / 2,
            "is_asymmetric": matrix[:, [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]].any(axis=1),
        }
    )


def _describe_branches(builder: NetworkBuilder, net: Any) -> None:
    """Gives them their buses and names, and ratings in the sense of pandapower's `loading_percent`."""
    rates_current = net.user_pf_options.get("trafo_loading", "current") == "current"
    for table, (first, last) in net._pd2ppc_lookups["branch"].items():
        elements = net[table][net._impedance_bb_switches] if table == "switch" else net[table]
        names, rows = names_in(net, table), elements.to_dict("records")
        for k, branch in enumerate(builder.branches[first:last]):
            leg, place = divmod(k, len(elements))
            ends = [builder.buses[branch[end]] for end in ("from_bus", "to_bus")]
            name = names[elements.index[place]] + f" {_WINDINGS[leg]} winding" * (table == "trafo3w")
            branch |= {"line": name, "name": name, "from_bus": ends[0]["number"], "to_bus": ends[1]["number"]}
            if table == "line":
                branch["current_factors"] = 1.0, ends[1]["base_kv"] / ends[0]["base_kv"]
            elif table.startswith("trafo") and rates_current:
                sides = ("hv", "lv") if table == "trafo" else ("hv", "") if leg == 0 else ("", _WINDINGS[leg])
                branch["current_factors"] = tuple(
                    end["base_kv"] / rows[place][f"vn_{side}_kv"] if side else np.inf
                    for end, side in zip(ends, sides, strict=True)
                )
            if branch["is_asymmetric"] and branch["in_service"]:
                builder.omit("asymmetric impedances have their from-to value in both directions", name)


def _buses(net: Any, bus_rows: dict[int, int]) -> list[Row]:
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
    for table, buses in ((net.bus, net.bus.index), (live(net.gen), live(net.gen).bus)):
        rows = np.array([bus_rows[bus] for bus in buses], int)
        np.maximum.at(vmin, rows, column(table, "min_vm_pu", 0.0))
        np.minimum.at(vmax, rows, column(table, "max_vm_pu", _NO_VMAX))
    vmax[(vmin == 0) & (vmax == _NO_VMAX)] = 0  # missing
    vmin[is_internal], vmax[is_internal] = INTERNAL_VMIN_PU, INTERNAL_VMAX_PU
    # As in pandapower's OPF, the voltage of an external grid is not ours to choose unless it is controllable.
    grids = live(net.ext_grid)[lambda table: column(table, "controllable", 0.0) == 0]
    held = [bus_rows[bus] for bus in grids.bus] + np.flatnonzero(is_internal & (columns["kind"] == 2)).tolist()
    vmin[held] = vmax[held] = columns["vm_pu"][held]
    own: dict[str, Any] = {kind: _codes(net, kind, bus_rows, count) for kind in ("area", "zone", "country")}
    own |= {"number": number, "vmin_pu": vmin, "vmax_pu": vmax, "name": names, "is_internal": is_internal}
    own["coordinates"] = _coordinates(net, bus_rows, count)
    return _rows(columns | own | {"line": [f"bus {each}" for each in number]})


def _coordinates(net: Any, bus_rows: dict[int, int], count: int) -> list[tuple[float, float] | None]:
    """From the GeoJSON points of the buses. They only serve a picture, so one that cannot be read is passed over."""
    pairs: list[tuple[float, float] | None] = [None] * count
    for bus, geo in net.bus.geo.dropna().items() if "geo" in net.bus else ():
        with contextlib.suppress(LookupError, TypeError, ValueError, OverflowError, RecursionError):
            x, y = (loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
            pairs[bus_rows[bus]] = float(x), float(y)
    return pairs


def _codes(net: Any, kind: str, bus_rows: dict[int, int], count: int) -> list[str]:
    codes = [""] * count
    for bus, value in net.bus[kind].dropna().items() if kind in net.bus else ():
        codes[bus_rows[bus]] = code_of(value)
    return codes


def _slack_weights(builder: NetworkBuilder, net: Any) -> SlackWeights | None:
    """None for pandapower's defaults, which leave all to the external grids, unless the net asks for just that."""
    is_on, tables = bool(net.user_pf_options.get("distributed_slack")), ("ext_grid", "gen", "xward")
    grids, plants, wards = (column(net[table][net._is_elements[table]], "slack_weight", 0.0) for table in tables)
    if is_on and wards.any():
        builder.omit("wards take no share of a distributed slack", "xward")
    weights = np.pad(np.append(grids, plants), (0, len(builder.generators) - len(grids) - len(plants)))
    if (weights < 0).any():
        raise builder.text.error(builder.generators[weights.argmin()]["name"], "slack_weight is negative")
    unscheduled = np.arange(len(weights)) < len(grids)
    return SlackWeights(weights=weights, unscheduled=unscheduled, is_on=is_on) if is_on or plants.any() else None


def _generators(builder: NetworkBuilder, net: Any, own: Any) -> list[Row]:
    """External grids come first, then generators with the ends of DC lines after the net's `own`, then wards."""
    columns = named_columns(net._ppc["gen"][:, : len(GEN_COLUMNS)], GEN_COLUMNS)
    grids = net.ext_grid[net._is_elements["ext_grid"]]
    for name, stated, sign in (
        ("qmin_mvar", "min_q_mvar", -1),
        ("qmax_mvar", "max_q_mvar", 1),
        ("pmin_mw", "min_p_mw", -1),
        ("pmax_mw", "max_p_mw", 1),
    ):
        columns[name][: len(grids)] = column(grids, stated, sign * np.inf)
        columns[name][sign * columns[name] >= _NO_POWER_LIMIT] = sign * np.inf
    if len(grids):  # they have no schedule, and supply whatever the others do not
        columns["p_mw"][: len(grids)] = (net._ppc["bus"][:, idx_bus.PD].sum() - columns["p_mw"].sum()) / len(grids)
    named = {table: names_in(net, table) for table in ("ext_grid", "gen", "xward")}
    ends = (name for name in names_in(net, "dcline").values() for _ in range(2))
    named["gen"] |= dict(zip(net.gen.index[len(own) :], ends, strict=False))
    names = [named[table][index] for table in named for index in net[table].index[net._is_elements[table]]]
    return _rows(
        columns | {"bus": [builder.buses[row]["number"] for row in columns["bus"]], "name": names, "line": names}
    )
