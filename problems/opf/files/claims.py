"""Locks on outputs, so that two runs never write to one file. The system frees a lock when its process ends."""

import contextlib
import os
import sys
import threading
import warnings
from collections.abc import Iterator

from ipxframe.core.errors import InputError

# The bytes of a name that leave room for the rest of its lock's.
_LONGEST_NAME = 200
_HELD: set[tuple[int, str]] = set()


@contextlib.contextmanager
def claimed(path: str | os.PathLike[str]) -> Iterator[None]:
    """The lock is on a file beside the output, which is replaced as it is written. A thread may claim it twice."""
    folder, name = os.path.split(os.path.realpath(path))
    lock = os.path.join(folder, f".{os.fsencode(name)[:_LONGEST_NAME].decode(errors='ignore')}.ipxframe-lock")
    with contextlib.ExitStack() as undo:
        if (key := (threading.get_ident(), lock)) not in _HELD and not is_stream(path):
            try:
                _lock(lock, undo)
            except BlockingIOError:
                raise InputError(f"{path}: another run is writing to it; wait for that, or choose another") from None
            except OSError as error:
                # Where not even an empty file can be made, the write itself will say so.
                if os.path.lexists(lock):
                    warnings.warn(f"{path}: cannot be locked against other runs: {error.strerror}", stacklevel=1)
            _HELD.add(key)
            undo.callback(_HELD.remove, key)
        yield


def is_stream(path: str | os.PathLike[str]) -> bool:
    """A pipe or a device, such as /dev/stdout, must be written to and not replaced."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _remove(lock: str) -> None:
    with contextlib.suppress(OSError):
        os.unlink(lock)


if sys.platform == "win32":

    def _lock(lock: str, undo: contextlib.ExitStack) -> None:
        """The file goes with its last handle."""
        try:
            undo.callback(os.close, os.open(lock, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY))
        except FileExistsError:
            raise BlockingIOError from None

else:
    import fcntl

    def _lock(lock: str, undo: contextlib.ExitStack) -> None:
        while True:
            # NFS locks only what is open for writing, but a killed run of another user leaves a file that is not ours.
            access = os.O_RDWR if os.access(lock, os.W_OK) or not os.path.exists(lock) else os.O_RDONLY
            undo.callback(os.close, handle := os.open(lock, access | os.O_CREAT | os.O_NOFOLLOW, 0o666))
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if not isinstance(error, BlockingIOError):
                    undo.callback(_remove, lock)
                raise
            # The last holder may have removed it since it was opened.
            if os.fstat(handle).st_nlink:
                undo.callback(_remove, lock)
                return
