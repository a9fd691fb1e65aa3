import importlib.util
import json

import pytest

from ipxframe import InputError, Status, solve_case
from ipxframe.cli import main
from ipxframe.grid import Answer, Svc
from ipxframe.studies import batch, plan, schedule
from ipxframe.studies.scenarios import Scenario
from tests.cases import shared_file
from tests.opf.networks import REFERENCE_MODEL, changed
from tests.opf.user_parts import LowVoltage


def outside_margin(answer, folder):
    """By bisection on PYPOWER's equations, on the written case."""
    spec = importlib.util.spec_from_file_location("check_outages", shared_file("check_outages.py"))
    check = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(check)
    answer.write_case(folder / "solved.m")
    grid, low, high = check.Grid(str(folder / "solved.m")), 0.0, 2.0
    p, load = grid.p, grid.load
    while high - low > 1e-3:
        share = (low + high) / 2
        grid.p, grid.load = (1 + share) * p, (1 + share) * load
        low, high = (low, share) if grid.flow(-1, grid.start) is None else (share, high)
    return low


@pytest.fixture(scope="module")
def greatest():
    return solve_case("ieee57", objective="load-margin", **REFERENCE_MODEL)


def test_the_greatest_margin_is_above_that_of_the_least_losses(greatest):
    assert (greatest.initial_load_margin, greatest.plain_load_margin) == pytest.approx((0.617, 0.631), abs=0.005)
    assert greatest.load_margin > 0.7 and greatest.losses_mw > greatest.plain_losses_mw
    assert (greatest.objective, greatest.devices, greatest.costs) == ("load-margin", (), ())


def test_another_power_flow_finds_the_same_margin(greatest, tmp_path):
    assert greatest.load_margin == pytest.approx(outside_margin(greatest, tmp_path), abs=0.002)


def test_the_curves_run_from_the_answers_voltages_to_the_nose(greatest, tmp_path):
    weakest = greatest.pv_curves[0]
    assert weakest.bus == 31 and weakest.vm_pu[0] == pytest.approx(greatest.buses[30].vm_pu, abs=1e-6)
    assert (weakest.shares[-1], weakest.initial_shares[-1]) == (greatest.load_margin, greatest.initial_load_margin)
    assert sorted(weakest.vm_pu, reverse=True) == [*weakest.vm_pu]
    greatest.write_json(tmp_path / "a.json")
    assert Answer.read_json(tmp_path / "a.json") == greatest
    greatest.write_tables(tmp_path)
    assert "31,after,0" in (tmp_path / "pv_curves.csv").read_text(encoding="utf-8")


def test_a_limit_induced_bifurcation_gets_a_caution(tmp_path):
    answer = solve_case("ieee118", load_margin=0, taps=[])
    assert answer.limit_induced_margin < answer.load_margin - 0.02
    assert f"collapse at a load margin of {answer.limit_induced_margin:.4f}" in answer.cautions[-1]


def test_a_share_that_the_least_losses_keep_costs_nothing():
    answer = solve_case("ieee14", load_margin=0.5, taps=[])
    assert answer.losses_mw == solve_case("ieee14", taps=[]).losses_mw and answer.load_margin > 0.5


@pytest.mark.parametrize(
    "options",
    [
        {"distributed_slack": True, "best_effort": True},
        {"parts": [Svc(14, 0, 1), LowVoltage(1.06)]},
        {"setpoint_step": 0.005},
    ],
    ids=lambda options: [*options][-1],
)
def test_a_share_that_binds_is_kept_and_no_more(options, tmp_path):
    answer = solve_case("ieee14", load_margin=0.78, continuous=True, free_slack_q=True, **options)
    assert answer.plain_load_margin < 0.78 <= answer.load_margin < 0.79 and answer.objective == "losses"
    assert answer.load_margin == pytest.approx(outside_margin(answer, tmp_path), abs=0.002)


def test_a_share_out_of_reach_says_how_much_can_be_had(tmp_path, capsys):
    flags = ["solve", "ieee14", "--continuous", "--json", str(tmp_path / "a.json"), "--load-margin", "0.9"]
    assert main([*flags, "--out", str(tmp_path / "a.m")]) == 1 and not (tmp_path / "a.m").exists()
    stored = json.loads((tmp_path / "a.json").read_text())
    assert (stored["status"], stored["losses_mw"], stored["diagnosis"]["cause"]) == ("infeasible", None, "load_margin")
    assert f"the greatest found is {stored['load_margin']:.4f}" in capsys.readouterr().out
    advice = stored["diagnosis"]["advice"][0]
    answer = solve_case("ieee14", continuous=True, **advice["options"])
    assert answer.load_margin >= advice["options"]["load_margin"] > 0.8 and answer.losses_mw <= advice["losses_mw"]


def test_a_solve_that_is_stopped_claims_no_margin():
    solves = []

    def stop_the_second(row, _):
        solves.append(row.number)
        return solves.count(1) > 1

    answer = solve_case("ieee14", continuous=True, load_margin=0.8, callback=stop_the_second)
    assert answer.status is Status.INTERRUPTED and answer.load_margin < 0.8


def test_a_case_without_an_answer_gets_its_diagnosis():
    answer = solve_case("ieee14", vmin=1.04, vmax=1.05, continuous=True, objective="load-margin")
    assert answer.diagnosis.cause == "limits" and answer.load_margin is None


def test_a_network_without_load_ends_the_search():
    idle = changed(changed("ieee14", "buses", p_load_mw=0, q_load_mvar=0), "generators", p_mw=0)
    assert solve_case(idle, load_margin=0, taps=[], free_slack_q=True).load_margin == 100


def test_a_batch_keeps_the_margin_in_each_scenario(tmp_path):
    scenarios = [Scenario("usual"), Scenario("peak", load=1.2)]
    rows = batch("ieee14", scenarios, out=tmp_path / "b.csv", workers=1, continuous=True, load_margin=0.7)
    assert [row.status for row in rows] == ["solved", "infeasible"]


def test_what_cannot_keep_a_margin_refuses_it():
    with pytest.raises(InputError, match="plan cannot go with a load margin"):
        plan("ieee14", 2, load_margin=0.1)
    with pytest.raises(InputError, match="schedule cannot go with a load margin"):
        schedule("ieee14", [Scenario("noon")], objective="load-margin")
    with pytest.raises(InputError, match="load_margin must be finite and not negative"):
        solve_case("ieee14", load_margin=-0.1)
