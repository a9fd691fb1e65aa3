import itertools

import numpy as np
import pytest
from hypothesis import Phase, given, settings, strategies as st

import ipxframe as ix
from ipxframe.names import KINDS, resolve
from ipxframe.strategies.search import PenaltyContinuation
from ipxframe.testing import PlantedProblem, discrete_sets, planted_problems
from tests.public.kkt import assert_kkt_point

PARTS = ("barrier", "penalty", "inertia", "step")
COMBINATIONS = list(itertools.product(*(KINDS[kind].shipped for kind in PARTS)))


@pytest.mark.parametrize("barrier", KINDS["barrier"].shipped)
@settings(max_examples=40, phases=[Phase.generate])
@given(planted_problems(max_variables=12))
def test_every_barrier_finds_a_planted_optimum(barrier, problem):
    result = ix.preset(barrier=barrier).solve(problem)
    assert_kkt_point(problem, result)
    assert result.x == pytest.approx(problem.solution, abs=1e-6)


@pytest.mark.parametrize("names", COMBINATIONS, ids="-".join)
@settings(max_examples=4, phases=[Phase.generate])
@given(planted_problems(max_variables=5))
def test_every_combination_finds_a_planted_optimum(names, problem):
    result = ix.preset(**dict(zip(PARTS, names, strict=True))).solve(problem)
    assert_kkt_point(problem, result)
    assert result.x == pytest.approx(problem.solution, abs=1e-6)


class Discrete(PlantedProblem):
    """The last variable has an uneven set, in which one value lies just beside the relaxed optimum."""

    @property
    def variables(self):
        given = super().variables
        allowed = self.solution[-1] + np.array([-1.0, -0.4, 0.02, 0.45, 1.5])
        return ix.Variables(given.start, given.lower, given.upper, {self.size - 1: allowed})


@pytest.mark.parametrize("names", COMBINATIONS, ids="-".join)
def test_every_combination_ends_exactly_on_an_allowed_value(names):
    problem = Discrete(3, 4, 1, 2)
    result = ix.preset(
        **dict(zip(PARTS, names, strict=True)), search=PenaltyContinuation(initial_weight=1e-3, growth=4)
    ).solve(problem)
    assert result.solved, result.message
    assert result.x[-1] == problem.solution[-1] + 0.02
    assert np.abs(problem.equalities(result.x)).max() <= 1e-8
    assert problem.inequalities(result.x).max() <= 1e-8
    assert any(row.penalty_weight > 0 for row in result.history)


@pytest.mark.parametrize("name", KINDS["penalty"].shipped)
@given(discrete_sets(), st.floats(1e-3, 1 - 1e-3))
def test_a_penalty_is_zero_on_its_set_and_positive_off_it(name, sets, share):
    penalty = resolve("penalty", name)
    for row in range(len(sets)):
        allowed = sets.allowed(row)
        off = np.concatenate([allowed[:-1] + share * np.diff(allowed), [allowed[0] - share, allowed[-1] + share]])
        values = np.concatenate([allowed, off])
        found = penalty.evaluate(values, ix.DiscreteSets.of(range(len(values)), [allowed] * len(values)))[0]
        assert np.abs(found[: len(allowed)]).max() <= 1e-20
        assert found[len(allowed) :].min() > 1e-14
        assert found[len(allowed) : -2].max(initial=0) <= 1 + 1e-12
