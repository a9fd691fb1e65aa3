"""What a schedule or a screen has done so far, in a file from which a broken run goes on."""

import contextlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.atomic import FilePath, check_writable
from ipxframe.problems.opf.files.claims import claimed

T = TypeVar("T")

FORMAT_VERSION = 1
SUFFIX = ".journal"
_MARK = "journal_format_version"
_START = f'{{"{_MARK}": '.encode()
_WAY_OUT = "choose another journal, or start over with --restart"


@attrs.define
class Journal:
    """JSON lines: a header with the fingerprints of the inputs, and then a key and its value in each.

    With no `path` it keeps nothing. One that `is_unasked` never stands in a run's way: it starts over where the inputs
    have changed, and does without a file that it cannot use. Nor does any journal end a run when its disk is full.
    """

    path: FilePath | None = None
    restart: bool = False
    is_unasked: bool = False
    _entries: dict[str, Any] = attrs.field(factory=dict, init=False)
    # The bytes of the file that count, and the header, if that is yet to be written.
    _length: int = attrs.field(default=0, init=False)
    _header: bytes = attrs.field(default=b"", init=False)
    _is_closed: bool = attrs.field(default=False, init=False)

    @classmethod
    def of(cls, given: "Journal | FilePath | None", restart: bool) -> "Journal":
        return given if isinstance(given, Journal) else cls(given, restart)

    @contextlib.contextmanager
    def opened(
        self, study: str, fingerprints: Callable[[], Mapping[str, str]], inputs: Iterable[FilePath | None]
    ) -> Iterator[None]:
        with contextlib.ExitStack() as lock:
            if self.path is not None:
                try:
                    check_writable(self.path, inputs=inputs, suffixes=[SUFFIX])
                    lock.enter_context(claimed(self.path))
                    self._read(Path(self.path), {_MARK: FORMAT_VERSION, "study": study, "inputs": fingerprints()})
                except InputError:
                    if not self.is_unasked:
                        raise
                    self.path = None
            yield

    def get(self, key: str, rebuild: Callable[[Any], T]) -> T | None:
        """What an earlier run put there."""
        try:
            return rebuild(self._entries[key]) if key in self._entries else None
        except (TypeError, ValueError, KeyError, AttributeError):
            raise InputError(f"{self.path}: the entry {key!r} is damaged; {_WAY_OUT}") from None

    def close(self) -> None:
        """Nothing more is taken from it, or put there."""
        self._entries, self._is_closed = {}, True

    def put(self, entries: Iterable[tuple[str, object]]) -> None:
        if self.path is None or self._is_closed:
            return
        if not (lines := "".join(f"{json.dumps(entry)}\n" for entry in entries).encode()):
            return
        try:
            with open(self.path, "ab") as file:
                file.truncate(self._length)
                file.write(self._header + lines)
        except OSError as error:
            warnings.warn(f"{self.path}: cannot be written, so a rerun will do more: {error.strerror}", stacklevel=1)
            self._is_closed = True
        else:
            self._length, self._header = self._length + len(self._header + lines), b""

    @property
    def has_entries(self) -> bool:
        return self._length > 0

    def remove(self) -> None:
        """Only a file that was opened, and so is known to be a journal."""
        if self.path is not None and (self._length or self._header):
            with contextlib.suppress(OSError):
                Path(self.path).unlink()

    def _read(self, path: Path, header: dict[str, Any]) -> None:
        self._header = f"{json.dumps(header)}\n".encode()
        if not path.exists():
            return
        try:
            content = path.read_bytes() if path.is_file() else b"?"
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        if not _START.startswith(content[: len(_START)]):
            raise InputError(f"{path}: this file is no journal, so it is left alone; choose another")
        # What follows the last line end is an entry that a kill tore.
        *lines, torn = content.split(b"\n")
        if self.restart or not lines:
            return
        try:
            found = json.loads(lines[0])
            fault = _difference(found, header)
            self._entries = {} if fault else dict(map(json.loads, lines[1:]))
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            fault = "it is damaged"
        if not fault:
            self._length, self._header = len(content) - len(torn), b""
        elif self.is_unasked:
            warnings.warn(f"{path}: {fault}, so this run starts over", stacklevel=1)
        else:
            raise InputError(f"{path}: {fault}; {_WAY_OUT}")


def _difference(found: dict[str, Any], own: dict[str, Any]) -> str:
    if found[_MARK] > FORMAT_VERSION:
        return f"its version {found[_MARK]} needs a newer release of ipxframe"
    if found["study"] != own["study"]:
        return f"it is the journal of a {found['study']}"
    theirs, ours = found["inputs"], own["inputs"]
    changed = " and the ".join(name for name in {**ours, **theirs} if ours.get(name) != theirs.get(name))
    return changed and f"the {changed} changed since it was written"
