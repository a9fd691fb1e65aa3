import math
import pickle

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings, strategies as st

import ipxframe as ix
from ipxframe.problems.formulas import Formula, Later, Model, ModelProblem, Values
from ipxframe.problems.formulas.functions import COMPOSED, SLOPES
from tests.public.derivatives import assert_exact_derivatives


def summed(values, places, size):
    return values.sum_by(places, size) if isinstance(values, Formula) else np.bincount(places, values, size)


def random_expression(x, seed, steps):
    """The same operations on a formula or on numbers. Each keeps its values moderate."""
    rng, pool = np.random.default_rng(seed), [x]

    def of_size(size):
        chosen = pool[rng.integers(len(pool))]
        return (
            chosen if len(chosen) in (1, size) and rng.random() < 0.7 else chosen[rng.integers(len(chosen), size=size)]
        )

    for _ in range(steps):
        a, size = pool[-1] if rng.random() < 0.6 else pool[rng.integers(len(pool))], int(rng.integers(1, 7))
        operations = [
            lambda a, size: a + of_size(len(a)),
            lambda a, size: 0.5 * a - 0.75 * of_size(len(a)),
            lambda a, size: np.sin(a) * of_size(len(a)),
            lambda a, size: a / (2 + np.cos(of_size(len(a)))),
            lambda a, size: np.tanh(a) ** 2 - rng.integers(2, size=len(a)) * a,
            lambda a, size: (2 + np.sin(a)) ** rng.integers(-1, 4, size=len(a)).astype(float),
            lambda a, size: (2 + np.sin(a)) ** np.cos(of_size(len(a))),
            lambda a, size: np.hypot(a, 1.0),
            lambda a, size: a[rng.integers(len(a), size=size)],
            lambda a, size: a[rng.permutation(len(a))[:size]],
            lambda a, size: summed(a, rng.integers(size, size=len(a)), size),
            lambda a, size: a - np.mean(a),
            lambda a, size: np.concatenate([a, of_size(size)])[:8],
            lambda a, size: np.where(rng.random(len(a)) < 0.5, a, of_size(len(a))),
            lambda a, size: rng.normal(size=(size, len(a))) @ a,
        ]
        pool.append(operations[rng.integers(len(operations))](a, size))
    return pool[-1]


def problem_of(function, start):
    model = Model()
    formula = function(model.variables(np.array(start, dtype=float)))
    model.restrict(formula, 0.0, 0.0)
    return ModelProblem(model)


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.integers(1, 12))
def test_random_formulas_have_numpys_values_and_exact_derivatives(seed, steps):
    rng, model = np.random.default_rng(seed), Model()
    point, is_fixed = rng.uniform(-1, 1, 5), np.arange(5) == rng.integers(10)
    x = model.variables(point, np.where(is_fixed, point, -np.inf), np.where(is_fixed, point, np.inf))
    f, g, h = (random_expression(x, seed + k, steps) for k in range(3))
    model.objective = np.arctan(f.sum())
    model.restrict(np.arctan(g), 0.25, 0.25)
    model.restrict(np.arctan(h), -np.inf, 0.5)
    problem, free = ModelProblem(model), point[~is_fixed]
    numbers = [random_expression(point, seed + k, steps) for k in range(3)]

    assert Values(point)(g) == pytest.approx(numbers[1], abs=1e-12)
    assert problem.objective(free) == pytest.approx(np.arctan(numbers[0].sum()), abs=1e-10)
    assert problem.equalities(free) == pytest.approx(np.arctan(numbers[1]) - 0.25, abs=1e-10)
    assert problem.inequalities(free) == pytest.approx(np.arctan(numbers[2]) - 0.5, abs=1e-10)
    assert_exact_derivatives(problem, free, rng)


@pytest.mark.parametrize("function", [*SLOPES, *COMPOSED], ids=lambda function: function.__name__)
def test_every_function(function):
    def applied(x):
        inner = x * x[::-1] / 2 + (function is np.arccosh)
        return function(*[inner, x][: function.nin]) * x

    start = np.array([0.3, 0.8, 0.5])
    problem = problem_of(applied, start)
    assert problem.equalities(start) == pytest.approx(applied(start))
    assert_exact_derivatives(problem, start, np.random.default_rng(0))


def test_the_patterns_are_sparse_and_built_once():
    problem = problem_of(lambda x: x[1:] * np.exp(x[:-1]), np.ones(1000))
    x, weights = np.full(1000, 0.5), np.ones(999)
    jacobian, hessian = problem.equality_jacobian(x), problem.hessian(x, 1.0, weights, np.zeros(0))
    assert (len(jacobian.pattern), len(hessian.pattern)) == (2 * 999, 2 * 999)
    assert problem.equality_jacobian(2 * x).pattern is jacobian.pattern


def test_an_entry_that_is_not_used_need_not_be_defined():
    problem = problem_of(lambda x: np.where([False, True], np.log(x), x**2) + np.sqrt(x)[1], [-1, 4])
    x = problem.variables.start
    assert problem.equalities(x) == pytest.approx([3, np.log(4) + 2])
    assert_exact_derivatives(problem, x, np.random.default_rng(0))


def test_whole_powers_have_derivatives_at_zero():
    problem = problem_of(lambda x: x ** np.arange(4), np.zeros(4))
    assert np.diag(problem.equality_jacobian(np.zeros(4)).toarray()).tolist() == [0, 1, 0, 0]
    assert np.diag(problem.hessian(np.zeros(4), 1.0, np.ones(4), np.zeros(0)).toarray()).tolist() == [0, 0, 2, 0]


def test_a_sparse_matrix_multiplies_from_either_side():
    matrix, x = scipy.sparse.csr_array([[1.0, 0, 2], [0, 3, 0]]), np.array([1.0, 2, 3])
    assert problem_of(lambda y: (matrix @ y**2) @ matrix, x).equalities(x) == pytest.approx((matrix @ x**2) @ matrix)


def test_a_sum_written_as_a_long_loop_does_not_recurse():
    problem = problem_of(lambda x: sum(np.cos(k * x) for k in range(2000))[[1]], [1.0, 0.0])
    assert problem.equalities(problem.variables.start).tolist() == [2000]


def test_limits_on_variables_become_bounds_unless_they_cross():
    model = Model()
    x = model.variables(np.zeros(3), -1.0, 1.0)
    model.restrict(-2 * x, np.array([-1, 2, 5.0]), np.inf)
    problem = ModelProblem(model)
    assert (problem.variables.lower.tolist(), problem.variables.upper.tolist()) == ([-1, -1], [0.5, 1])
    assert problem.point(np.zeros(2))[:3].tolist() == [0, -1, 0]
    assert problem.inequalities(np.zeros(2)).tolist() == [5]


def test_a_limited_magnitude_may_pass_through_zero():
    model = Model()
    x = model.variables(np.zeros(2))
    model.objective = -x.sum()
    model.restrict(np.hypot(x[0], x[1]), -np.inf, 2.0)
    assert ix.preset().solve(pickle.loads(pickle.dumps(ModelProblem(model)))).x == pytest.approx([2**0.5] * 2)


def test_priced_restrictions_give_way_where_it_is_cheapest():
    model = Model()
    x = model.variables(np.array([5.0]))
    dear, cheap = model.restrict(x, 2.0, np.inf), model.restrict(x**2, 1.0, 1.0)
    problem = ModelProblem(model, {dear: np.array([10.0]), cheap: np.array([1.0])})
    result = ix.preset().solve(problem)
    assert problem.equalities(problem.variables.start).tolist() == [0]
    assert (result.x[0], result.objective) == pytest.approx((2, 3), abs=1e-6)
    assert problem.forces(dear, result.multipliers).ravel() == pytest.approx([4, 0], abs=1e-6)


def test_a_point_changed_in_place_is_evaluated_anew():
    problem, x = problem_of(lambda x: x**2, [1.0]), np.ones(1)
    assert problem.equalities(x) == [1]
    x *= 2
    assert problem.equalities(x) == [4]


def circular(x):
    later = Later("the flow", 2)
    later.define(later * x)
    return later


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (abs, "absolute has no derivatives everywhere"),
        (lambda x: np.maximum(x, 0), "add a variable"),
        (lambda x: x if x[0] > 0 else -x, "no value yet"),
        (lambda x: math.sin(x[0]), "use NumPy's functions"),
        (lambda x: x * [1, 2, 3], "3 entries stands where 2"),
        (lambda x: x * 1j, "real numbers"),
        (np.cumsum, "numpy.cumsum"),
        (circular, "the flow would depend on itself"),
    ],
)
def test_what_a_formula_cannot_do_is_explained(function, message):
    with pytest.raises(ix.InputError, match=message):
        problem_of(function, [1, 2])
