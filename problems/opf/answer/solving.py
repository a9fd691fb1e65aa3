"""From a reactive OPF to its answer: the search, then a check that trusts nothing but the settings."""

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.result import Callback, Result, Status
from ipxframe.problems.opf.answer import Answer, tables as findings
from ipxframe.problems.opf.answer.rows import Confirmation
from ipxframe.problems.opf.flow.power_flow import Operation, initial_power_flow, operation_at, power_flow
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network.topology import listed


def solve_opf(problem: ReactiveOpf, solver: Solver, time_left: float | None, callback: Callback | None) -> Answer:
    """The answer, with no diagnosis."""
    options, unit = problem.options, problem.objective_unit
    if problem.system.topology.unsupplied and not options.drop_unsupplied:
        return answer_at(problem, problem.variables.start, Status.INFEASIBLE, "Some load has no path to a generator.")
    try:
        result = solver.solve(
            problem, continuous=options.continuous, moves=problem.moves, time_limit=time_left, callback=callback
        )
    except KeyboardInterrupt:
        answer = answer_at(problem, problem.variables.start, Status.INTERRUPTED, "Stopped before the first iteration.")
        return attrs.evolve(answer, stopped=True)
    relaxed = None if result.relaxed_objective is None else result.relaxed_objective * unit
    # Voltages have bounds, so a run that seems unbounded has gone astray.
    status = Status.NUMERICAL_FAILURE if result.status is Status.UNBOUNDED else result.status
    return attrs.evolve(
        _confirmed(problem, result) if result.solved else answer_at(problem, result.x, status, result.message),
        stopped=result.stopped,
        relaxed_objective=relaxed,
        relaxed_losses_mw=relaxed if options.objective == "losses" and not options.voltage_weight else None,
        iterations=result.iterations,
        history=findings.history_table(result.history, unit),
    )


def answer_at(problem: ReactiveOpf, x: Vector, status: Status, message: str, now: Operation | None = None) -> Answer:
    """An answer whose tables show the point `x`."""
    system, options = problem.system, problem.options
    now, initial = now or operation_at(system, problem.state(x)), initial_power_flow(system)
    before = initial.operation if initial else None
    settings = x[problem.layout.devices]
    return Answer(
        case=system.network.name,
        status=status,
        message=message,
        initial_losses_mw=None if before is None else before.losses * system.base,
        objective=options.objective,
        continuous=options.continuous,
        warnings=(*system.network.warnings, *system.warnings, *problem.devices.warnings),
        taps=findings.tap_table(system, problem.devices, settings),
        shunts=findings.shunt_table(system, problem.devices, settings),
        generators=findings.generator_table(system, now, before),
        buses=findings.bus_table(system, now, before),
        network=system.network,
    )


def enforced_margins(problem: ReactiveOpf, now: Operation) -> list[findings.Margins]:
    margins = findings.margins(problem.system, now).values()
    return [margin for margin in margins if margin.kind != "rating" or problem.options.ratings]


def _confirmed(problem: ReactiveOpf, result: Result) -> Answer:
    """Runs a power flow on the settings and setpoints. Its solution is what the answer reports."""
    system, state = problem.system, problem.state(result.x)
    flow = power_flow(system, state, problem.reactive_outputs(result.x))
    now, losses = flow.operation, flow.operation.losses * system.base
    margins = enforced_margins(problem, now)
    violation = float(np.concatenate([margin.excess for margin in margins]).max(initial=0.0))
    faults = [*map(str, findings.broken(margins))] if flow.converged else ["the power flow does not converge"]
    faults += _setting_faults(problem, result.x[problem.layout.devices])
    check = Confirmation(not faults, flow.converged, flow.iterations, losses, flow.mismatch, violation)
    if faults:
        message = f"The solver's point failed the check: {listed(faults, 3)}."
        return attrs.evolve(answer_at(problem, result.x, Status.NUMERICAL_FAILURE, message), power_flow=check)
    answer = answer_at(problem, result.x, Status.SOLVED, result.message, now)
    return attrs.evolve(
        answer,
        losses_mw=losses,
        objective_value=result.objective * problem.objective_unit,
        voltage_deviation=float(system.is_real @ (now.state.vm - 1) ** 2),
        power_flow=check,
        binding=findings.binding(margins),
        overloads=findings.broken([findings.margins(system, now)["rating"]]),
        warnings=answer.warnings + findings.dispatch_warnings(system, now),
    )


def _setting_faults(problem: ReactiveOpf, settings: Vector) -> list[str]:
    options, sets = problem.options, problem.variables.discrete
    if options.continuous:
        outside = np.maximum(sets.lowest - settings, settings - sets.highest) > findings.TOLERANCE
        return ["a control lies outside its range"] if outside.any() else []
    moved = np.abs(settings - problem.devices.present) > findings.SAME
    off_grid = np.abs(sets.nearest(settings) - settings) > findings.SAME
    if options.max_moves is not None and moved.sum() > options.max_moves:
        return [f"{moved.sum()} controls move"]
    return ["a control is off its allowed settings"] if (off_grid & (moved | (options.max_moves is None))).any() else []
