"""Limits on what both ends of a branch carry."""

from collections.abc import Iterator

import attrs
import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.problems.formulas import Formula, Values
from ipxframe.problems.opf.model.elements import Elements
from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.model.statements import ROOM_PU, room_pu
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.parts.voltages import PRICE


@attrs.frozen
class Ratings(Part):
    """On the apparent power or on the current, as the MVA that it would carry at 1 pu.

    It is the current where the file says so, and everywhere with `as_currents`.
    """

    enforce: bool
    as_currents: bool = False

    def build(self, grid: Grid) -> None:
        name, unit = ("current", "MVA at 1 pu") if self.as_currents else ("rating", "MVA")
        for line, carried in _ends(grid, np.isfinite(grid.branches.rating_mva), as_currents=self.as_currents):
            grid.limit(name, carried, line, upper=line.rating_mva, unit=unit, enforce=self.enforce, price=PRICE)


@attrs.frozen(eq=False)
class NoNewOverload(Part):
    """Each branch `among` these stays within its rating, or within what it carried `before` if that was more."""

    before: Values
    among: Mask

    def build(self, grid: Grid) -> None:
        for line, carried in _ends(grid, np.isfinite(grid.branches.rating_mva) & self.among, as_currents=False):
            before, base = self.before(carried), grid.system.base
            room = np.where(before > line.rating_mva, room_pu(grid.system) * before, 0.0)
            most = np.fmax(line.rating_mva, before + np.fmax(room, ROOM_PU * base))
            grid.limit("no new overload", carried, line, upper=most, unit="MVA", price=PRICE)


def rated_currents(network: Network, *, everywhere: bool) -> tuple[Mask, Vector]:
    """Whether the rating of each branch is on its current; and a row for each end, of the factor on that rating."""
    count = len(network.branches.ratio)
    is_current, factors = np.full(count, everywhere), np.ones((2, count))
    if (currents := network.currents) is not None:
        is_current[currents.branch - 1] = True
        factors[:, currents.branch - 1] = currents.from_factor, currents.to_factor
    return is_current, factors


def _ends(grid: Grid, is_rated: Mask, *, as_currents: bool) -> Iterator[tuple[Elements, Formula]]:
    """For the from ends and the to ends: the branches that are rated there, and what they carry in that sense."""
    is_current, factors = rated_currents(grid.network, everywhere=as_currents)
    for end, factor in zip(("from", "to"), factors, strict=True):
        chosen = is_rated & np.isfinite(factor)
        line = grid.branches[chosen]
        squared = (getattr(line, f"p_{end}_mw") ** 2 + getattr(line, f"q_{end}_mvar") ** 2) / factor[chosen] ** 2
        if is_current[chosen].any():
            squared /= np.where(is_current[chosen], getattr(line, f"{end}_bus").vm_pu ** 2, 1.0)
        yield line, np.sqrt(squared)
