"""ipxframe as a method of `scipy.optimize.minimize`."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import attrs
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.optimize import BFGS, Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.sets import Allowed
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.errors import InputError
from ipxframe.core.result import Callback, Iteration, Status
from ipxframe.plain import solve_functions
from ipxframe.problems.constraints import Constraint
from ipxframe.problems.functions.problem import FunctionProblem

# 0 to 4 mean what they do in `linprog`, and 99 is SciPy's code for a stop on request.
_STATUS_CODES = {
    Status.SOLVED: 0,
    Status.ITERATION_LIMIT: 1,
    Status.TIME_LIMIT: 1,
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 3,
    Status.NUMERICAL_FAILURE: 4,
    Status.INTERRUPTED: 99,
}


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    args: tuple[Any, ...] = (),
    jac: Callable[..., Any] | None = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    discrete: Mapping[int, Allowed] | None = None,
    solver: Solver | str = "default",
    time_limit: float | None = None,
    **unknown: object,
) -> OptimizeResult[Any]:
    """For `scipy.optimize.minimize(..., method=scipy_method)`, with all of SciPy's forms of bounds and constraints.

    The options are `maxiter`, `disp`, `discrete` (allowed values by index of variable), `solver` (a `Solver` or a
    preset's name) and `time_limit`; any other gets a warning.
    Beside SciPy's usual fields, the answer holds the whole `Result` as `result`.
    """
    if unknown:
        known = "tol, maxiter, disp, discrete, solver and time_limit"
        warnings.warn(f"ipxframe ignores {', '.join(map(repr, unknown))}; its options are {known}", OptimizeWarning, 3)
    objective, gradient = _Counted(fun, args), _Counted(jac, args) if callable(jac) else None
    if hess is None and hessp is not None:
        hess = _from_products(hessp)
    lower, upper, keep_inside = _bounds(bounds, np.size(x0))
    single = isinstance(constraints, Mapping | LinearConstraint | NonlinearConstraint)
    listed = [constraints] if single else [] if constraints is None else constraints
    converted = [_constraint(index, given, np.size(x0)) for index, given in enumerate(listed)]
    problem = FunctionProblem(
        objective,
        x0,
        gradient=gradient,
        hessian=_hessian(hess, args),
        constraints=[each for each in converted if np.any(each.lower != -np.inf) or np.any(each.upper != np.inf)],
        lower=lower,
        upper=upper,
        discrete=discrete,
        keep_inside=keep_inside,
    )
    result = solve_functions(
        problem, solver, tol, maxiter, time_limit, None if callback is None else _callback(callback)
    )
    if disp:
        print(f"{result.status}: {result.message} Objective {result.objective:g} after {result.iterations} iterations.")
    # After Ctrl-C, the user's functions are not called again.
    was_interrupted = result.status is Status.INTERRUPTED and callback is None
    fields = {
        "x": result.x,
        "fun": result.objective,
        "jac": np.full(len(result.x), np.nan) if was_interrupted else problem.gradient(result.x),
        "success": result.solved,
        "status": _STATUS_CODES[result.status],
        "message": result.message,
        "nit": result.iterations,
        "nfev": objective.calls,
        "njev": 0 if gradient is None else gradient.calls,
        "maxcv": result.residuals.feasibility,
        "result": result,
    }
    return _as_scipy_result(fields)


def _as_scipy_result(fields: dict[str, Any]) -> OptimizeResult[Any]:
    return OptimizeResult(fields)  # type: ignore[call-arg]  # The stubs miss that it is a dict.


@attrs.define
class _Counted:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    calls: int = 0

    def __call__(self, x: Vector) -> Any:
        self.calls += 1
        return self.function(x, *self.args)


def _from_products(product: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, *args: _by_columns(lambda unit: product(x, unit, *args), len(x))


def _by_columns(times: Callable[[Vector], Any], size: int) -> Any:
    """Only the entries that are not zero are kept."""
    columns = (np.ravel(times(np.eye(1, size, k)[0]))[None] for k in range(size))
    return scipy.sparse.vstack([*map(scipy.sparse.csr_array, columns)])


def _hessian(given: Any, args: tuple[Any, ...] = ()) -> Any:
    if not callable(given):
        return "differences" if str(given) in ("2-point", "3-point", "cs") else given

    def as_matrix(*point: Vector) -> Any:
        found = given(*point, *args)
        return _by_columns(found.matvec, found.shape[1]) if isinstance(found, LinearOperator) else found

    return as_matrix


def _bounds(given: Any, size: int) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
    if given is None:
        return -np.inf, np.inf, False
    if isinstance(given, Bounds):
        return given.lb, given.ub, given.keep_feasible
    pairs = list(given)
    if len(pairs) not in (1, size) or any(not hasattr(pair, "__len__") or len(pair) != 2 for pair in pairs):
        raise InputError(f"bounds must be a Bounds, or one (lower, upper) pair for each of the {size} variables")
    lower = [-np.inf if low is None else np.asarray(low).item() for low, _ in pairs]
    upper = [np.inf if high is None else np.asarray(high).item() for _, high in pairs]
    return lower, upper, False


def _constraint(index: int, given: Any, size: int) -> Constraint:
    if isinstance(given, Mapping):
        return _from_dict(index, given)
    if not isinstance(given, LinearConstraint | NonlinearConstraint):
        raise InputError(f"constraint {index} must be a dict, a LinearConstraint or a NonlinearConstraint")
    lower, upper = np.asarray(given.lb, dtype=np.float64), np.asarray(given.ub, dtype=np.float64)
    limited = partial(Constraint, lower=lower, upper=upper, keep_inside=given.keep_feasible)
    if isinstance(given, NonlinearConstraint):
        # SciPy fills a missing Hessian with BFGS, which can't follow a constraint's indefinite curvature.
        hessian = None if isinstance(given.hess, BFGS) else _hessian(given.hess)
        return limited(
            given.fun,
            jacobian=given.jac if callable(given.jac) else None,
            hessian=hessian,
            sparsity=given.finite_diff_jac_sparsity,
        )
    matrix, flat = scipy.sparse.csr_array(cast(Any, given.A)), scipy.sparse.coo_array((size, size))
    if matrix.shape[1] != size:
        raise InputError(f"constraint {index} has {matrix.shape[1]} columns, but there are {size} variables")
    return limited(lambda x: matrix @ x, jacobian=lambda x: matrix, hessian=lambda x, weights: flat)


def _from_dict(index: int, given: Mapping[str, Any]) -> Constraint:
    kind, function, jacobian = str(given.get("type")).lower(), given.get("fun"), given.get("jac")
    if kind not in ("eq", "ineq") or not callable(function) or given.keys() - {"type", "fun", "jac", "args"}:
        raise InputError(f"constraint {index} needs 'type' ('eq' or 'ineq') and 'fun', and may have 'jac' and 'args'")
    args = given.get("args", ())
    return Constraint(
        lambda x: function(x, *args),
        lower=0.0,
        upper=0.0 if kind == "eq" else np.inf,
        jacobian=(lambda x: jacobian(x, *args)) if callable(jacobian) else None,
    )


def _callback(given: Callable[..., Any]) -> Callback:
    """SciPy's `callback(intermediate_result)` and `callback(xk)`, and trust-constr's `callback(xk, state)`."""
    try:
        parameters = list(inspect.signature(given).parameters.values())
    except ValueError:  # Some built-in functions have no signature.
        parameters = []
    by_name = [each.name for each in parameters] == ["intermediate_result"]
    wants_state = sum(each.default is each.empty and each.kind < each.VAR_POSITIONAL for each in parameters) == 2
    count = 0

    def call(row: Iteration, x: Vector) -> bool:
        nonlocal count
        count += 1
        state = _as_scipy_result({"x": x, "fun": row.objective, "nit": count, "maxcv": row.residuals.feasibility})
        try:
            if by_name:
                given(intermediate_result=state)
            elif wants_state:
                return bool(given(x, state))
            else:
                given(x)
        except StopIteration:
            return True
        return False

    return call
