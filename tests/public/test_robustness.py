"""What goes wrong for users of other solvers."""

import signal

import attrs
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings

import ipxframe as ix
from ipxframe.core.linear import DenseSolver, PivotingSolver, StaticSolver
from ipxframe.names import KINDS
from ipxframe.testing import PlantedProblem, planted_problems
from tests.public.kkt import assert_kkt_point

METHODS = ["objective", "gradient", "equalities", "equality_jacobian", "inequalities", "inequality_jacobian", "hessian"]
every_method = pytest.mark.parametrize("method", METHODS)
every_barrier = pytest.mark.parametrize("barrier", KINDS["barrier"].shipped)


def planted():
    return PlantedProblem(5, 4, 1, 2)


def tampered(method, change):
    """A planted problem whose `method` returns change(its true result, x)."""

    def changed(self, x, *weights):
        return change(getattr(PlantedProblem, method)(self, x, *weights), x)

    return type("Tampered", (PlantedProblem,), {method: changed})(5, 4, 1, 2)


def path_of(problem):
    points = []
    ix.preset().solve(problem, callback=lambda row, x: points.append(x))
    return points


@every_method
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_it_backs_off_from_an_undefined_trial_point(method, bad):
    hole, visits = path_of(planted())[1], []

    def spoil(value, x):
        visits.append(np.abs(x - hole).max() < 1e-9)
        return np.full_like(value, bad) if visits[-1] else value

    problem = tampered(method, spoil)
    assert_kkt_point(problem, ix.preset().solve(problem))
    assert any(visits)


@every_method
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_undefined_start_names_the_function(method, bad):
    with pytest.raises(ix.InputError, match=rf"^{method} is NaN or infinite at the start"):
        ix.preset().solve(tampered(method, lambda value, x: np.full_like(value, bad)))


@every_method
@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), ValueError("mine"), StopIteration("mine")], ids=repr)
def test_an_exception_in_a_users_function_propagates_unchanged(method, error):
    trap = path_of(planted())[1]

    def fail(value, x):
        if np.array_equal(x, trap):
            raise error
        return value

    with pytest.raises(type(error)) as raised:
        ix.preset().solve(tampered(method, fail))
    assert raised.value is error


@every_method
def test_a_wrong_shape_names_the_function(method):
    with pytest.raises(ix.InputError, match=rf"^{method} returned shape"):
        ix.preset().solve(tampered(method, lambda value, x: np.ones((9, 7))))


@pytest.mark.parametrize("method", ["equality_jacobian", "inequality_jacobian", "hessian"])
def test_the_sparsity_pattern_may_change_between_calls(method):
    random = np.random.default_rng(0)

    def reshuffle(value, x):
        rows, columns = np.nonzero(value)
        order = random.permutation(np.concatenate([np.arange(len(rows)), random.integers(len(rows), size=3)]))
        shares = value[rows, columns][order] / np.bincount(order)[order]
        return scipy.sparse.coo_array((shares, (rows[order], columns[order])), shape=value.shape)

    result = ix.preset().solve(tampered(method, reshuffle))
    assert_kkt_point(planted(), result)
    assert result.iterations == len(path_of(planted()))


def test_entries_may_be_missing_from_the_first_pattern():
    product = ix.Constraint(
        lambda x: x[0] + x[0] * x[1],
        lower=2,
        upper=2,
        jacobian=lambda x: scipy.sparse.csr_array([[1 + x[1], x[0]]]),
        hessian=lambda x, w: scipy.sparse.csr_array([[0, w[0]], [w[0], 0]]),
    )
    result = ix.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 1) ** 2, [0, 0], constraints=product)
    assert result.solved
    assert result.x == pytest.approx([1, 1], abs=1e-5)


@every_barrier
def test_more_equalities_than_variables_but_consistent(barrier):
    rows = ix.Constraint(
        lambda x: [x[0] + x[1] - 3, x[0] * x[1] - 2, x @ x - 5, 2 * x[0] - x[1]],
        lower=0,
        upper=0,
        jacobian=lambda x: [[1, 1], x[::-1], 2 * x, [2, -1]],
    )
    for start in np.random.default_rng(0).uniform(-1e-9, 1e-9, (50, 2)) + np.array([3, 1]):
        problem = ix.FunctionProblem(np.sum, start, gradient=np.ones_like, constraints=rows, lower=0)
        result = ix.preset(barrier=barrier).solve(problem)
        assert_kkt_point(problem, result)
        assert result.x == pytest.approx([1, 2])
        assert np.abs(result.multipliers.equality).max() < 100


@every_barrier
@pytest.mark.parametrize("linear_solver", [DenseSolver(), PivotingSolver(), StaticSolver()], ids=repr)
def test_many_dependent_equalities_keep_their_multipliers_bounded(barrier, linear_solver):
    def rows(x):
        a, b = x.reshape(2, -1)
        return np.concatenate([a + b - 3, a * b - 2, a**2 + b**2 - 5, 2 * a - b])

    def jacobian(x):
        a, b, one = *map(np.diag, x.reshape(2, -1)), np.eye(len(x) // 2)
        return scipy.sparse.csr_array(np.block([[one, one], [b, a], [2 * a, 2 * b], [2 * one, -one]]))

    start = np.repeat([3.0, 1.0], 10) + np.random.default_rng(0).uniform(-0.3, 0.3, 20)
    constraint = ix.Constraint(rows, lower=0, upper=0, jacobian=jacobian)
    problem = ix.FunctionProblem(np.sum, start, gradient=np.ones_like, constraints=constraint, lower=0)
    result = attrs.evolve(ix.preset(barrier=barrier).engine, linear_solver=linear_solver).solve(problem)
    assert_kkt_point(problem, result)
    assert np.abs(result.multipliers.equality).max() < 1e4


@every_barrier
def test_no_constraints(barrier):
    from scipy.optimize import rosen, rosen_der, rosen_hess

    problem = ix.FunctionProblem(rosen, [-1.2, 1], gradient=rosen_der, hessian=rosen_hess)
    result = ix.preset(barrier=barrier).solve(problem)
    assert_kkt_point(problem, result)
    assert result.x == pytest.approx([1, 1])


def test_every_variable_fixed():
    problem = ix.FunctionProblem(lambda x: x @ x, [0, 0], gradient=lambda x: 2 * x, lower=[1, -2], upper=[1, -2])
    result = ix.preset().solve(problem)
    assert_kkt_point(problem, result)
    assert result.objective == 5


def test_crossed_bounds_name_the_variable():
    with pytest.raises(ix.InputError, match="variable 1 has crossed bounds"):
        ix.minimize(np.sum, [0, 0], lower=[0, 2], upper=1)


INFEASIBLE = {
    "two planes": ([ix.Constraint(np.sum, lower=1, upper=1), ix.Constraint(np.sum, lower=2, upper=2)], -np.inf),
    "disc and half plane": ([ix.Constraint(lambda x: x @ x, upper=1), ix.Constraint(np.sum, lower=3)], -np.inf),
    "imaginary circle": ([ix.Constraint(lambda x: x @ x, lower=-1, upper=-1)], -np.inf),
    "against the bounds": ([ix.Constraint(np.sum, upper=-1)], 0.0),
    "by a hair": ([ix.Constraint(np.sum, upper=-1e-4)], 0.0),
    "hidden by scaling": ([ix.Constraint(lambda x: 1e6 * (x @ x), upper=-1e-3)], -np.inf),
}


@every_barrier
@pytest.mark.parametrize("name", INFEASIBLE)
def test_an_infeasible_problem_is_said_to_be_so(barrier, name):
    constraints, lower = INFEASIBLE[name]
    result = ix.preset(barrier=barrier).solve(
        ix.FunctionProblem(lambda x: x @ x, [2.0, 0.5], constraints=constraints, lower=lower)
    )
    assert result.status == "infeasible"
    assert result.iterations <= 200


class Contradicted(PlantedProblem):
    """Asks for an objective below the least one."""

    def inequalities(self, x):
        return np.append(super().inequalities(x), self.objective(x) + 1e-3)

    def inequality_jacobian(self, x):
        return np.vstack([super().inequality_jacobian(x), self.gradient(x)])

    def hessian(self, x, objective_weight, equality_weights, inequality_weights):
        return super().hessian(x, objective_weight + inequality_weights[-1], equality_weights, inequality_weights[:-1])


@every_barrier
@pytest.mark.parametrize("name", ["default", "paper"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=5)
@given(planted_problems(max_variables=4))
def test_success_is_never_claimed_at_an_infeasible_point(name, barrier, drawn):
    engine = attrs.evolve(ix.preset(name, barrier=barrier).engine, max_iterations=100)
    result = engine.solve(Contradicted(drawn.seed, drawn.size, drawn.equality_count, drawn.inequality_count))
    assert not result.solved


@every_barrier
def test_an_unbounded_problem_is_said_to_be_so(barrier):
    line = ix.Constraint(lambda x: x[0] - x[1], lower=0, upper=0, jacobian=lambda x: [1, -1])
    problem = ix.FunctionProblem(np.sum, [1, 0], gradient=np.ones_like, constraints=line, upper=5)
    engine = attrs.evolve(ix.preset(barrier=barrier).engine, max_iterations=100)
    assert engine.solve(problem).status == "unbounded"


@every_barrier
def test_a_variable_kept_inside_is_never_evaluated_outside(barrier):
    seen = []

    def objective(x):
        seen.append(x[0])
        return (x[0] + 1) ** 2 + (x[1] + 1) ** 2

    solver = ix.preset(barrier=barrier)
    result = ix.minimize(objective, [-3, -3], lower=0, upper=4, keep_inside=[True, False], solver=solver)
    assert result.solved
    assert result.x == pytest.approx([0, 0], abs=1e-5)
    assert 0 <= min(seen) <= max(seen) <= 4


@every_method
def test_ctrl_c_stops_at_once_and_keeps_the_last_iterate(method):
    path, after = path_of(planted()), []

    def interrupt(value, x):
        if after or np.array_equal(x, path[2]):
            after.append(x)
            signal.raise_signal(signal.SIGINT)
        return value

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = ix.preset().solve(tampered(method, interrupt))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (result.status, result.iterations, len(after)) == ("interrupted", 2, 1)
    assert np.array_equal(result.x, path[1])


def test_a_time_limit_stops_at_once_and_keeps_the_last_iterate(monkeypatch):
    path, points = path_of(planted()), []
    with monkeypatch.context() as patch:
        patch.setattr("time.monotonic", lambda: 10.0 * len(points))
        result = ix.preset().solve(planted(), time_limit=25, callback=lambda row, x: points.append(x))
    assert (result.status, result.iterations) == ("time_limit", 3)
    assert np.array_equal(result.x, path[2])


def test_a_stopped_solve_goes_on_from_its_result():
    stopped = ix.preset().solve(planted(), callback=lambda row, x: row.number == 4)
    assert (stopped.status, stopped.iterations) == ("interrupted", 4)
    assert_kkt_point(planted(), ix.preset().solve(planted(), warm_start=stopped))
