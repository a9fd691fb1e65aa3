"""The solved network from which outages start, and the limits that hold after one."""

from collections.abc import Callable, Mapping

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.answer.tables import active_outputs, split_among_generators
from ipxframe.problems.opf.flow.nearby import Dependence
from ipxframe.problems.opf.flow.power_flow import Operation, Reaction
from ipxframe.problems.opf.network import Generators, Network
from ipxframe.problems.opf.network.energised import System
from ipxframe.problems.opf.network.tables import Emergency, aimed
from ipxframe.problems.opf.options import Options

_USUAL_MARGIN_PU = 0.05
# The voltages between which the dependence of the loads is measured lie this far apart.
_APART = 0.05


@attrs.frozen(eq=False, kw_only=True)
class OutageLimits:
    """By the rows of the network. `rating_mva` has a row for each end, and is a current where `is_current`."""

    vmin_pu: Vector
    vmax_pu: Vector
    rating_mva: Vector
    is_current: Vector
    enforces_ratings: bool


@attrs.frozen(eq=False)
class Intact:
    """`network` has plain tables, the solved voltages and outputs, and setpoints. `dependence` goes by its rows."""

    network: Network
    dependence: Dependence | None
    limits: OutageLimits


def outage_limits(system: System, options: Options) -> OutageLimits:
    """An emergency limit never makes a limit tighter."""
    network, topology = system.network, system.topology
    buses, branches = len(network.buses.number), len(network.branches.ratio)
    stated = network.emergency
    if stated is None or (len(stated.vmin_pu), len(stated.rating_mva)) != (buses, branches):
        stated = Emergency(np.zeros(buses), np.zeros(buses), np.zeros(branches))
    low, high, real = np.full(buses, -np.inf), np.full(buses, np.inf), topology.buses[system.is_real]
    low[real], high[real] = system.vmin[system.is_real], system.vmax[system.is_real]
    margin, follows_file = options.outage_margin, options.outage_margin is None
    margin = _USUAL_MARGIN_PU if margin is None else margin
    rating, factors, is_current = (
        np.full(branches, np.inf),
        np.ones((2, branches)),
        np.full(branches, options.current_ratings),
    )
    rating[topology.branches] = system.base * system.rating
    is_given = np.isin(np.arange(branches) + 1, [*options.branch_ratings])
    rating = np.where(
        (stated.rating_mva > 0) & ~is_given, np.fmax(stated.rating_mva, np.nan_to_num(rating, posinf=0)), rating
    )
    if (currents := network.currents) is not None:
        is_current[currents.branch - 1], factors[:, currents.branch - 1] = (
            True,
            (currents.from_factor, currents.to_factor),
        )
    return OutageLimits(
        vmin_pu=np.where(follows_file & (stated.vmin_pu > 0), np.minimum(stated.vmin_pu, low), low - margin),
        vmax_pu=np.where(follows_file & (stated.vmax_pu > 0), np.maximum(stated.vmax_pu, high), high + margin),
        rating_mva=factors * rating,
        is_current=is_current,
        enforces_ratings=options.ratings or options.current_ratings,
    )


def intact_at(
    now: Operation,
    react: Reaction | None,
    limits: OutageLimits,
    *,
    is_answer: bool,
    setpoints: Mapping[int, float] | None = None,
) -> Intact:
    """The plants of an answer hold the voltages that they have, within the limits of the solve, and share by range.

    Those of a plan have their `setpoints`, and share as filed.
    """
    system, state = now.system, now.state
    network, topology, units = system.network, system.topology, system.network.generators
    vm, va, p, q = network.buses.vm_pu.copy(), network.buses.va_deg.copy(), units.p_mw.copy(), units.q_mvar.copy()
    vm[topology.buses], va[topology.buses], rows = state.vm, np.degrees(state.va), topology.generators
    q[rows] = split_among_generators(
        system, system.base * now.q_generated, units.qmin_mvar[rows], units.qmax_mvar[rows]
    )
    if is_answer or system.distributed:
        p[rows] = active_outputs(system, now)
    units, regulators = attrs.evolve(units, p_mw=p, q_mvar=q), network.regulators
    if is_answer:
        aims = aimed(network, vm, setpoints)
        units = attrs.evolve(_with_limits_of(system, units), v_set_pu=aims[network.buses.rows(units.bus)])
        vm_of = dict(zip(network.buses.number.tolist(), aims.tolist(), strict=True))
        regulators = tuple(
            attrs.evolve(each, v_set_pu=vm_of.get(each.bus, 1.0), share=each.share if setpoints else None)
            for each in regulators
        )
    buses = attrs.evolve(network.buses, vm_pu=vm, va_deg=va)
    plain = attrs.evolve(network, buses=buses, generators=units, regulators=regulators, parts=(), source=None)
    return Intact(plain, react and _dependence(now, react, vm), limits)


def _with_limits_of(system: System, units: Generators) -> Generators:
    """Where the options give a bus other reactive limits than its generators have, they share them equally."""
    rows, at, limits = system.topology.generators, system.topology.generator_bus, {}
    for name, of_buses in (("qmin_mvar", system.qmin), ("qmax_mvar", system.qmax)):
        limits[name] = own = getattr(units, name).copy()
        is_given = ~np.isclose(system.by_bus(own[rows]), system.base * of_buses) & ~system.topology.is_reference
        own[rows] = np.where(is_given[at], system.base * of_buses[at] / np.bincount(at)[at], own[rows])
    return attrs.evolve(units, **limits)


def _dependence(now: Operation, react: Callable[[Operation], System], vm_pu: Vector) -> Dependence:
    """The parabola through what each bus draws at three voltages, which is exact for a ZIP load."""

    base = react(now)

    def drawn(change: float) -> Vector:
        vm = now.state.vm + change
        system = react(attrs.evolve(now, state=attrs.evolve(now.state, vm=vm)))
        shunt = system.g_shunt - base.g_shunt - 1j * (system.present.b_shunt - base.present.b_shunt)
        return np.asarray(1j * system.q_load - system.p_net + shunt * vm**2)

    below, at, above = map(drawn, (-_APART, 0.0, _APART))
    linear, squared, live = np.zeros(len(vm_pu), complex), np.zeros(len(vm_pu), complex), now.system.topology.buses
    squared[live] = (above - 2 * at + below) / (2 * _APART**2)
    linear[live] = (above - below) / (2 * _APART) - 2 * squared[live] * now.state.vm
    return Dependence(vm_pu, linear, squared)
