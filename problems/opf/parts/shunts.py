"""Switched capacitor and reactor banks."""

import attrs

from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.network import ShuntControl


@attrs.frozen
class SwitchedShunts(Part):
    controls: tuple[ShuntControl, ...]

    def build(self, grid: Grid) -> None:
        buses = grid.buses[[shunt.bus for shunt in self.controls]]
        allowed, present = [s.positions_mvar for s in self.controls], [s.initial_mvar for s in self.controls]
        buses.b_shunt_mvar += grid.control("shunt", buses, allowed=allowed, present=present, unit="MVAr") - present
