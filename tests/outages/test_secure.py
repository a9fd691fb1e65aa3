"""Settings that hold under outages."""

import itertools
import json

import pytest

from ipxframe import Answer, solve_case
from ipxframe.cli import main
from ipxframe.grid import Outage
from ipxframe.problems.opf.security import watching
from ipxframe.problems.opf.security.securing import Securing
from ipxframe.studies import Scenario, batch, screen
from tests.cases import matpower_case
from tests.faults import INPUTS
from tests.opf.networks import REFERENCE_MODEL
from tests.outages.ring import BANK, CONTROLS, RATIOS, excess, flow, ring
from tests.outages.test_screen import judged

PINNED = {"voltage_limits": {1: (1.04, 1.04), 2: (1.03, 1.03)}}


@pytest.mark.parametrize("margin", [0.0, 0.0016])
def test_a_small_grid_matches_enumeration_of_all_settings_under_all_outages(margin):
    def holds(case, without):
        vm = flow(case, without)[1]
        is_held = abs(vm[1] - 1.03) < (margin + 1e-4 if without else 1e-7)
        return is_held and excess(vm, margin + 1e-4 if without else 0.0) == 0

    cases = [ring(ratios, bank) for *ratios, bank in itertools.product(RATIOS, RATIOS, BANK)]
    intact = [case for case in cases if holds(case, None)]
    secure = [flow(case)[0] for case in intact if all(holds(case, row) for row in range(1, 7))]
    answer = solve_case(ring(), secure="branches", outage_margin=margin, **CONTROLS, **PINNED)
    assert answer.secure
    assert answer.losses_mw == pytest.approx(min(secure), abs=1e-6)
    assert answer.security.unsecured_losses_mw == pytest.approx(min(flow(case)[0] for case in intact), abs=1e-6)
    assert answer.losses_mw > answer.security.unsecured_losses_mw + 1e-4


@pytest.mark.parametrize(
    ("case", "most_mw", "failing"), [("case_ACTIVSg200", 11.90453 * 1.001, []), ("case118", 116.05761, [185])]
)
def test_the_reference_cases(case, most_mw, failing, tmp_path):
    answer = solve_case(matpower_case(case), secure="branches", outage_margin=0, skip_splits=True, **REFERENCE_MODEL)
    assert answer.losses_mw <= most_mw
    assert ([row.branch for row in answer.outages if row.fails], answer.secure) == (failing, not failing)
    answer.write_case(tmp_path / "solved.m")
    assert [row for row, found in judged(tmp_path / "solved.m").items() if found > 1e-4] == failing


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("ieee30", {"secure": "generators", "outage_margin": 0, "vmin": 0.99}),
        ("ieee14", {"secure": "all", "outage_margin": 0, "continuous": True, "parts": ["zip-load(impedance=0.3)"]}),
        (INPUTS / "shared_remote.raw", {"secure": [Outage("unit", generators=[3])], "outage_margin": 0, "vmin": 1.0}),
    ],
)
def test_fewer_outages_fail_and_the_last_word_is_a_screen(case, options):
    answer = solve_case(case, **options)
    again = screen(answer, options["secure"], outage_margin=0, parts=options.get("parts", ()))
    assert sum(row.fails for row in answer.outages) < answer.security.unsecured_failures
    assert [row.excess_pu for row in answer.outages] == pytest.approx([r.excess_pu for r in again.outages], abs=1e-5)


def test_emergency_ratings_are_kept():
    case = ring()
    case["branch"][1, [5, 7]] = 40, 44.7
    answer = solve_case(case, secure=[Outage("tie", branches=[3])], ratings=True, **CONTROLS)
    assert (answer.security.unsecured_failures, answer.secure) == (1, True)


def test_a_large_case_lets_the_intact_network_stand_in_for_outages(monkeypatch):
    monkeypatch.setattr("ipxframe.problems.opf.security.watching._MOST_BUSES", 1)
    answer = solve_case(
        matpower_case("case_ACTIVSg200"), secure=True, outage_margin=0, skip_splits=True, **REFERENCE_MODEL
    )
    assert answer.secure
    assert answer.losses_mw < 12.07574


@pytest.fixture
def vicinities(monkeypatch):
    """Those that are chosen, as they would be if every case were large."""
    chosen, choose = [], watching.vicinity_of
    monkeypatch.setattr(watching, "_MOST_BUSES_WHOLE", 0)
    monkeypatch.setattr("ipxframe.problems.opf.security.vicinity._FEWEST", 1)
    monkeypatch.setattr("ipxframe.problems.opf.security.vicinity._MOST", 8)
    monkeypatch.setattr(watching, "vicinity_of", lambda *given: chosen.append(choose(*given)) or chosen[-1])
    return chosen


def test_the_vicinity_of_an_outage_secures_it_as_the_whole_network_does(request):
    options = {"secure": [Outage("line", branches=[49])], "outage_margin": 0, "continuous": True}
    whole = solve_case("ieee57", **options)
    chosen = request.getfixturevalue("vicinities")
    near = solve_case("ieee57", **options)
    assert (whole.security.unsecured_failures, whole.secure, near.secure) == (1, True, True)
    assert chosen[0].kept.sum() < 57 / 2
    price = whole.losses_mw - whole.security.unsecured_losses_mw
    assert near.losses_mw == pytest.approx(whole.losses_mw, abs=price / 4)


def test_a_vicinity_keeps_a_plant_with_the_bus_that_it_holds(vicinities, monkeypatch):
    monkeypatch.setattr("ipxframe.problems.opf.security.vicinity._MOST", 1)
    answer = solve_case(
        INPUTS / "shared_remote.raw", secure=[Outage("unit", generators=[3])], outage_margin=0, vmin=1.0
    )
    assert (answer.security.unsecured_failures, answer.secure, bool(vicinities)) == (1, True, True)


def test_a_dive_that_breaks_a_watched_outage_is_repaired(monkeypatch):
    solve = Securing._solve

    def astray(self, problem, mode, x, patience):
        return solve(self, problem, *(("held", self.best.result.x) if mode == "searched" else (mode, x)), patience)

    monkeypatch.setattr(Securing, "_solve", astray)
    monkeypatch.setattr("ipxframe.problems.opf.security.securing._MOST_BUSES_IN_FULL", 1)
    answer = solve_case(ring(), secure="branches", outage_margin=0, **CONTROLS, **PINNED)
    assert (answer.security.unsecured_failures > 0, answer.secure) == (True, True)


def test_what_cannot_be_secured_is_named_everywhere_and_exits_3(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    outputs = ["--json", "a.json", "--out", "a.m", "--report", "a.html", "--tables", "tables"]
    assert main(["solve", "ieee30", "--secure", "branches", "--outage-margin", "0", *outputs]) == 3
    shown, stored = capsys.readouterr().out, json.loads((tmp_path / "a.json").read_text())
    failing = [row for row in stored["outages"] if row["status"] in ("broken", "no_solution")]
    assert stored["secure"] is False
    assert 0 < len(failing) < stored["security"]["unsecured_failures"]
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    for text in (shown, page, (tmp_path / "tables" / "outages.csv").read_text()):
        assert all(row["name"] in text for row in failing)
    assert "price of security" in shown
    assert "<div class=caution><h2>Solved, but not secure" in page
    # But for the first line, where the command gives its own time.
    assert str(Answer.read_json("a.json")).splitlines()[1:] == shown.splitlines()[1:]
    assert (tmp_path / "a.m").exists()


@pytest.mark.parametrize("iterations", [5, 100, 140])
def test_a_stop_gives_only_what_was_screened(iterations):
    count = itertools.count(1)
    options = {"secure": True, "outage_margin": 0, "continuous": iterations != 140}
    answer = solve_case("ieee30", callback=lambda *_: next(count) >= iterations, **options)
    assert answer.secure is False
    if answer.solved:
        again = screen(answer, outage_margin=0).outages
        assert all(ours.status in ("not_checked", row.status) for ours, row in zip(answer.outages, again, strict=True))


def test_a_batch_secures_each_scenario_and_resumes(tmp_path):
    day, options = (
        [Scenario("light", load=0.5), Scenario("heavy", load=2.2)],
        {"secure": True, "workers": 1, **CONTROLS},
    )
    rows = batch(ring(), day, out=tmp_path / "out.csv", outage_margin=0, **options)
    assert [(row.secure, bool(row.failing_outages)) for row in rows] == [(True, False), (False, True)]
    assert batch(ring(), day, out=tmp_path / "out.csv", outage_margin=0, **options) == rows
    with pytest.raises(ValueError, match="the options changed"):
        batch(ring(), day, out=tmp_path / "out.csv", **options)
