"""What every call of SciPy's `milp` needs."""

import contextlib
import os
import threading
import warnings
from collections.abc import Iterator


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """HiGHS 1.12 prints a stray line of its own. It is silenced unless that could swallow another thread's output."""
    with warnings.catch_warnings(), contextlib.ExitStack() as undo:
        warnings.filterwarnings("ignore", "Unrecognized options")
        if threading.active_count() == 1:
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                undo.callback(os.close, output := os.dup(1))
                undo.callback(os.dup2, output, 1)
                os.dup2(nowhere.fileno(), 1)
        yield
