"""Load that follows the voltage."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part


@attrs.frozen(eq=False, kw_only=True)
class VoltageDependentLoad(Part):
    """The ZIP model: these shares of the file's load at 1 pu are a constant impedance and a constant current.

    The reactive load has the same shares, unless it is given its own. Each is one for all buses, or one for each.
    With `of_net_load` they are shares of the load as earlier parts have left it, as in pandapower.
    """

    bus: ArrayLike | None = None
    impedance: ArrayLike = 0.0
    current: ArrayLike = 0.0
    q_impedance: ArrayLike | None = None
    q_current: ArrayLike | None = None
    of_net_load: bool = False

    def build(self, grid: Grid) -> None:
        buses = grid.buses if self.bus is None else grid.buses[self.bus]
        q_impedance = self.impedance if self.q_impedance is None else self.q_impedance
        q_current = self.current if self.q_current is None else self.q_current
        # A bus that is not energised has no voltage, and keeps its load.
        vm, load = np.where(buses.in_service, buses.vm_pu, 1.0), buses if self.of_net_load else buses.filed
        buses.p_load_mw += load.p_load_mw * ((vm - 1) * self.current + (vm**2 - 1) * self.impedance)
        buses.q_load_mvar += load.q_load_mvar * ((vm - 1) * q_current + (vm**2 - 1) * q_impedance)
