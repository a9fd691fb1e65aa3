"""Reactive control of wind, solar and battery plants."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part


@attrs.frozen(eq=False)
class InverterPlant(Part):
    """A plant that gives `p_mw`, and any reactive power that its rating, its power factor and its own limits allow.

    It is added to the case, unless it is `in_load`: then the bus's load has `p_mw` and `present_mvar` taken off
    already. Each number is one for all buses, or one for each. `labels` name the plants in the answer.
    """

    bus: ArrayLike
    p_mw: ArrayLike
    rating_mva: ArrayLike = np.inf
    least_power_factor: ArrayLike = attrs.field(default=0.0, kw_only=True)
    qmin_mvar: ArrayLike = attrs.field(default=-np.inf, kw_only=True)
    qmax_mvar: ArrayLike = attrs.field(default=np.inf, kw_only=True)
    present_mvar: ArrayLike = attrs.field(default=0.0, kw_only=True)
    in_load: bool = attrs.field(default=False, kw_only=True)
    labels: Sequence[str] | None = attrs.field(default=None, kw_only=True)

    def build(self, grid: Grid) -> None:
        buses = grid.buses[self.bus]
        p, rating, factor = np.abs(self.p_mw), np.asarray(self.rating_mva), np.asarray(self.least_power_factor)
        if np.any(p > rating) or np.any((factor < 0) | (factor > 1)):
            raise InputError("p_mw must lie within rating_mva, and least_power_factor between 0 and 1")
        by_factor = np.where(factor > 0, p * np.tan(np.arccos(factor)), np.inf)
        reach = np.minimum(np.sqrt(rating**2 - p**2), by_factor)
        lower, upper = np.maximum(-reach, self.qmin_mvar), np.minimum(reach, self.qmax_mvar)
        q = grid.control(
            "inverter plant",
            buses,
            lower=lower,
            upper=upper,
            present=self.present_mvar,
            unit="MVAr",
            labels=self.labels,
        )
        buses.q_load_mvar -= q - self.present_mvar if self.in_load else q
        if not self.in_load:
            buses.p_load_mw -= self.p_mw
