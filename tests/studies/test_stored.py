"""Batches that a release left half finished. The files in `stored/` stand for users' own: never regenerate them."""

import shutil
from pathlib import Path

import pytest

from ipxframe.studies import batch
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
