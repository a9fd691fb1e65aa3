"""The signals that stop a command: Ctrl-C, a job scheduler's SIGTERM, and the SIGHUP of a terminal that closes."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator

# One stop may come twice within so many seconds, as `timeout` signals both the process and its group.
_ECHO = 1.0


class Stop:
    """A signal raises `KeyboardInterrupt`, but the first waits for `patience` seconds to be `heard` instead.

    An exception may land between two steps that each keep their work. One who asks can stop where nothing is lost.
    """

    def __init__(self) -> None:
        self.patience, self._last, self._is_timed = 0.0, -math.inf, False

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """A signal that is ignored, as under `nohup`, stays so."""
        with contextlib.ExitStack() as self._undo:
            for name in (
                ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
            ):
                if (number := getattr(signal, name, None)) and signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._undo.callback(signal.signal, number, signal.signal(number, self._on_signal))
            try:
                yield
            finally:
                self.hold()

    def heard(self) -> bool:
        """Whether a signal has come. It stays true, so that every later solve stops too."""
        if (has_come := self._last > -math.inf) and self._is_timed:
            self._is_timed = False
            signal.setitimer(signal.ITIMER_REAL, 0)
        return has_come

    def hold(self) -> None:
        """The work is done, and only a second signal keeps it from being written."""
        self.patience = math.inf
        self.heard()

    def _on_signal(self, *_: object) -> None:
        if (now := time.monotonic()) - self._last < _ECHO:
            return
        was_first, self._last = not self.heard(), now
        if was_first and self.patience == math.inf:
            return
        if not (was_first and self.patience and hasattr(signal, "setitimer")):
            raise KeyboardInterrupt
        self._undo.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, signal.default_int_handler))
        self._is_timed = True
        signal.setitimer(signal.ITIMER_REAL, self.patience)
