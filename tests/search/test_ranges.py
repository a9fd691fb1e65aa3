"""Integers, ranges and multiples, which are never listed."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st

import ipxframe as ix
from ipxframe.names import KINDS
from ipxframe.strategies import PolynomialPenalty, SinusoidalPenalty
from tests.search.problems import QUICK


@given(st.integers(-40, 40), st.integers(1, 30), st.sampled_from([1, 3, -2]), st.floats(-150, 150))
def test_a_range_behaves_as_the_list_of_its_values(first, count, step, value):
    values = range(first, first + count * step, step)
    even, listed = (ix.Variables([0, 0], discrete={0: each, 1: [1, 2]}).discrete for each in (values, [*values]))
    at = np.array([round(value, 3), 1.2])
    assert np.array_equal(even.table, listed.table) and np.array_equal(even.counts, listed.counts)
    assert np.array_equal(even.nearest_position(at), listed.nearest_position(at))
    assert np.array_equal(even.interval(at), listed.interval(at))
    for penalty in (SinusoidalPenalty(), PolynomialPenalty()):
        assert np.array_equal(penalty.evaluate(at, even), penalty.evaluate(at, listed))


@pytest.mark.parametrize("penalty", KINDS["penalty"].shipped)
@pytest.mark.parametrize("values", [int, range(-(10**7), 10**7)])
def test_both_penalties_reach_far_integers_without_listing_them(penalty, values):
    tracemalloc.start()
    try:
        problem = ix.FormulaProblem(
            lambda x: np.sum((x - [1234567.3, -7.8]) ** 2), [0, 0], discrete={0: values, 1: values}
        )
        result, peak = ix.preset(penalty=penalty, search="penalty").solve(problem), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.x.tolist() == [1234567, -8] and peak < 5e7


@pytest.mark.parametrize("formulas", [False, True])
@pytest.mark.parametrize("search", KINDS["search"].shipped)
def test_every_search_takes_sets_with_no_end(search, formulas):
    result = ix.minimize(
        lambda x: np.sum((x - [41.3, -0.32, 0.9]) ** 2),
        [0, 0, 0],
        discrete={0: int, 1: ix.Multiples(0.1), 2: bool},
        formulas=formulas,
        solver=ix.preset(search=QUICK.get(search, search)),
    )
    assert result.solved and result.x.tolist() == [41, -0.3, 1]


def test_multiples_keep_an_end_that_rounding_would_lose():
    sets = ix.Variables([0, 0], 0, [0.3, 2], {0: ix.Multiples(0.1), 1: ix.Multiples(0.75, offset=-1)}).discrete
    assert [sets.allowed(row).tolist() for row in (0, 1)] == [[0, 0.1, 0.2, 0.3], [0.5, 1.25, 2]]


def test_moves_on_integers():
    problem = ix.FormulaProblem(lambda x: np.sum([1, 2] * (x - 10) ** 2), [0, 0], discrete={0: int, 1: int})
    assert ix.preset().solve(problem, moves=ix.Moves([3, 3], limit=1)).x.tolist() == [3, 10]
    assert ix.preset().solve(problem, moves=ix.Moves([3, 3], step_cost=4)).x.tolist() == [8, 9]


@pytest.mark.parametrize(
    ("discrete", "message"),
    [
        ({0: float}, "must be numbers, a range, int"),
        ([0], "must map the index"),
        ({0: range(5, 9)}, "no allowed value"),
    ],
)
def test_bad_sets_are_named(discrete, message):
    with pytest.raises(ix.InputError, match=message):
        ix.Variables([0], upper=3, discrete=discrete)
