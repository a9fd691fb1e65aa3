"""A schedule and a screen go on from their journals. The files in `stored/` stand for users' own: never regenerate."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import attrs
import pytest

from ipxframe import InputError, solve_case
from ipxframe.cli import main
from ipxframe.studies import schedule, screen
from ipxframe.studies.workers import WorkersLost
from tests.outages.ring import CONTROLS, ring
from tests.studies.faults import levels

STORED = Path(__file__).with_name("stored")
DAY, OPTIONS = levels(0.3, 1.6), {"step_cost": 0.05, "max_steps": 2, **CONTROLS}


def scheduled(case=None, hours=DAY, **options):
    """With the count of its jobs."""
    with ThreadPoolExecutor(1) as threads, mock.patch.object(threads, "submit", wraps=threads.submit) as submit:
        return schedule(case or ring(), hours, executor=threads, **OPTIONS | options), submit.call_count


def screened(case="ieee57", outages="branches", **options):
    """With the counts of its progress."""
    counts = []
    return screen(case, outages, workers=1, progress=lambda done, _: counts.append(done), **options), counts


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "a.journal"
    return *scheduled(journal=path), path.read_bytes()


def test_a_schedule_whose_journal_is_cut_anywhere_ends_the_same(finished):
    whole, jobs, content = finished
    lines, counts = content.splitlines(keepends=True), []
    for cut in (len(b"".join(lines[:2])) + 5, len(content) - len(lines[-1]) // 2):
        Path("a.journal").write_bytes(content[:cut])
        found, count = scheduled(journal="a.journal")
        assert found == whole
        counts.append(count)
    assert counts[0] == jobs - 1 and counts[1] <= len(DAY) + 1
    assert scheduled(journal="a.journal", time_limit=3600) == (whole, len(DAY))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"case": ring((0.97, 1.0))}, "case"),
        ({"hours": levels(0.3, 1.5)}, "scenarios"),
        ({"hours": [attrs.evolve(hour, duration_h=2) for hour in DAY]}, "scenarios"),
        ({"max_steps": 3}, "options"),
        ({"budgets": {"tap_5": 1}}, "options"),
        ({"follow_load": False}, "options"),
        ({"solver": "paper"}, "solver"),
    ],
)
def test_the_journal_of_other_inputs_is_refused(finished, change, named):
    Path("a.journal").write_bytes(finished[2])
    with pytest.raises(InputError, match=f"the {named} changed"):
        scheduled(journal="a.journal", **change)
    assert Path("a.journal").read_bytes() == finished[2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'version": 1', b'version": 2', "newer release"),
        (b'{"journal', b'{"mine', "no journal"),
        (b'"schedule"', b'"screen"', "journal of a screen"),
        (b'["hour 2"', b'"hour 2"', "damaged"),
        (b'"status"', b'"state"', "'hour 1' is damaged"),
    ],
)
def test_a_file_that_is_not_this_journal_is_left_alone(finished, old, new, message):
    Path("a.journal").write_bytes(content := finished[2].replace(old, new))
    with pytest.raises(InputError, match=message):
        scheduled(journal="a.journal")
    assert Path("a.journal").read_bytes() == content


@pytest.mark.parametrize(("at", "statuses"), [("[1/2]", ["solved", "interrupted"]), ("round 1", ["solved"] * 2)])
def test_ctrl_c_gives_what_a_schedule_has(at, statuses):
    def interrupt(line):
        if line.startswith(at):
            raise KeyboardInterrupt

    found, _ = scheduled(progress=interrupt)
    assert found.stopped and [row.status for row in found.hours] == statuses
    assert (found.cost is None) == (at == "[1/2]") and "cut short" in str(found)
    assert found.energy_mwh == pytest.approx(sum(row.losses_mw or 0 for row in found.hours))


def test_a_screen_goes_on_after_ctrl_c_and_after_the_loss_of_its_workers(small_pieces):
    def interrupt(*_):
        raise KeyboardInterrupt

    assert screen("ieee57", workers=1, journal="a.journal", progress=interrupt).stopped
    with ThreadPoolExecutor(1) as threads, pytest.raises(WorkersLost) as lost:
        screen("ieee57", executor=threads, workers=1, journal="a.journal", progress=lambda *_: threads.shutdown())
    assert [row.status for row in lost.value.kept.outages].index("not_checked") == 40
    (found, counts), whole = screened(journal="a.journal"), screened()[0]
    assert counts[0] > 40 and counts[-1] == len(whole.outages) and not found.stopped
    assert [(row[:4], len(row.violations)) for row in found.outages] == [
        (row[:4], len(row.violations)) for row in whole.outages
    ]
    assert screened(journal="a.journal") == (found, [])
    assert screened(journal="a.journal", restart=True)[1][0] == 20
    Path("a.journal").write_bytes(Path("a.journal").read_bytes()[:10])
    assert screened(journal="a.journal")[1][0] == 20


def test_the_journal_of_a_screen_is_tied_to_its_outages_its_limits_and_its_answer():
    answers = [solve_case("ieee14", continuous=True, free_slack_q=is_free) for is_free in (False, True)]
    screened(answers[0], journal="a.journal")
    changes = {"outages": (answers[0], "all"), "answer": (answers[1], "branches")}
    for named, given in changes.items():
        with pytest.raises(InputError, match=f"the {named} changed"):
            screened(*given, journal="a.journal")
    with pytest.raises(InputError, match="the options changed"):
        screened(answers[0], journal="a.journal", outage_margin=0.01)


def test_a_journal_that_nobody_asked_for_never_stops_a_command(capsys):
    screened("ieee14", journal="a.json.journal")
    assert main(["screen", "ieee14", "--journal", "a.json.journal", "--ratings"]) == 2
    assert main(["screen", "ieee14", "--json", "a.json", "--ratings"]) != 2
    assert "the options changed since it was written, so this run starts over" in capsys.readouterr().err
    assert os.listdir() == ["a.json"]
    Path("a.json.journal").write_text("my own notes")
    assert main(["screen", "ieee14", "--json", "a.json"]) != 2
    assert Path("a.json.journal").read_text() == "my own notes"


def test_the_stored_journals_resume(small_pieces):
    found, counts = screened("ieee30", journal=shutil.copy(STORED / "screen-1.journal", "."), outage_margin=0.0)
    assert counts[0] > 20 and any(row.violations for row in found.outages[:20]) and not found.stopped
    hours, options = levels(0.7, 1.0, 0.8), {"max_steps": 2, "taps": [8], "tap_range": None, "shunts": {}}
    found, _ = scheduled("ieee14", hours, journal=shutil.copy(STORED / "schedule-1.journal", "."), **options)
    assert found.solved and not found.stopped
    assert Path("schedule-1.journal").read_bytes().startswith((STORED / "schedule-1.journal").read_bytes())
