"""Limits on what both ends of a branch carry."""

import attrs
import numpy as np

from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.parts.voltages import PRICE


@attrs.frozen
class Ratings(Part):
    """On the apparent power or on the current, as the MVA that it would carry at 1 pu.

    It is the current where the file says so, and everywhere with `as_currents`.
    """

    enforce: bool
    as_currents: bool = False

    def build(self, grid: Grid) -> None:
        is_rated, currents = np.isfinite(grid.branches.rating_mva), grid.network.currents
        is_current, factors = np.full(len(is_rated), self.as_currents), np.ones((2, len(is_rated)))
        if currents is not None:
            is_current[currents.branch - 1] = True
            factors[:, currents.branch - 1] = currents.from_factor, currents.to_factor
        name, unit = ("current", "MVA at 1 pu") if self.as_currents else ("rating", "MVA")
        for end, factor in zip(("from", "to"), factors, strict=True):
            chosen = is_rated & np.isfinite(factor)
            line = grid.branches[chosen]
            squared = (getattr(line, f"p_{end}_mw") ** 2 + getattr(line, f"q_{end}_mvar") ** 2) / factor[chosen] ** 2
            if is_current[chosen].any():
                squared /= np.where(is_current[chosen], getattr(line, f"{end}_bus").vm_pu ** 2, 1.0)
            grid.limit(
                name, np.sqrt(squared), line, upper=line.rating_mva, unit=unit, enforce=self.enforce, price=PRICE
            )
