"""`schedule`: settings for all hours at once, with a cost for each step and a daily budget for each device."""

import math
import os
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from numbers import Integral
from typing import Any

import attrs
import numpy as np

from ipxframe.core.discrete.solver import Solver
from ipxframe.core.errors import InputError
from ipxframe.problems.opf.answer.settings import devices_of
from ipxframe.problems.opf.answer.wording import Wording
from ipxframe.problems.opf.files import read_case
from ipxframe.problems.opf.files.atomic import FilePath
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network import Controls, Settings
from ipxframe.problems.opf.network.topology import listed
from ipxframe.studies.batches import Study, checked_scenarios, side_by_side
from ipxframe.studies.hours import confirmed, discrete_columns
from ipxframe.studies.jobs import checked_inputs, input_files
from ipxframe.studies.positions import file_positions
from ipxframe.studies.results import Outcome
from ipxframe.studies.scenarios import Scenario, read_scenarios
from ipxframe.studies.schedule_result import Applicable, Schedule, Switching
from ipxframe.studies.scheduling import Scheduling, Stepper
from ipxframe.studies.workers import ERROR, Failure, Workers


def schedule(
    case: object,
    scenarios: FilePath | Iterable[Scenario],
    *,
    max_steps: int | None = None,
    budgets: Mapping[str, int] | None = None,
    follow_load: bool = True,
    solver: Solver | str = "default",
    controls: Controls | FilePath | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Schedule:
    """The least energy lost over all scenarios in turn, plus `step_cost` in MWh for each step of a discrete control.

    Args:
        max_steps: the steps that each device may take in a day.
        budgets: the same for single devices, by their columns in a batch, such as {"tap_8": 2}.
        progress: called with a line of text after each hour of the start, and after each round.

    The other arguments are those of `batch`. A `time_limit` holds for the rounds that follow the start.
    """
    filed = read_case(case)
    network, chosen = checked_inputs(filed, controls, options)
    for name in ("max_moves", "continuous", "secure"):
        if getattr(chosen, name) is not None and getattr(chosen, name) is not False:
            raise InputError(f"a schedule cannot go with {name}; a batch in series can")
    if chosen.heeds_load_margin:
        raise InputError("a schedule cannot go with a load margin; a batch in series can")
    listed_hours = (
        read_scenarios(scenarios, network, timed=True) if isinstance(scenarios, str | os.PathLike) else scenarios
    )
    if not (cases := checked_scenarios(listed_hours, network)):
        raise InputError("a schedule needs at least one scenario")
    study = Study.of(network, attrs.evolve(chosen, time_limit=None), solver, follow_load=follow_load, diagnose=True)
    devices, tell = (
        _steppers(ReactiveOpf(network, study.options), max_steps, budgets or {}),
        progress or (lambda _: None),
    )
    with Workers(executor, workers, [study.solver, *chosen.parts]) as pool:
        series = _series(study, cases, pool, tell)
        if not all(device.budget for device in devices):  # under a move limit, a control may stay between its steps
            study = attrs.evolve(study, options=attrs.evolve(study.options, max_moves=len(devices)))
        work = Scheduling(study, cases, devices, series, pool)
        first = work.merit(work.best)
        if study.options.may_stay:
            work.consider_staying()
        try:
            is_whole = work.improve(time.monotonic() + (chosen.time_limit or math.inf), tell)
        except KeyboardInterrupt:
            is_whole = False
            pool.abandon()
        rows, states = _confirmed(study, cases, series, work, pool)
    steps, settings = work.table.steps(work.best), [*map(work.settings, work.best)]
    values = [tuple(row[each.columns[0]] for row in settings) for each in devices]
    return Schedule(
        case=network.name,
        stopped=not is_whole,
        energy_mwh=float(work.hours @ [row.losses_mw or 0.0 for row in rows]),
        cost=work.merit(work.best).cost,
        series_cost=None if first.infeasible_hours or not all(device.budget for device in devices) else first.cost,
        warnings=network.warnings,
        best_effort=chosen.best_effort,
        durations_h=tuple(work.hours.tolist()),
        hours=rows,
        devices=tuple(
            Switching(
                each.columns[0],
                each.name,
                int(steps[:, k].sum()),
                int(steps[:, k].max()),
                None if each.budget == math.inf else int(each.budget),
                each.present,
                values[k],
                tuple(work.best[:, k].tolist()),
                tuple(
                    found
                    for kind, element in each.members
                    for found in file_positions(network.names, kind, element, (each.present, *values[k]))
                ),
            )
            for k, each in enumerate(devices)
        ),
        inputs=input_files(network.path, scenarios, controls),
        applicable=Applicable(filed, tuple(cases), states),
    )


def _series(study: Study, scenarios: list[Scenario], pool: Workers, tell: Callable[[str], None]) -> list[Outcome]:
    """As a batch in series. A step must pay for itself within its own hour.

    Where nothing may get worse than the case, that is the case with the file's settings in every hour.
    """
    rows, cost = list[Outcome](), study.options.step_cost
    for scenario in scenarios:
        study = attrs.evolve(study, options=attrs.evolve(study.options, step_cost=cost / (scenario.duration_h or 1.0)))
        rows += side_by_side(study, [scenario], {}, pool)
        study = study if study.options.may_stay else study.after(rows[-1])
        tell(f"[{len(rows)}/{len(scenarios)}] {scenario.name}: {rows[-1].status}")
    return rows


def _confirmed(
    study: Study, scenarios: list[Scenario], series: list[Outcome], work: Scheduling, pool: Workers
) -> tuple[tuple[Outcome, ...], tuple[Settings | None, ...]]:
    rows, states, jobs = series.copy(), list[Settings | None]([None] * len(series)), []
    for t, scenario in enumerate(scenarios):
        settings = work.settings(work.best[t])
        jobs += [(t, partial(confirmed, study, scenario, settings))] * series[t].solved
        if not study.options.may_stay:
            study = study.after(Outcome(scenario=scenario.name, status="solved", settings=settings))
    for t, found in pool.run(jobs):
        if isinstance(found, Failure):
            rows[t] = Outcome(scenario=rows[t].scenario, status=ERROR, message=found.message)
        else:
            row, states[t] = found
            moves = int((work.best[t] != work.best[t - 1]).sum()) if t and row.solved else row.moves
            rows[t] = attrs.evolve(row, moves=moves)
    return tuple(rows), tuple(states)


def _steppers(problem: ReactiveOpf, max_steps: int | None, budgets: Mapping[str, int]) -> list[Stepper]:
    for name, count in {"max_steps": max_steps or 0, **budgets}.items():
        if not (isinstance(count, Integral) and count >= 0):
            raise InputError(f"the budget {name} must be a whole number of steps, 0 or more, not {count!r}")
    model, words, found = problem.statements.model, Wording.of((), ()), dict[int, Stepper]()
    rows = {each: devices_of(problem, each, model.start) for each in problem.statements.controls.values()}
    for column, control, k in discrete_columns(problem):
        place, row = int(control.places[k]), rows[control][k]
        allowed, name = (control.scale * model.allowed[place]).round(12), f"{row.name} of {words.control(row)}"
        known = found.get(place) or Stepper((), name, row.initial, allowed, math.inf)
        found[place] = known._replace(
            columns=(*known.columns, column), members=(*known.members, (row.name, row.element))
        )
    columns = [column for device in found.values() for column in device.columns]
    for name in budgets.keys() - {*columns}:
        raise InputError(f"a budget names {name!r}, but the discrete controls are: {listed(columns) or 'none'}")
    devices = []
    for device in found.values():
        own = (budgets[column] for column in device.columns if column in budgets)
        budget = min(own, default=math.inf if max_steps is None else max_steps)
        devices.append(device._replace(budget=budget, allowed=device.allowed if budget else np.array([device.present])))
    return devices
