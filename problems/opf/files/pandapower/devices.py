"""What a net holds beyond buses, branches and generators: banks, inverters, compensators and dependent load."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from pandapower.build_bus import _calculate_qmin_qmax_from_q_capability_characteristics
from pandapower.pypower import idx_bus

from ipxframe.problems.opf.files.builder import NetworkBuilder, Row
from ipxframe.problems.opf.files.pandapower.frames import column, live, names_in
from ipxframe.problems.opf.files.pandapower.source import ADDED, Inverter
from ipxframe.problems.opf.files.steps import Bank, add_banks
from ipxframe.problems.opf.files.validation import INTERNAL_VMAX_PU, INTERNAL_VMIN_PU
from ipxframe.problems.opf.network.positions import MOST_POSITIONS
from ipxframe.problems.opf.network.tables import ISOLATED_BUS, LOAD_BUS
from ipxframe.problems.opf.parts.dependent_loads import VoltageDependentLoad
from ipxframe.problems.opf.parts.inverters import InverterPlant
from ipxframe.problems.opf.parts.regulation import FixedSetpoints

# The row of the network's buses that each bus of the net is part of.
BusOf = dict[int, Row]


def find_inverters(builder: NetworkBuilder, net: Any) -> list[Inverter]:
    """Controllable static generators and storage. The net then loses their limits, unless `runpp` clips to them."""
    found, is_clipped = [], net.user_pf_options.get("enforce_q_lims")
    for table, sign in (("sgen", 1), ("storage", -1)):
        units, names = live(net[table]), names_in(net, table)
        units = units[(column(units, "controllable", 0) != 0) & (units.scaling > 0)]
        limits = units.reindex(columns=["min_q_mvar", "max_q_mvar"]).astype(float)
        if table == "sgen" and column(units, "reactive_capability_curve", 0).any():
            limits.update(_calculate_qmin_qmax_from_q_capability_characteristics(net, table))
        reach = np.sqrt(np.maximum(column(units, "sn_mva", np.inf) ** 2 - (units.p_mw * units.scaling) ** 2, 0))
        lowest, highest = limits.min_q_mvar.fillna(-reach), limits.max_q_mvar.fillna(reach)
        for unit, low, high in zip(units.itertuples(), lowest, highest, strict=True):
            q, clips = unit.q_mvar, is_clipped and table == "sgen"
            if not (math.isfinite(high - low) and low <= high):
                builder.warn("controllable units with no reactive range or sn_mva are held", names[unit.Index])
                continue
            # pandapower clips before it scales.
            q, scale = (min(max(q, low), high), min(unit.scaling, 1)) if clips else (q, 1)
            low, high = sorted((sign * scale * low, sign * scale * high))
            factor = sign * unit.scaling
            found.append(Inverter(table, unit.Index, names[unit.Index], unit.bus, factor, factor * q, low, high))
    for index in live(net.load).index[column(live(net.load), "controllable", 0) != 0]:
        builder.warn("controllable loads are held", f"load {index}")
    if not is_clipped:
        net.sgen[["min_q_mvar", "max_q_mvar", "reactive_capability_curve"]] = np.nan, np.nan, False
    return found


def add_inverters(builder: NetworkBuilder, inverters: list[Inverter], bus_of: BusOf) -> None:
    if inverters:
        *_, names, buses, _, present, lowest, highest = zip(*inverters, strict=True)
        numbers = tuple(bus_of[bus]["number"] for bus in buses)
        limits = {"qmin_mvar": lowest, "qmax_mvar": highest, "present_mvar": present}
        builder.parts.append(InverterPlant(numbers, 0.0, in_load=True, labels=names, **limits))


def add_dependent_loads(builder: NetworkBuilder, net: Any) -> dict[int, tuple[float, ...]]:
    """pandapower applies the mean shares of a bus's loads to all that it draws. Returns them by bus number."""
    shares = net._ppc["bus"][:, [idx_bus.CZD_P, idx_bus.CID_P, idx_bus.CZD_Q, idx_bus.CID_Q]]
    found = {builder.buses[row]["number"]: tuple(shares[row].tolist()) for row in np.flatnonzero(shares.any(axis=1))}
    if found:
        z, i, q_z, q_i = zip(*found.values(), strict=True)
        builder.parts.append(
            VoltageDependentLoad(
                bus=(*found,), impedance=z, current=i, q_impedance=q_z, q_current=q_i, of_net_load=True
            )
        )
    return found


def add_shunts(builder: NetworkBuilder, net: Any, bus_of: BusOf) -> dict[int, list[int]]:
    """Returns the indices of the banks, by bus number."""
    shunts, names = live(net.shunt), names_in(net, "shunt")
    banks: dict[int, dict[int, Bank]] = defaultdict(dict)
    for shunt, has_table in zip(shunts.itertuples(), column(shunts, "step_dependency_table", 0), strict=True):
        if str(shunt.name) == ADDED or not 1 <= shunt.max_step < MOST_POSITIONS:
            continue
        scale = (net.bus.vn_kv[shunt.bus] / shunt.vn_kv) ** 2
        drawn = {
            step: step * complex(shunt.p_mw, shunt.q_mvar) for step in {*range(int(shunt.max_step) + 1), shunt.step}
        }
        if has_table:
            rows = net.shunt_characteristic_table.query(f"id_characteristic == {int(shunt.id_characteristic_table)}")
            drawn = {row.step: complex(row.p_mw, row.q_mvar) for row in rows.itertuples() if row.step <= shunt.max_step}
        if shunt.step in drawn:
            admittances = {step: scale * power.conjugate() for step, power in drawn.items()}
            allowed = {step: each for step, each in admittances.items() if step % 1 == 0 and step <= shunt.max_step}
            bank = Bank(names[shunt.Index], "step", allowed, admittances[shunt.step])
            banks[bus_of[shunt.bus]["number"]][shunt.Index] = bank
    return {bus: add_banks(builder, bus, found) for bus, found in banks.items()}


def add_compensators(builder: NetworkBuilder, net: Any, bus_of: BusOf) -> dict[int, float]:
    """Returns the voltages that are to stay, by bus number: a STATCOM states no rating."""
    fixed, no_power = {}, {"pmin_mw": 0.0, "pmax_mw": 0.0, "is_dc_terminal": True}
    for table in ("svc", "ssc"):
        names = names_in(net, table)
        for unit in live(net[table]).itertuples():
            bus, name, ohms = bus_of[unit.bus], names[unit.Index], net.bus.vn_kv[unit.bus] ** 2
            row = {"line": name, "name": name, "bus": bus["number"], "v_set_pu": unit.set_vm_pu} | no_power
            if bus["kind"] == ISOLATED_BUS:
                continue
            if not unit.controllable and table == "svc":
                bus["b_shunt_mvar"] += ohms * _susceptance(unit, unit.thyristor_firing_angle_degree)
                continue
            if not unit.controllable:
                builder.omit("a STATCOM with a fixed inner voltage is not modelled", name)
                continue
            if table == "svc":
                low, high = sorted(
                    ohms * _susceptance(unit, end) for end in (unit.min_angle_degree, unit.max_angle_degree)
                )
                row |= {"qmin_mvar": low, "qmax_mvar": high, "is_compensator": True}
            else:
                inner = _inner_bus(builder, bus, name, complex(unit.r_ohm, unit.x_ohm) * builder.base_mva / ohms)
                row |= {"bus": inner, "qmin_mvar": -np.inf, "qmax_mvar": np.inf}
                fixed[bus["number"]] = unit.set_vm_pu
            builder.generators.append(row)
            builder.regulates(len(builder.generators) - 1, bus["number"], unit.set_vm_pu)
    return fixed


def add_fixed_setpoints(builder: NetworkBuilder, units: Any, bus_of: BusOf, others: dict[int, float]) -> None:
    """`units` are the net's own generators."""
    units = live(units)[lambda table: column(table, "controllable", 1) == 0]
    fixed = others | {bus_of[bus]["number"]: vm_pu for bus, vm_pu in zip(units.bus, units.vm_pu, strict=True)}
    if fixed:
        builder.parts.append(FixedSetpoints((*fixed,), (*fixed.values(),)))


def _susceptance(svc: Any, firing_angle_deg: float) -> float:
    """Of a capacitor beside a reactor that thyristors switch, in siemens."""
    angle = math.radians(firing_angle_deg)
    return float(-1 / svc.x_cvar_ohm - (2 * (math.pi - angle) + math.sin(2 * angle)) / (math.pi * svc.x_l_ohm))


def _inner_bus(builder: NetworkBuilder, bus: Row, name: str, impedance: complex) -> int:
    number = int(max(each["number"] for each in builder.buses)) + 1
    start = {key: bus[key] for key in ("vm_pu", "va_deg", "base_kv")}
    limits = {"vmin_pu": INTERNAL_VMIN_PU, "vmax_pu": INTERNAL_VMAX_PU}
    builder.add_bus(line=name, number=number, name=name, kind=LOAD_BUS, is_internal=True, **start, **limits)
    ends = {"from_bus": bus["number"], "to_bus": number}
    builder.branches.append({"line": name, "name": name, "r_pu": impedance.real, "x_pu": impedance.imag} | ends)
    return number
