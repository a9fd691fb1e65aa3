"""Kernels do what their Python does, and their machine code is kept safely."""

from __future__ import annotations

import os
import subprocess
import sys
from math import inf

import numpy as np
import pytest
from hypothesis import given, strategies as st

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.compiled import LANES, Lanes, Places, kernel
from ipxframe.core.linear.paired import PairedLu

seeds = st.integers(0, 2**32 - 1)


@kernel
def medley(values: Vector, places: Places, counts: Indices, marks: Mask, most: int, floor: float) -> float:
    least = inf
    for k in range(len(places) - 1, -1, -1):
        value = values[places[k]]
        if value < floor and not marks[k]:
            continue
        marks[k] = value > 0 or k == most
        counts[k] += min(k, most) - 2 * counts[places[k]]
        least = min(least, abs(value) if marks[k] else max(-value, floor) / 2)
        while counts[k] > most:
            counts[k] -= 3
            if counts[k] == 5:
                break
        _swap(values[k:])
    return least


def _swap(pair: Vector) -> None:
    pair[0], pair[1] = pair[1], pair[0] - pair[1]


@kernel
def eliminate(rows: Lanes, factors: Vector) -> None:
    for k in range(1, len(factors)):
        rows[k] -= factors[k] * rows[k - 1]


@given(seeds, st.integers(0, 12))
def test_a_kernel_does_what_its_python_does(seed, size):
    random = np.random.default_rng(seed)
    places = random.integers(size or 1, size=size).astype(np.uint32)
    arrays = random.normal(size=size + 1), places, random.integers(-9, 30, size), random.random(size) < 0.5
    copies = [array.copy() for array in arrays]
    assert medley(*arrays, 4, -0.3) == pytest.approx(medley.__wrapped__(*copies, 4, -0.3))
    for ours, theirs in zip(arrays, copies, strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_lanes_take_arithmetic_as_rows_do():
    random = np.random.default_rng(0)
    rows, factors = random.normal(size=(6, LANES)), random.normal(size=6)
    eliminate.__wrapped__(expected := rows.copy(), factors)
    eliminate(rows, factors)
    np.testing.assert_allclose(rows, expected)


@pytest.mark.parametrize("rows", [np.ones((2, LANES), np.float32), np.ones((4, LANES))[::2], np.ones((2, 3))])
def test_an_array_that_the_code_would_misread_is_refused(rows):
    with pytest.raises(TypeError, match="of eliminate must"):
        eliminate(rows, np.ones(2))


SCRIPT = """
from __future__ import annotations
import sys
from ipxframe.core.compiled import kernel

@kernel
def grown(x: float) -> float:
    return {} * x

print(grown(2.0), "ipxframe.core.compiled.translation" in sys.modules)
"""


def run(folder, factor=3.0):
    """What the kernel gave, and whether it had to be compiled."""
    (folder / "script.py").write_text(SCRIPT.format(factor))
    environment = os.environ | dict.fromkeys(("XDG_CACHE_HOME", "LOCALAPPDATA"), str(folder / "cache"))
    return subprocess.check_output([sys.executable, folder / "script.py"], env=environment, text=True).strip()


def test_code_is_kept_until_it_is_damaged_or_its_source_changes(tmp_path):
    assert [run(tmp_path), run(tmp_path)] == ["6.0 True", "6.0 False"]
    (stored,) = (tmp_path / "__pycache__").glob("*.o")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert [run(tmp_path), run(tmp_path, 4.0)] == ["6.0 True", "8.0 True"]


def test_an_install_that_cannot_be_written_uses_the_users_cache_or_none(tmp_path):
    # A file in a folder's place stops even the superuser.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "cache").touch()
    assert run(tmp_path) == "6.0 True"
    (tmp_path / "cache").unlink()
    assert [run(tmp_path), run(tmp_path)] == ["6.0 True", "6.0 False"]


@given(seeds, st.integers(2, 12), st.booleans())
def test_the_paired_lu_solves_what_a_dense_one_does(seed, count, has_zero_pivots):
    random = np.random.default_rng(seed)
    links, own = random.integers(count, size=(2, 2 * count)), np.arange(count)
    links = links[:, links[0] != links[1]] if has_zero_pivots else links
    rows, columns = np.concatenate([links, links[::-1], [own, own], [own, np.roll(own, 1)], [np.roll(own, 1), own]], 1)
    blocks = random.normal(size=(4, len(rows)))
    blocks[:, rows == columns] *= not has_zero_pivots
    dense, side = np.zeros((2, count, 2, count)), random.normal(size=(2, count))
    for part, numbers in enumerate(blocks):
        np.add.at(dense[part // 2, :, part % 2], (rows, columns), numbers)
    found = PairedLu(rows, columns, count).factorise(blocks)(side)
    np.testing.assert_allclose(np.tensordot(dense, found), side, atol=1e-6 * (1 + np.abs(found).max()))


def test_a_singular_paired_matrix_has_no_factors():
    assert PairedLu(np.arange(2), np.arange(2), 2).factorise(np.ones((4, 2))) is None
