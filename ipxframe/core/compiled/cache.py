"""Machine code on disk, for later processes. To load a file is to run it, so only our own or root's is trusted."""

import contextlib
import hashlib
import os
import stat
import sys
from pathlib import Path

_CHECK_BYTES = 32
_AS_NAMED = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)


class Cache:
    """Beside Python's own bytecode, or else, as for an install that is read-only or shared, in the user's cache."""

    def __init__(self, module: str, file: str, key: bytes) -> None:
        self._name, self._key = f"{module}.{key.hex()[:20]}.o", key
        is_windows = sys.platform == "win32"
        home = os.environ.get("LOCALAPPDATA" if is_windows else "XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self._own = Path(home, "ipxframe")
        # The modes of Windows do not tell who may write, but its folder of local data is private.
        self._folders = [Path(file).parent / "__pycache__"] * (not is_windows) + [self._own] * os.path.isabs(home)

    def load(self) -> bytes | None:
        """A damaged file counts as none, since it would crash the process; so does another kernel's, renamed."""
        for folder in self._folders:
            with contextlib.suppress(OSError), open(folder / self._name, "rb", opener=_open) as file:
                if _is_private(folder.stat()) and _is_private(os.fstat(file.fileno())):
                    check, code = file.read(_CHECK_BYTES), file.read()
                    if code and check == self._check(code):
                        return code
        return None

    def store(self, code: bytes) -> None:
        for folder in self._folders:
            temporary = folder / f"{self._name}.{os.urandom(8).hex()}.tmp"
            with contextlib.suppress(OSError):
                folder.mkdir(0o755, parents=True, exist_ok=True)
                if folder == self._own and _is_ours(folder.lstat()):
                    folder.chmod(0o700)
                if not _is_private(folder.stat()):
                    continue
                try:
                    with open(temporary, "xb", opener=_open) as file:
                        file.write(self._check(code) + code)
                    temporary.replace(folder / self._name)
                finally:
                    temporary.unlink(missing_ok=True)
                return

    def _check(self, code: bytes) -> bytes:
        return hashlib.sha256(self._key + code).digest()


def _open(path: str, flags: int) -> int:
    return os.open(path, flags | _AS_NAMED, 0o644)


def _is_ours(entry: os.stat_result) -> bool:
    return sys.platform != "win32" and entry.st_uid == os.geteuid() and not stat.S_ISLNK(entry.st_mode)


def _is_private(entry: os.stat_result) -> bool:
    is_shared = entry.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return sys.platform == "win32" or ((_is_ours(entry) or entry.st_uid == 0) and not is_shared)
