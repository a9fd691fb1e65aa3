"""The power into both ends of every branch, and its losses."""

import attrs
import numpy as np

from ipxframe.problems.opf.model.elements import define
from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part


@attrs.frozen
class BranchFlows(Part):
    """`Branches` describes the circuit. u and w are the voltages at the ends of its π section, and δ their angle."""

    def build(self, grid: Grid) -> None:
        line, base = grid.branches[grid.branches.in_service], grid.network.base_mva
        squared_impedance = line.r_pu**2 + line.x_pu**2
        g, b = line.r_pu / squared_impedance, -line.x_pu / squared_impedance
        g_half, charged = line.g_pu / 2, b + line.b_pu / 2
        v, w = line.from_bus.vm_pu, line.to_bus.vm_pu
        u, delta = v / line.ratio, np.radians(line.from_bus.va_deg - line.to_bus.va_deg - line.shift_deg)
        cos, sin = u * w * np.cos(delta), u * w * np.sin(delta)
        # Unlike the sum of the two flows, this does not cancel: a line search must see changes of 1e-12.
        squared_drop = (u - w) ** 2 + 4 * u * w * np.sin(delta / 2) ** 2
        to_ground = g_half * u**2 + line.g_from_pu * v**2 + (g_half + line.g_to_pu) * w**2
        define(
            line,
            p_from_mw=base * ((g + g_half) * u**2 + line.g_from_pu * v**2 - g * cos - b * sin),
            q_from_mvar=base * (-charged * u**2 - line.b_from_pu * v**2 + b * cos - g * sin),
            p_to_mw=base * ((g + g_half + line.g_to_pu) * w**2 - g * cos + b * sin),
            q_to_mvar=base * (-(charged + line.b_to_pu) * w**2 + b * cos + g * sin),
            losses_mw=base * (g * squared_drop + to_ground),
        )
