"""Which parts a solve takes, in the order in which they are built."""

from collections.abc import Iterator

from ipxframe.problems.formulas import Values
from ipxframe.problems.opf.flow.power_flow import Operation
from ipxframe.problems.opf.margin.stress import SaggingPlants, StressedState
from ipxframe.problems.opf.model.grid import Grid, OperatingState, OutageState
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.network import Controls
from ipxframe.problems.opf.options import Options
from ipxframe.problems.opf.parts.balances import Balances
from ipxframe.problems.opf.parts.branches import BranchFlows
from ipxframe.problems.opf.parts.equipment import CaseEquipment
from ipxframe.problems.opf.parts.generators import Generation, SharedSetpoints
from ipxframe.problems.opf.parts.holding import HeldPlants, LossesOutside, SetpointRanges
from ipxframe.problems.opf.parts.loads import Loads
from ipxframe.problems.opf.parts.objectives import Losses, VoltageDeviation
from ipxframe.problems.opf.parts.ratings import NoNewOverload, Ratings
from ipxframe.problems.opf.parts.regulation import SharedRegulation
from ipxframe.problems.opf.parts.reserve import Reserve
from ipxframe.problems.opf.parts.response import PlantResponse
from ipxframe.problems.opf.parts.shunts import SwitchedShunts
from ipxframe.problems.opf.parts.transformers import TransformerSetting
from ipxframe.problems.opf.parts.voltages import Voltages

USUAL, ADDED = False, True


def parts_of(grid: Grid, state: OperatingState, options: Options, controls: Controls) -> Iterator[tuple[Part, bool]]:
    """Each with whether it counts as added. Those that change the network come before those that use it."""
    yield Voltages(options.flat_start), USUAL
    yield Generation(options.flat_start), USUAL
    if controls.taps:
        yield TransformerSetting("tap", "ratio", "", controls.taps), USUAL
    if controls.shunts:
        yield SwitchedShunts(controls.shunts), USUAL
    if controls.shifters:
        yield TransformerSetting("phase shifter", "shift_deg", "deg", controls.shifters), ADDED
    if grid.network.parts:
        yield CaseEquipment(), ADDED
    for part in options.parts:
        yield part, ADDED
    yield Loads(), USUAL
    yield BranchFlows(), USUAL
    yield Balances(), USUAL
    if isinstance(state, OutageState):
        yield SaggingPlants() if isinstance(state, StressedState) else PlantResponse(state.rounding_pu), USUAL
        return
    yield Ratings(options.ratings or options.current_ratings, options.current_ratings), options.current_ratings
    if grid.system.regulation.is_shared.any() and not any(isinstance(part, SharedRegulation) for part in options.parts):
        yield SharedRegulation(), ADDED
    if options.reserve:
        yield Reserve(options.reserve), ADDED
    if grid.first is not grid:
        yield SharedSetpoints(), USUAL
    if options.objective in ("losses", "load-margin"):
        yield Losses(), USUAL
    if options.objective == "voltage" or options.voltage_weight:
        yield VoltageDeviation(options.voltage_weight or 1.0), USUAL


def parts_relative_to(grid: Grid, options: Options, limited: Operation | None, before: Values | None) -> Iterator[Part]:
    """Those of the first state that refer to the case as it stands: to its `limited` power flow, and its values."""
    system = grid.system
    if system.is_held.any():
        yield HeldPlants(limited)
    if ranges := [each for each in (options.controls.setpoints if options.controls else ()) if not each.locked]:
        yield SetpointRanges(tuple(ranges))
    if before and system.scope:
        yield LossesOutside(before)
    if before and not (options.ratings or options.current_ratings):
        if options.rules_out_overloads:
            yield NoNewOverload(before, grid.branches.in_service)
        elif system.scope:
            yield NoNewOverload(before, ~system.scope.branches)
