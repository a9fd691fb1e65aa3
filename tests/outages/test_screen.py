"""The power flow after each outage, and the lists that name outages."""

import importlib.util
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest

from ipxframe import read_case, solve_case
from ipxframe.cli import main
from ipxframe.core.linear.paired import ChangingLu
from ipxframe.grid import Outage, VoltageDependentLoad
from ipxframe.problems.opf.security.flows import OutageFlows
from ipxframe.studies import Scenario, screen
from ipxframe.studies.changes import changed
from tests.cases import matpower_case, shared_file
from tests.faults import INPUTS
from tests.files.helpers import SAMPLES
from tests.outages.ring import CONTROLS, excess, flow, ring


def judged(path, margin=0.0):
    """The excess under each outage by the independent check. Skips when that is absent."""
    spec = importlib.util.spec_from_file_location("check_outages", shared_file("check_outages.py"))
    check = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(check)
    return check.Grid(str(path)).screen(margin)


def excesses(found):
    return [np.inf if row.status == "no_solution" else row.excess_pu for row in found.outages if row.status != "splits"]


def test_each_branch_of_a_small_grid():
    found = screen(ring(), outage_margin=0)
    assert excesses(found) == pytest.approx([excess(flow(ring(), row)[1]) for row in range(1, 7)], abs=1e-5)
    assert [row.branch for row in found.outages if row.fails] == [
        row for row in range(1, 7) if excess(flow(ring(), row)[1]) > 1e-4
    ]
    assert not found.secure


def test_an_answer_agrees_with_the_independent_check(tmp_path):
    answer = solve_case(matpower_case("case118"), free_slack_q=True)
    answer.write_case(tmp_path / "solved.m")
    theirs, found = judged(tmp_path / "solved.m"), screen(answer, outage_margin=0, skip_splits=True)
    assert [row.branch for row in found.outages if row.status != "splits"] == [*theirs]
    assert excesses(found) == pytest.approx([*theirs.values()], abs=2e-5)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("ieee30", {}),
        ("ieee14", {"parts": [VoltageDependentLoad(impedance=0.5, current=0.3)]}),
        (INPUTS / "shared_remote.raw", {}),
        (SAMPLES / "yard36.raw", {}),
    ],
)
def test_the_shared_jacobian_finds_what_a_new_power_flow_does(case, options, monkeypatch):
    limits = {"vmin": 0.999, "vmax": 1.001, "outage_margin": 0} | options
    anew, slow = OutageFlows._anew, []
    monkeypatch.setattr(OutageFlows, "_anew", lambda *given: slow.append(given) or anew(*given))
    fast = screen(case, "all", **limits)
    assert len(slow) < len(fast.outages) / 2
    monkeypatch.setattr("ipxframe.problems.opf.flow.nearby.NearbyFlows.solve", lambda *_: None)
    assert excesses(fast) == pytest.approx(excesses(screen(case, "all", **limits)), abs=2e-5)


def test_partial_refactorisation_forgets_each_change_even_one_that_was_singular():
    random, count = np.random.default_rng(0), 30
    rows, columns = (np.append(np.arange(count), random.integers(count, size=60)) for _ in range(2))
    blocks, right_side = random.normal(size=(4, 90)), random.normal(size=(2, count))
    blocks[::3, :count] += 20
    lu = ChangingLu(rows, columns, count, blocks)
    for places in ([], [3], [40, 41, 7], [89, 89], []):
        places, added, changed = np.array(places, np.intp), random.normal(size=(4, len(places))), blocks.copy()
        lu.change(np.array([5]), np.full((4, 1), np.nan))
        lu.change(places, added)
        np.add.at(changed.T, places, added.T)
        dense = np.zeros((count, count, 4))
        np.add.at(dense, (rows, columns), changed.T)
        product = np.einsum("ijab,bj->ai", dense.reshape(count, count, 2, 2), lu.solve(right_side))
        assert product == pytest.approx(right_side, abs=1e-10)


def test_a_row_does_not_depend_on_the_outages_before_it():
    outages = [Outage(f"branch {row}", branches=[row]) for row in range(1, 42)]
    assert screen("ieee30", outages).outages == screen("ieee30", outages[::-1]).outages[::-1]


@pytest.mark.parametrize("generator", [1, 2, 3])
def test_a_lost_generator_is_made_up_for_as_in_a_batch(generator):
    network = read_case("ieee57")
    after = changed(network, Scenario("out", generators_out=[generator]), follow_load=True)
    (row,) = screen(network, [Outage("out", generators=[generator])], vmin=1.0, vmax=2.0, outage_margin=0).outages
    intact = screen(after, [Outage("nothing")])
    assert excesses(attrs.evolve(intact, outages=(row,))) == pytest.approx(
        [1 - min((b.vm_pu for b in intact.buses), default=-np.inf)], abs=2e-5
    )


def test_the_other_plants_keep_regulating_when_one_is_lost():
    answer = solve_case(ring(), **CONTROLS)
    after = ring(
        [tap.ratio for tap in answer.taps], answer.shunts[0].b_mvar, [unit.v_set_pu for unit in answer.generators]
    )
    after["gen"][1, 7] = 0
    (row,) = screen(answer, [Outage("unit", generators=[2])], outage_margin=0, vmin=1.03).outages
    assert row.excess_pu == pytest.approx(1.03 - flow(after)[1].min(), abs=1e-6)


def test_limits_come_from_the_margin_or_the_file_or_are_wider_by_default():
    def lowest_limit(case, **options):
        found = screen(case, [Outage("nothing")], vmin=1.2, vmax=1.3, **options)
        return found.outages[0].violations and found.outages[0].violations[0].limit

    assert lowest_limit("ieee14") == 1.15
    assert lowest_limit(INPUTS / "one_remote.raw") == ()
    assert lowest_limit(INPUTS / "one_remote.raw", outage_margin=0.1) == 1.1


def test_overloads_go_by_the_emergency_rating_and_fail_only_on_request():
    case = ring()
    case["branch"][1, 5:8] = 30, 35, 40
    (row,) = screen(case, [Outage("first", branches=[1])]).outages
    assert (row.status, row.overloads[0][:2], row.overloads[0].limit) == ("holds", ("rating", 2), 40)
    assert screen(case, [Outage("first", branches=[1])], ratings=True).outages[0].violations == row.overloads


def test_splits_and_collapses_are_named_and_a_star_point_is_no_island():
    heavy = ring()
    heavy["bus"][3:, 2:4] *= 3.5
    outages = [Outage("both", branches=[5, 6]), Outage("one", branches=[5]), Outage("bus", buses=[4])]
    found = screen(heavy, outages, vmin=0.5, skip_splits=True).outages
    assert [row.status for row in found] == ["splits", "no_solution", "holds"]
    windings = Outage("T2", branches=[5, 6, 7], buses=[5])
    assert screen(SAMPLES / "plant.raw", [windings], vmin=0.5, skip_splits=True).outages[0].status == "holds"


def test_every_way_of_running_gives_the_same_rows(monkeypatch):
    monkeypatch.setattr("ipxframe.problems.opf.security.screening._PIECE", 1)
    heard = []
    with ThreadPoolExecutor(2) as executor:
        threads = screen("ieee57", "all", executor=executor, progress=lambda *count: heard.append(count))
    assert screen("ieee57", "all", workers=1) == screen("ieee57", "all", workers=2) == threads
    assert heard[-1] == (87, 87)


def test_a_time_limit_leaves_outages_unchecked_and_never_secure():
    found = screen("ieee14", time_limit=1e-9)
    assert (found.stopped, found.secure, {row.status for row in found.outages}) == (True, False, {"not_checked"})


def test_the_command_takes_a_case_or_a_stored_answer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(INPUTS / "shared_remote.raw", "case.raw")
    assert main(["solve", "ieee14", "--json", "bundled.json"]) == main(["solve", "case.raw", "--json", "own.json"]) == 0
    assert "Outages were not checked" in capsys.readouterr().out
    assert main(["screen", "bundled.json", "--outage-margin", "0", "--json", "found.json"]) == 3
    assert "Outages that fail" in capsys.readouterr().out
    rows = json.loads((tmp_path / "found.json").read_text())["outages"]
    assert [row["excess_pu"] for row in rows] == pytest.approx(
        [r.excess_pu for r in screen(solve_case("ieee14"), outage_margin=0).outages]
    )
    assert main(["screen", "own.json", "--outages", "generators"]) == 0
    (tmp_path / "case.raw").rename("moved.raw")
    assert main(["screen", "own.json"]) == 2
    assert main(["screen", "moved.raw", "--answer", "own.json", "--outages", "generators"]) == 0
    (tmp_path / "moved.raw").write_text((tmp_path / "moved.raw").read_text().replace("30,10", "35,10"))
    assert main(["screen", "moved.raw", "--answer", "own.json"]) == 2
    assert "has the case changed?" in capsys.readouterr().err
