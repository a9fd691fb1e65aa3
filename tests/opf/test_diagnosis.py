import attrs

from ipxframe import Status, preset, read_case, solve_case
from ipxframe.grid import Options, ReactiveOpf
from ipxframe.problems.opf.diagnosis.remedies import remedy
from ipxframe.problems.opf.diagnosis.trial_solves import Trials
from tests.opf.networks import PAPER, changed


def diagnosis_of(case, cause, **options):
    """Checks the cause, and that every piece of advice gives the answer that it promises."""
    answer = solve_case(case, **options)
    assert not answer.solved
    assert answer.diagnosis.cause == cause
    assert (answer.status is Status.INFEASIBLE) == (cause != "numerical")
    assert answer.diagnosis.advice or cause == "transfer"
    for advice in answer.diagnosis.advice:
        followed = solve_case(case, **options | advice.options)
        assert followed.solved
        assert followed.losses_mw <= advice.losses_mw + 1e-6
    return answer.diagnosis


def test_voltage_limits_that_conflict():
    diagnosis = diagnosis_of("ieee14", "limits", vmin=1.04, vmax=1.05)
    assert {("vmin", 14), ("vmax", 1)} <= {limit[:2] for limit in diagnosis.violations}
    assert {("qmin", 1), ("qmax", 3)} <= {limit[:2] for limit in diagnosis.conflicts}
    assert [set(advice.options) for advice in diagnosis.advice] == [{"voltage_limits"}, {"q_limits", "shunts"}]


def test_a_bus_short_of_reactive_power_is_named_with_the_amount():
    diagnosis = diagnosis_of(changed("ieee30", "buses", 29, q_load_mvar=30.0), "limits", free_slack_q=True)
    assert diagnosis.violations[0][:2] == ("vmin", 30)
    assert "MVAr of capacitors at bus 30" in diagnosis.advice[-1].text


def test_advice_keeps_the_limits_that_were_given():
    limits = {14: (1.09, 1.1), 2: (0.9, 1.2)}
    diagnosis = diagnosis_of("ieee14", "limits", voltage_limits=limits)
    assert diagnosis.advice[0].options["voltage_limits"][2] == (0.9, 1.2)


def test_the_last_resort_is_one_wider_band_for_all_buses():
    opf = ReactiveOpf(read_case("ieee14"), Options(vmin=1.04, vmax=1.05))
    advice = remedy(opf, Trials(preset(), preset(), lambda: None, None).nearest(opf), 1.0, one_band=True)
    assert advice.flags == ("--vmin", "1.02", "--vmax", "1.09")
    assert solve_case("ieee14", **advice.options).solved


def test_a_load_beyond_the_generators():
    answer = solve_case(changed("ieee14", "buses", p_load_mw=lambda load: 4 * load), continuous=True)
    assert answer.diagnosis.cause == "dispatch"
    assert "772.4 MW at most" in answer.message


def test_a_rating_that_cannot_be_met():
    diagnosis = diagnosis_of("ieee14", "limits", ratings=True, branch_ratings={1: 120})
    assert ("rating", 1) in [limit[:2] for limit in diagnosis.violations]


def test_an_island_without_a_source():
    network = changed("ieee14", "branches", [16, 19], in_service=False)
    assert "bus 14 (14.9 MW)" in diagnosis_of(network, "island").summary
    assert 14 not in [bus.bus for bus in solve_case(network, drop_unsupplied=True).buses]


def test_a_dead_bus_with_no_load_is_only_left_out():
    answer = solve_case(changed(changed("ieee14", "branches", 13, in_service=False), "generators", 4, in_service=False))
    assert answer.solved
    assert "no path to a generator: bus 8" in answer.warnings[0]


def test_a_placeholder_dispatch():
    diagnosis = diagnosis_of(changed("ieee118", "generators", p_mw=0.0), "dispatch", continuous=True)
    assert "0 MW of generation for 4242 MW of load" in diagnosis.summary
    assert diagnosis.advice[0].flags == ("--distributed-slack",)


def test_a_load_that_no_voltage_can_carry():
    network = changed(changed("ieee14", "buses", 13, p_load_mw=1500.0), "generators", 1, p_mw=1525.0, pmax_mw=2000.0)
    lacking = diagnosis_of(network, "transfer").violations[0]
    assert lacking[:2] == ("p_balance", 14)
    assert 0 < lacking.value < 1500


def test_steps_too_coarse_for_the_limits():
    diagnosis = diagnosis_of("ieee14", "discrete", **PAPER | {"tap_range": (0.6, 1.4, 0.8)})
    assert ("--continuous",) in [advice.flags for advice in diagnosis.advice]


def test_too_tight_a_move_limit():
    diagnosis = diagnosis_of(changed("ieee14", "branches", 9, ratio=0.7), "move_limit", max_moves=0, **PAPER)
    assert diagnosis.advice[0].options == {"max_moves": 1}


def test_a_failure_of_the_solver_is_not_blamed_on_the_case():
    hasty = attrs.evolve(preset(), engine=attrs.evolve(preset().engine, max_iterations=1))
    diagnosis = diagnosis_of("ieee14", "numerical", solver=hasty)
    assert (diagnosis.violations, diagnosis.advice[0].options) == ((), {"solver": "default"})


def test_a_request_to_stop_ends_the_diagnosis_too():
    calls, options = [], {"vmin": 1.04, "vmax": 1.05}
    stop_at = solve_case("ieee14", diagnose=False, **options).iterations + 2
    answer = solve_case("ieee14", callback=lambda *_: calls.append(None) or len(calls) == stop_at, **options)
    assert (len(calls), answer.diagnosis, answer.stopped) == (stop_at, None, True)
