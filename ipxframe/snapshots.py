"""Solves in which nothing may get worse than the case as it stands: best effort, or a chosen part of the network."""

import contextlib
from collections.abc import Callable

import attrs
import numpy as np

from ipxframe.core.discrete.solver import Solver
from ipxframe.core.result import Callback
from ipxframe.presets import preset
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.solving import solve_opf
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network import Controls, SetpointControl
from ipxframe.problems.opf.network.controls import with_settled_controls
from ipxframe.strategies.search.retreat import RoundAndRetreat, combinations

# On a larger snapshot the plain search may take minutes to find any setting, so it is not tried for a second answer.
_MOST_COMBINATIONS = 10_000_000


def solver_for(problem: ReactiveOpf, solver: Solver) -> Solver:
    """Limits that stand at their present values leave little room, which the usual rounding seldom finds."""
    if not (problem.options.may_stay and problem.before.counted):
        return solver
    return attrs.evolve(solver, search=RoundAndRetreat(solver.search, is_optional=solver.search == preset().search))


def best_effort(
    problem: ReactiveOpf, solver: Solver, time_left: Callable[[], float | None], callback: Callback | None
) -> tuple[ReactiveOpf, Answer]:
    """The answer, and the problem that gave it. Where every limit can be met, those are the plain ones."""

    def solved(posed: ReactiveOpf) -> Answer:
        return solve_opf(posed, solver_for(posed, solver), time_left(), callback)

    answer = solved(problem)
    if type(problem) is not ReactiveOpf or problem.before.counted is None:
        return problem, answer
    if not (answer.solved or answer.stopped) and problem.system.regulation.is_shared.any():
        problem = _with_shared_plants_held(problem)
        answer = solved(problem)
    if answer.limits_met and not answer.stopped and combinations(problem.variables) <= _MOST_COMBINATIONS:
        with contextlib.suppress(KeyboardInterrupt):
            plain = problem.with_options(best_effort=False)
            if (usual := solved(plain)).solved and not usual.stopped:
                return plain, usual
    return problem, answer


def _with_shared_plants_held(problem: ReactiveOpf) -> ReactiveOpf:
    """An answer shares by reactive ranges, and the case may not. With these plants as filed, the case is a setting."""
    system, options = problem.system, with_settled_controls(problem.network, problem.options)
    buses = system.number[np.unique(system.regulation.target[system.regulation.is_shared])].tolist()
    controls = options.controls or Controls()
    held = (*controls.setpoints, *(SetpointControl(bus=bus, locked=True) for bus in buses))
    options = attrs.evolve(options, controls=attrs.evolve(controls, setpoints=held))
    return ReactiveOpf(problem.network, options, states=problem.states, before=problem.before)
