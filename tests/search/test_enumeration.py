"""The searches against enumeration, on random problems that are not power flows."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from ipxframe.core.discrete.moves import Moves
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.result import Status
from ipxframe.strategies.search import AutomaticSearch, BranchAndBound, Dive, LocalImprovement
from tests.search.problems import ENGINE, Convex, cost_of_moves, enumerated, least_objective

seeds = st.integers(0, 10**6)


def merit(problem, search, moves=None):
    """Of the search's answer, after checking it; infinite if the search reports that it has none."""
    result = Solver(engine=ENGINE, search=search).solve(problem, moves=moves)
    if not result.solved:
        assert result.status is Status.INFEASIBLE
        return np.inf
    values = result.x[2:]
    assert result.objective == pytest.approx(least_objective(problem, values), rel=1e-6, abs=1e-6)
    assert result.relaxed_objective <= result.objective + 1e-6
    assert cost_of_moves(problem, moves, values) < np.inf
    return result.objective + cost_of_moves(problem, moves, values)


def random_moves(problem, seed, limit, step_cost):
    """The planted setting, with about half of its values moved off their sets."""
    rng, present = np.random.default_rng(seed), problem.planted[2:]
    return Moves(present + rng.normal(size=len(present)) * rng.choice([0, 0.5], len(present)), limit, step_cost)


@pytest.mark.parametrize("search", [AutomaticSearch(), BranchAndBound()], ids=["default", "branch and bound"])
@settings(max_examples=20)
@given(seeds)
def test_the_best_setting_is_found(search, seed):
    problem = Convex(seed, values=5)
    assert merit(problem, search) == pytest.approx(enumerated(problem), rel=2e-5, abs=1e-5)


@pytest.mark.parametrize("search", [AutomaticSearch(), BranchAndBound()], ids=["default", "branch and bound"])
@settings(max_examples=20)
@given(seeds, st.sampled_from([None, 0, 1, 2]), st.sampled_from([0.0, 0.4]))
def test_the_best_setting_is_found_under_a_limit_and_a_cost(search, seed, limit, step_cost):
    problem = Convex(seed, values=5)
    moves = random_moves(problem, seed, limit, step_cost)
    assert merit(problem, search, moves) == pytest.approx(enumerated(problem, moves), rel=2e-5, abs=1e-5)


@settings(max_examples=15)
@given(seeds, st.sampled_from([None, 1, 2]))
def test_local_improvement_is_exact_where_its_model_is(seed, limit):
    problem = Convex(seed, discrete=4, values=3, bend=0.0)
    moves = Moves(problem.planted[2:], limit)
    best, relaxed = enumerated(problem, moves), ENGINE.solve(problem).objective
    # It passes over gains that are a small part of the gap.
    assert merit(problem, LocalImprovement(), moves) <= best + 0.03 * (best - relaxed) + 1e-5


@settings(max_examples=15)
@given(seeds, st.sampled_from([None, 1, 2]))
def test_a_dive_backtracks_to_a_feasible_setting(seed, limit):
    problem = Convex(seed, discrete=4)
    assert merit(problem, Dive(), Moves(problem.planted[2:], limit)) < np.inf
