"""The reactive optimal power flow as a `Problem`."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.moves import Moves
from ipxframe.core.errors import InputError
from ipxframe.problems.formulas import Model, ModelProblem, Values, as_formula
from ipxframe.problems.opf.model.assembly import parts_of
from ipxframe.problems.opf.model.grid import Grid, OperatingState, OutageState
from ipxframe.problems.opf.model.plain import plain_system, state_of
from ipxframe.problems.opf.model.statements import Statements
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.energised import State, build_system
from ipxframe.problems.opf.network.free_controls import free_controls
from ipxframe.problems.opf.options import Options


class ReactiveOpf(ModelProblem):
    """Minimises the branch losses over voltages, reactive generation, taps and shunts, all in per unit.

    It is the sum of its parts: those that the options call for, and `options.parts`. The settings must also serve
    each of the further `states`. The objective times `objective_unit` is in MW, or in pu² for the voltage deviation.
    """

    def __init__(
        self, network: Network, options: Options | None = None, *, states: Iterable[OperatingState] = ()
    ) -> None:
        self.network, self.options, self.states = network, options or Options(), tuple(states)
        self.objective_unit = network.base_mva if self.options.objective == "losses" else 1.0
        _check_states(network, self.states)
        self.system = build_system(network, self.options)
        controls, self.warnings = free_controls(self.system, self.options)
        self.statements, self.grids = Statements(), list[Grid]()
        for state in (OperatingState("", network, 1.0), *self.states):
            first = self.grids[0] if self.grids else None
            options = self.options
            if isinstance(state, OutageState):
                # Its network has the reactive limits, the dispatch and the start already.
                options = attrs.evolve(options, q_limits={}, distributed_slack=False, flat_start=False)
            system = build_system(state.network, options) if first else self.system
            self.grids.append(grid := Grid(system, options, self.statements, state, first))
            for part, added in parts_of(grid, state, options, controls):
                grid.include(part, added=added)
        model = self.statements.model
        model.objective = sum((cost.formula for cost in self.statements.costs), as_formula(0.0)) / self.objective_unit
        self._complete(model)
        super().__init__(model)

    def _complete(self, model: Model) -> None:
        """For what a subclass states across the operating states."""

    @property
    def has_fine_steps(self) -> bool:
        return True

    def with_options(self, **changes: Any) -> "ReactiveOpf":
        """The same case with these fields of its options changed."""
        return ReactiveOpf(self.network, attrs.evolve(self.options, **changes), states=self.states)

    @property
    def unsupplied(self) -> list[Grid]:
        """The operating states with load that no generator can reach, unless that is to be left out."""
        return [grid for grid in self.grids if grid.system.topology.unsupplied and not self.options.drop_unsupplied]

    @property
    def moves(self) -> Moves:
        """The present settings, the move limit and the step cost, for a discrete search."""
        present = self.variables.start[self.variables.discrete.indices]
        return Moves(present, self.options.max_moves, self.options.step_cost / self.objective_unit)

    def state(self, x: Vector) -> State:
        """The operating point that `x` stands for."""
        values = Values(self.point(x))
        return state_of(self.grids[0], plain_system(self.grids[0], values), values)

    def reactive_outputs(self, x: Vector) -> Vector:
        """What the generators of each bus give: where they have no limits, whatever the bus needs."""
        buses = self.grids[0].buses
        return Values(self.point(x))(buses[buses.in_service].q_generated_mvar) / self.system.base


def _check_states(network: Network, states: tuple[OperatingState, ...]) -> None:
    names = [state.name for state in states]
    for state in states:
        if not state.name or names.count(state.name) > 1:
            raise InputError(f"each operating state needs a name of its own, not {state.name!r}")
        rows = [(case.buses.number, case.branches.from_bus, case.generators.bus) for case in (network, state.network)]
        if state.network.base_mva != network.base_mva or not all(map(np.array_equal, *rows)):
            raise InputError(f"the state {state.name!r} must have the case's own buses, branches and generators")
