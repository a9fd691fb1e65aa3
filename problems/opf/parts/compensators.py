"""Continuous shunt compensators. Each field is one value for all buses, or one for each."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part


@attrs.frozen(eq=False)
class Svc(Part):
    """A static var compensator: a susceptance, given as the MVAr that it supplies at 1 pu. Inductive is negative."""

    bus: ArrayLike
    lowest_mvar: ArrayLike
    highest_mvar: ArrayLike
    present_mvar: ArrayLike = 0.0

    def build(self, grid: Grid) -> None:
        buses = grid.buses[self.bus]
        buses.b_shunt_mvar += grid.control(
            "SVC",
            buses,
            lower=self.lowest_mvar,
            upper=self.highest_mvar,
            present=self.present_mvar,
            unit="MVAr at 1 pu",
        )


@attrs.frozen(eq=False)
class Statcom(Part):
    """A reactive current, given as the MVAr that it supplies at 1 pu. Its power falls only in step with the voltage."""

    bus: ArrayLike
    rating_mvar: ArrayLike
    present_mvar: ArrayLike = 0.0

    def build(self, grid: Grid) -> None:
        buses, rating = grid.buses[self.bus], np.asarray(self.rating_mvar)
        current = grid.control(
            "STATCOM", buses, lower=-rating, upper=rating, present=self.present_mvar, unit="MVAr at 1 pu"
        )
        buses.q_load_mvar -= current * buses.vm_pu
