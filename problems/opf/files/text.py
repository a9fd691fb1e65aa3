"""The one place where a user's file becomes text."""

import codecs
import contextlib
import json
import math
import re
import time
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import attrs

from ipxframe.core.errors import InputError

SIZE_LIMIT_MB = 200
MOST_ROWS = 500_000
DEEPEST_NESTING = 50
ZIP_MARK = b"PK\x03\x04"

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    ZIP_MARK: "a zip archive or a spreadsheet workbook",
    b"\xd0\xcf\x11\xe0": "an old spreadsheet workbook; save the sheet as .xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"MATLAB ": "a binary MAT-file",
}
# In these, the second byte of a letter may be that of a backslash.
_DOUBLE_BYTE = ("cp932", "gbk", "cp950")
# No time limit cuts short the reading of so many lines, or of so many seconds: an error in them is worth more.
_FEW_LINES, _FEW_SECONDS = 1000, 1.0
_DEADLINE = ContextVar("deadline", default=math.inf)


@attrs.frozen
class Text:
    """A file's content with \\n line ends, and the encoding and line ends with which to write it back.

    `guess` describes the encoding where the file did not settle it. Bytes that do not fit it are kept as surrogates.
    """

    label: str
    content: str = attrs.field(repr=False)
    encoding: str = "utf-8"
    newline: str = "\n"
    guess: str = ""

    def line_at(self, offset: int) -> int:
        return self.content.count("\n", 0, offset) + 1

    def place(self, line: int | str) -> str:
        return f"{self.label}, {'line ' * isinstance(line, int)}{line}"

    def error(self, line: int | str, message: str) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    def encode(self, content: str) -> bytes:
        return content.replace("\n", self.newline).encode(self.encoding, "surrogateescape")


def read_text(path: Path) -> Text:
    """Reads a text file in any Unicode encoding or single-byte code page, with any line ends."""
    return text_of(path, read_bytes(path))


def text_of(path: Path, data: bytes, encoding: str | None = None) -> Text:
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"{path}: the file is {kind}")
    try:
        content, encoding, guess = _decode(data, encoding)
    except LookupError:
        raise InputError(f"{encoding!r} is no known encoding; try one such as cp1251, gbk, cp932 or cp949") from None
    except UnicodeError as error:
        fault = f"is not in {encoding}" if encoding else "is cut short or damaged"
        raise InputError(f"{path}: the text {fault} ({error})") from None
    if "\0" in content:
        raise InputError(f"{path}: this is not a text file")
    newline = "\r\n" if "\r\n" in content else "\n"
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Ctrl-Z ends files from DOS.
    content = content.lstrip("\ufeff").rstrip("\x1a")
    if not content.strip():
        raise InputError(f"{path}: the file is empty")
    return Text(str(path), content, encoding, newline, guess)


def check_rows(text: Text, blank: str) -> None:
    """Refuses a list that is too long, before any of it is parsed. A row of only `blank` characters is none."""
    if text.content.count("\n") >= MOST_ROWS:
        check_row_count(text.label, sum(bool(line.strip(blank)) for line in text.content.split("\n")))


def check_row_count(label: str, count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(f"{label}: {count:,} rows are more than the limit of {MOST_ROWS:,}; split the file")


@contextlib.contextmanager
def reading_within(seconds: float | None) -> Iterator[None]:
    """Sets the time for `check_time`."""
    outer = _DEADLINE.set(math.inf if seconds is None else time.monotonic() + max(seconds, _FEW_SECONDS))
    try:
        yield
    finally:
        _DEADLINE.reset(outer)


def check_time(label: str, line: int) -> None:
    """For every loop over the rows of a list."""
    if line > _FEW_LINES and time.monotonic() > _DEADLINE.get():
        raise InputError(f"{label}: the time limit ran out while it was read; allow more time, or split the file")


def json_text(text: Text, data: bytes) -> Text:
    """Where the encoding was guessed and gives no JSON, a code page of double bytes that does is the better guess."""
    if not text.guess:
        return text
    for encoding in (None, *_DOUBLE_BYTE):
        with contextlib.suppress(ValueError, RecursionError):
            other = attrs.evolve(text_of(Path(text.label), data, encoding), guess=encoding or text.guess)
            json.loads(other.content)
            return other
    return text


def parsed_json(text: Text) -> Any:
    try:
        whole = json.loads(text.content)
    except json.JSONDecodeError as error:
        doubt = text.guess and f"; it was read as {text.guess}, so it may need --encoding, or to be saved as UTF-8"
        raise text.error(error.lineno, f"not valid JSON: {error.msg}{doubt}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{text.label}: not valid JSON: {error}") from None
    level = [whole] if isinstance(whole, dict | list) else []
    for _ in range(DEEPEST_NESTING):
        items = (item for each in level for item in (each.values() if isinstance(each, dict) else each))
        level = [item for item in items if isinstance(item, dict | list)]
    if level:
        raise InputError(f"{text.label}: nested deeper than the limit of {DEEPEST_NESTING}")
    return whole


def legible(name: str) -> str:
    """With each stray byte as the letter that it is in Windows-1252."""
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), name)


def check_unpacked_size(path: Path, size: int) -> None:
    if size > SIZE_LIMIT_MB * 10**6:
        raise InputError(f"{path}: unpacked, it is larger than the limit of {SIZE_LIMIT_MB} MB")


def plain_number(word: str) -> float | None:
    """The value of a number as Fortran writes it, or None if the word is anything else or absurdly large."""
    try:
        value = float(word.replace("D", "E").replace("d", "e"))
    except ValueError:
        return None
    return value if abs(value) < 1e50 and "_" not in word else None


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def read_bytes(path: Path) -> bytes:
    limit = SIZE_LIMIT_MB * 10**6
    try:
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                data = file.read(limit + 1)  # a pipe states no size
            if len(data) <= limit:
                return data
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    raise InputError(f"{path}: larger than the limit of {SIZE_LIMIT_MB} MB")


def _decode(data: bytes, given: str | None) -> tuple[str, str, str]:
    """The text, the encoding to write it back in, and any guess. A code page is kept; all Unicode becomes UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), "utf-8", ""
    if given:
        return data.decode(given), given, ""
    start = data[:400]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return data.decode(encoding), "utf-8", ""
    try:
        return data.decode(), "utf-8", ""
    except UnicodeDecodeError:
        content = data.decode(errors="surrogateescape")
    # In a code page, pairs of bytes pass for UTF-8 only now and then.
    stray = len(data) - len(data.decode(errors="ignore").encode())
    if data.startswith(codecs.BOM_UTF8) or len(data) - len(data.decode("ascii", "ignore")) >= 3 * stray:
        return content, "utf-8", "UTF-8 with stray bytes"
    return data.decode("cp1252", "surrogateescape"), "cp1252", "Windows-1252"
