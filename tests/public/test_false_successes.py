"""Points at which the residuals vanish, or seem to, and which are no minimum."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import ipxframe as ix
from ipxframe.names import KINDS

every_barrier = pytest.mark.parametrize("barrier", KINDS["barrier"].shipped)


@every_barrier
@pytest.mark.parametrize("size", [30, 31])
def test_a_maximum_is_left(size, barrier):
    result = ix.minimize(lambda x: -x @ x, np.zeros(size), lower=-1, upper=1, solver=ix.preset(barrier=barrier))
    assert result.solved
    assert result.objective == pytest.approx(-size, abs=1e-3)


@pytest.mark.parametrize("wells", [1, 31])
def test_the_saddle_of_a_double_well_is_left(wells):
    result = ix.minimize(lambda x: np.sum((x[:wells] ** 2 - 1) ** 2) + x[wells:] @ x[wells:], np.zeros(31))
    assert result.solved
    assert result.objective == pytest.approx(0, abs=1e-8)


@settings(max_examples=30)
@given(
    st.integers(0, 2**32),
    st.one_of(st.integers(1, 100), st.sampled_from([31, 100])),
    st.sampled_from([0.0, 0.3, 1.0]),
    st.sampled_from(["none", "gradient", "both"]),
    st.booleans(),
    st.booleans(),
)
def test_random_maxima_and_saddles(seed, size, share, derivatives, on_it, constrained):
    """In turned coordinates y, each term is y⁴/4 ± a·y²/2, and a constraint may hold one more variable."""
    rng = np.random.default_rng(seed)
    if derivatives == "none" and size > 40:
        size = int(rng.choice([31, 40, size], p=[0.4, 0.4, 0.2]))
    turn = np.linalg.qr(rng.normal(size=(size, size)))[0] if on_it else np.eye(size)
    a = rng.uniform(0.3, 3, size) * np.where(np.arange(size) < max(1, share * size), -1, 1)
    # Off the saddle, the start lies where symmetry leads the steps to it.
    start = np.where(on_it | (a < 0), 0.0, rng.uniform(-1, 1, size))
    options = {}
    if derivatives != "none":
        options["gradient"] = lambda x: ((turn @ x) ** 3 + a * (turn @ x)) @ turn
    if derivatives == "both":
        options["hessian"] = lambda x: turn.T @ ((3 * (turn @ x) ** 2 + a)[:, None] * turn)
    if constrained and a[-1] > 0:
        options["constraints"] = ix.Constraint(lambda x: turn[-1] @ x, lower=0, upper=0, jacobian=lambda x: turn[-1])
    result = ix.minimize(lambda x: np.sum((turn @ x) ** 4 / 4 + a * (turn @ x) ** 2 / 2), start, **options)
    assert result.solved
    assert result.objective == pytest.approx(-np.sum(a[a < 0] ** 2) / 4, abs=1e-5)


def test_a_saddle_that_only_a_constraints_curvature_makes_is_left():
    circle = ix.Constraint(lambda x: x @ x, lower=1, upper=1)
    result = ix.minimize(lambda x: x[0], np.eye(40)[0], constraints=circle)
    assert result.solved
    assert result.objective == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize("start", [0.0, -1e6])
@pytest.mark.parametrize("offset", [1e6, 1e9, 1e12])
def test_a_large_constant_does_not_hide_the_slope(offset, start):
    result = ix.minimize(lambda x: offset + (x[0] - 5) ** 2, [start])
    assert result.solved
    assert result.x == pytest.approx([5], abs=0.02)


@pytest.mark.parametrize("kind", [lambda value: value, float], ids=["float32", "as a Python float"])
def test_an_objective_in_single_precision(kind):
    result = ix.minimize(lambda x: kind(np.sum((x.astype(np.float32) - np.float32([300, -40])) ** 2) + 1000), [0, 0])
    assert result.solved
    assert result.x == pytest.approx([300, -40], abs=0.05)


TABLE = np.array([14, 15, 9, 30, 14, 20, 11, 2, 40, 8])


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: 1e16 + 10 * (x[0] - 5) ** 2,
        lambda x: (1e12 + (x[0] - 5) ** 2) - 1e12,
        lambda x: round((x[0] - 5) ** 2, 1),
        lambda x: TABLE[round(x[0])],
    ],
    ids=["beyond any step", "cancelled", "rounded", "table"],
)
@pytest.mark.parametrize("start", [1.0, 4.0])
def test_differences_that_carry_no_information_are_no_success(objective, start):
    result = ix.minimize(objective, [start], lower=0, upper=9)
    is_right = result.solved and objective(result.x) <= min(objective([k]) for k in range(10)) + 1e-3
    assert is_right or result.status == "numerical_failure"


def test_the_message_names_the_flat_variable_and_what_to_do():
    result = ix.minimize(lambda x: (x[0] - 1) ** 2 + 1e-3 * TABLE[int(x[1])], [0, 4.5], lower=0, upper=9)
    assert "flat in variable 1" in result.message
    assert "interpolate its table" in result.message


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_table_of_discrete_variables_is_searched_and_claims_no_gap(count):
    sets = dict.fromkeys(range(count), range(10))
    result = ix.minimize(lambda x: TABLE[np.round(x).astype(int)].mean(), np.zeros(count), discrete=sets)
    assert (result.solved, result.objective, result.gap) == (True, 2, None)


@pytest.mark.parametrize(
    "objective",
    [lambda x: 0.0, lambda x: (x[1] - 1) ** 2, lambda x: 1 + x[0] ** 4, lambda x: max(x[0] - 1, 0) ** 3 + 7],
    ids=["constant", "idle variable", "quartic", "plateau"],
)
def test_a_minimum_that_really_is_flat_is_solved(objective):
    assert ix.minimize(objective, [0.0, 0.0], lower=-3, upper=3).solved
