"""The operating state in which load and generation have grown, and its parts."""

import attrs
import numpy as np

from ipxframe.problems.formulas import Formula
from ipxframe.problems.opf.answer.limit_rows import STRESSED
from ipxframe.problems.opf.answer.tables import split_among_generators
from ipxframe.problems.opf.flow.reactive_limits import Plants
from ipxframe.problems.opf.margin.continuation import GREATEST_SHARE, Curve, Growth
from ipxframe.problems.opf.model.grid import Grid, OutageState
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.network.energised import System

MARGIN = "load margin"
# The margin that all the losses count for. More lowers the losses of the answer, and less raises its margin.
_WORTH_OF_LOSSES = 0.01


@attrs.frozen
class StressedState(OutageState):
    """No limit holds in it: it only has to have a solution."""

    @classmethod
    def near(cls, curve: Curve, system: System, share: float | None) -> "StressedState":
        """It starts at the nose of a curve of the `system`'s case. Without a `share`, `GreatestMargin` sets one."""
        network, topology, nose = system.network, system.topology, curve.nose
        units, rows, at = network.generators, topology.generators, topology.generator_bus
        vm, va = network.buses.vm_pu.copy(), network.buses.va_deg.copy()
        vm[topology.buses], va[topology.buses] = nose.state.vm, np.degrees(nose.state.va)
        q, low, high = units.q_mvar.copy(), units.qmin_mvar.copy(), units.qmax_mvar.copy()
        # As in the power flow, the limits are those of the solve, and a reference has none.
        for limits, of_buses, end in ((low, system.qmin, -np.inf), (high, system.qmax, np.inf)):
            limits[rows] = np.where(topology.is_reference[at], end, system.base * of_buses[at] / np.bincount(at)[at])
        q[rows] = split_among_generators(system, system.base * nose.q_generated, low[rows], high[rows])
        p = np.where(system.distributed & ~units.is_dc_terminal, curve.growth.p_mw, units.p_mw)
        stressed = attrs.evolve(
            network,
            buses=attrs.evolve(network.buses, vm_pu=vm, va_deg=va),
            generators=attrs.evolve(units, p_mw=p, q_mvar=q, qmin_mvar=low, qmax_mvar=high),
            parts=(*network.parts, LoadGrowth(curve.growth, share)),
        )
        return cls(STRESSED, stressed)


@attrs.frozen(eq=False)
class LoadGrowth(Part):
    growth: Growth
    share: float | None

    def build(self, grid: Grid) -> None:
        share = _chosen_share(grid) if self.share is None else self.share
        grid.buses.p_load_mw += share * self.growth.p_load_mw
        grid.buses.q_load_mvar += share * self.growth.q_load_mvar
        grid.generators.p_mw += share * self.growth.p_mw


@attrs.frozen
class SaggingPlants(Part):
    """Each stays within its reactive limits, at or below the voltage that it holds in the first state.

    That relaxes the switch from PV to PQ. Near collapse more reactive power always helps, so a solve takes each plant
    to its setpoint or to its limit by itself, and has no corner to get round.
    """

    def build(self, grid: Grid) -> None:
        system, plants, first = grid.system, Plants.of(grid.system), grid.first.buses
        moves = plants.low < plants.high
        held = grid.buses[system.number[np.unique(plants.target[moves])]]
        sag = grid.variable(held, lower=0.0)
        grid.equation("setpoint", first[held.number].vm_pu - held.vm_pu - sag, held)
        at = plants.at[moves & (np.isfinite(plants.low) | np.isfinite(plants.high))]
        limited = grid.buses[system.number[at]]
        ends = {"lower": limited.qmin_mvar, "upper": limited.qmax_mvar}
        q = grid.variable(limited, start=system.base * system.q_set[at], **ends, unit="MVAr")
        grid.equation("response", limited.q_generated_mvar - q, limited, unit="MVAr")
        others = grid.buses[np.setdiff1d(system.number[system.has_generator], system.number[plants.at[moves]])]
        grid.equation("output", others.q_generated_mvar - first[others.number].q_generated_mvar, others, unit="MVAr")


@attrs.frozen
class GreatestMargin(Part):
    """Most controls are far from where the network collapses, and for those the losses decide.

    `share` and `losses_mw` are those of a known answer.
    """

    share: float
    losses_mw: float

    def build(self, grid: Grid) -> None:
        losses = grid.branches.losses_mw.sum() / self.losses_mw if self.losses_mw > 0 else 0.0
        grid.cost(MARGIN, _WORTH_OF_LOSSES * losses - _chosen_share(grid, self.share))


def _chosen_share(grid: Grid, start: float = 0.0) -> Formula:
    """A control, since all operating states share those."""
    return grid.control(MARGIN, lower=-1.0, upper=GREATEST_SHARE, present=start)
