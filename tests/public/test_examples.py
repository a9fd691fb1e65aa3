import itertools
import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matpowercaseframes import CaseFrames
from pypower.api import ppoption, runopf

from examples import paper
from examples.inverse_barrier import InverseBarrier
from examples.plateau_penalty import Plateau
from ipxframe.testing import check_barrier, check_penalty
from tests.cases import matpower_case

EXAMPLES = Path(paper.__file__).parent


def steps_off_the_grid(taps):
    steps = np.array(taps) / 0.02
    return np.abs(steps - steps.round())


def test_without_inertia_correction_the_method_stops_on_the_papers_maxima():
    run = paper.one_round("ieee30", "none")
    assert run.status == "numerical_failure"
    assert run.taps == pytest.approx([0.98, 0.9699, 0.9299, 0.97], abs=5e-4)
    assert run.losses_mw == pytest.approx(18.032493, abs=5e-3)


def test_with_inertia_correction_the_same_round_ends_in_the_wells():
    run = paper.one_round("ieee30", "geometric")
    assert run.status == "solved"
    assert steps_off_the_grid(run.taps).max() < 0.1


def test_on_figure_1_only_the_correction_tells_a_maximum_from_an_allowed_value():
    plain, corrected = (paper.parabola_stop(0.11, 100.0, inertia) for inertia in ("none", "geometric"))
    assert not plain.solved
    assert "maximum" in plain.message
    assert plain.x == pytest.approx([0.1], abs=1e-4)
    assert corrected.solved
    assert corrected.x == pytest.approx(0.2 * np.round(corrected.x / 0.2), abs=1e-4)


def test_the_paper_example_prints_both_tables_and_draws_the_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["paper.py", str(tmp_path / "figure.png")])
    paper.main()
    ours = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  ours")]
    assert [" solved " in line for line in ours] == [True] * 3 + [False] + [True] * 3
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_the_box_example_matches_enumeration():
    result = runpy.run_path(str(EXAMPLES / "mixed_discrete.py"))["result"]
    sides = itertools.product([1.0, 1.2, 1.5, 2.0], [1.0, 1.25, 1.8, 2.5])
    assert result.objective == pytest.approx(min(a * b + 4 / a + 4 / b for a, b in sides), abs=1e-5)


def test_a_short_barrier_and_penalty_conform_and_solve_from_the_command_line(tmp_path):
    check_barrier(InverseBarrier())
    check_penalty(Plateau())
    for name in ("inverse_barrier.py", "plateau_penalty.py"):
        source = (EXAMPLES / name).read_text(encoding="utf-8")
        assert len(source.splitlines()) < 30
        (tmp_path / name).write_text(source, encoding="utf-8")
    flags = "--barrier inverse_barrier:InverseBarrier --penalty plateau_penalty:Plateau --search penalty"
    limits = "--vmin 0.95 --vmax 1.05 --free-slack-q --tap-range 0.9:1.1:0.02"
    command = [Path(sys.executable).with_name("ipxframe"), *f"solve ieee30 {flags} {limits} --json out.json".split()]
    subprocess.run(command, cwd=tmp_path, check=True)
    answer = json.loads((tmp_path / "out.json").read_text(encoding="utf-8"))
    assert answer["status"] == "solved"
    assert 17.8338 < answer["losses_mw"] < 17.964980
    assert steps_off_the_grid([tap["ratio"] for tap in answer["taps"]]).max() < 1e-9
    assert any(row["penalty_weight"] > 0 for row in answer["history"])


@pytest.mark.parametrize(("case", "segments"), [("case9", 0), ("case30", 0), ("case39", 0), ("case9", 100)])
def test_the_cost_example_matches_pypower(case, segments, tmp_path):
    frames, path = CaseFrames(str(matpower_case(case))), tmp_path / "case.m"
    matrices = {name: getattr(frames, name).to_numpy(float) for name in ("bus", "gen", "branch", "gencost")}
    expected = runopf(matrices | {"baseMVA": 100.0, "version": "2"}, ppoption(VERBOSE=0, OUT_ALL=0))["f"]
    text = matpower_case(case).read_text()
    if segments:
        mw = np.linspace(50, 200, segments + 1)
        points = [np.column_stack([mw, np.polyval(row[4:], mw)]).ravel() for row in matrices["gencost"]]
        text += f"mpc.gencost = [{';'.join(' '.join(map(str, [1, 0, 0, len(mw), *row])) for row in points)}];"
    path.write_text(text)
    printed = subprocess.check_output([sys.executable, EXAMPLES / "cost_opf.py", path], text=True)
    assert float(printed.split()[-1]) == pytest.approx(expected, rel=5e-5 if segments else 1e-6)
    assert len((EXAMPLES / "cost_opf.py").read_text(encoding="utf-8").splitlines()) < 100
