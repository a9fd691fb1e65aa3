"""From a reactive OPF to its answer: the search, then the check."""

import time
from collections.abc import Callable

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.engine import Engine
from ipxframe.core.result import Callback, Result, Status
from ipxframe.problems.opf.answer import Answer, limits, settings, tables
from ipxframe.problems.opf.answer.cautions import caution_fields
from ipxframe.problems.opf.answer.confirmation import Observed, confirm, observed_at
from ipxframe.problems.opf.answer.dialling import Dialling, with_setpoints
from ipxframe.problems.opf.answer.regions import loss_tables
from ipxframe.problems.opf.answer.rows import Cost, Limit
from ipxframe.problems.opf.answer.violations import AS_FILED
from ipxframe.problems.opf.checking.state import limits_broken_before
from ipxframe.problems.opf.model.places import variables_at
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network.topology import listed
from ipxframe.problems.opf.pricing.prices import minimises_losses_alone, with_prices


def countdown(time_limit: float | None, started: float) -> Callable[[], float | None]:
    """Gives the seconds that are left. The limit counts from `started`, on the clock of `time.perf_counter`."""
    return lambda: None if time_limit is None else time_limit - (time.perf_counter() - started)


def solve_opf(problem: ReactiveOpf, solver: Solver, time_left: float | None, callback: Callback | None) -> Answer:
    """The answer, with no diagnosis."""
    left = countdown(time_left, time.perf_counter())
    result = search(problem, solver, time_left, callback)
    try:
        return dialled_answer(problem, result, solver.engine, left, callback)
    except KeyboardInterrupt:  # in the check, which must not cost what the search has found
        return answer_from(problem, result and attrs.evolve(result, stopped=True))


def dialled_answer(
    problem: ReactiveOpf,
    result: Result | None,
    engine: Engine,
    time_left: Callable[[], float | None] = lambda: None,
    callback: Callback | None = None,
) -> Answer:
    """With the setpoints on their steps, if the options ask for that."""
    if not (result and result.solved and problem.options.dials_setpoints):
        return answer_from(problem, result)
    dialling = Dialling(problem, engine, time_left, callback)
    dialled, setpoints = (None if result.stopped else dialling.run(result)) or (result, {})
    history, stopped = (*result.history, *dialling.history), result.stopped or dialling.stopped
    answer = answer_from(problem, attrs.evolve(dialled, history=history, stopped=stopped))
    return with_setpoints(answer, setpoints, problem.options.setpoint_step_pu)


def search(problem: ReactiveOpf, solver: Solver, time_left: float | None, callback: Callback | None) -> Result | None:
    """None where it does not get to its first iteration."""
    if problem.unsupplied:
        return None
    try:
        continuous = problem.options.continuous
        result = solver.solve(
            problem, continuous=continuous, moves=problem.moves, time_limit=time_left, callback=callback
        )
    except KeyboardInterrupt:
        return None
    return _at_least_as_filed(problem, result) if problem.options.best_effort else result


def _at_least_as_filed(problem: ReactiveOpf, result: Result) -> Result:
    """The case as it stands is a best effort too, where the search found none or a worse one."""
    if (now := problem.before.counted) is None:
        return result
    x = variables_at(problem, now)
    if (result.solved and result.objective <= problem.objective(x)) or confirm(problem, x)[1]:
        return result
    message = f"{AS_FILED}{'' if result.solved else f' ({result.status})'}."
    return attrs.evolve(result, x=x, objective=problem.objective(x), status=Status.SOLVED, message=message)


def answer_from(problem: ReactiveOpf, result: Result | None) -> Answer:
    options, unit, start = problem.options, problem.objective_unit, problem.point(problem.variables.start)
    if problem.unsupplied:
        return answer_at(problem, start, Status.INFEASIBLE, "Some load has no path to a generator.")
    if result is None:
        answer = answer_at(problem, start, Status.INTERRUPTED, "Stopped before the first iteration.")
        return attrs.evolve(answer, stopped=True)
    # Where nothing may get worse, the solver's objective holds more than the costs.
    relaxed = None if result.relaxed_objective is None or options.may_stay else result.relaxed_objective * unit
    # Voltages have bounds, so a run that seems unbounded has gone astray, unless a part's cost has no floor.
    is_astray = result.status is Status.UNBOUNDED and not options.parts
    status = Status.NUMERICAL_FAILURE if is_astray else result.status
    return attrs.evolve(
        _confirmed(problem, result)
        if result.solved
        else answer_at(problem, problem.point(result.x), status, result.message),
        stopped=result.stopped,
        relaxed_objective=relaxed,
        relaxed_losses_mw=relaxed if minimises_losses_alone(problem) else None,
        iterations=result.iterations,
        history=tables.history_table(result.history, unit),
    )


def answer_at(
    problem: ReactiveOpf, point: Vector, status: Status, message: str, seen: Observed | None = None
) -> Answer:
    """An answer whose tables show this point of the model."""
    network, options = problem.network, problem.options
    now, before = (seen or observed_at(problem, point)).operation, problem.before
    initial, limited = (None if flow is None else flow.losses * network.base_mva for flow in before)
    return Answer(
        case=network.name,
        status=status,
        message=message,
        initial_losses_mw=initial,
        initial_limited_losses_mw=limited,
        omissions=network.omissions,
        best_effort=options.best_effort,
        initial_violations=limits_broken_before(problem, enforced=True) + _unsupplied(problem),
        objective=options.objective,
        continuous=options.continuous,
        warnings=(*network.warnings, *problem.system.warnings, *problem.warnings),
        **settings.control_tables(problem, point),
        generators=tables.generator_table(now, before),
        buses=tables.bus_table(now, before),
        network=network,
    )


def _confirmed(problem: ReactiveOpf, result: Result) -> Answer:
    """The power flow's solution is what the answer reports."""
    check, faults, seen = confirm(problem, result.x)
    if faults:
        message = f"The solver's point failed the check: {listed(faults, 3)}."
        return attrs.evolve(
            answer_at(problem, problem.point(result.x), Status.NUMERICAL_FAILURE, message), power_flow=check
        )
    answer, now = answer_at(problem, problem.point(result.x), Status.SOLVED, result.message, seen), seen.operation
    added = (cost for cost in problem.statements.costs if cost.added)
    if problem.options.parts or problem.network.parts or answer.devices:
        explained = answer.settings().applied_to(problem.network)
        changes = settings.changes(problem.grids[0], seen.values, now.system.network, explained)
        answer = attrs.evolve(answer, changes=tuple(changes))
    margins = seen.margins(problem, as_stated=True)
    violations = limits.broken(margins) + _unsupplied(problem)
    objective = seen.values(problem.costs).item() if problem.options.may_stay else result.objective
    answer = attrs.evolve(answer, overloads=limits.broken(seen.margins(problem, enforced=False)))
    answer = attrs.evolve(
        answer,
        losses_mw=check.losses_mw,
        **caution_fields(problem, now, answer),
        **loss_tables(problem, now),
        limits_met=not violations,
        violations=violations,
        objective_value=objective * problem.objective_unit,
        voltage_deviation=float(now.system.is_real @ (now.state.vm - 1) ** 2),
        power_flow=check,
        binding=limits.binding(margins),
        costs=tuple(Cost(cost.name, seen.values(cost.formula).item()) for cost in added),
        warnings=answer.warnings + tables.dispatch_warnings(now.system, now),
    )
    return with_prices(answer, problem, result, seen.values)


def _unsupplied(problem: ReactiveOpf) -> tuple[Limit, ...]:
    """The load that best effort leaves out without having been told to."""
    buses, islands = problem.network.buses, problem.system.topology.unsupplied
    if not (problem.options.best_effort and islands) or problem.options.drop_unsupplied:
        return ()
    lacking = (("p_balance", buses.p_load_mw), ("q_balance", buses.q_load_mvar * (buses.p_load_mw == 0)))
    rows = np.concatenate(islands)
    return tuple(
        Limit(kind, int(buses.number[k]), float(load[k]), 0.0) for kind, load in lacking for k in rows if load[k]
    )
