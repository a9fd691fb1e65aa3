"""A margin between the generators and their reactive limits."""

import attrs
import numpy as np

from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part


@attrs.frozen
class Reserve(Part):
    """Each plant with a finite range stays this `share` of it away from both ends."""

    share: float

    def build(self, grid: Grid) -> None:
        width = grid.buses.qmax_mvar - grid.buses.qmin_mvar
        has_range = np.isfinite(width) & (width > 0)
        plants, kept = grid.buses[has_range], self.share * width[has_range]
        lower, upper = plants.qmin_mvar + kept, plants.qmax_mvar - kept
        grid.limit("reactive reserve", plants.q_generated_mvar, plants, lower=lower, upper=upper, unit="MVAr")
