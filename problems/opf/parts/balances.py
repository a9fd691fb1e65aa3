"""The power balance of every bus."""

import attrs
import numpy as np

from ipxframe.problems.opf.model.elements import define
from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.parts.voltages import PRICE

# A diagnosis takes a lack of active power as the last resort.
_ACTIVE_PRICE = 100.0


@attrs.frozen
class Balances(Part):
    def build(self, grid: Grid) -> None:
        line, units = (elements[elements.in_service] for elements in (grid.branches, grid.generators))
        p_sent = line.from_bus.summed(line.p_from_mw) + line.to_bus.summed(line.p_to_mw)
        q_sent = line.from_bus.summed(line.q_from_mvar) + line.to_bus.summed(line.q_to_mvar)
        define(
            grid.buses,
            p_needed_mw=p_sent + (grid.buses.p_demand_mw - units.bus.summed(units.p_mw)),
            q_needed_mvar=q_sent + grid.buses.q_demand_mvar,
        )
        buses = grid.buses[grid.buses.in_service]
        held = buses[~grid.system.balancing]
        grid.equation("p_balance", held.p_needed_mw - held.p_slack_mw, held, unit="MW", price=_ACTIVE_PRICE)
        held = buses[np.isfinite(buses.qmin_mvar) | np.isfinite(buses.qmax_mvar)]
        # What a generator's bus lacks is laid at the generator's limit.
        price = np.where(held.has_generator, np.inf, PRICE)
        grid.equation("q_balance", held.q_needed_mvar - held.q_generated_mvar, held, unit="MVAr", price=price)
