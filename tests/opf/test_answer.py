import csv
import json
import pickle
from pathlib import Path

import attrs
import numpy as np
import pytest

from ipxframe import InputError, Status, read_case, solve_case
from ipxframe.grid import Answer
from ipxframe.problems.opf.records import Advice, Diagnosis
from tests.cases import matpower_case
from tests.opf.networks import PAPER

# Written by release 0.1.0. They stand for users' files, so they are never regenerated.
STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def solved():
    return solve_case("ieee14", shunts={9: [0, 19, 39]}, branch_ratings={1: 100}, **PAPER)


@pytest.fixture(scope="module")
def unsolved():
    return solve_case("ieee14", vmin=1.04, vmax=1.05)


def test_json_and_pickle_give_the_same_answer_back(solved, unsolved, tmp_path):
    for answer in (solved, unsolved):
        answer.write_json(tmp_path / "a.json")
        assert Answer.read_json(tmp_path / "a.json") == answer == pickle.loads(pickle.dumps(answer))


def test_json_is_strict_even_with_infinite_values(unsolved, tmp_path):
    advice = Advice("", (), {"q_limits": {2: (-np.inf, 5.0)}})
    answer = attrs.evolve(unsolved, relaxed_objective=np.nan, diagnosis=Diagnosis("limits", "", advice=(advice,)))
    answer.write_json(tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)["relaxed_objective"] is None
    assert Answer.read_json(tmp_path / "a.json").diagnosis.advice == (advice,)


def test_a_stored_solved_result_still_opens(tmp_path):
    answer = Answer.read_json(STORED / "solved-1.json", case="ieee14")
    assert (answer.status, answer.moves, answer.shunts[0].b_mvar) == (Status.SOLVED, 4, 39)
    assert answer.losses_mw == pytest.approx(13.6045, abs=1e-3)
    assert "branch 1 carries" in str(answer)
    answer.write_case(tmp_path / "solved.m")
    assert solve_case(tmp_path / "solved.m").initial_losses_mw == pytest.approx(answer.losses_mw, abs=1e-5)


def test_stored_advice_still_applies():
    advice = Answer.read_json(STORED / "infeasible-1.json").diagnosis.advice
    assert [solve_case("ieee14", vmin=1.04, vmax=1.05, **piece.options).solved for piece in advice] == [True, True]


@pytest.mark.parametrize("name", ["solved-1.json", "infeasible-1.json"])
def test_no_stored_field_has_been_lost_or_renamed(name, tmp_path):
    def holds(new, old):
        if isinstance(old, dict):
            return all(holds(new[key], value) for key, value in old.items())
        return all(map(holds, new, old)) and len(new) == len(old) if isinstance(old, list) else new == old

    Answer.read_json(STORED / name).write_json(tmp_path / name)
    assert holds(json.loads((tmp_path / name).read_text()), json.loads((STORED / name).read_text()))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format_version": 1, "case"', "not valid JSON"),
        ("[1]", "not a result"),
        ('{"format_version": 2}', "newer release"),
        ('{"format_version": 1}', "damaged"),
        (
            '{"format_version": 1, "case": "", "status": "solved", "message": "", "taps": [{"branch": "8"}]}',
            "taps.branch",
        ),
    ],
)
def test_other_files_are_refused(text, cause, tmp_path):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        Answer.read_json(tmp_path / "a.json")


def test_settings_need_a_solved_answer_and_its_own_case(solved, unsolved):
    for answer, cause in (
        (unsolved, "not solved"),
        (attrs.evolve(solved, network=None), "does not hold its case"),
        (attrs.evolve(solved, network=read_case("ieee30")), "does not fit"),
    ):
        with pytest.raises(InputError, match=cause):
            answer.settings()


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("case14", {"shunts": {9: [0, 39], 14: [-5, 0, 5]}}),
        ("case24_ieee_rts", {"distributed_slack": True}),
        ("case118", {"continuous": True}),
        ("case89pegase", {"continuous": True}),
    ],
)
def test_pypower_reproduces_the_written_case(case, options, tmp_path):
    pypower, frames = pytest.importorskip("pypower.api"), pytest.importorskip("matpowercaseframes")
    answer = solve_case(matpower_case(case), **options)
    answer.write_case(tmp_path / "solved.m")
    written = frames.CaseFrames(str(tmp_path / "solved.m"))
    tables = {name: getattr(written, name).to_numpy(float).copy() for name in ("bus", "gen", "branch")}
    tables["bus"][:, 7] = 1.0
    flow, converged = pypower.runpf(
        {"version": "2", "baseMVA": float(written.baseMVA), **tables}, pypower.ppoption(VERBOSE=0, OUT_ALL=0)
    )
    assert converged
    assert flow["branch"][:, [13, 15]].sum() == pytest.approx(answer.losses_mw, abs=1e-4)
    assert flow["bus"][:, 7] == pytest.approx([bus.vm_pu for bus in answer.buses], abs=1e-6)


def test_a_tap_that_a_matpower_file_would_hide_is_named(tmp_path):
    assert "branch 15" in solve_case("ieee30", **PAPER).write_case(tmp_path / "solved.m")[0]


def test_tables_hold_every_row_and_keep_names_as_text(solved, tmp_path):
    named = attrs.evolve(solved, buses=(solved.buses[0]._replace(name="=1+1"), *solved.buses[1:]))
    named.write_tables(tmp_path / "tables")
    tables = {path.stem: [*csv.DictReader(path.read_text().splitlines())] for path in (tmp_path / "tables").iterdir()}
    assert [len(tables[name]) for name in ("buses", "generators", "taps", "shunts")] == [14, 5, 3, 1]
    assert tables["buses"][0]["name"] == "'=1+1"
    assert [row["state"] for row in tables["limits"]] == ["broken"] + ["binding"] * len(solved.binding)


def test_a_name_cannot_steer_the_terminal(solved):
    assert "\x1b" not in str(attrs.evolve(solved, case="\x1b[2J"))
