"""The parts that a case brings with it."""

import attrs

from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part


@attrs.frozen
class CaseEquipment(Part):
    """Notes what they do to each column. The user's tool does that itself, so it is not written into the file."""

    def build(self, grid: Grid) -> None:
        before = {
            (name, column): table.column(column) for name, table in grid.tables.items() for column in table.settable
        }
        for part in grid.network.parts:
            grid.include(part)
        for name, table in grid.tables.items():
            table.by_case.update({column: now - before[name, column] for column, now in table.changed.items()})
