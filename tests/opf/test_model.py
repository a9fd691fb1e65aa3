"""The model on random small grids with random parts."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from ipxframe import preset
from ipxframe.grid import InverterPlant, OperatingState, Options, ReactiveOpf, Statcom, Svc, VoltageDependentLoad
from ipxframe.problems.formulas import Values
from ipxframe.problems.opf.answer.confirmation import confirm, observed_at
from ipxframe.problems.opf.diagnosis.least_violation import LeastViolation
from ipxframe.problems.opf.network import TapControl
from tests.opf.networks import changed, random_network
from tests.opf.user_parts import Export, SeriesCapacitor, VoltageCost
from tests.public.derivatives import assert_exact_derivatives
from tests.public.kkt import assert_kkt_point

seeds = st.integers(0, 2**32)


def with_shifters(network):
    shifters = tuple(TapControl(branch=row, positions=(-4.0, 0.0, 4.0)) for row in (1, 2))
    return {"controls": attrs.evolve(network.declared, shifters=shifters)}


# The options that bring each part in, for a network and two of its buses.
PARTS = {
    "the usual parts": lambda network, buses: {},
    "voltage objective": lambda network, buses: {"objective": "voltage"},
    "ratings": lambda network, buses: {"ratings": True},
    "currents": lambda network, buses: {"current_ratings": True},
    "shared slack": lambda network, buses: {"distributed_slack": True},
    "free slack": lambda network, buses: {"free_slack_q": True, "flat_start": True},
    "reserve": lambda network, buses: {"reserve": 0.1},
    "phase shifters": lambda network, buses: with_shifters(network),
    "svc": lambda network, buses: {"parts": [Svc(buses, -10, [5, 20])]},
    "statcom": lambda network, buses: {"parts": [Statcom(buses, 15)]},
    "inverter": lambda network, buses: {"parts": [InverterPlant(buses, 3, 6, least_power_factor=0.8)]},
    "zip": lambda network, buses: {"parts": [VoltageDependentLoad(impedance=0.4, current=0.3, q_impedance=1)]},
    "capacitor": lambda network, buses: {"parts": [SeriesCapacitor(1)]},
    "export": lambda network, buses: {"parts": [Export([1, 2], 90)]},
    "cost": lambda network, buses: {"parts": [VoltageCost()]},
}
some_parts = st.lists(st.sampled_from([*PARTS]), unique=True, max_size=5)


def problem_with(seed, names, *, states=False):
    network, options = random_network(seed), {"parts": []}
    buses = np.random.default_rng(seed).choice(network.buses.number, 2)
    for name in names:
        more = PARTS[name](network, buses)
        options |= more | {"parts": options["parts"] + more.get("parts", [])}
    other = changed(changed(network, "buses", p_load_mw=lambda load: 0.8 * load), "branches", -1, in_service=False)
    return ReactiveOpf(network, Options(**options), states=[OperatingState("later", other, 0.5)] * states)


def somewhere(problem, rng):
    return problem.variables.start + rng.uniform(-0.1, 0.1, len(problem.variables))


def assert_exact(problem, seed):
    rng = np.random.default_rng(seed)
    assert_exact_derivatives(problem, somewhere(problem, rng), rng)


@pytest.mark.parametrize("name", PARTS)
@settings(max_examples=8)
@given(seeds)
def test_the_derivatives_of_each_part(name, seed):
    assert_exact(problem_with(seed, [name]), seed)


@settings(max_examples=25)
@given(seeds, some_parts, st.booleans())
def test_the_derivatives_of_parts_together_and_of_their_least_violation(seed, names, states):
    problem = problem_with(seed, names, states=states)
    assert_exact(problem, seed)
    assert_exact(LeastViolation(problem, reactive_price=0.1), seed)


@settings(max_examples=60)
@given(seeds, some_parts, st.booleans())
def test_the_model_agrees_with_the_admittance_matrix(seed, names, states):
    problem = problem_with(seed, names, states=states)
    point = problem.point(somewhere(problem, np.random.default_rng(seed)))
    own, observed = Values(point), observed_at(problem, point).values
    for grid in problem.grids:
        branches, buses = grid.branches, grid.buses
        flows = branches.p_from_mw, branches.q_from_mvar, branches.p_to_mw, branches.q_to_mvar, branches.losses_mw
        for formula in (*flows, buses.p_needed_mw, buses.q_needed_mvar, buses.p_slack_mw):
            np.testing.assert_allclose(own(formula), observed(formula), atol=1e-9)


def reduced_inertia(problem, result):
    """Of the KKT matrix on the constraints that bind, by its eigenvalues: (negative ones, rank of the constraints)."""
    x, found = result.x, result.multipliers
    hessian = problem.hessian(x, 1.0, found.equality, found.inequality).toarray()
    room = np.minimum(x - problem.variables.lower, problem.variables.upper - x)
    jacobian = np.vstack(
        [
            problem.equality_jacobian(x).toarray(),
            problem.inequality_jacobian(x).toarray()[problem.inequalities(x) > -1e-3],
            np.eye(len(x))[room < 1e-3],
        ]
    )
    _, sizes, directions = np.linalg.svd(jacobian)
    basis = directions[: np.count_nonzero(sizes > 1e-8)]
    # A direction along which the losses do not change must not count as a negative one.
    curvature = hessian + np.tril(hessian, -1).T + 1e-4 * np.eye(len(x))
    matrix = np.block([[curvature, basis.T], [basis, np.zeros((len(basis),) * 2)]])
    return np.count_nonzero(np.linalg.eigvalsh(matrix) < 0), len(basis)


def test_inertia_and_residuals_on_random_grids_with_random_parts():
    solved = []

    @settings(max_examples=60)
    @given(seeds, some_parts)
    def check(seed, names):
        problem = problem_with(seed, names).with_options(continuous=True)
        result = attrs.evolve(preset().engine, max_iterations=100).solve(problem)
        wanted = len(result.x), len(problem.equalities(result.x)), 0
        assert {row.inertia for row in result.history if not row.restoring} <= {wanted}
        solved.append(result.solved)
        if result.solved:
            assert_kkt_point(problem, result, tolerance=1e-6)
            negative, rank = reduced_inertia(problem, result)
            assert negative == rank
            assert confirm(problem, result.x)[1] == []

    check()
    assert np.mean(solved) > 0.6


def test_the_released_views_of_a_point():
    problem = ReactiveOpf(random_network(1))
    x = preset().engine.solve(problem).x
    operation = observed_at(problem, problem.point(x)).operation
    assert problem.state(x).vm == pytest.approx(operation.state.vm)
    assert problem.reactive_outputs(x) == pytest.approx(operation.q_generated, abs=1e-7)
