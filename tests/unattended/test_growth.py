"""Long tables are refused at once, and a long schedule is many short programmes, none of which heeds a clock."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ipxframe.cli import main
from ipxframe.problems.opf.files import tables, text, workbooks
from ipxframe.studies import Outcome, Scenario, scheduling, timetable
from ipxframe.studies.hours import Probe
from ipxframe.studies.journal import Journal


@pytest.mark.parametrize(
    ("line", "row"),
    [
        ("solve ieee14 --time-limit 5 --secure a.csv", "branch"),
        ("screen ieee14 --outages a.con", "SINGLE BRANCH"),
        ("batch ieee14 a.csv", "load"),
        ("schedule ieee14 a.csv", "load"),
        ("controls ieee14 --controls a.csv", "type"),
    ],
)
def test_a_million_rows_are_refused_before_one_is_parsed(line, row, monkeypatch, capsys):
    monkeypatch.setattr(tables, "_records", None)
    Path("a.con" if "a.con" in line else "a.csv").write_text(f"{row}\n" + "1\n" * 10**6)
    assert main(line.split()) == 2
    assert "1,000,001 rows are more than the limit of 500,000" in capsys.readouterr().err


def test_the_limit_holds_for_a_workbook_and_blank_rows_do_not_count(monkeypatch, capsys):
    monkeypatch.setattr(text, "MOST_ROWS", 5)
    monkeypatch.setattr(workbooks, "MOST_ROWS", 5)
    Path("a.csv").write_text("branch,note\n3,\n" + ",\n" * 9)
    tables.write_table("a.xlsx", ["branch"], [[3], *[[None]] * 9, [4]])
    assert [main(["screen", "ieee14", "--outages", name]) != 2 for name in ("a.csv", "a.xlsx")] == [True, True]
    tables.write_table("a.xlsx", ["branch"], [[3]] * 5)
    monkeypatch.setattr(workbooks, "openpyxl", None)
    assert main(["screen", "ieee14", "--outages", "a.xlsx"]) == 2
    assert "6 rows are more than the limit of 5" in capsys.readouterr().err


def rounds(monkeypatch, optima, step_cost, budget=np.inf):
    """On hours whose energy is half the squared distance from their `optima`. Every device starts at 0, of 0 to 4."""

    def probed(_, scenario, settings):
        offsets = np.array([*settings.values()]) - optima[int(scenario.name)]
        return Probe(1 + offsets @ offsets / 2, dict(zip(settings, offsets, strict=True)), {})

    def milp(costs, *, integrality, options, **rest):
        programmes.append((integrality.sum(), options["time_limit"]))
        return original(costs, integrality=integrality, options=options, **rest)

    programmes, original = [], timetable.milp
    monkeypatch.setattr(scheduling, "probed", probed)
    monkeypatch.setattr(timetable, "milp", milp)
    work = scheduling.Scheduling(
        SimpleNamespace(options=SimpleNamespace(step_cost=step_cost)),
        [Scenario(t) for t in range(len(optima))],
        [scheduling.Stepper((f"tap_{k}",), "tap", 0.0, np.arange(5.0), budget) for k in range(optima.shape[1])],
        [Outcome(scenario=str(t), status="solved") for t in range(len(optima))],
        SimpleNamespace(run=lambda jobs: [(key, job()) for key, job in jobs]),
        Journal(),
    )
    work.start()
    assert work.improve(np.inf, lambda _: None)
    return work, programmes


@pytest.mark.parametrize("step_cost", [0.3, 4.0, 100.0])
def test_five_days_match_dynamic_programming_in_programmes_of_one_day(monkeypatch, step_cost):
    """At the highest cost, a step pays for itself only over several days."""
    optima = 2 + 1.5 * np.sin(np.arange(120) * np.pi / 12) * np.cos(np.arange(120) / 50)
    work, programmes = rounds(monkeypatch, optima[:, None], step_cost)
    positions = np.arange(5)
    least = np.where(positions, np.inf, 0.0)
    for optimum in optima:
        least = (least[:, None] + step_cost * abs(positions[:, None] - positions)).min(axis=0)
        least += 1 + (positions - optimum) ** 2 / 2
    assert work.merit(work.best).cost == pytest.approx(least.min(), rel=1e-4)
    assert {*programmes} == {(0, np.inf), (24, np.inf)}


def test_budgets_hold_across_blocks_and_where_only_some_positions_are_open(monkeypatch):
    monkeypatch.setattr(timetable, "_MOST_OPEN", 20)
    optima = 2 + 2 * np.sin(np.arange(50)[:, None] / [4, 9])
    work, _ = rounds(monkeypatch, optima, 0.01, budget=3)
    assert work.table.steps(work.best).max() == 3
    assert work.merit(work.best).cost < 50 + (optima**2).sum() / 8
