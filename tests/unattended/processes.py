"""Commands in processes of their own, and a search that says when it has an answer."""

import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import attrs
import pytest

from ipxframe import DiscreteSearch

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
ENDLESS = "tests.unattended.processes:Endless"
PATIENT = 120


@attrs.frozen
class Endless(DiscreteSearch):
    """Rounds the relaxation down, says so, and solves that setting again and again."""

    def explore(self, state):
        positions = state.sets.nearest_position(state.values(relaxed := state.relaxed()))
        for tried in (positions, 0 * positions):
            state.best or state.settle(tried, relaxed)
        print("has an answer", file=sys.stderr, flush=True)
        while True:
            state.settle(state.best.positions, state.best.result.x)


@contextlib.contextmanager
def running(*words, cwd, module="ipxframe.cli"):
    """In a group of its own, which ends with the block."""
    with subprocess.Popen(
        [sys.executable, *(["-m", module] if module else []), *map(str, words)],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background of a shell ignores it, and so would its children.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def said(process, words):
    """Waits for a line of standard error."""
    lines = []
    for line in process.stderr:
        if words in line:
            return "".join(lines)
        lines.append(line)
    raise AssertionError("".join(lines))


def ended(process):
    """Its status, its output, and the rest of its errors."""
    status, out, errors = process.wait(PATIENT), process.stdout.read(), process.stderr.read()
    assert "Traceback" not in errors, errors
    return status, out, errors
