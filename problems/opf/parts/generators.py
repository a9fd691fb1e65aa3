"""What the generators of each bus give beyond their schedule: reactive power, and the slack."""

import attrs
import numpy as np

from ipxframe.problems.opf.model.elements import define
from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.parts.voltages import PRICE


@attrs.frozen
class Generation(Part):
    """Where an output is free, it is whatever the bus needs. That spares a variable and a balance."""

    flat_start: bool

    def build(self, grid: Grid) -> None:
        system, buses = grid.system, grid.buses[grid.buses.in_service]
        is_limited = np.isfinite(buses.qmin_mvar) | np.isfinite(buses.qmax_mvar)
        start = np.clip(0.0 if self.flat_start else system.base * system.q_set, buses.qmin_mvar, buses.qmax_mvar)
        plants, free = buses[buses.has_generator & is_limited], buses[~is_limited]
        q = grid.variable(plants, start=start[buses.has_generator & is_limited], unit="MVAr")
        define(grid.buses, q_generated_mvar=plants.summed(q) + free.summed(free.q_needed_mvar))
        grid.limit("qmin", plants.q_generated_mvar, plants, lower=plants.qmin_mvar, unit="MVAr", price=PRICE)
        grid.limit("qmax", plants.q_generated_mvar, plants, upper=plants.qmax_mvar, unit="MVAr", price=PRICE)

        reach = np.inf if system.distributed else 0.0
        slack = grid.variable(start=system.present.slack, lower=-reach, upper=reach, unit="MW")[system.topology.island]
        shared = system.by_bus(system.share) * slack
        define(buses, island_slack_mw=slack, p_slack_mw=np.where(system.balancing, buses.p_needed_mw, shared))


@attrs.frozen
class SharedSetpoints(Part):
    """In a further operating state, each plant holds what it holds in the first: a voltage, or else its output."""

    def build(self, grid: Grid) -> None:
        buses, first = grid.buses, grid.first.buses
        regulation, plants = grid.system.regulation, buses[buses.in_service]
        is_free = ((buses.qmin_mvar < buses.qmax_mvar) & (first.qmin_mvar < first.qmax_mvar))[buses.in_service]
        held = plants.number[np.unique(regulation.target[is_free & regulation.regulates])]
        others = plants.number[is_free & ~regulation.regulates]
        for name, chosen, unit in (("vm_pu", held, "pu"), ("q_generated_mvar", others, "MVAr")):
            here, there = buses[chosen], first[chosen]
            grid.equation("setpoint", getattr(here, name) - getattr(there, name), here, unit=unit, price=np.inf)
