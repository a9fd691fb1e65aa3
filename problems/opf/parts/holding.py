"""What is not ours to change: plants that keep to the file, and the network outside the chosen part."""

import attrs
import numpy as np

from ipxframe.problems.formulas import Values
from ipxframe.problems.opf.flow.power_flow import Operation
from ipxframe.problems.opf.flow.reactive_limits import Plants
from ipxframe.problems.opf.model.grid import Grid, hold
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.model.statements import room_pu
from ipxframe.problems.opf.network.tables import SetpointControl

_AT_SETPOINT = 1e-7


@attrs.frozen(eq=False)
class HeldPlants(Part):
    """They keep their setpoints and their shares, and the other held generators their output.

    A plant that has let its voltage go in the power flow `before` stays at that limit, and any other goes on holding.
    So a power flow with the same setpoints finds the same state, without a corner in the model.
    """

    before: Operation | None

    def build(self, grid: Grid) -> None:
        system, plants, buses = grid.system, Plants.of(grid.system), grid.buses[grid.buses.in_service]
        is_held, side, offset = system.is_held[plants.at], np.zeros(len(plants.at)), np.zeros(len(plants.at))
        if now := self.before:
            offset = plants.v_set - now.state.vm[plants.target]
            nearer = np.where(plants.high - now.q_generated[plants.at] < now.q_generated[plants.at] - plants.low, 1, -1)
            side = np.where(np.abs(offset) > _AT_SETPOINT, nearer, plants.sides(now.q_generated, now.state.vm))
        q = np.where(system.is_held & ~system.regulation.regulates, system.q_set, np.nan)
        q[plants.at] = np.where(is_held & (side != 0), plants.limit(side), np.nan)
        fixed = buses[np.isfinite(q)]
        hold(
            grid,
            "held output",
            fixed.q_generated_mvar,
            fixed,
            system.base * q[np.isin(system.number, fixed.number)],
            "MVAr",
        )

        holds = is_held & (side == 0)
        targets, first = np.unique(plants.target[holds], return_index=True)
        held = grid.buses[system.number[targets]]
        hold(grid, "held setpoint", held.vm_pu, held, plants.v_set[holds][first], "pu")

        # A plant stays at its limit only while its voltage, or its share beside the others, asks for more.
        has_holder, can_move = np.isin(plants.target, targets), is_held & (side != 0) & (plants.low < plants.high)
        own = grid.buses[system.number[plants.at]].q_generated_mvar - system.base * plants.q_fixed
        weight = np.bincount(plants.group, plants.weight * holds)[plants.group]
        due = (own * holds).sum_by(plants.group, len(plants.at))[plants.group] * plants.weight / np.fmax(weight, 1e-300)
        if (alone := can_move & ~has_holder).any():
            at, edge = (
                grid.buses[system.number[plants.target[alone]]],
                (plants.v_set - offset * (side * offset < 0))[alone],
            )
            lower, upper = np.where(side[alone] < 0, edge, -np.inf), np.where(side[alone] > 0, edge, np.inf)
            grid.limit("setpoint of a plant at its limit", at.vm_pu, at, lower=lower, upper=upper, unit="pu")
        if (beside := can_move & has_holder & (weight > 0)).any():
            at = grid.buses[system.number[plants.at[beside]]]
            grid.limit("share of a plant at its limit", ((due - own) * side)[beside], at, lower=0.0, unit="MVAr")
        follows = holds & (weight > 0)
        follows[np.flatnonzero(holds)[first]] = False
        if follows.any():
            grid.equation(
                "held share", (own - due)[follows], grid.buses[system.number[plants.at[follows]]], unit="MVAr"
            )


@attrs.frozen
class SetpointRanges(Part):
    controls: tuple[SetpointControl, ...]

    def build(self, grid: Grid) -> None:
        system = grid.system
        for control in self.controls:
            targets = system.regulation.targets_of(system.number == control.bus)
            held = grid.buses[system.number[targets & ~system.is_held_voltage]]
            grid.limit("setpoint range", held.vm_pu, held, lower=control.lowest_pu, upper=control.highest_pu, unit="pu")


@attrs.frozen(eq=False)
class LossesOutside(Part):
    """The chosen part gains nothing at its neighbours' cost."""

    before: Values

    def build(self, grid: Grid) -> None:
        assert grid.system.scope is not None
        share = 1 - grid.system.scope.share_of_losses
        is_outside = (share > 0) & grid.branches.in_service
        losses = (grid.branches[is_outside].losses_mw * share[is_outside]).sum()
        if is_outside.any():
            grid.limit(
                "losses outside", losses, upper=self.before(losses) + room_pu(grid.system) * grid.system.base, unit="MW"
            )
