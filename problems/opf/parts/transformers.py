"""Tap changers and phase shifters."""

import attrs

from ipxframe.problems.opf.model.grid import Grid, prefer_logarithms
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.network import TapControl


@attrs.frozen
class TransformerSetting(Part):
    """Lets the `column` of some branches take the positions of their controls."""

    name: str
    column: str
    unit: str
    controls: tuple[TapControl, ...]

    def build(self, grid: Grid) -> None:
        branches = grid.branches[[control.branch for control in self.controls]]
        setting = grid.control(
            self.name,
            branches,
            allowed=[control.positions for control in self.controls],
            present=getattr(branches.filed, self.column),
            unit=self.unit,
            groups=[control.group for control in self.controls],
        )
        setattr(branches, self.column, setting)
        if self.column == "ratio":
            prefer_logarithms(grid, setting)
