"""Limits on what both ends of a branch carry."""

import attrs
import numpy as np

from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.parts.voltages import PRICE


@attrs.frozen
class Ratings(Part):
    """On the apparent power or, with `as_currents`, on the current, as the MVA that it would carry at 1 pu."""

    enforce: bool
    as_currents: bool = False

    def build(self, grid: Grid) -> None:
        line = grid.branches[np.isfinite(grid.branches.rating_mva)]
        name, unit = ("current", "MVA at 1 pu") if self.as_currents else ("rating", "MVA")
        for bus, p, q in (
            (line.from_bus, line.p_from_mw, line.q_from_mvar),
            (line.to_bus, line.p_to_mw, line.q_to_mvar),
        ):
            squared = (p**2 + q**2) / (bus.vm_pu**2 if self.as_currents else 1.0)
            grid.limit(
                name, np.sqrt(squared), line, upper=line.rating_mva, unit=unit, enforce=self.enforce, price=PRICE
            )
