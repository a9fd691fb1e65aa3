"""Batches that a release left half finished. The files in `stored/` stand for users' own: never regenerate them."""

import shutil
from pathlib import Path

import pytest

from ipxframe import InputError
from ipxframe.studies import Scenario, batch
from tests.faults import INPUTS
from tests.files.helpers import SAMPLES

STORED = Path(__file__).with_name("stored")
SERIES = {"series": True, "max_moves": 2, "solver": "paper", "controls": SAMPLES / "controls_version_1.csv"}


@pytest.mark.parametrize(
    ("name", "options", "storm_mw"),
    [("half-finished-1.csv", {}, 12.276897), ("half-finished-series-1.csv", SERIES, 12.373413)],
)
def test_a_released_batch_resumes(name, options, storm_mw, tmp_path):
    out, fresh = shutil.copy(STORED / name, tmp_path), []
    rows = batch(
        "ieee14",
        STORED / "scenarios-1.csv",
        out=out,
        free_slack_q=True,
        workers=1,
        progress=lambda row, *_: fresh.append(row.scenario),
        **options,
    )
    assert fresh == ["storm", "trip"]
    assert rows[2].losses_mw == pytest.approx(storm_mw, abs=1e-4)
    assert Path(out).read_text(encoding="utf-8").startswith((STORED / name).read_text(encoding="utf-8"))


@pytest.mark.parametrize(("case", "is_read_otherwise"), [("shared_remote.raw", False), ("dcline.m", True)])
def test_a_released_batch_resumes_on_a_case_that_is_now_read_more_fully(case, is_read_otherwise, tmp_path):
    out, fresh = shutil.copy(STORED / f"half-finished-{Path(case).stem}-1.csv", tmp_path), []
    day = [Scenario("night", load=0.8), Scenario("noon", load=1.0)]
    with pytest.raises(InputError, match="the options changed"):
        batch(INPUTS / case, day, out=out, workers=1, vmax=1.04)
    rows = batch(INPUTS / case, day, out=out, workers=1, progress=lambda row, *_: fresh.append(row.scenario))
    assert fresh == ["noon"]
    assert all(row.solved for row in rows)
    assert ("kept from an earlier release" in rows[0].message) == is_read_otherwise
    assert batch(INPUTS / case, day, out=out, workers=1) == rows
