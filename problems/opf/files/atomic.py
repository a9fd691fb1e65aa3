"""Writes a file whole or not at all, and never over an input."""

import contextlib
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.claims import claimed, is_stream

FilePath = str | os.PathLike[str]

JSON, PAGE, TABLE = (".json",), (".html", ".htm"), (".csv", ".xlsx")
# These name a format. Any other, such as .txt, or none, promises nothing.
_TELLING = {
    *(*JSON, *PAGE, *TABLE, ".tsv", ".xls", ".xlsm", ".xlsb", ".ods", ".parquet", ".h5", ".pkl", ".xml", ".xiidm"),
    *(".pdf", ".docx", ".png", ".svg", ".jpg", ".jpeg", ".zip", ".gz", ".bz2", ".xz", ".7z"),
    *(".m", ".mat", ".raw", ".rawx", ".pwf", ".cdf", ".nl", ".sol"),
}
# Each temporary file with its target, while files are written `together`.
_STAGED: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("staged", default=None)


def check_writable(path: FilePath, *, inputs: Iterable[FilePath | None] = (), suffixes: Sequence[str] = ()) -> None:
    """Raises now what `write_atomically` would raise after a long solve. `suffixes` are those that suit the content."""
    folder = os.path.dirname(os.path.realpath(path))
    if any(given is not None and same_file(path, given) for given in inputs):
        raise InputError(f"{path}: this file is an input and is never overwritten; choose another name")
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(f"{path}: this is a folder; give the name of a file")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError(f"{path}: the file is read-only")
    if suffixes and (suffix := Path(path).suffix.lower()) in _TELLING and suffix not in suffixes:
        raise InputError(f"{path}: this output cannot be written as {suffix}; end its name in {' or '.join(suffixes)}")
    if is_stream(path):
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


def write_atomically(
    path: FilePath, content: str | bytes, *, inputs: Iterable[FilePath | None] = (), suffixes: Sequence[str] = ()
) -> None:
    """Text is written as UTF-8, with its line ends as they are. A file that is replaced keeps its permissions."""
    check_writable(path, inputs=inputs, suffixes=suffixes)
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        if is_stream(path):
            Path(path).write_bytes(data)
        else:
            with claimed(path), _staging() as staged:
                _stage(Path(os.path.realpath(path)), data, staged)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


@contextlib.contextmanager
def together(folder: FilePath) -> Iterator[None]:
    """Of the files that are written meanwhile, all take their places or none does. Nor does a new folder stay empty."""
    is_new = not os.path.exists(folder)
    try:
        with claimed(folder), _staging():
            yield
    finally:
        if is_new:
            with contextlib.suppress(OSError):
                os.rmdir(folder)


@contextlib.contextmanager
def _staging() -> Iterator[list[tuple[Path, Path]]]:
    """The outermost one moves the files into place."""
    if (staged := _STAGED.get()) is not None:
        yield staged
        return
    outer = _STAGED.set(staged := [])
    try:
        yield staged
        for temporary, target in staged:
            temporary.replace(target)
    finally:
        _STAGED.reset(outer)
        for temporary, _ in staged:
            temporary.unlink(missing_ok=True)


def _stage(target: Path, data: bytes, staged: list[tuple[Path, Path]]) -> None:
    staged.append((temporary := target.with_name(f".ipxframe-{os.urandom(8).hex()}.tmp"), target))
    with temporary.open("xb") as file:
        if target.exists():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
