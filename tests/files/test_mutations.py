"""A damaged file gives a result or an `InputError`, and whatever is read can be written and read again."""

import re
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies as st

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files import read_case, read_controls, write_case
from tests.files.helpers import present_settings, sample_text

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WORDS = [
    *("", "0", "-1", "1", "2", "3", "4", "1.5", "1e-300", "1e40", "1e999", "-Inf", "NaN", "99999999999999999999"),
    *("x", "é", "²", "'", '"', ",", ";", ":", "/", "%", "[", "]", "(", ")", "=", "\n", " ", "end", "Q", "-999", "[]"),
]
EDITS = st.lists(
    st.tuples(
        st.sampled_from(["word", "word", "word", "drop", "repeat", "cut"]),
        st.integers(0, 10**4),
        st.sampled_from(WORDS),
    ),
    min_size=1,
    max_size=3,
)


def mutated(text, edits):
    for kind, place, word in edits:
        parts = re.findall(r"[\w.]+|\S|\s+", text) if kind == "word" else text.splitlines(keepends=True)
        if parts:
            index = place % len(parts)
            parts[index] = {"word": word, "drop": "", "repeat": parts[index] * 2, "cut": parts[index][: place % 40]}[
                kind
            ]
            text = "".join(parts[: index + 1] if kind == "cut" else parts)
    return text


@pytest.mark.parametrize("name", ["feeder.m", "plant.raw", "plant35.raw", "town.cdf"])
@settings(max_examples=150)
@given(edits=EDITS)
def test_mutated_cases(name, edits):
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, name), Path(folder, "out.raw" if name.endswith(".raw") else "out.m")
        path.write_text(mutated(sample_text(name), edits), encoding="utf-8")
        try:
            network = read_case(path)
        except InputError as error:
            assert name in str(error)
            return
        write_case(out, network, present_settings(network))
        assert read_case(out).buses.p_load_mw == pytest.approx(network.buses.p_load_mw)


@settings(max_examples=150)
@given(edits=EDITS)
def test_mutated_controls_tables(edits):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        path.write_text(mutated(sample_text("controls_version_1.csv"), edits), encoding="utf-8")
        try:
            controls = read_controls(path, read_case("ieee14"))
        except InputError as error:
            assert "table.csv" in str(error)
            return
        assert all(1 <= tap.branch <= 20 and min(tap.positions) > 0 for tap in controls.taps)
        assert all(1 <= shunt.bus <= 14 and shunt.positions_mvar for shunt in controls.shunts)
