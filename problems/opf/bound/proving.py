"""The one call that bounds the losses of a reactive OPF."""

import contextlib
import math

import attrs
import numpy as np

from ipxframe.problems.opf.bound.circuits import NotCovered
from ipxframe.problems.opf.bound.coverage import Coverage
from ipxframe.problems.opf.bound.search import Search
from ipxframe.problems.opf.bound.solving import Clock
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network.topology import listed


@attrs.frozen(kw_only=True)
class LossBound:
    """No answer that meets the limits has total losses below `lower_bound_mw`. If `is_infeasible`, there is none.

    `message` is a sentence on the method, or on why there is no bound. `is_interrupted` tells of a Ctrl-C.
    """

    message: str
    lower_bound_mw: float | None = None
    is_infeasible: bool = False
    is_interrupted: bool = False


def prove_bound(problem: ReactiveOpf, losses_mw: float | None, time_left: float | None = None) -> LossBound:
    """`losses_mw` are those of the best answer to this problem, or None if there is none.

    With no `time_left` the work is fixed. With some, it is spent until the gap is closed. Ctrl-C keeps what is proved.
    """
    clock, search = Clock(time_left), None
    cutoff = math.inf if losses_mw is None else losses_mw / problem.network.base_mva
    try:
        with np.errstate(all="ignore"), contextlib.suppress(MemoryError):
            search = Search(Coverage(problem), cutoff, clock)
            search.relax()
            if time_left is not None:
                search.improve()
    except NotCovered as reason:
        return _no_bound(str(reason))
    except KeyboardInterrupt:
        clock.is_interrupted = True
    return attrs.evolve(_verdict(problem, search, cutoff, clock), is_interrupted=clock.is_interrupted)


def _no_bound(reason: str) -> LossBound:
    return LossBound(message=f"There is no bound, because {reason}.")


def _verdict(problem: ReactiveOpf, search: Search | None, cutoff: float, clock: Clock) -> LossBound:
    if search is None or (search.bound <= (0 if cutoff > 0 else -math.inf) and not search.is_closed):
        if clock.is_up():
            return _no_bound("the proof was interrupted" if clock.is_interrupted else "the time ran out")
        return _no_bound("the conic solve proved nothing above zero")
    if search.untightened > cutoff:
        return _no_bound("the answer's losses are below what the relaxation allows, so one of the two is wrong")
    if search.bound == cutoff == math.inf:
        return LossBound(message=f"No setting meets the limits: that is proved {_method(search)}.", is_infeasible=True)
    bound_mw = float(min(search.bound, cutoff) * problem.network.base_mva)
    return LossBound(message=f"Proved {_method(search)}.{_remarks(problem, search.coverage)}", lower_bound_mw=bound_mw)


def _method(search: Search) -> str:
    kind = "second-order cone relaxation"
    if search.largest > 2:
        kind = f"semidefinite relaxation on cliques of up to {search.largest} buses"
    more = ["bound tightening"] * bool(search.rounds) + [f"branch and bound on {2 * search.splits + 1} nodes"] * bool(
        search.splits
    )
    return f"by the dual of a {kind}{', with ' * bool(more)}{' and '.join(more)}"


def _remarks(problem: ReactiveOpf, coverage: Coverage) -> str:
    options = problem.options
    names = [
        *(f"the limit {name!r}" for name in coverage.left_out),
        *["the outages"] * (options.secure is not None),
        *["the further operating states"] * (len(problem.grids) > 1),
        *["the setpoints' steps"] * bool(options.setpoint_step_pu),
        *["the cost of moves"] * bool(options.step_cost or problem.least_gain),
    ]
    remarks = {
        " It is for the limits as best effort widens them.": len(problem.excesses) > 0,
        " It is on the losses of the whole network.": problem.system.scope is not None,
        f" It leaves out {listed(names, 5)}, so it may lie well below what can be reached.": bool(names),
    }
    return "".join(remark for remark, applies in remarks.items() if applies)
