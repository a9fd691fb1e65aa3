"""The voltages of the buses, and their limits."""

import attrs
import numpy as np

from ipxframe.problems.opf.model.elements import define
from ipxframe.problems.opf.model.grid import Grid, prefer_logarithms
from ipxframe.problems.opf.model.part import Part

# The least violation is sought no further out than this.
_HARD_LIMITS = 0.5, 1.5
PRICE = 10.0


@attrs.frozen
class Voltages(Part):
    flat_start: bool

    def build(self, grid: Grid) -> None:
        buses = grid.buses[grid.buses.in_service]
        start = grid.system.flat() if self.flat_start else grid.system.present
        fixed = np.where(buses.is_reference, start.va, np.nan)
        va = grid.variable(buses, start=start.va, lower=np.fmax(fixed, -np.inf), upper=np.fmin(fixed, np.inf))
        lowest, highest = np.minimum(buses.vmin_pu, _HARD_LIMITS[0]), np.maximum(buses.vmax_pu, _HARD_LIMITS[1])
        define(buses, va_deg=np.degrees(va), vm_pu=grid.variable(buses, start=start.vm, lower=lowest, upper=highest))
        prefer_logarithms(grid, buses.vm_pu)
        grid.limit("vmin", buses.vm_pu, buses, lower=buses.vmin_pu, unit="pu", price=PRICE)
        grid.limit("vmax", buses.vm_pu, buses, upper=buses.vmax_pu, unit="pu", price=PRICE)
