"""What every search promises: truthful statuses, stops, moves, and the same answer each time."""

import attrs
import numpy as np
import pytest

from ipxframe.core.discrete.moves import Moves
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.errors import InputError
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.core.result import Status
from ipxframe.presets import preset
from ipxframe.problems.functions import Constraint, FunctionProblem
from ipxframe.strategies.correctors import NoCorrection
from ipxframe.strategies.penalties import SinusoidalPenalty
from ipxframe.strategies.search import (
    AutomaticSearch,
    BranchAndBound,
    Chain,
    Dive,
    LocalImprovement,
    OuterApproximation,
    PenaltyContinuation,
)
from tests.search.problems import ENGINE, QUICK, Convex, fixed

DEFAULT = preset()
every_search = pytest.mark.parametrize(
    "solver",
    [
        Solver(engine=ENGINE, search=search)
        for search in (
            AutomaticSearch(),
            PenaltyContinuation(growth=4),
            Dive(),
            BranchAndBound(),
            LocalImprovement(),
            OuterApproximation(),
            *QUICK.values(),
        )
    ],
    ids=lambda solver: type(solver.search).__name__,
)


def bowl(centre, weights=1.0, values=range(5), start=0.0, **more):
    centre = np.array(centre)
    return FunctionProblem(
        lambda x: np.sum(weights * (x - centre) ** 2),
        np.full(len(centre), start),
        gradient=lambda x: 2 * weights * (x - centre),
        hessian=lambda x: np.diag(2 * weights * np.ones(len(centre))),
        discrete=dict.fromkeys(range(len(centre)), tuple(values)),
        **more,
    )


@every_search
def test_the_answer_is_exactly_on_its_sets_with_the_whole_history(solver):
    rows = []
    result = solver.solve(bowl([0.7, 2.2]), callback=lambda row, x: rows.append(row))
    assert result.solved and result.x.tolist() == [1, 2]
    assert result.history == tuple(rows)
    assert result.gap == pytest.approx(0.13, abs=1e-6)


@every_search
def test_no_feasible_setting_is_told_from_an_infeasible_relaxation(solver):
    between = solver.solve(bowl([1.0], constraints=Constraint(lambda x: x[0], lower=1.3, upper=1.6)))
    assert between.status is Status.INFEASIBLE and "no feasible setting" in between.message
    assert between.relaxed_objective == pytest.approx(0.09, abs=1e-6)
    beyond = solver.solve(bowl([1.0], constraints=Constraint(lambda x: x[0], lower=7)))
    assert beyond.status is Status.INFEASIBLE and beyond.relaxed_objective is None


@every_search
def test_a_value_off_its_set_may_stay_only_under_a_limit(solver):
    problem, present = bowl([-0.5, 3.0]), [-0.5, 1.0]
    assert solver.solve(problem, moves=Moves(present, limit=1)).x.tolist() == [-0.5, 3]
    assert solver.solve(problem, moves=Moves(present, limit=0)).x.tolist() == present
    assert solver.solve(problem, moves=Moves(present)).x.tolist() == [0, 3]


@every_search
def test_a_set_of_one_value(solver):
    assert solver.solve(bowl([0.7, 2.2], values=[3])).x.tolist() == [3, 3]


def test_the_engines_own_limit_is_not_reported_as_infeasibility():
    solver = attrs.evolve(DEFAULT, engine=attrs.evolve(ENGINE, max_iterations=1))
    assert solver.solve(Convex(1)).status is Status.ITERATION_LIMIT


@pytest.mark.parametrize("pairs", [1, 2, 10])
def test_nothing_moves_for_no_gain(pairs):
    weights = np.array([1.0, 0.0] * pairs)
    result = DEFAULT.solve(bowl([2.9] * 2 * pairs, weights), moves=Moves(np.zeros(2 * pairs)))
    assert result.x.tolist() == [3, 0] * pairs


def test_a_step_must_gain_its_cost():
    result = DEFAULT.solve(bowl([4.0] * 12), moves=Moves(np.zeros(12), step_cost=4.0))
    assert result.x.tolist() == [2] * 12


def test_a_limit_is_spent_on_the_greatest_gains():
    weights = np.random.default_rng(0).permutation(np.arange(1.0, 41))
    result = DEFAULT.solve(bowl([3.0] * 40, weights), moves=Moves(np.zeros(40), limit=6))
    assert result.x.tolist() == np.where(weights > 34, 3, 0).tolist()


@pytest.mark.parametrize("present", [[0.0], [0.0, np.nan]])
def test_present_values_are_checked(present):
    with pytest.raises(InputError, match="each of the 2 discrete variables"):
        DEFAULT.solve(bowl([1, 1]), moves=Moves(present))


def test_local_improvement_repairs_an_infeasible_rounding():
    pairs = Constraint(lambda x: x[::2] + x[1::2], upper=3.4, jacobian=lambda x: np.kron(np.eye(8), [1, 1]))
    problem = bowl([2.0, 2.1] * 8, constraints=pairs)
    assert not ENGINE.solve(fixed(problem, np.round(ENGINE.solve(problem).x))).solved
    assert Solver(engine=ENGINE, search=LocalImprovement()).solve(problem).x.tolist() == [1, 2] * 8


def test_a_tiny_problem_is_solved_exactly_though_it_is_not_convex():
    problem = FunctionProblem(
        lambda x: (x[0] - 1) ** 2 / 10 - 9 * np.exp(-9 * (x[0] - 7) ** 2), [0], discrete={0: range(9)}
    )
    assert DEFAULT.solve(problem).x.tolist() == [7]


def test_the_search_is_deterministic():
    first, second = (DEFAULT.solve(Convex(3, discrete=14)) for _ in range(2))
    assert first.solved and first.history == second.history and first.x.tolist() == second.x.tolist()


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("stop", [lambda: True, interrupt])
def test_a_stop_returns_the_best_setting_so_far(stop):
    problem = bowl([0.7, 2.2, 1.4])
    total = DEFAULT.solve(problem).iterations

    def stopped_after(count):
        rows = iter(range(1, total + 1))
        return DEFAULT.solve(problem, callback=lambda row, x: next(rows) == count and stop())

    early, late = stopped_after(1), stopped_after(total // 2)
    assert early.status is Status.INTERRUPTED and early.iterations == 1
    assert late.solved and late.stopped and "cut short" in late.message and late.x.tolist() == [1, 2, 1]
    assert late.iterations <= total // 2 + 1


@pytest.mark.parametrize("search", [DEFAULT.search, BranchAndBound()])
def test_no_time_gives_no_answer(search):
    result = Solver(engine=ENGINE, search=search).solve(Convex(1), time_limit=0)
    assert result.status is Status.TIME_LIMIT and result.iterations == 0


def test_an_interrupt_between_solves_keeps_the_answer():
    class Interrupted(DiscreteSearch):
        def explore(self, state):
            interrupt()

    result = Solver(engine=ENGINE, search=Chain(Dive(), Interrupted())).solve(bowl([0.7]))
    assert result.solved and result.stopped and "cut short" in result.message


def test_the_default_uses_the_engines_penalty():
    class Broken(SinusoidalPenalty):
        def evaluate(self, values, sets):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        preset(penalty=Broken()).solve(bowl([0.7]))


def test_without_inertia_correction_the_continuation_stops_on_a_maximum():
    problem = bowl([1.5], start=1.52)
    solver = Solver(engine=ENGINE, search=PenaltyContinuation(initial_weight=5.0, from_relaxed=False))
    assert solver.solve(problem).x[0] in (1, 2)
    plain = attrs.evolve(preset("paper").engine, corrector=NoCorrection())
    stuck = attrs.evolve(solver, engine=plain).solve(problem)
    assert stuck.status is Status.NUMERICAL_FAILURE and "maximum" in stuck.message
    assert stuck.x[0] == pytest.approx(1.5)
