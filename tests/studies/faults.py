"""A search that misbehaves under heavy load, and ways to run and read a batch."""

import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import attrs

from ipxframe import DiscreteSearch
from ipxframe.studies import Scenario

# The relaxed losses of ieee14 pass this, in pu, only at a load of HEAVY.
_HEAVY_LOSSES, HEAVY = 0.16, 1.15


@attrs.frozen
class Faulty(DiscreteSearch):
    """Rounds the relaxation. With a `token`, it misbehaves only while that file exists."""

    fault: str
    token: str | None = None

    def explore(self, state):
        relaxed = state.relaxed()
        if relaxed.objective > _HEAVY_LOSSES and (self.token is None or os.path.exists(self.token)):
            if self.fault == "die once":
                os.remove(self.token)
            if self.fault == "die and count":
                with open(self.token, "a") as runs:
                    runs.write("x")
            if self.fault.startswith("die"):
                os._exit(7)
            if self.fault == "hang":
                Path(self.token).write_text(str(os.getpid()))
                time.sleep(120)
            raise ZeroDivisionError("a slip\nin two lines")
        state.settle(state.sets.nearest_position(state.values(relaxed)), relaxed)


class HangsOnToken(Faulty):
    def __init__(self):
        super().__init__("hang", "token")


def levels(*loads):
    return [Scenario(f"hour {k}", load=load) for k, load in enumerate(loads)]


def timeless(path):
    with open(path, newline="", encoding="utf-8") as file:
        return [{**row, "solve_seconds": None} for row in csv.DictReader(file)]


def start(*arguments, cwd):
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-m", "ipxframe.cli", *arguments]
    # Tests that run in a shell's background ignore Ctrl-C, and would pass that on.
    heed = (lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) if os.name == "posix" else None
    return subprocess.Popen(
        command, cwd=cwd, env=environment, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=heed
    )


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
