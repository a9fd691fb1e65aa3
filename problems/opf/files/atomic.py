"""Writes a file whole or not at all, and never over an input."""

import os
import stat
from collections.abc import Iterable
from pathlib import Path

from ipxframe.core.errors import InputError

FilePath = str | os.PathLike[str]


def check_writable(path: FilePath, *, inputs: Iterable[FilePath | None] = ()) -> None:
    """Raises now what `write_atomically` would raise after a long solve."""
    folder = os.path.dirname(os.path.realpath(path))
    if any(given is not None and same_file(path, given) for given in inputs):
        raise InputError(f"{path}: this file is an input and is never overwritten; choose another name")
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(f"{path}: this is a folder; give the name of a file")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"{path}: the file is read-only")
    if _is_stream(path):
        return
    if not os.path.isdir(folder):
        raise InputError(f"{path}: the folder {folder} does not exist")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: the folder {folder} is read-only")


def same_file(first: FilePath, second: FilePath) -> bool:
    """Whether two names, through any links, mean one file, which need not exist yet."""
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def write_atomically(path: FilePath, content: str | bytes, *, inputs: Iterable[FilePath | None] = ()) -> None:
    """Text is written as UTF-8, with its line ends as they are. A file that is replaced keeps its permissions."""
    check_writable(path, inputs=inputs)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        if _is_stream(path):
            Path(path).write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _is_stream(path: FilePath) -> bool:
    """A pipe or a device, such as /dev/stdout, must be written to and not replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _replace(target: Path, data: bytes) -> None:
    temporary = target.with_name(f".ipxframe-{os.urandom(8).hex()}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
