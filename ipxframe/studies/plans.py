"""`plan`: the few actions that are worth most, in an order that is safe."""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from numbers import Integral
from typing import Any

import attrs

from ipxframe.core.discrete.solver import Solver
from ipxframe.core.errors import InputError
from ipxframe.core.result import Callback, Status
from ipxframe.grid import answer_to, read_in_time, with_findings
from ipxframe.presets import preset
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.solving import answer_at, countdown, search
from ipxframe.problems.opf.answer.wording import branch_labels, limits_in
from ipxframe.problems.opf.checking import findings_of
from ipxframe.problems.opf.files.atomic import FilePath
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network import Controls
from ipxframe.problems.opf.network.findings import Finding
from ipxframe.problems.opf.planning.answering import planned_answer
from ipxframe.problems.opf.planning.levers import levers_of
from ipxframe.problems.opf.planning.ordering import Replay
from ipxframe.problems.opf.planning.planner import Planner
from ipxframe.problems.opf.planning.securing import secure_plan
from ipxframe.problems.opf.security.screening import Screener
from ipxframe.studies.workers import with_screener

# Of a time limit, the solve that finds the full gain gets this share.
_FULL_SHARE = 0.25


def plan(
    case: object,
    actions: int,
    *,
    solver: Solver | str = "default",
    controls: Controls | FilePath | None = None,
    diagnose: bool = True,
    callback: Callback | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    on_findings: Callable[[tuple[Finding, ...]], None] | None = None,
    **options: Any,
) -> Answer:
    """At most so many `actions`, each on one control or one plant's setpoint, in an order that a power flow confirms.

    The answer shows the end state, and has the list in its `actions`. The other arguments are those of `solve_case`.
    """
    if isinstance(actions, bool) or not isinstance(actions, Integral) or actions < 1:
        raise InputError(f"actions must be a whole number, 1 or more, not {actions!r}")
    solver = solver if isinstance(solver, Solver) else preset(solver)
    network, chosen = read_in_time(case, controls, options)
    if chosen.heeds_load_margin:
        raise InputError("a plan cannot go with a load margin; a solve with max_moves can")
    started, limit = time.perf_counter(), chosen.time_limit
    free = ReactiveOpf(network, attrs.evolve(chosen, secure=None, time_limit=limit and _FULL_SHARE * limit))
    free.statements.check_names(chosen.widen, chosen.present)
    findings = findings_of(free)
    if on_findings:
        on_findings(findings)
    full = answer_to(free, solver, started, diagnose=diagnose, callback=callback)
    # A solve that stops before its share of the time is up has met Ctrl-C or the callback, and then all is to stop.
    is_interrupted = full.stopped and (limit is None or full.solve_seconds < _FULL_SHARE * limit)
    if full.status in (Status.INFEASIBLE, Status.INTERRUPTED):
        return with_findings(full, findings)
    levers = levers_of(free, int(actions), chosen)
    problem, replay = levers.problem, Replay(levers)
    if replay.present is None:
        message = "The case as it stands has no power flow with reactive limits, so no plan can start from it."
        return with_findings(
            answer_at(problem, problem.point(problem.variables.start), Status.INFEASIBLE, message), findings
        )
    planner = Planner(engine=solver.engine, search=solver.search, levers=levers, replay=replay, most=int(actions))

    def planned(screener: Screener) -> Answer:
        left = 0.0 if is_interrupted else screener.time_left()
        if chosen.secure is None or left == 0:
            answer = planned_answer(planner, full, search(problem, planner, left, callback))
            answer = attrs.evolve(answer, secure=None if chosen.secure is None else False)
        else:
            answer = secure_plan(planner, full, screener, callback)
        labels, seconds = branch_labels(network, limits_in(answer)), time.perf_counter() - started
        return attrs.evolve(with_findings(answer, findings), labels=labels, solve_seconds=seconds)

    return with_screener(planned, executor, workers, countdown(limit, started), progress)
