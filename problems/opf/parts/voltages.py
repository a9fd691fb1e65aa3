"""The voltages of the buses, and their limits."""

import attrs
import numpy as np

from ipxframe.problems.formulas import Formula, as_formula
from ipxframe.problems.opf.model.elements import define
from ipxframe.problems.opf.model.grid import Grid, prefer_logarithms
from ipxframe.problems.opf.model.part import Part

# The least violation is sought no further out than this.
_HARD_LIMITS = 0.5, 1.5
PRICE = 10.0


@attrs.frozen
class Voltages(Part):
    flat_start: bool
    as_rows: bool = False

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


def as_row(vm: Formula) -> Formula:
    """The same value, in a form whose limits do not become the bounds of a variable."""
    return as_formula(np.sqrt(vm**2))
