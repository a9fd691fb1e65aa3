"""What the Engine does beyond plain Newton steps."""

import gc
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
import scipy.optimize

import ipxframe as ix
from ipxframe.core.engine.kkt import KktMatrix
from ipxframe.core.engine.newton import NewtonSystem
from ipxframe.core.engine.restoration import restore
from ipxframe.core.linear import DenseSolver, LinearSolver, StaticSolver
from ipxframe.core.reformulations.checked import checked
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.grid import Options, ReactiveOpf
from tests.cases import matpower_case

ENGINE = ix.preset().engine


def opf(case, **options):
    return ReactiveOpf(ix.read_case(case), Options(free_slack_q=True, tap_range=(0.9, 1.1, 0.02), **options))


def rounded(problem, x):
    variables = problem.variables
    lower, upper, sets = variables.lower.copy(), variables.upper.copy(), variables.discrete
    lower[sets.indices] = upper[sets.indices] = sets.nearest(x[sets.indices])
    return Wrapper(problem, variables.replace(lower=lower, upper=upper))


class Saddle(ix.Problem):
    """(x₀ − 1)² + (x₁² − 1)². The gradient in x₁ is exactly zero for as long as x₁ is."""

    def __init__(self, start):
        self._variables = ix.Variables(start)

    @property
    def variables(self):
        return self._variables

    def objective(self, x):
        return (x[0] - 1) ** 2 + (x[1] ** 2 - 1) ** 2

    def gradient(self, x):
        return np.array([2 * (x[0] - 1), 4 * x[1] * (x[1] ** 2 - 1)])

    def hessian(self, x, objective_weight, equality_weights, inequality_weights):
        return objective_weight * np.diag([2, 12 * x[1] ** 2 - 4])


class NoInterior(ix.Problem):
    """The equality holds only on the bound of x₀."""

    variables = ix.Variables([0.5, 3.0], lower=[0, -np.inf])

    def objective(self, x):
        return (x[1] - 1) ** 2 - x[0]

    def gradient(self, x):
        return np.array([-1, 2 * (x[1] - 1)])

    def equalities(self, x):
        return np.array([x[0] * (1 + x[1] ** 2)])

    def equality_jacobian(self, x):
        return np.array([[1 + x[1] ** 2, 2 * x[0] * x[1]]])

    def hessian(self, x, objective_weight, equality_weights, inequality_weights):
        return np.diag([0, 2 * objective_weight]) + equality_weights[0] * 2 * np.array([[0, x[1]], [x[1], x[0]]])


@pytest.mark.parametrize("start", [[1.0, 0.0], [5.0, 0.0]], ids=["on it", "heading for it"])
def test_it_leaves_a_saddle_that_symmetry_would_hold_it_on(start):
    result = ENGINE.solve(Saddle(start))
    assert result.solved
    assert np.abs(result.x) == pytest.approx([1, 1])


@pytest.mark.parametrize("barrier", ["log", "modified", "extrapolated"])
def test_constraints_with_no_interior(barrier):
    result = ix.preset(barrier=barrier).engine.solve(NoInterior())
    assert result.solved
    assert result.x == pytest.approx([0, 1], abs=1e-6)


def test_a_warm_start_takes_a_few_iterations():
    problem = opf("ieee300")
    cold = ENGINE.solve(problem)
    again = ENGINE.solve(problem, warm_start=cold)
    fixed = ENGINE.solve(rounded(problem, cold.x), warm_start=cold)
    assert again.solved
    assert again.iterations <= 2
    assert fixed.solved
    assert fixed.iterations <= 12


def test_penalising_and_fixing_reuse_the_one_analysis():
    analysed = []

    @attrs.frozen
    class Counting(LinearSolver):
        def analyse(self, structure):
            analysed.append(structure)
            return DenseSolver().analyse(structure)

    engine, problem = attrs.evolve(ENGINE, linear_solver=Counting()), checked(opf("ieee14"))
    relaxed = engine.solve(problem)
    penalised = engine.solve(problem, warm_start=relaxed, penalty_weight=1e-4)
    assert engine.solve(rounded(problem, penalised.x), warm_start=penalised).solved
    assert len(analysed) == 1


def test_the_static_solver_needs_no_pivoting_on_a_power_network(monkeypatch):
    monkeypatch.delattr("ipxframe.core.linear.static.PivotingSolver")
    engine, problem = attrs.evolve(ENGINE, linear_solver=StaticSolver()), opf("ieee300")
    relaxed = engine.solve(problem)
    assert relaxed.objective * problem.objective_unit == pytest.approx(381.77176, rel=1e-6)
    assert engine.solve(rounded(problem, relaxed.x), warm_start=relaxed).solved


def test_a_solve_leaves_no_factorisations_for_the_garbage_collector():
    def systems():
        return sum(isinstance(thing, NewtonSystem) for thing in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        # The traceback of another test's exception may hold one.
        before = systems()
        ENGINE.solve(opf("ieee30"))
        assert systems() == before
    finally:
        gc.enable()


@pytest.mark.parametrize(("case", "losses"), [("case2848rte", 551.62), ("case6470rte", 2192.76497)])
def test_networks_with_saddles_and_flat_valleys_converge(case, losses):
    problem = opf(matpower_case(case))
    result = attrs.evolve(ENGINE, max_iterations=200).solve(problem)
    assert result.solved
    assert result.objective * problem.objective_unit <= losses * (1 + 1e-6)


@pytest.mark.parametrize("barrier", ["log", "extrapolated"])
@pytest.mark.parametrize(
    "limit",
    [{"lower": [-np.inf, -np.inf, 0]}, {"constraints": ix.Constraint(lambda x: x[2], lower=0)}],
    ids=["bound", "constraint"],
)
def test_the_barrier_does_not_push_an_idle_variable_to_infinity(barrier, limit):
    def valley(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    result = ix.minimize(valley, [-12.0, 1.0, 1.0], solver=ix.preset(barrier=barrier), **limit)
    assert result.solved
    assert result.x[2] < 1e7


def test_a_step_off_a_saddle_leaves_fixed_variables_where_they_are():
    size = 40
    weights = np.linspace(0.01, 1, size)
    start, lower, upper = np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf)
    lower[::4] = upper[::4] = 0.5
    problem = ix.FunctionProblem(
        lambda x: weights @ (x**2 - 1) ** 2,
        start,
        gradient=lambda x: 4 * weights * x * (x**2 - 1),
        hessian=lambda x: np.diag(weights * (12 * x**2 - 4)),
        lower=lower,
        upper=upper,
    )
    result = ENGINE.solve(problem)
    assert result.solved
    assert (result.x[::4] == 0.5).all()


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_problem_can_pass_from_one_thread_to_another():
    problem = opf("ieee57")
    with ThreadPoolExecutor(1) as pool:
        there = pool.submit(ENGINE.solve, problem).result()
    assert ENGINE.solve(problem).objective == there.objective
    del problem
    gc.collect()


def test_an_undefined_residual_meets_no_tolerance():
    assert not ix.Residuals(0.0, np.nan, 0.0).worst <= 1.0


def test_a_slightly_lower_violation_does_not_buy_a_leap_in_the_objective():
    """CUTEst's SPIRAL: the least of the larger of two functions, along a winding valley."""

    def rows(x):
        r = np.hypot(x[0], x[1])
        return x[2] - 0.005 * r**2 - np.array([x[0] - r * np.cos(r), x[1] - r * np.sin(r)]) ** 2

    result = ix.minimize(lambda x: x[2], [1.41831, -4.79462, 1], constraints=ix.Constraint(rows, lower=0))
    assert result.objective == pytest.approx(0, abs=1e-5)
    assert max(row.objective for row in result.history) < 300


def test_the_extrapolated_barrier_needs_fewer_iterations_on_warm_re_solves():
    problem, counts = opf("ieee118"), {}
    relaxed = ENGINE.solve(problem)
    for barrier in ("log", "extrapolated"):
        engine = ix.preset(barrier=barrier).engine
        fixed = engine.solve(rounded(problem, relaxed.x), warm_start=relaxed)
        pulled = engine.solve(problem, warm_start=relaxed, penalty_weight=1e-5)
        assert fixed.solved
        assert pulled.solved
        counts[barrier] = fixed.iterations + pulled.iterations
    assert counts["extrapolated"] < counts["log"]


def test_a_cutoff_ends_a_solve_early_only_if_the_minimum_is_above_it():
    problem = opf("ieee118")
    whole = ENGINE.solve(problem)
    assert ENGINE.solve(problem, cutoff=1.001 * whole.objective).objective == whole.objective
    cut = ENGINE.solve(problem, cutoff=0.9 * whole.objective)
    assert (cut.status, "cutoff" in cut.message) == (ix.Status.INFEASIBLE, True)
    assert cut.iterations < whole.iterations


def test_a_nearly_solved_point_is_not_given_up_for_a_restoration():
    class Strays(ix.StepRule):
        """Once nearly feasible, it leaps away and gives up."""

        def start(self, violation):
            return False

        def choose(self, line, has_strayed):
            violation = line.origin.violation
            leaps = 0 < violation < 1e-3
            return None if has_strayed else ix.Step(line.trial(1 / violation if leaps else 1.0), 1.0), leaps

    circle = ix.Constraint(lambda x: x @ x, lower=2, upper=2)
    problem = ix.FormulaProblem(np.sum, [-1.5, -1.5], constraints=circle)
    result = attrs.evolve(ENGINE, step_rule=Strays(), leniency=1e6).solve(problem)
    assert result.solved
    assert result.x == pytest.approx([-1, -1], abs=1e-3)
    assert result.history[-1].residuals.feasibility > 0.1
    assert not any(row.restoring for row in result.history)


def transport(unit):
    """The last demand follows from the other rows."""
    random, (plants, markets) = np.random.default_rng(0), np.divmod(np.arange(20 * 30), 30)
    costs, flows = random.uniform(1, 100, 600), unit * random.uniform(0, 1, 600) ** 8
    sums = np.vstack([np.eye(20)[plants].T, np.eye(30)[markets].T])
    rows = ix.Constraint(lambda x: sums @ x, lower=sums @ flows, upper=sums @ flows)
    best = scipy.optimize.linprog(costs, A_eq=sums, b_eq=sums @ flows).fun
    return ix.FormulaProblem(lambda x: costs @ x, np.zeros(600), constraints=rows, lower=0), best


@pytest.mark.parametrize("unit", [100, 1e4])
def test_dependent_equalities_cost_most_steps_one_factorisation(unit, monkeypatch):
    (problem, best), shifts, factorise = transport(unit), [], KktMatrix.factorise
    monkeypatch.setattr(KktMatrix, "factorise", lambda *given: shifts.append(given[1]) or factorise(*given))
    result = ENGINE.solve(problem)
    assert result.solved and result.objective == pytest.approx(best, rel=1e-7)
    assert len(shifts) <= result.iterations + 10


def test_a_linear_program_far_from_its_start_takes_few_steps():
    random, periods = np.random.default_rng(0), 1000
    prices = random.uniform(4, 6, periods)
    demands = random.uniform(50, 150, periods) * (1 - np.sin(np.arange(periods) / 8) / 2)

    def balances(x):
        return np.append(0.0, x[periods:-1]) + x[:periods] - x[periods:]

    problem = ix.FormulaProblem(
        lambda x: prices @ x[:periods] + 0.2 * np.sum(x[periods:]),
        np.zeros(2 * periods),
        constraints=[
            ix.Constraint(balances, lower=demands, upper=demands),
            ix.Constraint(lambda x: x[:periods], upper=125),
        ],
        lower=0,
    )
    result = ENGINE.solve(problem)
    assert result.solved and result.iterations <= 22


def test_a_small_objective_of_many_terms_is_polished_and_not_solved_again():
    wanted = np.linspace(-1, 1, 4000)
    result = ENGINE.solve(ix.FormulaProblem(lambda x: 1e-6 * np.sum((x - wanted) ** 2), 0 * wanted, lower=0))
    assert result.solved and result.objective == pytest.approx(1e-6 * np.sum(wanted[:2000] ** 2), rel=1e-5)
    assert max(row.objective for row in result.history[-5:]) < 1.1 * result.objective
    assert sum(row.mu == ENGINE.initial_mu for row in result.history) == 1


def test_a_restoration_may_start_on_a_bound():
    circle = ix.Constraint(lambda x: x @ x, lower=1, upper=1)
    problem = checked(ix.FormulaProblem(np.sum, [0.5, 0.5], constraints=circle, lower=0, upper=1))
    monitor = ENGINE._run(problem, None, None, np.inf, None, np.inf)[1]
    restored = restore(monitor.formulation.model.point(np.array([1.0, 0.01])), 1e-5, ENGINE._steps, monitor)
    assert restored.violation <= 1e-5
