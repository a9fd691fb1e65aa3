import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import rosen, rosen_der, rosen_hess

import ipxframe as ix
from ipxframe.testing import PlantedProblem, planted_problems


def plain_arguments(problem, gradients):
    jacobians = (problem.equality_jacobian, problem.inequality_jacobian) if gradients else (None, None)
    return {
        "objective": problem.objective,
        "start": problem.variables.start,
        "gradient": problem.gradient if gradients else None,
        "lower": problem.variables.lower,
        "upper": problem.variables.upper,
        "constraints": [
            ix.Constraint(problem.equalities, lower=0, upper=0, jacobian=jacobians[0]),
            ix.Constraint(problem.inequalities, upper=0, jacobian=jacobians[1]),
        ],
    }


@pytest.mark.parametrize("gradients", [True, False])
@settings(max_examples=10)
@given(planted_problems(max_variables=5))
def test_derivatives_are_optional(gradients, problem):
    result = ix.minimize(**plain_arguments(problem, gradients))
    assert result.solved
    assert result.x == pytest.approx(problem.solution, abs=1e-5)


@pytest.mark.parametrize("gradients", [True, False])
def test_many_variables_without_a_hessian(gradients):
    problem = PlantedProblem(1, 40, 8, 10)
    result = ix.minimize(**plain_arguments(problem, gradients))
    assert result.solved
    assert result.x == pytest.approx(problem.solution, abs=1e-4)


@pytest.mark.parametrize(("scale", "offset"), [(1e6, 0), (1, 1e4), (1e3, 1e5)])
def test_differences_cope_with_a_large_objective(scale, offset):
    result = ix.minimize(lambda x: scale * rosen(x) + offset, [-1.2, 1])
    assert result.solved
    assert result.x == pytest.approx([1, 1], abs=1e-4)


def test_differences_do_not_cross_a_bound():
    result = ix.minimize(
        lambda x: math.sqrt(x[0]) ** 4 + x[0] + math.sqrt(x[1]), [1, 0], lower=0, upper=[2, 0], keep_inside=True
    )
    assert result.solved
    assert result.x == pytest.approx([0, 0], abs=1e-6)


def test_a_small_mixed_discrete_problem():
    result = ix.minimize(
        lambda x: (x[0] - 1.3) ** 2 + (x[1] - 2.6) ** 2,
        [0, 0],
        constraints=ix.Constraint(lambda x: x @ x, upper=7),
        discrete={1: {0, 1, 2.5, 4}},
    )
    assert result.solved
    assert result.x[1] == 2.5
    assert result.x[0] == pytest.approx(math.sqrt(0.75), abs=1e-5)
    assert result.gap > 0


def test_functions_may_change_their_argument():
    def objective(x):
        x -= 2
        return x @ x

    assert ix.minimize(objective, [0, 0]).x == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objective": lambda x: x}, "objective returned 2 values"),
        ({"objective": lambda x: None}, "objective returned None"),
        ({"gradient": lambda x: [1, 2, 3]}, r"gradient returned shape \(3,\)"),
        ({"hessian": lambda x: x}, r"hessian returned shape \(2,\)"),
        ({"constraints": np.sum}, "constraint 0 is a"),
        ({"constraints": ix.Constraint(np.sum)}, "constraint 0 limits nothing"),
        ({"constraints": ix.Constraint(np.sin, lower=[0, 2], upper=1)}, "constraint 0 has crossed limits in row 1"),
        ({"constraints": ix.Constraint(np.sin, upper=[1, 2, 3])}, "`upper` has shape"),
        ({"constraints": ix.Constraint(np.sin, upper=1, jacobian=np.cos)}, "jacobian of constraint 0 returned shape"),
        ({"constraints": ix.Constraint(np.sum, lower=9, keep_inside=True)}, "start breaks constraint 0"),
        ({"discrete": {2: [0, 1]}}, "variable 2"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ix.InputError, match=message):
        ix.minimize(**{"objective": rosen, "start": [0, 0]} | arguments)


def with_slips(gradient=0, jacobian=0, hessian=0, curvature=0):
    def row_curvature(x, w):
        return np.diag(-w * np.sin(x)) + curvature * w[2] * np.outer([0, 1, 0], [1, 0, 0])

    rows = ix.Constraint(
        np.sin, upper=1, jacobian=lambda x: np.diag(np.cos(x)) + jacobian * np.eye(3, k=2), hessian=row_curvature
    )
    return ix.FunctionProblem(
        rosen,
        [0, 0, 0],
        gradient=lambda x: rosen_der(x) + gradient * x * [0, 1, 0],
        hessian=lambda x: rosen_hess(x) + hessian * np.eye(3, k=-2),
        constraints=rows,
    )


@pytest.mark.parametrize(
    ("slip", "named"),
    [
        ("gradient", "gradient [1] is"),
        ("jacobian", "inequality_jacobian [0, 2] is 0.1,"),
        ("hessian", "hessian of the objective [2, 0] is 0.1,"),
        ("curvature", "hessian of inequality 2 [1, 0] is 0.1,"),
    ],
)
def test_the_checker_names_the_wrong_entry(slip, named):
    (mismatch,) = ix.check_derivatives(with_slips(**{slip: 0.1}))
    assert str(mismatch).startswith(named)


def test_the_checker_passes_right_derivatives():
    assert ix.check_derivatives(with_slips()) == []
    assert ix.check_derivatives(with_slips(), [300, -20, 1e-3]) == []
