"""How the plants and the other equipment answer an outage."""

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.problems.formulas import Formula, as_formula
from ipxframe.problems.opf.flow.reactive_limits import Plants
from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.parts.inverters import InverterPlant

# About what reactive power it takes to move a voltage, in per unit. It only sets the scale of the equations.
STIFFNESS = 10.0
_NO_LIMIT = 1e3
RELIEF = "relief of an outage"
# A solution must also exist for an outage that is harder by this share, or a power flow would not find it.
_HARDER = 0.02


@attrs.frozen
class PlantResponse(Part):
    """Each holds the voltage of the first state until it reaches a reactive limit, and then stays at that limit.

    The plants that hold one bus are asked for a total. They give what their limits allow of it, and the voltage falls
    short in proportion to the rest. Unlike a complementarity with some play, this leaves the solver nothing to choose.
    """

    rounding_pu: float

    def build(self, grid: Grid) -> None:
        system, base, rounding = grid.system, grid.system.base, STIFFNESS * self.rounding_pu
        plants, buses = Plants.of(system), grid.buses[grid.buses.in_service]
        moves = plants.low < plants.high
        at, fixed, weight = (
            plants.at[moves],
            plants.q_fixed[moves],
            np.where(plants.weight > 0, plants.weight, 1.0)[moves],
        )
        targets, first, group = np.unique(plants.target[moves], return_index=True, return_inverse=True)
        share = weight / np.bincount(group, weight)[group]
        low, high = (np.clip(limit[moves] - fixed, -_NO_LIMIT, _NO_LIMIT) for limit in (plants.low, plants.high))
        least, most = np.full(len(targets), np.inf), np.full(len(targets), -np.inf)
        np.minimum.at(least, group, low / share)
        np.maximum.at(most, group, high / share)

        held, shortfall = grid.buses[buses.number[targets]], plants.v_set[moves][first] - system.present.vm[targets]
        asked = grid.variable(start=np.bincount(group, system.q_set[at] - fixed) + STIFFNESS * shortfall)
        short = STIFFNESS * (grid.first.buses[held.number].vm_pu - held.vm_pu)
        grid.equation("setpoint", asked - _clipped(asked, least, most, rounding) - short, held)
        members = grid.buses[buses.number[at]]
        given = _clipped(asked[group] * share, low, high, rounding)
        grid.equation("response", members.q_generated_mvar / base - fixed - given, members)

        # The other generators keep their output.
        is_other = system.has_generator & ~np.isin(np.arange(len(buses)), at)
        others, q_set = buses[is_other], base * system.q_set[is_other]
        before = grid.first.buses[others.number]
        follows = (others.qmin_mvar < others.qmax_mvar) & (others.qmin_mvar == before.qmin_mvar)
        grid.equation(
            "output", others.q_generated_mvar - np.where(follows, before.q_generated_mvar, q_set), others, unit="MVAr"
        )


@attrs.frozen(eq=False)
class Relief(Part):
    """For an outage with no solution: the buses get a share of the power that they lack at the intact voltages.

    With all of it the state has a solution, so the solver has a way from there to settings that need none.
    """

    bus: Indices
    p_mw: Vector
    q_mvar: Vector
    start: float

    def build(self, grid: Grid) -> None:
        buses, share = grid.buses[self.bus], grid.variable(start=self.start, lower=-1.1 * _HARDER, upper=1.1)
        buses.p_load_mw -= share * self.p_mw
        buses.q_load_mvar -= share * self.q_mvar
        grid.limit(RELIEF, share, upper=-_HARDER)


@attrs.frozen(eq=False, kw_only=True)
class Boundary(Part):
    """Where a state has only a part of the network, these buses get whatever power they need from the rest.

    Their voltages are those of the first state, `risen_pu` and `turned_deg` against that of their `reference`.
    `p_mw` and `q_mvar` are starts.
    """

    bus: Indices
    reference: Indices
    risen_pu: Vector
    turned_deg: Vector
    p_mw: Vector
    q_mvar: Vector

    def build(self, grid: Grid) -> None:
        buses, before = grid.buses[self.bus], grid.first.buses[self.bus]
        buses.p_load_mw -= grid.variable(buses, start=self.p_mw, unit="MW")
        buses.q_load_mvar -= grid.variable(buses, start=self.q_mvar, unit="MVAr")
        turned = grid.buses[self.reference].va_deg - grid.first.buses[self.reference].va_deg + self.turned_deg
        grid.equation("boundary voltage", buses.vm_pu - before.vm_pu - self.risen_pu, buses, unit="pu")
        grid.equation("boundary angle", buses.va_deg - before.va_deg - turned, buses, unit="deg")


@attrs.frozen(eq=False)
class RunningInverters(Part):
    """In place of a case's `plant`, in a state where only some of its units are `running`."""

    plant: InverterPlant
    running: Mask

    def build(self, grid: Grid) -> None:
        buses = grid.buses[self.plant.bus]
        buses.q_load_mvar -= (grid.control("inverter plant", buses) - np.asarray(self.plant.present_mvar)) * (
            1.0 * self.running
        )


@attrs.frozen(eq=False)
class FixedShunts(Part):
    """What these buses are left with when their banks are lost."""

    bus: Indices
    b_mvar: Vector

    def build(self, grid: Grid) -> None:
        grid.buses[self.bus].b_shunt_mvar = self.b_mvar


def _clipped(x: Formula, low: Vector, high: Vector, rounding: float) -> Formula:
    above, below = np.sqrt((x - low) ** 2 + rounding**2), np.sqrt((x - high) ** 2 + rounding**2)
    return as_formula((above - below + (low + high)) / 2)
