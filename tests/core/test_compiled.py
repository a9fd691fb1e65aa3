"""The machine code of kernels is that of the imported Python, is kept safely, and can be done without."""

from __future__ import annotations

import importlib.util
import os
import subprocess
import sys
from importlib.machinery import SourceFileLoader
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, strategies as st

from ipxframe import solve_case
from ipxframe.core.arrays import Vector
from ipxframe.core.compiled import LANES, Lanes, kernel, loading
from ipxframe.core.linear.paired import PairedLu
from tests.studies.faults import timeless

seeds = st.integers(0, 2**32 - 1)


@kernel
def eliminate(rows: Lanes, factors: Vector) -> None:
    for k in range(1, len(factors)):
        rows[k] -= factors[k] * rows[k - 1]


@pytest.mark.parametrize("rows", [np.ones((2, LANES), np.float32), np.ones((4, LANES))[::2], np.ones((2, 3))])
def test_an_array_that_the_code_would_misread_is_refused(rows):
    with pytest.raises(TypeError, match="of eliminate must"):
        eliminate(rows, np.ones(2))


MODULE = """
from __future__ import annotations
from ipxframe.core.compiled import kernel

@kernel
def grown(x: float) -> float:
    return {} * x
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX owners and modes")


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a module as a new process would. Its `run` gives what the kernel does, and whether it was compiled."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys.modules[kernel.__module__], "warned", [])

    def load(factor=3.0):
        (tmp_path / "mine.py").write_text(MODULE.format(factor))
        spec = importlib.util.spec_from_file_location("mine", tmp_path / "mine.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))

        def run():
            with (
                mock.patch.object(loading, "_ENGINES", {}),
                mock.patch.object(loading, "_compiled", wraps=loading._compiled) as compiler,
            ):
                return module.grown(2.0), compiler.called

        module.run = run
        return module

    return load


def test_code_is_kept_until_it_is_damaged_or_its_source_changes(tmp_path, load):
    assert [load().run(), load().run()] == [(6.0, True), (6.0, False)]
    (stored,) = tmp_path.rglob("*.o")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert [load().run(), load(4.0).run()] == [(6.0, True), (8.0, True)]
    (other,) = {*tmp_path.rglob("*.o")} - {stored}
    other.replace(stored)
    assert load().run() == (6.0, True)


def test_an_install_that_cannot_be_written_uses_the_users_cache_or_none(tmp_path, load):
    # A file in a folder's place stops even the superuser.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "cache").touch()
    assert load().run() == (6.0, True)
    (tmp_path / "cache").unlink()
    assert [load().run(), load().run()] == [(6.0, True), (6.0, False)]


@posix
@pytest.mark.parametrize("what", ["file", "folder"])
@pytest.mark.parametrize("how", ["owned", "group", "world"])
def test_code_that_another_user_could_have_written_is_not_loaded(tmp_path, load, what, how):
    load().run()
    (stored,) = tmp_path.rglob("*.o")
    path = stored if what == "file" else stored.parent
    if how != "owned":
        path.chmod(path.stat().st_mode | (0o020 if how == "group" else 0o002))
    elif os.geteuid():
        pytest.skip("only root can give a file away")
    else:
        os.chown(path, 54321, -1)
    assert [load().run(), load().run()] == [(6.0, True), (6.0, False)]


def test_an_upgrade_under_a_running_process_does_not_reach_its_kernels(tmp_path, load):
    old, new = load(), load(4.0)
    assert [new.run(), old.run(), load().run()] == [(8.0, True), (6.0, True), (6.0, False)]
    module = load(5.0)
    (tmp_path / "mine.py").unlink()
    assert module.run() == (10.0, True)


@pytest.mark.parametrize(
    ("source", "reason"), [(MODULE.format(4.0), "not the code that was imported"), (None, "no source")]
)
def test_bytecode_without_its_source_runs_as_python_with_one_warning(tmp_path, load, source, reason):
    load(4.0).run()
    path, loader = tmp_path / "mine.py", SourceFileLoader("mine", str(tmp_path / "mine.py"))
    path.write_text(source) if source else path.unlink()
    modules = [{"__name__": "mine", "__file__": str(path), "__loader__": loader} for _ in range(2)]
    with pytest.warns(RuntimeWarning, match=reason) as caught:
        for names in modules:
            exec(compile(MODULE.format(3.0), path, "exec"), names)
            assert names["grown"](2.0) == 6.0
    assert len(caught) == 1


DENIED = """
import ctypes, sys
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):
    sys.exit(77)
from ipxframe.cli import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs prctl")
def test_without_executable_memory_a_batch_gives_the_same_row_with_one_warning(tmp_path):
    (tmp_path / "day.csv").write_text("load\n1\n")
    line = [sys.executable, "-c", DENIED, "batch", "ieee30", tmp_path / "day.csv", "--workers", "1"]
    done = subprocess.run(line, capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("this Linux cannot deny executable memory")
    assert (done.returncode, done.stderr.count("plain Python")) == (0, 1), done.stderr
    (row,), answer = timeless(tmp_path / "day-results.csv"), solve_case("ieee30")
    assert float(row["losses_mw"]) == pytest.approx(answer.losses_mw, abs=1e-6)


def test_the_tests_check_every_index():
    if os.environ.get("IPXFRAME_KERNELS", "checked") != "checked":
        pytest.skip("another mode was asked for")
    with pytest.raises(IndexError):
        eliminate(np.ones((2, LANES)), np.ones(3))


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
