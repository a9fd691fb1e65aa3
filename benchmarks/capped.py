"""Runs a function in a process of its own, so that a limit on its time is hard and its memory can be measured."""

import multiprocessing
import signal
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeAlias

Row: TypeAlias = dict[str, Any]


def run_capped(function: Callable[[], Row], cpu_seconds: float) -> Row:
    """The row that `function` returns, or one whose status says how its process ended."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=_work, args=(function, cpu_seconds, sender))
    process.start()
    sender.close()
    try:
        row: Row = receiver.recv()
    except EOFError:
        process.join()
        row = {"status": "time_limit" if process.exitcode == -signal.SIGPROF else f"crash ({process.exitcode})"}
    process.join()
    return row


def _work(function: Callable[[], Row], cpu_seconds: float, sender: Connection) -> None:
    # Left unhandled, the timer's signal ends the process even inside compiled code.
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
    try:
        row = function()
    except Exception as error:
        traceback.print_exc()
        row = {"status": f"error ({type(error).__name__})"}
    signal.setitimer(signal.ITIMER_PROF, 0)
    sender.send(row)


def repeated(function: Callable[[], Row], repeats: int) -> Row:
    """The row with the median `seconds`. A run that takes more than five seconds is steady enough to stand alone."""
    rows = [function()]
    while len(rows) < repeats and rows[-1]["seconds"] <= 5:
        rows.append(function())
    return sorted(rows, key=lambda row: row["seconds"])[(len(rows) - 1) // 2]
