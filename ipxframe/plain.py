"""`minimize`: from plain functions to a result in one call."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ipxframe.core.discrete.sets import Allowed
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.result import Callback, Result
from ipxframe.presets import preset
from ipxframe.problems.functions.problem import Approximation, Constraint, Function, FunctionProblem

# Rounding in a finite difference hides residuals much smaller than this.
_TOLERANCE_WITH_DIFFERENCES = 1e-6


def minimize(
    objective: Function,
    start: ArrayLike,
    *,
    gradient: Function | None = None,
    hessian: Function | Approximation = None,
    constraints: Constraint | Sequence[Constraint] = (),
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    discrete: Mapping[int, Allowed] | None = None,
    keep_inside: ArrayLike = False,
    solver: Solver | str = "default",
    tolerance: float | None = None,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
) -> Result:
    """Solves the `FunctionProblem` of these arguments with a solver, or with the preset of that name.

    `tolerance` and `max_iterations` replace the Engine's, and hold for each of its runs. A given tolerance gets no
    leniency. Left out, it is no tighter than 1e-6 when a gradient or a Jacobian comes from finite differences.
    """
    problem = FunctionProblem(
        objective,
        start,
        gradient=gradient,
        hessian=hessian,
        constraints=constraints,
        lower=lower,
        upper=upper,
        discrete=discrete,
        keep_inside=keep_inside,
    )
    return solve_functions(problem, solver, tolerance, max_iterations, time_limit, callback)


def solve_functions(
    problem: FunctionProblem,
    solver: Solver | str,
    tolerance: float | None,
    max_iterations: int | None,
    time_limit: float | None,
    callback: Callback | None,
) -> Result:
    chosen = preset(solver) if isinstance(solver, str) else solver
    engine = chosen.engine
    if tolerance is not None:
        engine = attrs.evolve(engine, tolerance=tolerance, leniency=1.0)
    elif not problem.has_exact_gradients:
        engine = attrs.evolve(engine, tolerance=max(engine.tolerance, _TOLERANCE_WITH_DIFFERENCES))
    if max_iterations is not None:
        engine = attrs.evolve(engine, max_iterations=max_iterations)
    return attrs.evolve(chosen, engine=engine).solve(problem, time_limit=time_limit, callback=callback)
