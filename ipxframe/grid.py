"""The reactive optimal power flow in one call, and the parts that it is built from."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import attrs

from ipxframe.core.discrete.solver import Solver
from ipxframe.core.errors import InputError
from ipxframe.core.result import Callback, Status
from ipxframe.names import resolve_part
from ipxframe.presets import preset
from ipxframe.problems.opf import files
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.rows import Unruled
from ipxframe.problems.opf.answer.solving import countdown, solve_opf
from ipxframe.problems.opf.answer.violations import BEST_EFFORT
from ipxframe.problems.opf.answer.wording import branch_labels, limits_in, setpoints
from ipxframe.problems.opf.checking import findings_of
from ipxframe.problems.opf.files.text import reading_within
from ipxframe.problems.opf.model.elements import Elements
from ipxframe.problems.opf.model.grid import Grid, OperatingState
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network import Controls, Network
from ipxframe.problems.opf.network.findings import Finding
from ipxframe.problems.opf.network.outages import Outage
from ipxframe.problems.opf.options import Options
from ipxframe.problems.opf.parts.compensators import Statcom, Svc
from ipxframe.problems.opf.parts.dependent_loads import VoltageDependentLoad
from ipxframe.problems.opf.parts.inverters import InverterPlant
from ipxframe.snapshots import best_effort, solver_for
from ipxframe.strategies.search import Dive
from ipxframe.time_limits import left_of

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from ipxframe.problems.opf.security.screening import Screener

__all__ = [
    "Answer",
    "Elements",
    "Grid",
    "InverterPlant",
    "OperatingState",
    "Options",
    "Outage",
    "Part",
    "ReactiveOpf",
    "Statcom",
    "Svc",
    "VoltageDependentLoad",
    "solve_case",
]


def solve_case(
    case: object,
    *,
    solver: Solver | str = "default",
    controls: Controls | str | os.PathLike[str] | None = None,
    diagnose: bool = True,
    bound: bool = False,
    callback: Callback | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    on_findings: Callable[[tuple[Finding, ...]], None] | None = None,
    **options: Any,
) -> Answer:
    """Finds the taps, shunts and generator voltages with the least losses, and confirms them by a power flow.

    `case` is a file, a bundled name such as "ieee14", a PYPOWER dict, a pandapower net, a `Network`, or a `ReactiveOpf`
    with its own options. `solver` is a `Solver` or the name of a preset, and `controls` a `Controls` or the path of a
    controls table. The other keywords are the fields of `Options`; `parts` may also hold classes and names. When there
    is no answer, further solves find out why, unless `diagnose` is false. Bad input raises `InputError`. The time to
    read the inputs counts towards `time_limit`, but not towards the answer's `solve_seconds`.

    `bound` also proves a lower bound on the losses, or that no setting exists. It spends what is left of `time_limit`.
    `on_findings` hears what is wrong with the case as it stands before the search starts.

    `secure` may also be the path of a list of outages. `executor`, `workers` and `progress` are for its screens, as in
    `ipxframe.studies.screen`.
    """
    solver = solver if isinstance(solver, Solver) else preset(solver)
    if isinstance(case, ReactiveOpf):
        if options or controls is not None:
            raise InputError("a ReactiveOpf has its options already; give them to it, or use its with_options")
        started, problem = time.perf_counter(), case
    else:
        network, chosen = read_in_time(case, controls, options)
        started = time.perf_counter()
        problem = ReactiveOpf(network, chosen)
    problem.statements.check_names(problem.options.widen, problem.options.present)
    findings = findings_of(problem)
    if on_findings:
        on_findings(findings)

    def answered(screener: Screener | None) -> Answer:
        solve = partial(answer_to, solver=solver, started=started, callback=callback, screener=screener)
        answer = solve(problem, diagnose=diagnose, bound=bound)
        if answer.solved and not answer.stopped and (unruled := problem.options.without_rules()) != problem.options:
            # Ctrl-C now costs only the price of the rules.
            with contextlib.suppress(KeyboardInterrupt):
                plain = ReactiveOpf(problem.network, unruled, states=problem.states, before=problem.before)
                found = solve(plain, diagnose=False)
                answer = attrs.evolve(answer, unruled=_as_unruled(found), solve_seconds=found.solve_seconds)
        return with_findings(answer, findings)

    if problem.options.secure is None:
        return answered(None)
    from ipxframe.studies.workers import with_screener

    return with_screener(answered, executor, workers, countdown(problem.options.time_limit, started), progress)


def _as_unruled(answer: Answer) -> Unruled | None:
    if answer.losses_mw is None or answer.stopped:
        return None
    turned = sum(each.moved for each in setpoints(answer))
    return Unruled(answer.losses_mw, answer.moves, turned, answer.circulating_mvar or 0.0)


def with_findings(answer: Answer, findings: tuple[Finding, ...]) -> Answer:
    """A stored state that is not ours puts "before" in doubt, so it is a warning too."""
    doubts = (finding.text for finding in findings if finding.kind == "stored_state")
    return attrs.evolve(answer, findings=findings, warnings=(*answer.warnings, *doubts))


def answer_to(
    problem: ReactiveOpf,
    solver: Solver,
    started: float,
    *,
    diagnose: bool,
    callback: Callback | None,
    screener: Screener | None = None,
    bound: bool = False,
) -> Answer:
    """The time limit and `solve_seconds` count from `started`, on the clock of `time.perf_counter`."""
    time_left = countdown(problem.options.time_limit, started)
    if problem.options.heeds_load_margin:
        from ipxframe.problems.opf.margin.answering import answer_with_margin

        solve = partial(answer_to, solver=solver, started=started, callback=callback, screener=screener)
        answer = answer_with_margin(problem, solve, diagnose)
    else:
        problem, answer = _posed_and_answered(problem, solver, time_left, diagnose, callback, screener)
    if bound:
        from ipxframe.problems.opf.bound.answering import with_bound

        # The price of a control room's rules takes another solve.
        left, share = time_left(), 1.0 if problem.options.without_rules() == problem.options else 0.5
        answer = with_bound(answer, problem, left and share * left)
    return attrs.evolve(answer, solve_seconds=time.perf_counter() - started)


def _posed_and_answered(
    problem: ReactiveOpf,
    solver: Solver,
    time_left: Callable[[], float | None],
    diagnose: bool,
    callback: Callback | None,
    screener: Screener | None,
) -> tuple[ReactiveOpf, Answer]:
    """Best effort may pose another problem than the given one."""
    is_best_effort = problem.options.best_effort
    if is_best_effort:
        problem, answer = best_effort(problem, solver, time_left, callback)
    elif problem.options.secure is None:
        answer = solve_opf(problem, solver_for(problem, solver), time_left(), callback)
    if problem.options.secure is not None:
        from ipxframe.problems.opf.security.answering import solve_securely
        from ipxframe.problems.opf.security.screening import Screener
        from ipxframe.problems.opf.security.securing import Solvers

        quick = attrs.evolve(solver, search=Dive(share=0.5)) if solver.search == preset().search else solver
        solvers = Solvers(*[solver_for(problem, solver)] * 2) if problem.options.may_stay else Solvers(solver, quick)
        answer = solve_securely(problem, solvers, screener or Screener(time_left=time_left), callback)
    if diagnose and not (answer.solved or answer.stopped) and type(problem) is not ReactiveOpf:
        message = f"{answer.message} A diagnosis cannot see what a subclass changes; state that as a part."
        answer = attrs.evolve(answer, message=message)
    elif diagnose and not (answer.solved or answer.stopped):
        from ipxframe.problems.opf.diagnosis.causes import diagnosed
        from ipxframe.problems.opf.diagnosis.trial_solves import Trials

        answer = diagnosed(answer, problem, Trials(solver, preset(), time_left, callback))
    if answer.status is Status.INFEASIBLE and problem.before.counted and not is_best_effort:
        answer = attrs.evolve(answer, message=f"{answer.message} {BEST_EFFORT}")
    labels = branch_labels(problem.network, limits_in(answer))
    return problem, attrs.evolve(answer, best_effort=is_best_effort, labels=labels)


def read_in_time(
    case: object, controls: Controls | str | os.PathLike[str] | None, options: dict[str, Any]
) -> tuple[Network, Options]:
    """The options have what the reading leaves of the time limit. A case is read whole, but a long table may not be."""
    started, limit = time.perf_counter(), options.get("time_limit")
    with reading_within(float(limit) if isinstance(limit, Real) else None):
        network, chosen = read_inputs(case, controls, options)
    return network, attrs.evolve(chosen, time_limit=left_of(chosen.time_limit, time.perf_counter() - started))


def read_inputs(
    case: object, controls: Controls | str | os.PathLike[str] | None, options: dict[str, Any]
) -> tuple[Network, Options]:
    for name in options.keys() - attrs.fields_dict(Options).keys():
        raise InputError(f"unknown option {name!r}; the options are {', '.join(attrs.fields_dict(Options))}")
    network, parts = files.read_case(case), options.get("parts", ())
    if not isinstance(controls, Controls | None):
        controls = files.read_controls(controls, network)
    if (given := options.get("secure")) is not None:
        from ipxframe.problems.opf.files.outage_lists import outages_given

        options = options | {"secure": outages_given(given, network)}
    listed = parts if isinstance(parts, Iterable) and not isinstance(parts, str) else [parts]
    return network, Options(controls=controls, **options | {"parts": map(resolve_part, listed)})
