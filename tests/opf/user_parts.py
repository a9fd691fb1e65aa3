"""Parts as a user would write them."""

import attrs

from ipxframe.grid import Part


@attrs.frozen
class Export(Part):
    rows: list
    most_mw: float

    def build(self, grid):
        grid.limit("export", grid.branches[self.rows].p_from_mw.sum(), upper=self.most_mw, unit="MW")


@attrs.frozen
class SeriesCapacitor(Part):
    row: int = 2

    def build(self, grid):
        line = grid.branches[self.row]
        line.x_pu *= 1 - grid.control("series capacitor", line, allowed=[0, 10, 20, 30, 40], unit="%") / 100


class VoltageCost(Part):
    def build(self, grid):
        grid.cost("voltage cost", 20 * (grid.buses.vm_pu - 0.98) ** 2, grid.buses)


class LowVoltage(Part):
    def __init__(self, most_pu=1.02):
        self.most_pu = most_pu

    def build(self, grid):
        buses = grid.buses[[9, 10]]
        grid.limit("cable voltage", buses.vm_pu, buses, upper=self.most_pu, unit="pu")
