"""Between the parts and a plain network: what they make of its columns, and what a power flow finds for them."""

from collections.abc import Callable

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.formulas import Formula, Later, Values
from ipxframe.problems.formulas.graph import inputs_first
from ipxframe.problems.opf.flow.power_flow import Operation
from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.network.energised import State, System


def plain_system(grid: Grid, values: Values) -> System:
    """The grid with every column that a part has set at its value."""
    tables = {
        name: attrs.evolve(getattr(grid.network, name), **{column: values(f) for column, f in table.changed.items()})
        for name, table in grid.tables.items()
    }
    return grid.system.with_network(attrs.evolve(grid.network, **tables))


def state_of(grid: Grid, system: System, values: Values) -> State:
    def at_buses(name: str) -> Vector:
        return values(grid.tables["buses"].results[name])[system.topology.buses]

    slack = np.zeros(len(system.present.slack))
    slack[system.topology.island] = at_buses("island_slack_mw") / system.base
    return attrs.evolve(system.present, vm=at_buses("vm_pu"), va=np.radians(at_buses("va_deg")), slack=slack)


def results_of(grid: Grid, now: Operation) -> dict[Formula, Vector]:
    """A power flow's own figures, to stand in for the model's formulas of them."""
    system, state = now.system, now.state
    base, slack = system.base, state.slack[system.topology.island]
    shared = system.by_bus(system.share) * slack
    found = {
        "buses": {
            "vm_pu": state.vm,
            "va_deg": np.degrees(state.va),
            "p_needed_mw": base * (now.p_extra + shared),
            "q_needed_mvar": base * now.q_generated,
            "p_slack_mw": base * (now.p_extra * system.balancing + shared),
            "q_generated_mvar": base * now.q_generated * system.has_generator,
            "island_slack_mw": base * slack,
        },
        "branches": {
            "p_from_mw": base * now.sent.real,
            "q_from_mvar": base * now.sent.imag,
            "p_to_mw": base * now.returned.real,
            "q_to_mvar": base * now.returned.imag,
            "losses_mw": base * (now.sent + now.returned).real,
        },
    }
    given: dict[Formula, Vector] = {}
    for table, results in ((grid.tables[name], results) for name, results in found.items()):
        for name, values in results.items():
            given[table.results[name]] = whole = np.zeros(len(table.labels))
            whole[table.live] = values
    return given


def reaction(grid: Grid, values: Values) -> Callable[[Operation], System] | None:
    """How the plain network follows the operating point, as a load that depends on its voltage does. None if not."""
    columns = [formula for table in grid.tables.values() for formula in table.changed.values()]
    used = inputs_first(columns, lambda formula: () if isinstance(formula, Later) else formula.inputs)
    if not any(isinstance(formula, Later) for formula in used):
        return None
    return lambda now: plain_system(grid, values.with_given(results_of(grid, now)))
