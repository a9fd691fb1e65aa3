"""An answer with the bound that is proved for it."""

import attrs

from ipxframe.core.result import Status
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.bound.proving import prove_bound
from ipxframe.problems.opf.model.problem import ReactiveOpf


def with_bound(answer: Answer, problem: ReactiveOpf, time_left: float | None) -> Answer:
    """`problem` is the one that gave the answer. A proof that no setting exists overrules how a failed solve ended."""
    if answer.stopped:
        return attrs.evolve(answer, bound_message="There is no bound, because the solve was stopped.")
    proved = prove_bound(problem, answer.losses_mw if answer.solved else None, time_left)
    return attrs.evolve(
        answer,
        status=Status.INFEASIBLE if proved.is_infeasible else answer.status,
        stopped=proved.is_interrupted,
        lower_bound_mw=proved.lower_bound_mw,
        proved_infeasible=proved.is_infeasible,
        bound_message=proved.message,
    )
