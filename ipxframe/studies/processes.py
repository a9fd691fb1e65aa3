"""An executor of local processes that fail one by one, and the loop that each of them runs.

`ProcessPoolExecutor` loses all its jobs when one process dies, runs the caller's script again in each, and leaves them
behind when the caller is killed.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import IO, Any, ParamSpec, TypeVar, cast

from ipxframe.core.compiled.kernel import NO_MACHINE_CODE

P = ParamSpec("P")
T = TypeVar("T")

_ONE_THREAD = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "RAYON")},
    "VECLIB_MAXIMUM_THREADS": "1",
}
# A signal to the whole group is the caller's to handle, and it is the caller who warns of plain Python. Answers go out
# on a copy of stdout, so that whatever prints goes to stderr.
_START = f"""
import os, signal, warnings
for name in {{"SIGINT", "SIGTERM", "SIGHUP"}} & {{*dir(signal)}}:
    signal.signal(getattr(signal, name), signal.SIG_IGN)
warnings.filterwarnings("ignore", {NO_MACHINE_CODE!r})
answers = open(os.dup(1), "wb")
os.dup2(2, 1)
from {__name__} import serve
serve(open(os.dup(0), "rb"), answers)
"""


class WorkerDied(Exception):
    """The process ended in the middle of a job."""


class LocalProcesses(Executor):
    """Up to `count` processes, each tended by a thread that starts it, and starts another when it dies."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        return self._threads.submit(self._run, pickle.dumps((fn, args, kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Ends the jobs that are running, too."""
        with self._lock:
            self._closed = True
        for process in self._processes.values():
            process.kill()
        self._threads.shutdown(wait, cancel_futures=cancel_futures)
        for process in self._processes.values():
            _reap(process)

    def _run(self, call: bytes) -> Any:
        process = self._own_process()
        calls, answers = cast("tuple[IO[bytes], IO[bytes]]", (process.stdin, process.stdout))
        try:
            pickle.dump(call, calls)
            calls.flush()
            value, error = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            code = _reap(process)
            raise WorkerDied(f"signal {-code}" if code < 0 else f"exit code {code}") from None
        if error is not None:
            raise error
        return value

    def _own_process(self) -> subprocess.Popen[bytes]:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise RuntimeError("the executor is shut down")
            if thread not in self._processes or self._processes[thread].returncode is not None:
                path = os.pathsep.join(map(os.path.abspath, sys.path))
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **_ONE_THREAD, "PYTHONPATH": path},
                )
            return self._processes[thread]


def _reap(process: subprocess.Popen[bytes]) -> int:
    """Closes its pipes and waits for its exit code."""
    with contextlib.suppress(OSError), process:
        pass
    return process.wait()


def serve(calls: IO[bytes], answers: IO[bytes]) -> None:
    """Answers calls until their pipe closes. That ends the process even in the middle of one, so no orphan is left."""
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(calls))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, args, kwargs = pickle.loads(waiting.get())
        try:
            answer = pickle.dumps((function(*args, **kwargs), None))
        except Exception as error:
            answer = pickle.dumps((None, error))
        sys.stdout.flush()
        try:
            answers.write(answer)
            answers.flush()
        except OSError:  # The caller is gone, and `listen` has yet to hear of it.
            os._exit(0)
