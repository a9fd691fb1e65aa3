"""The network of an outage as an operating state."""

import attrs
import numpy as np

from ipxframe.problems.opf.answer.tables import split_among_generators
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.aftermath import Aftermath
from ipxframe.problems.opf.network.energised import build_system
from ipxframe.problems.opf.network.outages import Outage
from ipxframe.problems.opf.options import Options
from ipxframe.problems.opf.parts.inverters import InverterPlant
from ipxframe.problems.opf.parts.response import FixedShunts, Relief, RunningInverters
from ipxframe.problems.opf.security.flows import After


def state_network(case: Network, outage: Outage, left: Aftermath, after: After, relief: Relief | None) -> Network:
    """The case after the outage, with its own parts and present settings, at the solution of the screen."""
    applied, solved = outage.applied_to(case), left.network
    system, units = build_system(solved, Options()), solved.generators
    rows, q = system.topology.generators, units.q_mvar.copy()
    limits = units.qmin_mvar[rows], units.qmax_mvar[rows]
    q[rows] = split_among_generators(system, after.q_generated_mvar[system.topology.buses], *limits)
    # The converters that a lost end has stopped are in the loads of the screen alone.
    at = applied.buses.rows(
        np.array([e.bus for e in case.names.inventory.injections if e.kind == "converter"], np.intp)
    )
    p, load_q = applied.buses.p_load_mw.copy(), applied.buses.q_load_mvar.copy()
    p[at], load_q[at] = solved.buses.p_load_mw[at], solved.buses.q_load_mvar[at]
    vm, va = np.nan_to_num(after.vm_pu, nan=1.0), np.nan_to_num(after.va_deg)
    return attrs.evolve(
        applied,
        buses=attrs.evolve(applied.buses, kind=solved.buses.kind, vm_pu=vm, va_deg=va, p_load_mw=p, q_load_mvar=load_q),
        generators=attrs.evolve(units, q_mvar=q),
        regulators=solved.regulators,
        parts=(*_parts(case, outage, solved), *([relief] if relief else [])),
    )


def _parts(case: Network, outage: Outage, solved: Network) -> list[Part]:
    """The setting of a bank or an inverter that is lost does nothing."""
    injections = dict(enumerate(case.names.inventory.injections, 1))
    lost = [injections.pop(row) for row in outage.injections]
    names, parts = {each.name for each in lost}, list[Part]()
    for part in case.parts:
        if isinstance(part, InverterPlant) and part.in_load and names.intersection(part.labels or ()):
            parts.append(RunningInverters(part, np.array([label not in names for label in part.labels or ()])))
        else:
            parts.append(part)
    bare = {each.bus for each in lost if each.kind == "bank"} - {e.bus for e in injections.values() if e.kind == "bank"}
    bare |= {change.bus for change in outage.changes if change.quantity == "b_shunt_mvar" and not change.factor}
    buses = np.array(sorted(bare), np.intp)
    return parts + [FixedShunts(buses, solved.buses.b_shunt_mvar[solved.buses.rows(buses)])] * bool(bare)
