"""SIGTERM does what Ctrl-C does, and a time limit covers all of a command."""

import json
import os
import re
import shutil
import signal
import time
from pathlib import Path

import pytest

from ipxframe import InputError, solve_case
from ipxframe.cli import main
from ipxframe.problems.opf import files
from ipxframe.problems.opf.answer import solving
from ipxframe.problems.opf.files import text
from ipxframe.studies import plan, schedule, screen
from tests.studies.faults import HEAVY, levels, timeless, wait_until
from tests.unattended.processes import ENDLESS, ended, posix, running, said

MODEL = Path(__file__).parents[1] / "public/stored/25ba7aa/model.nl"
HANGS = ["--free-slack-q", "--search", "tests.studies.faults:HangsOnToken", "--workers", "1"]


def stored(name):
    return json.loads(Path(name).read_text())


@posix
@pytest.mark.parametrize("words", [["solve", "--secure", "--time-limit", 3600], ["plan", "--actions", 2]], ids=str)
def test_sigterm_keeps_the_best_answer(tmp_path, words):
    with running(words[0], "ieee14", *words[1:], "--search", ENDLESS, "--json", "a.json", cwd=tmp_path) as process:
        said(process, "has an answer")
        # Twice, as `timeout` sends it.
        process.terminate()
        os.killpg(process.pid, signal.SIGTERM)
        _, out, errors = ended(process)
    assert stored("a.json")["stopped"] and out.startswith("ieee14: ")
    assert words[0] == "plan" or stored("a.json")["losses_mw"] < 14
    assert "has an answer" not in errors
    assert os.listdir() == ["a.json"]


@posix
def test_sigterm_in_the_ampl_mode_writes_the_solution(tmp_path):
    shutil.copy(MODEL, "stub.nl")
    with running("stub", "-AMPL", f"search={ENDLESS}", cwd=tmp_path) as process:
        said(process, "has an answer")
        process.terminate()
        assert ended(process)[0] == 0
    assert "objno 0 4" in Path("stub.sol").read_text()


@posix
@pytest.mark.parametrize(("command", "name"), [("check", "SIGTERM"), ("controls", "SIGHUP")])
def test_a_signal_during_the_reading_is_told(tmp_path, command, name):
    os.mkfifo("case.m")
    with running(command, "case.m", cwd=tmp_path) as process, open("case.m", "w"):
        process.send_signal(getattr(signal, name))
        assert ended(process) == (1, "", "ipxframe: interrupted\n")


@posix
def test_sigterm_to_all_processes_of_a_schedule_keeps_its_hours_and_a_rerun_goes_on(tmp_path, capsys, on_a_thread):
    Path("day.csv").write_text(f"hour,load\n1,0.7\n2,{HEAVY}\n")
    (token := Path("token")).touch()
    words = ["schedule", "ieee14", "day.csv", "--taps", "8", *HANGS, "--json", "a.json"]
    with running(*words, cwd=tmp_path) as process:
        wait_until(token.read_text)
        os.killpg(process.pid, signal.SIGTERM)
        status, out, errors = ended(process)
    assert (status, "cut short" in out, "a.json.journal keeps" in errors) == (1, True, True)
    first, second = stored("a.json")["hours"]
    assert (first["status"], second["status"], stored("a.json")["cost"]) == ("solved", "interrupted", None)
    assert first["settings"]["tap_8"] in stored("a.json")["devices"][0]["values"]
    token.unlink()
    assert main(words) == 0
    assert sorted(os.listdir()) == ["a.json", "day.csv"]


SCREEN = """
import os, signal, sys
from ipxframe.cli import main, progress
from ipxframe.problems.opf.security import screening
screening._PIECE, shown = 0, progress.Progress.screening
progress.Progress.screening = lambda *given: (os.kill(os.getpid(), signal.SIGTERM), shown(*given))
sys.exit(main(sys.argv[1:]))
"""


@posix
def test_sigterm_keeps_the_outages_of_a_screen_and_a_rerun_goes_on(tmp_path, capsys):
    words = ["screen", "ieee57", "--workers", "1", "--json", "a.json"]
    with running("-c", SCREEN, *words, cwd=tmp_path, module=None) as process:
        ended(process)
    statuses = [row["status"] for row in stored("a.json")["outages"]]
    assert (statuses.index("not_checked"), stored("a.json")["secure"]) == (20, False)
    main(words)
    assert not stored("a.json")["stopped"]
    assert os.listdir() == ["a.json"]


def test_a_comparison_keeps_the_runs_that_are_done(monkeypatch, on_a_thread):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("ipxframe.cli.compare.tell", interrupt)
    assert main(["compare", "ieee14", "--barrier", "log,modified", "--continuous", "--csv", "a.csv"]) == 1
    assert [row["status"] for row in timeless("a.csv")] == ["solved", "interrupted"]


HIGHS = """
import sys, numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
import ipxframe.cli
from ipxframe.core.linear.highs import run_highs

def market_split():
    rows = np.random.default_rng(0).integers(100, size=(8, 70))
    split = LinearConstraint(rows, rows.sum(1) // 2, rows.sum(1) // 2)
    print("solving", file=sys.stderr, flush=True)
    milp(np.zeros(70), integrality=1, bounds=Bounds(0, 1), constraints=split)

ipxframe.cli.check.run = lambda *_: run_highs(market_split)
sys.exit(ipxframe.cli._as_program())
"""


@posix
def test_a_programme_that_takes_hours_does_not_hold_up_a_stop(tmp_path):
    psutil = pytest.importorskip("psutil")
    with running("-c", HIGHS, "check", "ieee14", cwd=tmp_path, module=None) as process:
        said(process, "solving")
        used = psutil.Process(process.pid).cpu_times
        begun = used().user
        wait_until(lambda: used().user > begun + 0.2)
        process.terminate()
        assert ended(process) == (1, "", "ipxframe: interrupted\n")


def test_the_library_installs_no_handler_and_a_command_leaves_none(capsys):
    def handlers(*_):
        seen.add((signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT)))

    seen = set()
    handlers()
    solve_case("ieee14", continuous=True, callback=handlers)
    main(["controls", "ieee14"])
    handlers()
    assert len(seen) == 1


def test_ctrl_c_in_the_check_does_not_cost_the_answer(monkeypatch):
    def interrupted(*given):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(solving, "confirm", interrupted)
    answer = solve_case("ieee14")
    assert answer.solved and answer.stopped


@pytest.mark.parametrize("study", [solve_case, lambda case, **options: plan(case, 2, **options)], ids=["solve", "plan"])
def test_ctrl_c_under_a_time_limit_ends_all_the_work(study):
    def interrupt(row, _):
        numbers.append(row.number)
        if numbers.count(1) == 3 and row.number == 1:
            numbers.append("stop")
            raise KeyboardInterrupt

    numbers = []
    answer = study("ieee14", secure="branches", time_limit=3600, callback=interrupt, diagnose=False)
    assert (numbers[-1], answer.stopped, answer.secure) == ("stop", True, False)


@pytest.fixture
def slow_reading(monkeypatch):
    """The clocks jump by an hour while the case is read."""

    def read(*given):
        for clock in (time.monotonic, time.perf_counter):
            monkeypatch.setattr(time, clock.__name__, lambda clock=clock: clock() + 3600)
        return original(*given)

    original = files.reading._read_file
    monkeypatch.setattr(files.reading, "_read_file", read)


@pytest.mark.parametrize("words", ["solve", "plan --actions 1", "screen", "schedule day.csv"])
def test_the_time_limit_and_the_summary_cover_the_reading(words, slow_reading, capsys):
    Path("day.csv").write_text("load\n1\n")
    command, *rest = words.split()
    assert main([command, "ieee14", *rest, "--time-limit", "1800", "--json", "a.json"]) == 1
    assert float(re.search(r"([\d.]+) s\)", capsys.readouterr().out)[1]) >= 3600
    assert stored("a.json")["stopped"] and stored("a.json").get("solve_seconds", 0) < 1800


@pytest.mark.parametrize("study", [solve_case, screen, lambda case, **more: schedule(case, levels(1), **more)])
def test_in_python_too_the_reading_counts(study, slow_reading):
    assert study("ieee14", time_limit=1800).stopped


@pytest.mark.parametrize(("name", "row"), [("a.csv", "1\n"), ("a.con", "SINGLE BUS\n")])
def test_a_long_list_is_not_read_beyond_the_time_limit(name, row, slow_reading):
    Path(name).write_text("branch\n" * (name == "a.csv") + "\n" * text._FEW_LINES + row * 9)
    with pytest.raises(InputError, match=f"{name}: the time limit ran out"):
        solve_case("ieee14", secure=name, time_limit=1800)
