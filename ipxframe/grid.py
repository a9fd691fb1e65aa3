"""The reactive optimal power flow in one call."""

import os
import time
from typing import Any

import attrs

from ipxframe.core.discrete.solver import Solver
from ipxframe.core.errors import InputError
from ipxframe.core.result import Callback
from ipxframe.presets import preset
from ipxframe.problems.opf import files
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.solving import solve_opf
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network import Controls
from ipxframe.problems.opf.options import Options

__all__ = ["Answer", "Options", "ReactiveOpf", "solve_case"]


def solve_case(
    case: object,
    *,
    solver: Solver | str = "default",
    controls: Controls | str | os.PathLike[str] | None = None,
    diagnose: bool = True,
    callback: Callback | None = None,
    **options: Any,
) -> Answer:
    """Finds the taps, shunts and generator voltages with the least losses, and confirms them by a power flow.

    `case` is a file, a bundled name such as "ieee14", a PYPOWER dict, a pandapower net or a `Network`. `solver` is a
    `Solver` or the name of a preset, and `controls` a `Controls` or the path of a controls table. The other keywords
    are the fields of `Options`. When there is no answer, further solves find out why, unless `diagnose` is false.
    Bad input raises `InputError`.
    """
    for name in options.keys() - attrs.fields_dict(Options).keys():
        raise InputError(f"unknown option {name!r}; the options are {', '.join(attrs.fields_dict(Options))}")
    solver = solver if isinstance(solver, Solver) else preset(solver)
    network = files.read_case(case)
    if not isinstance(controls, Controls | None):
        controls = files.read_controls(controls, network)

    started = time.perf_counter()
    problem = ReactiveOpf(network, Options(controls=controls, **options))
    time_limit = problem.options.time_limit

    def time_left() -> float | None:
        return None if time_limit is None else time_limit - (time.perf_counter() - started)

    answer = solve_opf(problem, solver, time_left(), callback)
    if diagnose and not (answer.solved or answer.stopped):
        from ipxframe.problems.opf.diagnosis.causes import diagnosed
        from ipxframe.problems.opf.diagnosis.trial_solves import Trials

        answer = diagnosed(answer, problem, Trials(solver, preset(), time_left, callback))
    return attrs.evolve(answer, solve_seconds=time.perf_counter() - started)
