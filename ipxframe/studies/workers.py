"""Runs jobs on any executor, so that a job that raises or kills its worker costs only its own result."""

import contextlib
import itertools
import math
import os
import pickle
import sys
import time
import traceback
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, NamedTuple, Self, TypeVar

import attrs
import cloudpickle

from ipxframe.core.compiled.kernel import warn_once, warned
from ipxframe.core.errors import InputError
from ipxframe.core.result import Status
from ipxframe.problems.opf.security.screening import Screener
from ipxframe.studies.processes import LocalProcesses, WorkerDied

K = TypeVar("K")
T = TypeVar("T")

# The status of a row whose job gave no answer.
ERROR = "error"
# Keeps a cluster busy, without a copy of the case in memory for every job that is still to come.
_CLUSTER_QUEUE = 256
_SEE_DASK = "see the log of the Dask cluster"
# Seconds without a result, after which a cluster is asked for its workers; and those that it gets to answer.
_IDLE, _ANSWER = 1.0, 5.0
# The pieces of a screen heed the time limit themselves, and get so many seconds to hand in what they have.
_HANDING_IN = 2.0


class Failure(NamedTuple):
    """Why a job gave no answer."""

    message: str


class WorkersLost(InputError):
    """The executor of a study has gone. `kept` is the result of the work that was done by then, if there is one."""

    def __init__(self, message: str, kept: Any = None) -> None:
        super().__init__(message)
        self.kept = kept


class _Cut(KeyboardInterrupt):
    """The time is up, or the workers are lost. Whatever keeps its work at Ctrl-C keeps it then too."""


class Workers:
    """The caller's executor, which stays open, or else `count` local processes. `used` are solvers and parts.

    A run is cut short as by Ctrl-C at the `deadline`, on the clock of `time.monotonic`, and when the executor is lost.
    """

    def __init__(self, executor: Executor | None, count: int | None, used: Iterable[object]) -> None:
        if not isinstance(executor, Executor | None):
            raise InputError(f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}")
        if count is not None and not (isinstance(count, int) and count >= 1):
            raise InputError(f"workers must be a whole number, 1 or more, not {count!r}")
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.count = count or cores
        self._local = LocalProcesses(self.count)
        self._executor = executor or self._local
        self._queue = 2 * self.count if executor is None else count or _CLUSTER_QUEUE
        # Local processes share our path; others may not have the user's files.
        self._carried = set() if executor is None else {kind.__module__ for kind in user_classes(tuple(used))}
        self._sent: dict[Future[Any], tuple[Any, bytes]] = {}
        self.deadline, self._lost, self._trouble = math.inf, "", ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._abandon()
        self._local.shutdown()
        if isinstance(error, _Cut):
            self.delivered(None)

    def delivered(self, result: T) -> T:
        """The result of a study; or, if the workers were lost, the error that holds it."""
        if self._lost:
            raise WorkersLost(f"the workers cannot go on: {self._lost}", result) from None
        return result

    def status_after(self, stop: KeyboardInterrupt) -> str:
        """That of a job which it left undone."""
        return (Status.TIME_LIMIT if isinstance(stop, _Cut) and not self._lost else Status.INTERRUPTED).value

    def _abandon(self) -> None:
        """Forgets the jobs of a run that was left."""
        for future in self._sent:
            future.cancel()
        self._sent.clear()

    def run(self, jobs: Iterable[tuple[K, Callable[[], T]]]) -> Iterator[tuple[K, T | Failure]]:
        """Each job's key and result, as they come.

        A job whose worker dies gets one more try at the end, alone: another job on that worker may have been the cause.
        """
        self._abandon()
        suspects = []
        for key, packed, result in self._attempt((key, self._pack(job)) for key, job in jobs):
            if isinstance(result, WorkerDied):
                suspects.append((key, packed))
            else:
                yield key, result
        for suspect in suspects:
            ((key, _, result),) = self._attempt(iter([suspect]))
            yield key, Failure(f"Its worker died twice ({result}).") if isinstance(result, WorkerDied) else result

    def _attempt(self, jobs: Iterator[tuple[K, bytes]]) -> Iterator[tuple[K, bytes, Any]]:
        """Each job with its result, or with `WorkerDied`."""
        while True:
            for key, packed in itertools.islice(jobs, self._queue - len(self._sent)):
                self._send(key, packed)
            if not self._sent:
                return
            # A wait without a timeout is deaf to Ctrl-C on Windows.
            wait(self._sent, min(_IDLE, max(self.deadline - time.monotonic(), 0)), FIRST_COMPLETED)
            # A future that an executor cancels as it shuts down wakes no waiter. Results come before such an end.
            if not (done := sorted((each for each in self._sent if each.done()), key=Future.cancelled)):
                self._check_deadline()
                self._watch_cluster()
            for future in done:
                key, packed = self._sent.pop(future)
                if future.cancelled():
                    raise self._loss("the scheduler or the executor was closed or lost")
                if (error := future.exception()) is None:
                    result, reasons = future.result()
                    for reason in reasons:
                        warn_once(reason)
                    yield key, packed, result
                elif isinstance(error, WorkerDied):
                    yield key, packed, error
                elif type(error).__name__ == "KilledWorker":
                    yield key, packed, WorkerDied(_SEE_DASK)
                elif isinstance(error, BrokenExecutor):
                    self._leave_executor()
                    self._send(key, packed)
                elif isinstance(error, KeyboardInterrupt):
                    raise error
                else:
                    raise self._loss(f"{type(error).__name__}: {error}") from error

    def _check_deadline(self) -> None:
        if self._lost or time.monotonic() >= self.deadline:
            raise _Cut

    def _loss(self, cause: str) -> _Cut:
        self._lost = cause
        return _Cut()

    def _watch_cluster(self) -> None:
        """Dask waits for a worker in silence, and for ever. One may yet come, as in a cluster that adapts its size."""
        client: Any = getattr(self._executor, "_client", None)
        if not hasattr(client, "nthreads"):
            return
        try:
            trouble = (
                ""
                if client.sync(client.nthreads, callback_timeout=_ANSWER)
                else "no worker is left in the Dask cluster"
            )
        except Exception:  # Its kind depends on how far the client has got in closing.
            trouble = "the Dask scheduler does not answer" if client.status == "running" else ""
        if trouble and trouble != self._trouble:
            warnings.warn(f"{trouble}; waiting. Ctrl-C keeps what is done", RuntimeWarning, stacklevel=1)
        self._trouble = trouble

    def _send(self, key: object, packed: bytes) -> None:
        self._check_deadline()
        attempt = uuid.uuid4().hex
        try:
            future = self._executor.submit(_perform, packed, attempt)
        except BrokenExecutor:
            self._leave_executor()
            future = self._executor.submit(_perform, packed, attempt)
        except Exception as error:
            raise self._loss(f"{type(error).__name__}: {error}") from error
        self._sent[future] = key, packed

    def _leave_executor(self) -> None:
        if self._executor is not self._local:
            warnings.warn("the executor broke; the rest runs on local processes", RuntimeWarning, stacklevel=1)
            self._executor = self._local

    def _pack(self, job: Callable[[], object]) -> bytes:
        with contextlib.ExitStack() as registered:
            for name in self._carried - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            try:
                return bytes(cloudpickle.dumps(job))
            except (TypeError, pickle.PicklingError) as error:
                raise InputError(f"the solver or a part cannot be sent to a worker: {error}") from error


def with_screener(
    work: Callable[[Screener], T],
    executor: Executor | None,
    count: int | None,
    time_left: Callable[[], float | None],
    progress: Callable[[int, int], None] | None,
) -> T:
    with Workers(executor, count, ()) as pool:
        if (left := time_left()) is not None:
            pool.deadline = time.monotonic() + left + _HANDING_IN
        run = None if executor is None and pool.count == 1 else pool.run
        screener = Screener(run, is_run_always=executor is not None, time_left=time_left, progress=progress)
        return pool.delivered(work(screener))


def user_classes(part: Any) -> set[type]:
    """The classes, neither ours nor installed, of this part of a solver and of the parts within it."""
    found = set()
    for kind in type(part).__mro__:
        package, file = kind.__module__.partition(".")[0], getattr(sys.modules.get(kind.__module__), "__file__", None)
        is_loose = file and file.endswith(".py") and f"-packages{os.sep}" not in file
        if package == "__main__" or (is_loose and package != "ipxframe" and package not in sys.stdlib_module_names):
            found.add(kind)
    inner = attrs.astuple(part, recurse=False) if attrs.has(type(part)) else part if isinstance(part, tuple) else ()
    return found.union(*map(user_classes, inner))


def _is_repeated(attempt: str) -> bool:
    """Dask runs a task again by itself when its worker dies, which would cost the cluster several more workers."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    client, key = distributed.get_client(), ["ipxframe", attempt]
    is_repeated = bool(client.get_metadata(key, False))
    client.set_metadata(key, True)
    return is_repeated


def _perform(packed: bytes, attempt: str) -> tuple[object, list[str]]:
    """The result, and why this worker has no machine code, if so.

    A job that cannot even be unpacked raises: the fault is the worker's, and would meet every job.
    """
    return WorkerDied(_SEE_DASK) if _is_repeated(attempt) else _result_of(pickle.loads(packed)), warned


def _result_of(job: Callable[[], object]) -> object:
    try:
        return job()
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        *_, (frame, line) = traceback.walk_tb(error.__traceback__)
        return Failure(f"{type(error).__name__}: {error} ({frame.f_globals.get('__name__')}, line {line})")
