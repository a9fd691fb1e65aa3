import csv
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from ipxframe import preset, solve_case
from ipxframe.cli import main
from ipxframe.names import KINDS
from ipxframe.strategies.correctors import GeometricCorrection
from ipxframe.studies import compare

OWN = """
from ipxframe.strategies.barriers import LogBarrier
from ipxframe.strategies.penalties import PolynomialPenalty

class Barrier(LogBarrier):
    pass

class Penalty(PolynomialPenalty):
    pass

class Broken(LogBarrier):
    def evaluate(self, *arguments):
        raise KeyError("slip")
"""


def run(cases, **options):
    with ThreadPoolExecutor(1) as executor:
        return compare(cases, executor=executor, **options)


def test_each_run_is_the_plain_solve_in_the_order_of_the_grid():
    comparison = run(["ieee14", "ieee30"], barrier=["extrapolated", "log", "log"], penalty="polynomial", taps=[11])
    assert [(r.case, r.barrier) for r in comparison.runs] == [
        (case, barrier) for case in ("ieee14", "ieee30") for barrier in ("extrapolated", "log")
    ]
    for row in comparison.runs:
        answer = solve_case(row.case, solver=preset(barrier=row.barrier, penalty="polynomial"), taps=[11])
        assert (row.losses_mw, row.iterations) == (round(answer.losses_mw, 6), answer.iterations)
    assert str(comparison).split()[:6] == ["case", "barrier", "status", "losses_mw", "iterations", "solve_seconds"]
    assert "penalty polynomial" in str(comparison)


def test_with_no_choice_every_combination_of_the_four_parts_runs():
    runs = run("ieee14", time_limit=1e-9).runs
    for kind in ("barrier", "penalty", "inertia", "step"):
        assert {getattr(row, kind) for row in runs} == set(KINDS[kind].shipped)
    assert len({row[:7] for row in runs}) == len(runs) == 36


def test_namesakes_are_told_apart():
    correctors = [GeometricCorrection(growth=2), GeometricCorrection(growth=3)]
    runs = run(["ieee14", "ieee14"], inertia=correctors, continuous=True).runs
    assert [row.case for row in runs] == ["ieee14 (1)"] * 2 + ["ieee14 (2)"] * 2
    assert "growth=2" in runs[0].inertia and "growth=3" in runs[1].inertia


def test_the_command_takes_a_users_classes_and_outlives_a_broken_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "own_parts.py").write_text(OWN)
    grid = ["--barrier", "own_parts:Broken,log", "--barrier", "own_parts.py:Barrier", "--penalty", "own_parts:Penalty"]
    assert main(["compare", "ieee14", *grid, "--csv", "t.csv", "--plot", "t.png", "--workers", "1"]) == 0
    with open("t.csv") as file:
        broken, shipped, own = csv.DictReader(file)
    assert [row["status"] for row in (broken, shipped, own)] == ["error", "solved", "solved"]
    assert own["losses_mw"] == shipped["losses_mw"]
    assert "error: KeyError: 'slip' (own_parts, line 13)" in capsys.readouterr().out
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


def test_a_case_that_nothing_solves_exits_1_and_is_still_plotted(tmp_path):
    flags = ["--vmin", "1.04", "--vmax", "1.05", "--preset", "default", "--plot", str(tmp_path / "t.svg")]
    assert main(["compare", "ieee14", *flags]) == 1
    assert "<svg" in (tmp_path / "t.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--barrier", "log,lug"], "unknown barrier 'lug'"),
        (["--preset", ""], "unknown preset ''"),
        (["--plot", "t.txt"], "must end in .png"),
        (["--csv", "t.png", "--plot", "t.png"], "two outputs"),
        (["--csv", "missing/t.csv"], "does not exist"),
        (["--scheduler", ""], "--scheduler needs"),
    ],
)
def test_bad_input_exits_2_before_any_solve(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    assert main(["compare", "ieee14", *flags]) == 2
    errors = capsys.readouterr().err
    assert message in errors and "[1/" not in errors
