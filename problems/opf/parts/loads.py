"""What the load and the shunt of each bus draw."""

import attrs

from ipxframe.problems.opf.model.elements import define
from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part


@attrs.frozen
class Loads(Part):
    def build(self, grid: Grid) -> None:
        buses = grid.buses[grid.buses.in_service]
        squared = buses.vm_pu**2
        define(
            buses,
            p_demand_mw=buses.p_load_mw + buses.g_shunt_mw * squared,
            q_demand_mvar=buses.q_load_mvar - buses.b_shunt_mvar * squared,
        )
