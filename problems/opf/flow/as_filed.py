"""Power flows in which the plants regulate as the file says: without reactive limits, and with them."""

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.flow.power_flow import Operation, Phasors, PowerFlow, Reaction, operation_at, power_flow
from ipxframe.problems.opf.flow.reactive_limits import MOST_ROUNDS, Plants
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.energised import State, System, build_system
from ipxframe.problems.opf.network.regulation import Regulation
from ipxframe.problems.opf.options import Options

# The equations also have solutions with collapsed voltages.
_COLLAPSED = 0.4


def initial_power_flow(system: System, react: Reaction | None = None) -> PowerFlow | None:
    """The case as its file states it, with no reactive limits: from the file's voltages, or else from a flat start.

    None when neither leads to a solution at which a network could run.
    """
    for is_flat in (False, True):
        if flow := regulated_flow(system, system.flat() if is_flat else system.present, system.q_set, react):
            return flow
    return None


def limited_power_flow(
    start: Operation, react: Reaction | None = None, plants: Plants | None = None, side: Vector | None = None
) -> Operation | None:
    """A plant at one of the file's reactive limits lets its voltage go. None when there is no solution.

    `start` is a solution without limits; or any point, with `plants` in place of the file's and a guess of their sides.
    """
    system, now, plants = start.system, start, plants or Plants.of(start.system)
    releases, v_set = np.zeros(len(plants.at), np.intp), system.regulation.v_set.copy()
    v_set[plants.at] = plants.v_set
    regulation = attrs.evolve(system.regulation, v_set=v_set)
    if side is None:
        side = plants.switched(np.zeros(len(plants.at)), releases, now.q_generated, now.state.vm)
    for _ in range(MOST_ROUNDS):
        if side is None:
            return now
        q_set = system.q_set.copy()
        q_set[plants.at] = np.where(side == 0, now.q_generated[plants.at], plants.limit(side))
        flow = regulated_flow(system, now.state, q_set, react, regulation.without(plants.at[side != 0]))
        if flow is None:
            return None
        now = flow.operation
        side = plants.switched(side, releases, now.q_generated, now.state.vm)
    return None


def branch_flows(network: Network) -> Phasors:
    """The MVA into the from ends of all branches, and into their to ends, at the voltages in the file."""
    system, flows = build_system(network, Options()), np.zeros((2, len(network.branches.ratio)), complex)
    now = operation_at(system, attrs.evolve(system.present, va=np.radians(network.buses.va_deg[system.topology.buses])))
    flows[:, system.topology.branches] = system.base * now.sent, system.base * now.returned
    return flows


def regulated_flow(
    system: System, start: State, q_set: Vector, react: Reaction | None, regulation: Regulation | None = None
) -> PowerFlow | None:
    """With every plant that holds at its setpoint. None without a solution at which a network could run."""
    regulation, vm = regulation or system.regulation, start.vm.copy()
    vm[regulation.target[regulation.regulates]] = regulation.v_set[regulation.regulates]
    flow = power_flow(system, attrs.evolve(start, vm=vm), q_set, react, regulation)
    return flow if flow.converged and flow.operation.state.vm.min() > _COLLAPSED else None
