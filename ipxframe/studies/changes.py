"""The network of one scenario: its loads, its outages, and the active dispatch that follows from them."""

from collections.abc import Mapping

import attrs
import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.core.sparse import sum_by
from ipxframe.problems.opf.network import Buses, Network
from ipxframe.problems.opf.network.topology import Topology, find_topology
from ipxframe.studies.scenarios import Scenario


def changed(network: Network, scenario: Scenario, *, follow_load: bool) -> Network:
    """With `follow_load` the generators share the change in active power; otherwise it falls on the slack."""
    branches, generators = network.branches, network.generators
    after = attrs.evolve(
        network,
        buses=_loaded(network.buses, scenario),
        branches=attrs.evolve(branches, in_service=_without(branches.in_service, scenario.branches_out)),
        generators=attrs.evolve(generators, in_service=_without(generators.in_service, scenario.generators_out)),
    )
    if scenario.branches_out:
        after = _with_stranded_generators_off(network, after)
    if not follow_load:
        return after
    return attrs.evolve(after, generators=attrs.evolve(after.generators, p_mw=_dispatch(network, after)))


def _without(in_service: Mask, rows: tuple[int, ...]) -> Mask:
    return in_service & ~np.isin(np.arange(len(in_service)) + 1, rows)


def _loaded(buses: Buses, scenario: Scenario) -> Buses:
    def replaced(values: Vector, by_bus: Mapping[int, float]) -> Vector:
        values[buses.rows(np.array(list(by_bus), dtype=np.intp))] = list(by_bus.values())
        return values

    factor = replaced(np.full(len(buses.number), float(scenario.load)), scenario.bus_load)
    p = replaced(factor * buses.p_load_mw, scenario.p_mw)
    np.divide(p, buses.p_load_mw, out=factor, where=np.isin(buses.number, list(scenario.p_mw)) & (buses.p_load_mw != 0))
    return attrs.evolve(buses, p_load_mw=p, q_load_mvar=replaced(factor * buses.q_load_mvar, scenario.q_mvar))


def _with_stranded_generators_off(before: Network, after: Network) -> Network:
    """A generator that an outage cuts off from every load trips."""

    def feeding(network: Network) -> Mask:
        topology, buses = find_topology(network), before.buses
        has_load = (buses.p_load_mw != 0) | (buses.q_load_mvar != 0) | (after.buses.p_load_mw != 0)
        fed = np.isin(topology.island[topology.generator_bus], topology.island[has_load[topology.buses]])
        return np.isin(np.arange(len(network.generators.bus)), topology.generators[fed])

    running = after.generators.in_service & (feeding(after) | ~feeding(before))
    return attrs.evolve(after, generators=attrs.evolve(after.generators, in_service=running))


def _dispatch(before: Network, after: Network) -> Vector:
    """Each island generates its load, plus the part of it that the case's own dispatch allows for losses."""
    old, new = find_topology(before), find_topology(after)
    generators, load = after.generators, after.buses.p_load_mw
    demand = load + np.abs(load) * _loss_allowance(before, old)
    needs = sum_by(new.island, demand[new.buses], new.island.max() + 1)
    p = generators.p_mw.copy()
    for island, need in enumerate(needs.tolist()):
        here = new.generators[new.island[new.generator_bus] == island]
        free = here[(p[here] > 0) & ~generators.is_dc_terminal[here]]
        p[free] = _scaled(p[free], need - p[here].sum(), generators.pmin_mw[free], generators.pmax_mw[free])
    return p


def _loss_allowance(network: Network, topology: Topology) -> Vector:
    """For each bus row, the generation of its island beyond the load, per MW of load."""
    load, count = network.buses.p_load_mw[topology.buses], topology.island.max() + 1
    generated = sum_by(topology.island[topology.generator_bus], network.generators.p_mw[topology.generators], count)
    surplus, size = generated - sum_by(topology.island, load, count), sum_by(topology.island, np.abs(load), count)
    allowance = np.zeros(len(network.buses.number))
    allowance[topology.buses] = np.divide(surplus, size, out=np.zeros(count), where=size > 0)[topology.island]
    return allowance


def _scaled(p: Vector, change: float, lowest: Vector, highest: Vector) -> Vector:
    """Shares the change in proportion to output. What a limit refuses goes to the others, and last to the slack."""
    room = (highest - p if change > 0 else p - lowest.clip(min=0)).clip(min=0)
    full = np.zeros(len(p), dtype=np.bool_)
    taken: Vector = room
    while not full.all():
        taken = np.where(full, room, p * (abs(change) - room[full].sum()) / p[~full].sum())
        if np.all(taken <= room):
            break
        full |= taken > room
    taken = np.minimum(taken, room)
    return p + taken if change > 0 else p - taken
