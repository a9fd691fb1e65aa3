"""What the solves of both studies share: their checked inputs, and the solve as a worker runs it."""

import os
import time
from typing import Any

import attrs

from ipxframe.core.discrete.solver import Solver
from ipxframe.core.result import Status
from ipxframe.grid import answer_to, read_inputs
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.files.atomic import FilePath
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network import Controls, Network
from ipxframe.problems.opf.network.outages import outages_of
from ipxframe.problems.opf.options import Options


def checked_inputs(
    case: object, controls: Controls | FilePath | None, options: dict[str, Any]
) -> tuple[Network, Options]:
    """Raises for bad input now, not once in every job. The network loses its source, unless a part may read it."""
    network, chosen = read_inputs(case, controls, options)
    ReactiveOpf(network, chosen).statements.check_names(chosen.widen, chosen.present)
    outages_of(network, chosen.secure or ())
    return (network if chosen.parts else attrs.evolve(network, source=None)), chosen


def solved(network: Network, options: Options, solver: Solver, *, diagnose: bool) -> Answer:
    started = time.perf_counter()
    answer = answer_to(ReactiveOpf(network, options), solver, started, diagnose=diagnose, callback=None)
    # A solve that Ctrl-C cut short must not pass for a result.
    if answer.status is Status.INTERRUPTED or (answer.stopped and options.time_limit is None):
        raise KeyboardInterrupt
    return answer


def input_files(*given: object) -> tuple[FilePath, ...]:
    return tuple(item for item in given if isinstance(item, str | os.PathLike))


def rounded(value: float | None, digits: int = 6) -> float | None:
    return None if value is None else round(float(value), digits)
