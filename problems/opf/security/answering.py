"""The answer of a solve that has to hold under outages."""

from collections.abc import Callable
from functools import partial

import attrs

from ipxframe.core.errors import InputError
from ipxframe.core.result import Callback, Result
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.confirmation import operation_before, reaction_before
from ipxframe.problems.opf.answer.rows import Screened, Security
from ipxframe.problems.opf.answer.solving import answer_from, search
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network.outages import outages_of
from ipxframe.problems.opf.security.flows import Finding
from ipxframe.problems.opf.security.intact import intact_at
from ipxframe.problems.opf.security.screening import Screener
from ipxframe.problems.opf.security.securing import Securing, Setpoints, Solvers

# Of a time limit, the solve without outages gets this share.
_FIRST_SHARE = 0.4


def solve_securely(
    problem: ReactiveOpf,
    solvers: Solvers,
    screener: Screener,
    callback: Callback | None,
    answer_of: Callable[[Result | None], Answer] | None = None,
    setpoints: Setpoints | None = None,
) -> Answer:
    """With no diagnosis. Without an answer for the intact network, no outage is tried."""
    if type(problem) is not ReactiveOpf:
        raise InputError("outages cannot see what a subclass of ReactiveOpf changes; state that as a part")
    outages, left = outages_of(problem.network, problem.options.secure or ()), screener.time_left()
    first = search(problem, solvers.usual, left and _FIRST_SHARE * left, callback)
    answer_of = answer_of or partial(answer_from, problem)
    unsecured = answer_of(first)
    if not (first and unsecured.solved):
        return attrs.evolve(unsecured, secure=False)
    # Without a time limit, only Ctrl-C or the callback stops a solve, and then all is to stop.
    screener.stopped = first.stopped and left is None
    securing = Securing(problem, solvers, outages, screener, callback, first, setpoints)
    securing.run()
    best, is_cut_short = securing.best, securing.stopped or screener.stopped
    message = first.message + " The work on outages was cut short; better settings may exist." * is_cut_short
    history, stopped = (*first.history, *securing.history), first.stopped or is_cut_short
    answer = answer_of(attrs.evolve(best.result, message=message, history=history, stopped=stopped))
    before = None if is_cut_short else operation_before(problem).limited
    filed = (
        screener(intact_at(before, reaction_before(problem), securing.limits, is_answer=False), outages)
        if before
        else None
    )
    rows = tuple(
        _with_initial(finding.row._replace(sets_price=k in best.binding), filed[k] if filed else None)
        for k, finding in enumerate(best.findings)
    )
    return attrs.evolve(
        answer,
        secure=all(row.status in ("holds", "splits") for row in rows),
        security=Security(unsecured.losses_mw or 0.0, unsecured.objective_value or 0.0, securing.unsecured.failures),
        outages=rows,
    )


def _with_initial(row: Screened, filed: Finding | None) -> Screened:
    if filed is None or filed.row.status == "not_checked":
        return row
    return row._replace(
        initial_status=filed.row.status, initial_excess_pu=filed.row.excess_pu, initial_bus=filed.row.bus
    )
