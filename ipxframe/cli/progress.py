"""Shows a solve's progress on standard error."""

from __future__ import annotations

import contextlib
import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ipxframe.cli.stopping import Stop
    from ipxframe.core.result import Iteration

# Seconds between updates: a terminal has one line that is redrawn, and a log gets a new one each time.
_ON_TERMINAL, _IN_LOG = 0.1, 2.0


class Progress:
    """A callback, which ends the work after a `stop`.

    The objective is left out, as the solves of a search or a diagnosis do not share one.
    """

    def __init__(self, stop: Stop, *, quiet: bool, verbose: bool = False) -> None:
        self._stop, self._quiet = stop, quiet
        self._verbose, self._redraws = verbose, sys.stderr.isatty() and not (verbose or quiet)
        self._started, self._due = time.monotonic(), 0.0
        self._solves = self._iterations = self._width = 0

    def __call__(self, row: Iteration, _: object) -> bool:
        if not self._quiet:
            self._iteration(row)
        return self._stop.heard()

    def _iteration(self, row: Iteration) -> None:
        self._solves += row.number == 1
        self._iterations += 1
        line = (
            f"solve {self._solves}  iteration {self._iterations}"
            f"  violation {row.residuals.feasibility:.1e}  mu {row.mu:.1e}"
        )
        if self._verbose:
            line += (
                f"  objective {row.objective:.9g}  stationarity {row.residuals.stationarity:.1e}"
                f"  gamma {row.penalty_weight:.1e}  shift {row.shift:.1e}  step {row.primal_step:.2g}"
            ) + "  restoring" * row.restoring
        self._update(line)

    def screening(self, done: int, total: int) -> None:
        if not self._quiet:
            self._update(f"outage {done} of {total}")
        if self._stop.heard():
            raise KeyboardInterrupt

    def _update(self, text: str) -> None:
        seconds = time.monotonic() - self._started
        if seconds < self._due and not self._verbose:
            return
        self._due, line = seconds + (_ON_TERMINAL if self._redraws else _IN_LOG), f"{seconds:7.1f} s  {text}"
        self._show(f"\r{line:{self._width}}" if self._redraws else f"{line}\n")
        self._width = max(self._width, len(line))

    def clear(self) -> None:
        if self._redraws:
            self._show(f"\r{'':{self._width}}\r")

    def _show(self, text: str) -> None:
        # A reader that has gone away must not cost the user the solve.
        with contextlib.suppress(OSError):
            print(text, end="", file=sys.stderr, flush=True)
