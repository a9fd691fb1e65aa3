"""The searches for general problems: known optima, bounds that never cut off a point, and honest endings."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import ipxframe as ix
from ipxframe.core.lifted.tightening import Tightening
from ipxframe.strategies.search import AutomaticSearch, BranchAndBound, MultiStart, OuterApproximation, TabuSearch
from ipxframe.testing.generators import seeds
from tests.search import designs

TERMS = [
    *(lambda a, b: a * b, lambda a, b: (a - b) ** 2, lambda a, b: a**3, lambda a, b: a * a * b, lambda a, b: a**4),
    *(lambda a, b: np.exp(a / 2 - b), lambda a, b: np.log(4 + a), lambda a, b: np.sqrt(7 + a + b)),
    *(lambda a, b: b / (a + 4), lambda a, b: 1 / (a - 3.5), lambda a, b: (a - 0.5) ** -2, lambda a, b: np.sin(a) * b),
    *(lambda a, b: a * a + a * b + b * b, lambda a, b: np.tanh(a + b), lambda a, b: (a + 4) ** (b / 3)),
]
SETS = [[0, 1], range(-3, 4), [-2.5, -1, 0.25, 3], range(3), [-3, -1, 1, 3]]


def random_problem(seed):
    """Its sets, and a function that gives the objective and two inequalities for numbers or for formulas."""
    random = np.random.default_rng(seed)
    kinds, places = random.integers(len(TERMS), size=(3, 3)), random.integers(3, size=(3, 3, 2))
    weights, sets = random.normal(size=(3, 3)), [SETS[k] for k in random.integers(len(SETS), size=3)]

    def row(x, r):
        return sum(w * TERMS[k](x[i], x[j]) for w, k, (i, j) in zip(weights[r], kinds[r], places[r], strict=True))

    some = np.array([random.choice(each) for each in sets], dtype=float)
    limits = [row(some, r) + 0.1 for r in (1, 2)]
    constraint = ix.Constraint(lambda x: [row(x, 1), row(x, 2)], upper=limits)
    problem = ix.FormulaProblem(lambda x: row(x, 0), some, constraints=constraint, discrete=dict(enumerate(sets)))
    points = np.array([*itertools.product(*sets)], dtype=float)
    return problem, points, np.array([[row(x, 0), row(x, 1) - limits[0], row(x, 2) - limits[1]] for x in points]).T


@given(seeds)
@settings(max_examples=60)
def test_the_lifted_form_is_the_problem_and_its_bounds_keep_every_feasible_point(seed):
    problem, points, values = random_problem(seed)
    assert problem.lifted.functions(points.T) == pytest.approx(values, abs=1e-9)
    feasible, variables = (values[1:] <= 0).all(axis=0), problem.variables
    cutoff = np.median(values[0, feasible])
    low, high = Tightening(problem.lifted, variables.discrete).bounds(variables.lower, variables.upper, cutoff)
    z = problem.lifted.lift(points[feasible & (values[0] <= cutoff)].T).T
    assert (z >= low - 1e-7).all() and (z <= high + 1e-7).all()


@given(seeds, st.sampled_from([OuterApproximation(), TabuSearch()]))
@settings(max_examples=30)
def test_the_best_setting_of_a_problem_that_is_not_convex(seed, search):
    problem, _, values = random_problem(seed)
    result = ix.preset(search=search, max_iterations=30).solve(problem)
    assert result.objective == pytest.approx(values[0, (values[1:] <= 0).all(axis=0)].min(), rel=1e-4, abs=1e-5)
    assert result.exhausted <= isinstance(search, OuterApproximation)


@pytest.mark.parametrize(
    ("design", "formulas", "optimum"),
    [
        (designs.pressure_vessel, False, 6059.714),
        (designs.coil_spring, False, 2.65856),
        (designs.stepped_cantilever, False, 64578.19),
        (designs.stepped_cantilever, True, 64578.19),
        (designs.ten_bar_truss, False, 5490.738),
    ],
)
def test_the_default_finds_the_published_design(design, formulas, optimum):
    assert ix.minimize(**design(), formulas=formulas).objective == pytest.approx(optimum, rel=1e-5)


def test_the_gear_train_is_found_though_no_bound_can_tell_its_settings_apart():
    result = ix.minimize(**designs.gear_train())
    assert result.objective == pytest.approx(2.700857e-12, rel=1e-5, abs=0)
    assert not result.exhausted and "Give a time_limit" in result.message
    assert not ix.minimize(**designs.gear_train(), solver=ix.preset(search=BranchAndBound(max_nodes=50))).exhausted


def signs(count):
    weights = np.triu(np.random.default_rng(0).normal(size=(count, count)), 1)
    return ix.FormulaProblem(
        lambda x: (2 * x - 1) @ (weights @ (2 * x - 1)), np.zeros(count), discrete=dict.fromkeys(range(count), bool)
    )


def test_a_time_limit_is_used_unless_the_search_is_exhausted():
    solver = ix.preset(search=AutomaticSearch(effort=0))
    spent, timed = solver.solve(signs(60)), solver.solve(signs(60), time_limit=2)
    assert spent.solved and not (spent.stopped or spent.exhausted) and "stopped at its budget" in spent.message
    assert timed.stopped and not timed.exhausted
    small = solver.solve(signs(6), time_limit=1000)
    assert small.exhausted and not small.stopped and "is exhausted" in small.message


def test_the_power_flow_takes_a_time_limit_as_a_cap():
    assert not ix.solve_case("ieee30", time_limit=1000).stopped


def test_an_exhausted_search_without_a_setting_says_so():
    parity = ix.Constraint(lambda x: 2 * x[0] + 4 * x[1], lower=5, upper=5)
    result = ix.minimize(
        lambda x: x @ x, [0, 0], constraints=parity, discrete={0: range(99), 1: range(99)}, formulas=True
    )
    assert result.status == "infeasible" and result.exhausted


def test_other_starts_find_the_deeper_of_two_wells():
    problem = ix.FormulaProblem(
        lambda x: (x[0] ** 2 - 4) ** 2 + x[0] + x[1], [2, 0], lower=-3, upper=3, discrete={1: bool}
    )
    assert ix.preset(search="dive").solve(problem).x[0] > 0
    assert ix.preset(search=MultiStart()).solve(problem).x[0] < 0 and ix.preset().solve(problem).x[0] < 0


def test_a_setting_that_switches_a_part_off_is_solved_with_all_its_multipliers():
    def rows(x):
        return [x[0] + x[1] - 10 * x[2], 1 - x[0] - x[3]]

    problem = ix.FormulaProblem(
        lambda x: x[3] ** 2 - x[1] + 40 * x[2],
        np.ones(4),
        constraints=ix.Constraint(rows, upper=0),
        lower=0,
        discrete={2: bool},
    )
    result = ix.preset().solve(problem)
    found = result.multipliers
    assert result.x == pytest.approx([0, 0, 0, 1], abs=1e-7) and found.upper[:2].tolist() == [0, 0]
    force = problem.gradient(result.x) + problem.inequality_jacobian(result.x).transposed_times(found.inequality)
    assert force == pytest.approx(found.lower - found.upper, abs=1e-6)


@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_a_callback_sees_all_variables_also_where_a_setting_is_presolved(unit):
    shapes = set()
    result = ix.minimize(
        lambda x: (x[0] / unit - 1.3) ** 2 + (x[1] - 2.6) ** 2 + (x[2] - x[1]) ** 2,
        [0.0, 0.0, 0.0],
        lower=0,
        upper=[5 * unit, 5, 5],
        discrete={1: int},
        formulas=True,
        callback=lambda row, x: shapes.add(x.shape),
    )
    assert result.x == pytest.approx([1.3 * unit, 3, 3], rel=1e-3)
    assert shapes == {(3,)}
