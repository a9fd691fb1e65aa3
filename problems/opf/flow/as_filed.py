"""Power flows in which the plants regulate as the file says: without reactive limits, and with them."""

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.flow.power_flow import Operation, Phasors, PowerFlow, Reaction, operation_at, power_flow
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.energised import State, System, build_system
from ipxframe.problems.opf.network.regulation import Regulation
from ipxframe.problems.opf.options import Options

# The equations also have solutions with collapsed voltages.
_COLLAPSED = 0.4
_BEYOND = 1e-7
_MOST_ROUNDS = 60
# A plant that has left a limit this often stays at the next one, so that the rounds end.
_MOST_RELEASES = 3


def initial_power_flow(system: System, react: Reaction | None = None) -> PowerFlow | None:
    """The case as its file states it, with no reactive limits: from the file's voltages, or else from a flat start.

    None when neither leads to a solution at which a network could run.
    """
    for is_flat in (False, True):
        if flow := _regulated(system, system.flat() if is_flat else system.present, system.q_set, react):
            return flow
    return None


def limited_power_flow(start: Operation, react: Reaction | None = None) -> PowerFlow | None:
    """From a solution without limits. A plant at one of the file's reactive limits lets its voltage go.

    It holds again once the voltage passes its setpoint. A reference bus has no limits. None when there is no solution.
    """
    system, now = start.system, start
    regulation, generators, rows = system.regulation, system.network.generators, system.topology.generators
    low, high = (system.by_bus(limits[rows]) / system.base for limits in (generators.qmin_mvar, generators.qmax_mvar))
    is_limited = regulation.regulates & ~system.topology.is_reference
    side, releases = np.zeros(len(low)), np.zeros(len(low))
    flow: PowerFlow | None = PowerFlow(operation=start, converged=True, iterations=0, mismatch=0.0)
    for _ in range(_MOST_ROUNDS):
        q, is_free = now.q_generated, side == 0
        reached = np.where(is_limited & is_free, (q > high + _BEYOND) * 1.0 - (q < low - _BEYOND), 0.0)
        released = (side * _wish(regulation, now, is_free * 1.0) < -_BEYOND) & (low < high)
        released &= releases < _MOST_RELEASES
        if not (reached.any() or released.any()):
            return flow
        side, releases = np.where(released, 0.0, side + reached), releases + released
        q_set = np.select([side > 0, side < 0, regulation.regulates], [high, low, q], system.q_set)
        flow = _regulated(system, now.state, q_set, react, regulation.without(side != 0))
        if flow is None:
            return None
        now = flow.operation
    return None


def branch_flows(network: Network) -> Phasors:
    """The MVA into the from ends of all branches, and into their to ends, at the voltages in the file."""
    system, flows = build_system(network, Options()), np.zeros((2, len(network.branches.ratio)), complex)
    now = operation_at(system, attrs.evolve(system.present, va=np.radians(network.buses.va_deg[system.topology.buses])))
    flows[:, system.topology.branches] = system.base * now.sent, system.base * now.returned
    return flows


def _wish(regulation: Regulation, now: Operation, is_free: Vector) -> Vector:
    """Positive where a plant would give more: to raise its voltage or, if others still hold that, to do its share."""
    q, weight = now.q_generated - regulation.q_fixed, regulation.summed(regulation.filed_weight * is_free)
    due = regulation.filed_weight * regulation.summed(q * is_free) / np.where(weight > 0, weight, 1.0)
    return np.where(weight > 0, due - q, regulation.v_set - now.state.vm[regulation.target])


def _regulated(
    system: System, start: State, q_set: Vector, react: Reaction | None, regulation: Regulation | None = None
) -> PowerFlow | None:
    regulation, vm = regulation or system.regulation, start.vm.copy()
    vm[regulation.target[regulation.regulates]] = regulation.v_set[regulation.regulates]
    flow = power_flow(system, attrs.evolve(start, vm=vm), q_set, react, regulation)
    return flow if flow.converged and flow.operation.state.vm.min() > _COLLAPSED else None
