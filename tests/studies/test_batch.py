import itertools
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from pypower.api import case14, ppoption, runpf

from ipxframe import InputError, preset, read_case, solve_case
from ipxframe.cli import main
from ipxframe.strategies.barriers import LogBarrier
from ipxframe.studies import Scenario, batch
from tests.studies.faults import HEAVY, Faulty, levels, start, timeless, wait_until

SHUNT = {9: [0, 10, 19, 30, 40]}


def run(scenarios, case="ieee14", **options):
    """On a thread, which spares the start of a process."""
    with ThreadPoolExecutor(1) as executor:
        return batch(case, scenarios, executor=executor, **{"free_slack_q": True} | options)


def test_an_unchanged_scenario_is_the_plain_solve():
    (row,), answer = run([Scenario("as is")], shunts=SHUNT), solve_case("ieee14", free_slack_q=True, shunts=SHUNT)
    assert (row.losses_mw, row.moves) == (pytest.approx(answer.losses_mw, abs=1e-6), answer.moves)
    assert [row.settings[f"tap_{tap.branch}"] for tap in answer.taps] == [tap.ratio for tap in answer.taps]


def test_pypower_gets_the_losses_of_a_row_from_its_settings():
    (row,) = run([Scenario("s", load=0.8, branches_out=[4])], shunts=SHUNT)
    case = case14()
    case["bus"][:, 2:4] *= 0.8
    case["gen"][:, 1] *= 0.8
    case["branch"][3, 10] = 0
    case["branch"][7:10, 8] = [row.settings[f"tap_{branch}"] for branch in (8, 9, 10)]
    case["bus"][8, 5] = row.settings["shunt_9"]
    case["gen"][:, 5] = [row.settings[f"vset_{bus}"] for bus in (1, 2, 3, 6, 8)]
    flow, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    assert flow["branch"][:, [13, 15]].sum() == pytest.approx(row.losses_mw, abs=1e-4)


def test_outages_that_split_the_network():
    outages = {"load": [17, 20], "condenser": [14], "halves": [1, 4, 5, 6]}
    scenarios = [Scenario(name, load=0.5, branches_out=rows) for name, rows in outages.items()]
    load, condenser, halves, dark = run([*scenarios, Scenario("dark", generators_out=range(1, 6))])
    assert (load.status, load.losses_mw, load.settings) == ("infeasible", None, {})
    assert "bus 14" in load.message
    assert condenser.solved and "vset_8" not in condenser.settings
    assert halves.solved and "bus 2 serves as reference" in halves.message
    assert dark.status == "error" and "no generator" in dark.message
    (dropped,) = run(scenarios[:1], drop_unsupplied=True)
    assert dropped.solved and dropped.load_mw == pytest.approx((259 - 14.9) / 2)


def test_a_series_limits_the_moves_between_hours_and_holds_still_through_a_failed_one():
    hours = levels(0.6, 1.1, 0.7, 1.0, 0.5)
    hours.insert(2, Scenario("blackout", branches_out=[17, 20]))
    hours[3] = attrs.evolve(hours[3], branches_out=[9])
    rows = run(hours, series=True, max_moves=1, shunts=SHUNT, diagnose=False)
    assert [row.solved for row in rows] == [True, True, False, True, True, True]
    now = first = {"tap_8": 0.978, "tap_9": 0.969, "tap_10": 0.932, "shunt_9": 19.0}
    for row in rows:
        after = {name: row.settings.get(name, value) for name, value in now.items()}
        assert sum(after[name] != now[name] for name in now) == (row.moves or 0) <= 1
        now = after
    assert sum(now[name] != first[name] for name in now) > 1


def test_a_tap_that_reaches_one_stays_a_control():
    rows = run(levels(1, 0.9), series=True, taps=[8], tap_range=(1.0, 1.0, 0.1))
    assert [(row.settings["tap_8"], row.moves) for row in rows] == [(1.0, 1), (1.0, 0)]


@pytest.mark.parametrize("series", [False, True])
def test_a_file_cut_anywhere_resumes_to_the_same(tmp_path, series):
    scenarios = [Scenario(name, load=load) for name, load in {"=1+1": 0.7, 'Süd, "b"': 1.0, "c": 0.8}.items()]
    options = {"out": tmp_path / "out.csv", "series": series, "max_moves": 1, "taps": [8], "shunts": SHUNT}
    rows, whole, expected = run(scenarios, **options), options["out"].read_bytes(), timeless(options["out"])
    assert expected[0]["scenario"] == "'=1+1"
    ends = list(itertools.accumulate(map(len, whole.splitlines(keepends=True))))
    for cut, kept in ((ends[0], 0), (ends[1] + 2, 1), (ends[3] - 1, 2), (ends[3], 3)):
        options["out"].write_bytes(whole[:cut])
        counts = []
        assert run(scenarios, progress=lambda _, done, total, seen=counts: seen.append(done), **options) == rows
        assert counts == list(range(kept + 1, 4))
        assert timeless(options["out"]) == expected


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("how", "flags"), [("kill", ["--workers", "2"]), ("ctrl-c", ["--series"])])
def test_a_batch_killed_midway_leaves_no_worker_and_a_rerun_gives_the_same_file(tmp_path, monkeypatch, how, flags):
    psutil = pytest.importorskip("psutil")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day.csv").write_text(f"hour,load\n1,0.7\n2,0.8\n3,{HEAVY}\n4,0.9\n")
    command = ["batch", "ieee14", "day.csv", "--free-slack-q", "--search", "tests.studies.faults:HangsOnToken", *flags]
    token, out = tmp_path / "token", tmp_path / "day-results.csv"
    token.touch()
    with start(*command, cwd=tmp_path) as process:
        try:
            wait_until(lambda: token.read_text() and len(timeless(out)) >= 2)
            workers = psutil.Process(process.pid).children()
        finally:
            process.kill() if how == "kill" else os.killpg(process.pid, signal.SIGINT)
        # The workers hold this pipe open for as long as they live.
        errors = process.communicate(timeout=60)[1]
    assert int(token.read_text()) in [worker.pid for worker in workers]
    assert "Traceback" not in errors
    assert "3" not in [row["scenario"] for row in timeless(out)]
    token.unlink()
    assert main(command) == main([*command, "--out", "unbroken.csv"]) == 0
    assert timeless(out) == timeless("unbroken.csv")
    assert [row["scenario"] for row in timeless(out)] == ["1", "2", "3", "4"]


def test_an_error_is_tried_again_on_a_rerun(tmp_path):
    token = tmp_path / "token"
    token.touch()
    options = {"out": tmp_path / "out.csv", "solver": preset(search=Faulty("raise", str(token)))}
    failed, other = run(levels(HEAVY, 1), **options)
    assert failed.status == "error" and failed.message.startswith(
        "ZeroDivisionError: a slip in two lines (tests.studies.faults, line"
    )
    token.unlink()
    mended, kept = run(levels(HEAVY, 1), **options)
    assert mended.solved and kept.solve_seconds == other.solve_seconds


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("finished") / "out.csv"
    run(levels(0.9), out=out)
    return out.read_bytes()


def heavier():
    network = read_case("ieee14")
    return attrs.evolve(network, buses=attrs.evolve(network.buses, p_load_mw=np.nextafter(network.buses.p_load_mw, 99)))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"case": heavier()}, "case"),
        ({"scenarios": levels(0.91)}, "scenarios"),
        ({"scenarios": levels(0.9, 1)}, "scenarios"),
        ({"controls": "controls.csv"}, "controls"),
        ({"vmax": 1.05}, "options"),
        ({"series": True}, "options"),
        ({"follow_load": False}, "options"),
        ({"solver": preset(barrier="extrapolated")}, "solver"),
    ],
)
def test_a_rerun_with_other_inputs_is_refused(tmp_path, monkeypatch, finished, change, named):
    monkeypatch.chdir(tmp_path)
    assert main(["controls", "ieee14", "--taps", "8", "--out", "controls.csv"]) == 0
    (out := tmp_path / "out.csv").write_bytes(finished)
    with pytest.raises(InputError, match=f"the {named} changed"):
        run(**{"scenarios": levels(0.9)} | change, out=out)
    assert out.read_bytes() == finished


def test_an_edit_to_a_class_in_a_notebook_stops_a_resume(tmp_path):
    def solver(weight):
        cell = {"__name__": "__main__", "LogBarrier": LogBarrier}
        exec(f"class Mine(LogBarrier):\n    def weight(self): return {weight}", cell)
        return preset(barrier=cell["Mine"])

    options = {"out": tmp_path / "out.csv", "continuous": True}
    assert run(levels(1), solver=solver(1), **options) == run(levels(1), solver=solver(1), **options)
    with pytest.raises(InputError, match="the solver changed"):
        run(levels(1), solver=solver(2), **options)


def test_a_restart_discards_the_rows(tmp_path, finished):
    (out := tmp_path / "out.csv").write_bytes(finished)
    run([Scenario("new")], out=out, restart=True)
    assert [row["scenario"] for row in timeless(out)] == ["new"]


def test_the_same_inputs_in_another_form_resume(tmp_path, finished):
    (out := tmp_path / "out.csv").write_bytes(finished)
    (tmp_path / "day.csv").write_text("Scenario;Load\nhour 0;0,90\n", encoding="utf-16")
    run(tmp_path / "day.csv", shutil.copy(read_case("ieee14").path, tmp_path / "moved.m"), out=out)
    assert out.read_bytes() == finished


def test_a_damaged_row_is_refused(tmp_path, finished):
    (out := tmp_path / "out.csv").write_bytes(finished.replace(b"solved,", b""))
    with pytest.raises(InputError, match="line 2: this is not a row as the batch wrote it"):
        run(levels(0.9), out=out)


@pytest.mark.parametrize("name", ["day.csv", "case.m", "notes.txt"])
def test_no_other_file_is_overwritten(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    shutil.copy(read_case("ieee14").path, "case.m")
    (tmp_path / "day.csv").write_text("load\n1\n")
    (tmp_path / "notes.txt").write_text("one line with no end")
    before = (tmp_path / name).read_bytes()
    assert main(["batch", "case.m", "day.csv", "--out", name, "--restart"]) == 2
    assert name in capsys.readouterr().err
    assert (tmp_path / name).read_bytes() == before


def test_the_command_names_the_failures_and_exits_1(tmp_path, capsys):
    (tmp_path / "n-1.csv").write_text("scenario,branch_out\nfine,4\ncut,17 20\n")
    assert main(["batch", "ieee14", str(tmp_path / "n-1.csv"), "--free-slack-q", "--workers", "1"]) == 1
    assert "1 solved, 1 infeasible\n  cut: infeasible" in capsys.readouterr().out
    assert [row["status"] for row in timeless(tmp_path / "n-1-results.csv")] == ["solved", "infeasible"]
