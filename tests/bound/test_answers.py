"""`--bound`, as a user meets it."""

import json

import pytest

import ipxframe as ix
from ipxframe.cli import main
from tests.opf.networks import PAPER


def test_the_command_says_what_could_still_be_saved(tmp_path, capsys):
    stored, page = tmp_path / "a.json", tmp_path / "a.html"
    assert main(["solve", "ieee14", "--bound", "-q", "--json", str(stored), "--report", str(page)]) == 0
    fields, text = json.loads(stored.read_text()), capsys.readouterr().out
    assert 0.99 * fields["losses_mw"] < fields["lower_bound_mw"] <= fields["losses_mw"]
    assert "could still be saved" in text and "proves no bound" not in text
    assert "No setting has losses below" in page.read_text()
    assert ix.Answer.read_json(stored).lower_bound_mw == fields["lower_bound_mw"]


def test_there_is_no_bound_unless_it_is_asked_for():
    answer = ix.solve_case("ieee14", **PAPER)
    assert (answer.lower_bound_mw, answer.proved_infeasible, answer.bound_message) == (None, False, "")
    assert "--bound proves one" in str(answer)


def test_an_infeasible_relaxation_is_a_proof():
    answer = ix.solve_case("ieee14", vmin=1.0, vmax=1.001, bound=True, diagnose=False)
    assert (answer.status, answer.proved_infeasible, answer.lower_bound_mw) == ("infeasible", True, None)
    assert "No setting meets the limits: that is proved" in str(answer)


@pytest.mark.parametrize("options", [{"objective": "voltage"}, {"objective": "load-margin", "continuous": True}])
def test_another_objective_gets_the_reason_for_having_none(options):
    answer = ix.solve_case("ieee14", bound=True, **options)
    assert answer.solved and answer.lower_bound_mw is None
    assert "There is no bound, because" in str(answer)


@pytest.mark.parametrize("options", [{"operable": True}, {"best_effort": True, "vmax": 1.0}, {"load_margin": 0.1}])
def test_it_holds_beside_other_options(options):
    answer = ix.solve_case("ieee14", bound=True, **options)
    assert 0 < answer.lower_bound_mw <= answer.losses_mw
