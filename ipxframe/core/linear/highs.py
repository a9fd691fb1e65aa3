"""What every call of SciPy's HiGHS needs."""

import contextlib
import contextvars
import os
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")


def run_highs(solve: Callable[[], T], *, is_short: bool = False) -> T:
    """Python hears no signal while HiGHS runs, which can be minutes. So the main thread only waits for a long run.

    HiGHS 1.12 prints a stray line of its own. It is silenced unless that could swallow another thread's output.
    """
    with warnings.catch_warnings(), contextlib.ExitStack() as undo:
        warnings.filterwarnings("ignore", "Unrecognized options")
        if threading.active_count() == 1:
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                undo.callback(os.close, output := os.dup(1))
                undo.callback(os.dup2, output, 1)
                os.dup2(nowhere.fileno(), 1)
        return solve() if is_short or threading.current_thread() is not threading.main_thread() else _on_a_thread(solve)


def _on_a_thread(solve: Callable[[], T]) -> T:
    """After Ctrl-C it works on to the end of its programme. The command knows it by its name, and does not wait."""
    outcome = Future[T]()

    def run() -> None:
        try:
            outcome.set_result(solve())
        except BaseException as error:
            outcome.set_exception(error)

    (thread := threading.Thread(target=contextvars.copy_context().run, args=[run], name="HiGHS")).start()
    # A wait without a timeout is deaf to Ctrl-C on Windows, and to a signal that the other thread gets.
    while wait([outcome], timeout=0.2).not_done:
        pass
    thread.join()
    return outcome.result()
