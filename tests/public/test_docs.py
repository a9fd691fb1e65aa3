"""Runs the code of the README and the manual: each page in order, in an empty folder of its own.

A block fenced as `python` or `sh` runs, and one fenced as `python file=name.py` is saved under that name. Others, such
as `bash`, `text` and `python skip`, are only shown.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ipxframe
from ipxframe import grid, strategies, studies, testing
from ipxframe.strategies import search

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*) *([^\n]*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def script_of(page):
    """One Python program that does what the page's blocks say."""
    steps = []
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        language, note, code = block.groups()
        if note.startswith("file="):
            steps.append(f"pathlib.Path({note.removeprefix('file=')!r}).write_text({code!r}, encoding='utf-8')")
        elif (language, note) == ("sh", ""):
            steps.append(f"subprocess.run(['bash', '-ec', {code!r}], check=True)")
        elif (language, note) == ("python", ""):
            at_its_line = "\n" * text.count("\n", 0, block.start(3)) + code
            steps.append(f"importlib.invalidate_caches(); exec(compile({at_its_line!r}, {str(page)!r}, 'exec'))")
    return "\n".join(["import importlib, pathlib, subprocess", *steps]) if steps else ""


@pytest.mark.parametrize("page", [page for page in PAGES if script_of(page)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, "-c", script_of(page)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", re.sub(r"`[^`\n]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "module", [ipxframe, grid, strategies, search, studies, testing], ids=lambda module: module.__name__
)
def test_the_reference_lists_every_public_name(module):
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in module.__all__ if not re.search(rf"`{name}\b", text)] == []
