"""The conformance check of a `Part`."""

import pickle
from typing import Any

import attrs
import cloudpickle
import numpy as np

from ipxframe.core.errors import InputError
from ipxframe.grid import read_inputs, solve_case
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.studies.changes import changed
from ipxframe.studies.scenarios import Scenario
from ipxframe.testing.problem import check_problem
from ipxframe.testing.rules import ConformanceError, require, unchanged


def check_part(part: Part, case: object = "ieee14", *, examples: int = 2, **options: Any) -> None:
    """On a small case, with these options of `solve_case`: it states something, and the same each time and on a
    worker; its formulas are smooth; it bears the outage of any branch; and a power flow confirms the answer."""
    require(isinstance(part, Part), f"{part!r} must be an instance of a Part")
    network, without = read_inputs(case, options.pop("controls", None), options)
    chosen = attrs.evolve(without, parts=(*without.parts, part))
    packed = _packed(part)
    try:
        with unchanged("build must keep nothing on self", part):
            problem, again = ReactiveOpf(network, chosen), ReactiveOpf(network, chosen)
    except InputError as error:
        raise ConformanceError(f"build must state a valid model: {error}") from error
    stated = _trace(problem)
    require(np.isfinite(np.concatenate(stated[:3])).all(), "its formulas must be finite near the start")
    require(_same(stated, _trace(again)), "build must state the same each time")
    require(not _same(stated, _trace(ReactiveOpf(network, without))), "build must add something to this case")
    sent = problem.with_options(parts=(*without.parts, pickle.loads(packed)))
    require(_same(stated, _trace(sent)), "a copy that is sent to a worker must state the same")
    check_problem(problem, examples=examples)
    for row in np.flatnonzero(network.branches.in_service).tolist():
        try:
            found = _trace(
                ReactiveOpf(changed(network, Scenario("", branches_out=[row + 1]), follow_load=False), chosen)
            )
        except (ValueError, LookupError) as error:
            raise ConformanceError(f"build must bear the outage of branch {row + 1}: {error}") from error
        rule = f"its formulas must stay finite without branch {row + 1}; give `at`, to leave out what is out of service"
        require(np.isfinite(np.concatenate(found[:3])).all(), rule)
    answer = solve_case(problem, diagnose=False)
    require(answer.solved, f"the case must end in a confirmed answer, but is {answer.status}: {answer.message}")


def _packed(part: Part) -> bytes:
    try:
        return bytes(cloudpickle.dumps(part))
    except (TypeError, pickle.PicklingError) as error:
        raise ConformanceError(f"it must be possible to pickle it, for a worker: {error}") from error


def _trace(problem: ReactiveOpf) -> list[Any]:
    """The functions at a point near the start, the variables, and the count of limits."""
    variables = problem.variables
    x = np.clip(variables.start + 0.01 * np.cos(np.arange(len(variables))), variables.lower, variables.upper)
    functions = [[problem.objective(x)], problem.equalities(x), problem.inequalities(x)]
    return [*functions, variables.lower, variables.upper, variables.discrete.table, len(problem.statements.limits)]


def _same(first: list[Any], second: list[Any]) -> bool:
    return all(map(np.array_equal, first, second))
