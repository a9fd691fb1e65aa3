"""`schedule`: settings for all hours at once, with a cost for each step and a daily budget for each device."""

import contextlib
import itertools
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import attrs
import numpy as np

from ipxframe.core.discrete.solver import Solver
from ipxframe.core.errors import InputError
from ipxframe.problems.opf.answer.settings import devices_of
from ipxframe.problems.opf.answer.wording import Wording
from ipxframe.problems.opf.files import read_case
from ipxframe.problems.opf.files.atomic import FilePath
from ipxframe.problems.opf.files.text import reading_within
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network import Controls, Settings
from ipxframe.problems.opf.network.names import Names
from ipxframe.problems.opf.network.topology import listed
from ipxframe.studies.batches import Study, checked_scenarios, side_by_side
from ipxframe.studies.fingerprints import fingerprints
from ipxframe.studies.hours import confirmed, discrete_columns
from ipxframe.studies.jobs import checked_inputs, input_files
from ipxframe.studies.journal import Journal
from ipxframe.studies.positions import file_positions
from ipxframe.studies.results import Outcome
from ipxframe.studies.scenarios import Scenario, read_scenarios
from ipxframe.studies.schedule_result import Applicable, Schedule, Switching
from ipxframe.studies.scheduling import Scheduling, Stepper
from ipxframe.studies.workers import ERROR, Failure, Workers

# Under a time limit, the rounds leave the last power flows this many times what the first solve of all hours took.
# Those may then pass the limit by so many seconds, rather than lose the rounds.
_RESERVE, _OVERTIME = 1.5, 2.0


def schedule(
    case: object,
    scenarios: FilePath | Iterable[Scenario],
    *,
    max_steps: int | None = None,
    budgets: Mapping[str, int] | None = None,
    journal: Journal | FilePath | None = None,
    restart: bool = False,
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
        journal: a file that takes each solve as it comes, and from which a rerun goes on. One from other inputs is
            refused, unless `restart` is set.
        progress: called with a line of text after each hour of the start, and after each round.

    The other arguments are those of `batch`. A `time_limit` holds for all of it, reading included. That or Ctrl-C
    gives the best schedule so far, or else the hours that were solved one by one.
    """
    started, filed = time.monotonic(), read_case(case)
    network, chosen = checked_inputs(filed, controls, options)
    for name in ("max_moves", "continuous", "secure"):
        if getattr(chosen, name) is not None and getattr(chosen, name) is not False:
            raise InputError(f"a schedule cannot go with {name}; a batch in series can")
    if chosen.heeds_load_margin:
        raise InputError("a schedule cannot go with a load margin; a batch in series can")
    deadline = started + (chosen.time_limit or math.inf)
    with reading_within(deadline - time.monotonic()):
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
    inputs, diary = input_files(network.path, scenarios, controls), Journal.of(journal, restart)
    modes = follow_load, [each.budget for each in devices]
    marks = partial(fingerprints, network, cases, attrs.evolve(chosen, time_limit=None), modes, study.solver)
    with diary.opened("schedule", marks, inputs), Workers(executor, workers, [study.solver, *chosen.parts]) as pool:
        pool.deadline = deadline
        series, is_whole = _series(study, cases, pool, diary, tell)
        found = _Found(Scheduling(study, cases, devices, series, pool, diary), tuple(series), (None,) * len(cases))
        if is_whole:
            with contextlib.suppress(KeyboardInterrupt):
                found = _improved(study, cases, devices, series, pool, diary, tell)
    return pool.delivered(
        Schedule(
            case=network.name,
            stopped=not found.is_whole,
            energy_mwh=float(found.work.hours @ [row.losses_mw or 0.0 for row in found.rows]),
            cost=found.cost,
            series_cost=found.series_cost,
            warnings=network.warnings,
            best_effort=chosen.best_effort,
            durations_h=tuple(found.work.hours.tolist()),
            hours=found.rows,
            devices=tuple(_switchings(found.work, network.names)),
            seconds=time.monotonic() - started,
            inputs=inputs,
            applicable=Applicable(filed, tuple(cases), found.states),
        )
    )


class _Found(NamedTuple):
    work: Scheduling
    rows: tuple[Outcome, ...]
    states: tuple[Settings | None, ...]
    cost: float | None = None
    series_cost: float | None = None
    is_whole: bool = False


def _series(
    study: Study, scenarios: list[Scenario], pool: Workers, journal: Journal, tell: Callable[[str], None]
) -> tuple[list[Outcome], bool]:
    """As a batch in series, and whether it came to its end. A step must pay for itself within its own hour.

    Where nothing may get worse than the case, that is the case with the file's settings in every hour.
    """
    rows, cost = list[Outcome](), study.options.step_cost
    try:
        for key, scenario in ((f"hour {t}", each) for t, each in enumerate(scenarios, 1)):
            options = attrs.evolve(study.options, step_cost=cost / (scenario.duration_h or 1.0))
            study = attrs.evolve(study, options=options)
            if (row := journal.get(key, lambda stored: Outcome(**stored))) is None:
                (row,) = side_by_side(study, [scenario], {}, pool)
                if row.status == ERROR:  # Its cause may pass, and all that follows would then be otherwise.
                    journal.close()
                journal.put([(key, attrs.asdict(row))])
            rows.append(row)
            study = study if study.options.may_stay else study.after(row)
            tell(f"[{len(rows)}/{len(scenarios)}] {scenario.name}: {row.status}")
    except KeyboardInterrupt as stop:
        left = (Outcome(scenario=each.name, status=pool.status_after(stop)) for each in scenarios[len(rows) :])
        return [*rows, *left], False
    return rows, True


def _improved(
    study: Study,
    scenarios: list[Scenario],
    devices: list[Stepper],
    series: list[Outcome],
    pool: Workers,
    journal: Journal,
    tell: Callable[[str], None],
) -> _Found:
    """The rounds, and the power flows that confirm their best. A stop before or after the rounds is the caller's."""
    if has_held := not all(device.budget for device in devices):
        # Under a move limit, a control may stay between its steps.
        study = attrs.evolve(study, options=attrs.evolve(study.options, max_moves=len(devices)))
        devices = [each if each.budget else each._replace(allowed=np.array([each.present])) for each in devices]
    work, deadline, is_whole = Scheduling(study, scenarios, devices, series, pool, journal), pool.deadline, False
    first = work.start()
    pool.deadline -= _RESERVE * work.first_seconds
    with contextlib.suppress(KeyboardInterrupt):
        if study.options.may_stay:
            work.consider_staying()
        is_whole = work.improve(pool.deadline, tell)
    pool.deadline = deadline + _OVERTIME
    rows, states = _confirmed(study, scenarios, series, work, pool)
    series_cost = None if first.infeasible_hours or has_held else first.cost
    return _Found(work, rows, states, work.merit(work.best).cost, series_cost, is_whole)


def _switchings(work: Scheduling, names: Names) -> Iterator[Switching]:
    steps, settings = work.table.steps(work.best), [*map(work.settings, work.best)]
    for k, each in enumerate(work.devices):
        values = tuple(row[each.columns[0]] for row in settings)
        dials = (file_positions(names, kind, element, (each.present, *values)) for kind, element in each.members)
        yield Switching(
            each.columns[0],
            each.name,
            int(steps[:, k].sum()),
            int(steps[:, k].max()),
            None if each.budget == math.inf else int(each.budget),
            each.present,
            values,
            tuple(work.best[:, k].tolist()),
            tuple(itertools.chain(*dials)),
        )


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
        devices.append(device._replace(budget=min(own, default=math.inf if max_steps is None else max_steps)))
    return devices
