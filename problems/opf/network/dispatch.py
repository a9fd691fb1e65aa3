"""How the generators share a change of load or generation."""

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.sparse import sum_by
from ipxframe.problems.opf.network.tables import Network
from ipxframe.problems.opf.network.topology import Topology, find_topology


def dispatch_after(before: Network, after: Network) -> Vector:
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
