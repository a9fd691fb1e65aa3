"""The conformance check of a `Problem`."""

from collections.abc import Callable

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.errors import InputError
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.reformulations.checked import checked
from ipxframe.derivatives import check_derivatives
from ipxframe.problems.functions.differences import near_start
from ipxframe.testing.rules import ConformanceError, raising_nothing, require, unchanged

_MISMATCHES_SHOWN = 5


def check_problem(problem: Problem, *, examples: int = 5) -> None:
    """Near its start it is finite and well shaped, it depends on x alone and leaves it be, and its derivatives are
    right."""
    require(isinstance(problem, Problem), f"{problem!r} must be an instance of a Problem")
    with raising_nothing():
        first, second = problem.variables, problem.variables
        require(isinstance(first, Variables), "variables must be a property that gives Variables")
        same = all(np.array_equal(getattr(first, name), getattr(second, name)) for name in ("start", "lower", "upper"))
        require(same, "variables must be the same on every call")
        try:
            with unchanged("no method may change the variables", first):
                for seed in range(examples):
                    _check_near_start(problem, seed)
        except InputError as error:
            raise ConformanceError(str(error)) from error


def _check_near_start(problem: Problem, seed: int) -> None:
    sparse, x, other = checked(problem), near_start(problem.variables, seed), near_start(problem.variables, seed + 1)
    lam, nu = np.ones(len(sparse.equalities(x.copy()))), np.ones(len(sparse.inequalities(x.copy())))
    methods: dict[str, Callable[[Vector], Vector | float]] = {
        "objective": sparse.objective,
        "equalities": sparse.equalities,
        "inequalities": sparse.inequalities,
        "gradient": sparse.gradient,
        "equality_jacobian": lambda at: sparse.equality_jacobian(at).toarray(),
        "inequality_jacobian": lambda at: sparse.inequality_jacobian(at).toarray(),
        "hessian": lambda at: sparse.hessian(at, 1.0, lam.copy(), nu.copy()).toarray(),
    }
    found = {}
    for name, method in methods.items():
        argument = x.copy()
        found[name] = method(argument)
        require(np.array_equal(argument, x), f"{name} must not change x")
        require(np.isfinite(found[name]).all(), f"{name} must be finite near the start")
    for name, method in methods.items():
        for earlier in methods.values():
            earlier(other.copy())
        require(np.allclose(method(x.copy()), found[name], 1e-12, 1e-12), f"{name} must not depend on earlier calls")
    with unchanged("hessian must not change the weights", lam, nu):
        sparse.hessian(x, 2.0, lam, nu)
    wrong = check_derivatives(problem, x)
    require(not wrong, "; ".join(map(str, wrong[:_MISMATCHES_SHOWN])))
