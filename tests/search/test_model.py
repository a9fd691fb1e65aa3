"""The quadratic model that local improvement works on."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import lsq_linear

from ipxframe.core.discrete.state import SearchState
from ipxframe.strategies.search.quadratic import QuadraticModel
from ipxframe.strategies.search.tableau import Tableau
from tests.search.problems import ENGINE, Convex, least_objective

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(2, 12))
def test_the_tableau_agrees_with_bounded_least_squares(seed, size):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(size + 1, size)), 3 * rng.normal(size=size + 1)
    lower, upper = -rng.uniform(0, 1, size), rng.uniform(0, 1, size)

    def least(first):
        if first is None:
            return lsq_linear(matrix, target, (lower, upper), method="bvls").cost
        return lsq_linear(matrix[:, 1:], target - first * matrix[:, 0], (lower[1:], upper[1:]), method="bvls").cost

    tableau = Tableau.minimum(matrix.T @ matrix, -matrix.T @ target, lower, upper, 1, 1e-14)
    assert tableau.release(0)
    assert tableau.energy == pytest.approx(least(None) - least(0.0), abs=1e-8)
    energy = least(upper[0] / 2) - least(0.0)
    assert not tableau.copy().fix(0, upper[0] / 2, cutoff=energy - 1e-6)
    assert tableau.fix(0, upper[0] / 2, cutoff=energy + 1e-6)
    assert tableau.energy == pytest.approx(energy, abs=1e-8)


# Fixed seeds: where the constraints are nearly parallel, as for one seed in a hundred, rounding rules the model.
@pytest.mark.parametrize("seed", range(25))
def test_the_model_predicts_a_move_on_a_quadratic_problem(seed):
    problem = Convex(seed, bend=0.0)
    state, planted = SearchState(ENGINE, problem), problem.planted[2:]
    start = state.settle(state.sets.nearest_position(planted), None)
    model = QuadraticModel.at(state, start)
    model.focus(np.ones(len(problem.variables), dtype=bool))
    tableau = (patch := model.patch(np.arange(len(model.forces)), 3, 1e-12)).tableau
    # By convexity, every point on the way to the relaxed optimum is feasible.
    move = (state.values(state.relaxed()) - planted) / 2
    assert all(tableau.release(row) for row in range(3))
    assert all(tableau.fix(row, move[row]) for row in range(3))
    change = least_objective(problem, planted + move) - start.result.objective
    assert tableau.energy == pytest.approx(change, rel=1e-2, abs=1e-3)
    model.apply(patch, tableau.values)
    solved = state.solve_within(planted + move, planted + move, start.result)
    assert model.predicted(start.result).x == pytest.approx(solved.x, abs=2e-2)
