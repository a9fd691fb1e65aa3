import attrs
import numpy as np
import pytest

from ipxframe import InputError, Solver, Status, preset, read_case, solve_case
from ipxframe.problems.opf.network import Controls, TapControl
from ipxframe.problems.opf.network.controls import choose_controls
from ipxframe.problems.opf.options import Options
from tests.opf.networks import PAPER, changed, side_by_side


def test_the_usual_range_widens_to_take_in_the_present_ratio():
    network = changed("ieee14", "branches", [7, 8, 9], ratio=[0.871, 1.1, 1.121])
    spans = [(tap.positions[0], tap.positions[-1]) for tap in choose_controls(network, Options()).taps]
    assert spans == [(0.86, 1.1), (0.9, 1.1), (0.9, 1.14)]
    given = choose_controls(network, Options(tap_range=(0.95, 1.06, 0.05)))
    assert {tap.positions for tap in given.taps} == {(0.95, 1.0, 1.05)}


def test_lines_phase_shifters_and_open_transformers_are_no_controls():
    network = changed(changed("ieee14", "branches", 7, shift_deg=2.0), "branches", 8, in_service=False)
    assert [tap.branch for tap in choose_controls(network, Options()).taps] == [10]


def test_the_user_chooses_the_transformers():
    assert [tap.branch for tap in solve_case("ieee14", taps=[14, 9]).taps] == [9, 14]


def test_a_locked_tap_holds_its_group():
    taps = [
        TapControl(branch=row, positions=(0.94, 0.98), locked=row == 8, group="g" * (row < 10)) for row in (8, 9, 10)
    ]
    answer = solve_case("ieee14", controls=Controls(taps=tuple(taps)))
    assert [tap.branch for tap in answer.taps] == [10]
    assert "branch 8 is locked" in answer.warnings[0]


def test_parallel_transformers_move_together():
    answer = solve_case("ieee57", parallel_together=True, taps=[19, 20, 31])
    first, second, other = answer.taps
    assert (first.ratio, first.group, other.group) == (second.ratio, "4 to 18", "")
    assert answer.moves == 2


def test_each_tap_of_a_group_counts_its_own_steps():
    taps = tuple(TapControl(branch=row, positions=(0.975,), group="g") for row in (8, 9))
    assert [tap.steps for tap in solve_case("ieee14", controls=Controls(taps=taps)).taps] == [-1, 1]


def test_under_a_move_limit_a_group_whose_ratios_differ_stays():
    answer = solve_case("ieee57", parallel_together=True, taps=[19, 20, 31], max_moves=1, vmin=0.9)
    assert [tap.branch for tap in answer.taps] == [31]
    assert "present ratios differ" in answer.warnings[0]


def test_a_step_cost_keeps_taps_near_their_present_ratios():
    free, dear = (solve_case("ieee14", step_cost=cost, **PAPER) for cost in (0, 1))
    assert [abs(tap.steps) for tap in dear.taps] == [1, 1, 1]
    assert [tap.steps for tap in free.taps] == [4, -4, 3]


def test_an_overload_is_reported_or_else_prevented():
    options = {"branch_ratings": {9: 19.0}, **PAPER}
    reported, prevented = (
        solve_case("ieee14", **options),
        solve_case("ieee14", ratings=True, continuous=True, **options),
    )
    assert [(limit.element, limit.limit) for limit in reported.overloads] == [(9, 19)]
    assert prevented.overloads == ()
    assert ("rating", 9) in [limit[:2] for limit in prevented.binding]
    assert prevented.losses_mw > reported.relaxed_losses_mw


def test_voltage_deviation_trades_against_losses():
    answers = [
        solve_case("ieee30", free_slack_q=True, **o) for o in ({}, {"voltage_weight": 30}, {"objective": "voltage"})
    ]
    losses, deviations = zip(*((answer.losses_mw, answer.voltage_deviation) for answer in answers), strict=True)
    assert losses[0] < losses[1] < losses[2]
    assert deviations[0] > deviations[1] > deviations[2]
    assert answers[1].objective_value == pytest.approx(losses[1] + 30 * deviations[1])
    assert answers[2].objective_value == pytest.approx(deviations[2])
    assert answers[2].relaxed_losses_mw is None


@pytest.mark.parametrize("distributed_slack", [False, True])
def test_islands_are_solved_each_with_its_own_reference(distributed_slack):
    options = {"continuous": True, "distributed_slack": distributed_slack, **PAPER}
    apart = [solve_case(case, **options) for case in ("ieee14", "ieee30")]
    together = solve_case(side_by_side("ieee14", "ieee30"), **options)
    assert together.losses_mw == pytest.approx(sum(answer.losses_mw for answer in apart), abs=1e-4)
    assert together.initial_losses_mw == pytest.approx(sum(answer.initial_losses_mw for answer in apart), abs=1e-4)


def test_an_island_with_no_reference_takes_its_largest_generator():
    answer = solve_case(changed("ieee14", "buses", 0, kind=2), **PAPER)
    assert answer.losses_mw == pytest.approx(13.630091, abs=1e-4)
    assert "bus 1 serves as reference" in answer.warnings[0]


def test_bus_numbers_and_their_order_do_not_matter():
    network = changed("ieee14", "buses", number=lambda number: 1000 - 7 * number)
    network = changed(network, "generators", bus=lambda number: 1000 - 7 * number)
    network = changed(network, "branches", from_bus=lambda n: 1000 - 7 * n, to_bus=lambda n: 1000 - 7 * n)
    assert solve_case(network, shunts={937: [19]}, **PAPER).losses_mw == pytest.approx(13.630091, abs=1e-4)


def test_generators_of_one_bus_share_its_output_within_their_limits():
    network = changed("ieee14", "generators", [2, 3], bus=2, qmax_mvar=[np.inf, 24])
    answer = solve_case(network, vmin=0.9, free_slack_q=True)
    assert all(unit.qmin_mvar <= unit.q_mvar <= (unit.qmax_mvar or np.inf) + 1e-4 for unit in answer.generators[1:])
    assert sum(unit.p_mw for unit in answer.generators) == pytest.approx(259 + answer.losses_mw, abs=1e-5)


def test_a_near_zero_impedance():
    answer = solve_case(changed("ieee14", "branches", 6, r_pu=0.0, x_pu=1e-6), **PAPER)
    assert answer.solved
    assert answer.buses[3].vm_pu == pytest.approx(answer.buses[4].vm_pu, abs=1e-5)


def test_a_point_that_the_solver_wrongly_calls_solved_is_refused():
    class Careless(Solver):
        def solve(self, problem, **options):
            result = super().solve(problem, **options)
            result.x[np.flatnonzero(problem.variables.upper == 1.05)[0]] += 0.01
            return result

    answer = solve_case("ieee14", solver=Careless(**attrs.asdict(preset(), recurse=False)), diagnose=False, **PAPER)
    assert (answer.status, answer.losses_mw, answer.power_flow.holds) == (Status.NUMERICAL_FAILURE, None, False)
    assert "bus 1 is at 1.0600 pu" in answer.message


def test_a_search_that_is_stopped_gives_its_best_answer_or_none():
    whole = solve_case("ieee57")

    def stopped_after(count):
        calls = []
        return solve_case("ieee57", callback=lambda *_: calls.append(None) or len(calls) >= count)

    early, late = stopped_after(3), stopped_after(whole.iterations - 1)
    assert (early.status, early.losses_mw, early.diagnosis) == (Status.INTERRUPTED, None, None)
    assert (late.solved, late.stopped, whole.stopped) == (True, True, False)
    assert "cut short" in str(late)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vmin": 1.1, "vmax": 1.0}, "vmin 1.1 lies above vmax 1"),
        ({"vmin": 1.07}, "voltage limits of bus 1 are crossed"),
        ({"vmax": float("nan")}, "vmax must be a positive number"),
        ({"vmin": "0.9"}, "vmin must be a positive number"),
        ({"v_min": 0.9}, "unknown option 'v_min'"),
        ({"tap_range": (1.1, 0.9, 0.02)}, "tap range 1.1:0.9:0.02"),
        ({"tap_range": (0.9, 1.1, 1e-9)}, "more than 10000 positions"),
        ({"taps": 8}, "list of branch rows"),
        ({"shunts": {"9": [0, 5]}}, "from bus or branch numbers"),
        ({"taps": [21]}, "branch 21"),
        ({"shunts": {99: [0, 5]}}, "bus 99"),
        ({"shunts": {9: []}}, "the shunt at bus 9"),
        ({"q_limits": {4: (0, 5)}}, "bus 4, with no generator"),
        ({"voltage_limits": {4: (1.1, 1.0)}}, "the lower first"),
        ({"branch_ratings": {0: 5}}, "branch 0"),
        ({"max_moves": -1}, "max_moves"),
        ({"max_moves": 1, "continuous": True}, "cannot go with continuous"),
        ({"objective": "cost"}, "'losses' or 'voltage'"),
        ({"solver": "best"}, "unknown preset"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        solve_case(read_case("ieee14"), **options)
