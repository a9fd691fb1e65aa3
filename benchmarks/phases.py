"""Splits the time of a solve by phase, from samples of the call stack."""

import re
import signal
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# A sample belongs to the first phase that has a frame whose "file:function" matches its mark.
PHASES = {
    "analysis": "core/engine/kkt.py:KktLayout.__init__|core/linear/ordering.py",
    "factorisation": "core/engine/kkt.py:KktMatrix.factorise",
    "back-solves": "core/linear/",
    "power flows": "opf/flow/",
    "functions and derivatives": "core/reformulations/checked.py",
    "rest of the Engine": "core/engine/loop.py",
    "search": "core/discrete/state.py",
    "set-up and answer": "",
}
_INTERVAL = 1e-3


@contextmanager
def sampled() -> Iterator[Counter[str]]:
    """The seconds of each phase, filled in while the block runs."""
    seconds: Counter[str] = Counter()
    last = time.perf_counter()

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal last
        stack = ""
        while frame is not None:
            stack += f"{frame.f_code.co_filename}:{frame.f_code.co_qualname}\n"
            frame = frame.f_back
        phase = next(name for name, mark in PHASES.items() if re.search(mark, stack))
        # Signals wait for compiled code to return, so a sample weighs as much as the time since the last.
        seconds[phase] += time.perf_counter() - last
        last = time.perf_counter()

    previous = signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, _INTERVAL, _INTERVAL)
    try:
        yield seconds
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
