"""Ipopt (from the casadi wheel) and SciPy's trust-constr on a CUTEst problem, with exact Hessians."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from benchmarks.capped import Row
from benchmarks.s2mpj import CutestProblem

# Loaded here, so that no run is charged for it.
casadi.load_nlpsol("ipopt")


class _Callback(casadi.Callback):
    """A Python function of dense vectors as a CasADi function with outputs of the given sparsities."""

    def __init__(self, name: str, function: Callable[..., list[Any]], inputs: list[int], outputs: list[Any]) -> None:
        super().__init__()
        self._function, self._inputs, self._outputs = function, inputs, outputs
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._inputs[index])

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index]

    def eval(self, arguments: list[Any]) -> list[Any]:
        found = self._function(*(argument.full().ravel() for argument in arguments))
        return [casadi.project(casadi.DM(value), shape) for value, shape in zip(found, self._outputs, strict=True)]


def ipopt(problem: CutestProblem, max_iterations: int) -> Row:
    variables, f, c = problem.variables, problem.f, problem.c
    n, m, dense = len(variables), len(problem.row_lower), casadi.Sparsity.dense
    objective = _Callback("f", lambda x: [float(f(x, 0))], [n], [dense(1)])
    rows = _Callback("c", lambda x: [c(x, 0)], [n], [dense(m)])
    derivatives = {
        "grad_f": _Callback("grad_f", lambda x, _: [float(f(x, 0)), f(x, 1)], [n, 0], [dense(1), dense(n)]),
        "jac_g": _Callback("jac_g", lambda x, _: [c(x, 0), c(x, 1)], [n, 0], [dense(m), dense(m, n)]),
        "hess_lag": _Callback(
            "hess_lag",
            lambda x, _, weight, weights: [problem.weighted_hessian(x, weight[0], weights)],
            [n, 0, 1, m],
            [casadi.Sparsity.upper(n)],
        ),
    }
    quiet = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
    options = derivatives | quiet | {"ipopt": {"print_level": 0, "sb": "yes", "max_iter": max_iterations}}
    x = casadi.MX.sym("x", n)
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": objective(x), "g": rows(x)}, options)
    found = solver(
        x0=variables.start, lbx=variables.lower, ubx=variables.upper, lbg=problem.row_lower, ubg=problem.row_upper
    )
    stats = solver.stats()
    status = "solved" if stats["success"] else stats["return_status"]
    return {"status": status, "x": found["x"].full().ravel(), "iterations": stats["iter_count"]}


def trust_constr(problem: CutestProblem, max_iterations: int) -> Row:
    variables, f, c = problem.variables, problem.f, problem.c
    rows = NonlinearConstraint(
        lambda x: c(x, 0),
        problem.row_lower,
        problem.row_upper,
        jac=lambda x: c(x, 1),
        hess=lambda x, weights: problem.weighted_hessian(x, 0.0, weights),
    )
    bounded = np.isfinite([variables.lower, variables.upper]).any()
    found = minimize(
        problem.objective,
        variables.start,
        method="trust-constr",
        jac=problem.gradient,
        hess=lambda x: f(x, 2),
        bounds=Bounds(variables.lower, variables.upper) if bounded else None,
        constraints=[rows],
        options={"maxiter": max_iterations},
    )
    return {"status": "solved" if found.success else found.message, "x": found.x, "iterations": found.nit}
