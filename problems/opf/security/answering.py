"""The answer of a solve that has to hold under outages."""

from collections.abc import Mapping

import attrs

from ipxframe.core.engine import Engine
from ipxframe.core.errors import InputError
from ipxframe.core.result import Callback, Result
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.dialling import Dialling, with_setpoints
from ipxframe.problems.opf.answer.rows import Screened, Security
from ipxframe.problems.opf.answer.solving import answer_from, search
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.pricing.prices import with_prices
from ipxframe.problems.opf.security.findings import Finding
from ipxframe.problems.opf.security.judging import Judge, Point
from ipxframe.problems.opf.security.retreat import retreat
from ipxframe.problems.opf.security.screening import Screener
from ipxframe.problems.opf.security.securing import Securing, Solvers

# Of a time limit, the solve without outages gets this share.
FIRST_SHARE = 0.4
CUT_SHORT = " The work on outages was cut short; better settings may exist."


def solve_securely(problem: ReactiveOpf, solvers: Solvers, screener: Screener, callback: Callback | None) -> Answer:
    """With no diagnosis. Without an answer for the intact network, no outage is tried."""
    if type(problem) is not ReactiveOpf:
        raise InputError("outages cannot see what a subclass of ReactiveOpf changes; state that as a part")
    judge, left = Judge(problem, screener), screener.time_left()
    first = search(problem, solvers.usual, left and FIRST_SHARE * left, callback)
    screener.stopped = is_interrupted(first, left, screener)
    unsecured = answer_from(problem, first)
    if not (first and unsecured.solved and (start := judge.screened(first))):
        return attrs.evolve(unsecured, secure=False)
    securing = Securing(judge, solvers, callback, start)
    securing.run()
    best, notes = securing.best, list[str]()
    screener.stopped |= securing.stopped
    if not screener.stopped and judge.worse(best.findings) and judge.home is not None:
        staying = judge.letting_stay()
        if (nearer := retreat(staying, solvers, best, callback)) is not best:
            judge, best, notes = staying, nearer, [nearer.result.message]
    setpoints: Mapping[int, float] = {}
    if problem.options.dials_setpoints and not screener.stopped:
        best, setpoints = _dialled(judge, best, solvers.usual.engine, callback)
    message, stopped = first.message + CUT_SHORT * screener.stopped, first.stopped or screener.stopped
    result = attrs.evolve(best.result, message=message, history=(*first.history, *securing.history), stopped=stopped)
    answer = with_outages(answer_from(judge.problem, result), judge, best, unsecured, start.failures)
    if answer.secure and best.secured and best.secured[0].is_exact(best.secured[1]):
        answer = with_prices(answer, *best.secured)
    answer = with_setpoints(answer, setpoints, problem.options.setpoint_step_pu)
    return attrs.evolve(answer, warnings=(*answer.warnings, *notes))


def is_interrupted(first: Result | None, left: float | None, screener: Screener) -> bool:
    """A solve that stops before its share of the time is up has met Ctrl-C or the callback, and then all is to stop."""
    is_early = left is None or (screener.time_left() or 0.0) > max((1 - FIRST_SHARE) * left, 0.0)
    return (first is None or first.stopped) and is_early


def _dialled(judge: Judge, best: Point, engine: Engine, callback: Callback | None) -> tuple[Point, Mapping[int, float]]:
    """With the setpoints on their steps, unless a full screen finds that less secure."""
    problem, result = best.secured or (judge.problem, best.result)
    dialling = Dialling(problem, engine, judge.screener.time_left, callback)
    if found := dialling.run(result):
        x = found[0].x[: len(best.result.x)]
        point = judge.screened(attrs.evolve(best.result, x=x, objective=judge.problem.objective(x)), found[1])
        if point and not judge.screener.stopped and judge.rank(point)[:2] <= judge.rank(best)[:2]:
            return attrs.evolve(point, binding=best.binding), found[1]
    judge.screener.stopped |= dialling.stopped
    return best, {}


def with_outages(answer: Answer, judge: Judge, point: Point, unsecured: Answer, unsecured_failures: int) -> Answer:
    """The answer of the point."""
    filed, worse = judge.filed, set(judge.worse(point.findings))
    rows = tuple(
        _with_initial(
            each.row._replace(sets_price=k in point.binding, worse_than_initial=k in worse), filed[k] if filed else None
        )
        for k, each in enumerate(point.findings)
    )
    return attrs.evolve(
        answer,
        secure=answer.solved and all(row.status in ("holds", "splits") for row in rows),
        security=Security(unsecured.losses_mw or 0.0, unsecured.objective_value or 0.0, unsecured_failures),
        outages=rows,
    )


def _with_initial(row: Screened, filed: Finding | None) -> Screened:
    if filed is None or filed.row.status == "not_checked":
        return row
    return row._replace(
        initial_status=filed.row.status, initial_excess_pu=filed.row.excess_pu, initial_bus=filed.row.bus
    )
