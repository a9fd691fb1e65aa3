import ast
import graphlib
import inspect
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import ipxframe as ix
from ipxframe.names import KINDS, PRESETS, available, resolve, resolve_part
from ipxframe.strategies import LogBarrier, ModifiedBarrier

ROOT = Path(__file__).resolve().parents[2]
SOURCES = [path for folder in ("ipxframe", "strategies", "problems") for path in (ROOT / folder).rglob("*.py")]


def module_of(path):
    names = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("ipxframe", *names[names[0] == "ipxframe" :])).removesuffix(".__init__")


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [("ipxframe/core", {"core"}), ("strategies", {"core", "strategies"}), ("problems", {"core", "problems"})],
)
def test_imports_run_one_way(folder, allowed):
    found = {(path, name) for path in (ROOT / folder).rglob("*.py") for name in imports_of(path)}
    ours = {(path, name) for path, name in found if name.split(".")[0] in ("ipxframe", "strategies", "problems")}
    assert ours
    assert [(path, name) for path, name in ours if f"{name}.".split(".")[1] not in allowed] == []


def test_the_package_imports_no_peer():
    libraries = {name.split(".")[0] for path in SOURCES for name in imports_of(path)}
    assert "numpy" in libraries
    assert not libraries & {"casadi", "cyipopt", "pypower", "optiprofiler", "pyomo", "pyscipopt", "benchmarks", "tests"}


def test_importing_the_package_loads_no_library():
    code = "import sys, ipxframe, ipxframe.names; print({'numpy', 'scipy', 'attrs'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_every_public_name_loads_and_is_documented():
    assert [name for name in ix.__all__ if not inspect.getdoc(getattr(ix, name))] == []
    with pytest.raises(AttributeError, match="attribute minimise"):
        _ = ix.minimise


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_shipped_name_replaces_its_part(name, kind):
    for short, class_name in KINDS[kind].shipped.items():
        assert f"={class_name}(" in repr(ix.preset(name, **{kind: short}))


def test_a_part_may_be_an_instance_or_a_class():
    barrier = ModifiedBarrier(reduction=0.5)
    assert ix.preset(barrier=barrier).engine.barrier is barrier
    assert resolve("barrier", LogBarrier) == resolve("barrier", "ipxframe.strategies:LogBarrier") == LogBarrier()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_parts.py").write_text(
        "from ipxframe import BarrierFunction\nfrom ipxframe.strategies import LogBarrier\n"
        "class Mine(LogBarrier): pass\nclass Unfinished(BarrierFunction): pass\n"
    )
    (tmp_path / "my_typo.py").write_text("class :\n")
    (tmp_path / "json.py").write_text("")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield tmp_path
    sys.modules.pop("my_parts", None)


@pytest.mark.parametrize("reference", ["my_parts:Mine", "my_parts.py:Mine", "{folder}/my_parts.py:Mine"])
def test_a_users_class_by_module_or_file(folder, reference):
    assert type(resolve("barrier", reference.format(folder=folder))).__name__ == "Mine"


def test_a_users_class_by_entry_point(folder):
    (folder / "mine-1.dist-info").mkdir()
    (folder / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    (folder / "mine-1.dist-info/entry_points.txt").write_text(
        "[ipxframe.barriers]\nmine = my_parts:Mine\n[ipxframe.parts]\nmine = ipxframe.grid:Svc\n"
    )
    sys.path.append(str(folder))
    assert available("barrier") == ["log", "modified", "extrapolated", "mine"]
    assert type(ix.preset(barrier="mine").engine.barrier).__name__ == "Mine"
    assert resolve_part("mine(9, -5, highest_mvar=8)").highest_mvar == 8


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("logarithmic", "unknown barrier 'logarithmic'; choose log, modified, extrapolated"),
        ("nowhere:Mine", "can't import nowhere"),
        ("nowhere.py:Mine", "no such file"),
        ("my_typo:Mine", "can't import my_typo.*line 1"),
        (":Mine", "no module name"),
        ("json.py:Mine", "rename the file"),
        ("my_parts:Yours", "my_parts has no 'Yours'"),
        ("my_parts:Unfinished", "abstract.*evaluate"),
        ("ipxframe.strategies:NoCorrection", "must derive from ipxframe.BarrierFunction"),
    ],
)
def test_a_bad_name_is_explained(folder, reference, message):
    with pytest.raises(ix.InputError, match=message):
        ix.preset(barrier=reference)


def test_every_folder_of_source_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    assert sorted(listed) == sorted({module_of(path.with_name("__init__.py")) for path in SOURCES})


def test_no_modules_of_the_studies_import_each_other():
    studies = {module_of(path): path for path in (ROOT / "ipxframe/studies").glob("[!_]*.py")}
    graph = {name: {each.rpartition(".")[0] for each in imports_of(path)} for name, path in studies.items()}
    assert set(studies) <= set(graphlib.TopologicalSorter(graph).static_order())


def test_the_formulas_know_nothing_of_grids():
    paths = [*(ROOT / "problems/formulas").glob("*.py")]
    assert paths
    assert [name for path in paths for name in imports_of(path) if ".opf" in name] == []
