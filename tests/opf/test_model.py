import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from ipxframe.problems.opf.diagnosis.least_violation import LeastViolation
from ipxframe.problems.opf.flow.power_flow import operation_at
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.options import Options
from tests.opf.networks import random_network

seeds = st.integers(0, 2**32)
options = st.builds(
    lambda objective, **rest: Options(**objective, **rest),
    st.sampled_from([{}, {"objective": "voltage"}, {"voltage_weight": 50.0}]),
    ratings=st.booleans(),
    distributed_slack=st.booleans(),
    free_slack_q=st.booleans(),
    flat_start=st.booleans(),
)


def differences(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]).T


def somewhere(problem, rng):
    return problem.variables.start + rng.uniform(-0.1, 0.1, len(problem.variables))


def assert_exact_derivatives(problem, rng):
    x = somewhere(problem, rng)
    sigma, lam, nu = rng.normal(), *(rng.normal(size=len(c(x))) for c in (problem.equalities, problem.inequalities))

    def lagrangian_gradient(y):
        jg, jh = problem.equality_jacobian(y), problem.inequality_jacobian(y)
        return sigma * problem.gradient(y) + jg.transposed_times(lam) + jh.transposed_times(nu)

    for exact, approximate in (
        (problem.gradient(x), differences(problem.objective, x)),
        (problem.equality_jacobian(x).toarray(), differences(problem.equalities, x)),
        (problem.inequality_jacobian(x).toarray(), differences(problem.inequalities, x)),
        (problem.hessian(x, sigma, lam, nu).toarray(), np.tril(differences(lagrangian_gradient, x))),
    ):
        np.testing.assert_allclose(exact, approximate, rtol=1e-6, atol=2e-6)


@settings(max_examples=60)
@given(seeds, options)
def test_derivatives_match_finite_differences(seed, options):
    assert_exact_derivatives(ReactiveOpf(random_network(seed), options), np.random.default_rng(seed))


@settings(max_examples=15)
@given(seeds, options)
def test_least_violation_derivatives_match_finite_differences(seed, options):
    problem = LeastViolation(ReactiveOpf(random_network(seed), options), reactive_price=0.1)
    assert_exact_derivatives(problem, np.random.default_rng(seed))


@given(seeds, st.booleans())
def test_the_model_agrees_with_the_admittance_matrix(seed, distributed_slack):
    problem = ReactiveOpf(random_network(seed), Options(ratings=True, distributed_slack=distributed_slack))
    x, layout, system = somewhere(problem, np.random.default_rng(seed)), problem.layout, problem.system
    operation = operation_at(system, problem.state(x))
    q_lacking = operation.q_generated - problem.reactive_outputs(x)
    balances = np.append(operation.p_extra[layout.p_row >= 0], q_lacking[layout.q_row >= 0])
    loading, rating = operation.loading[layout.rated], system.rating[layout.rated]

    assert problem.objective(x) == pytest.approx(operation.losses, abs=1e-11)
    np.testing.assert_allclose(problem.equalities(x), balances, atol=1e-11)
    worse_end = problem.inequalities(x).reshape(2, -1).max(axis=0)
    np.testing.assert_allclose(worse_end, (loading**2 / rating - rating) / 2, atol=1e-10)


def test_a_point_changed_in_place_is_evaluated_anew():
    problem = ReactiveOpf(random_network(1))
    x = problem.variables.start.copy()
    before = problem.objective(x)
    x[problem.layout.vm] *= 2
    assert problem.objective(x) == pytest.approx(4 * before)
