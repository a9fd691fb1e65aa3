"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

import attrs

from ipxframe.core.errors import InputError

SIZE_LIMIT_MB = 200

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"MATLAB ": "a binary MAT-file; save it as .m with MATPOWER's savecase",
}


@attrs.frozen
class Text:
    """A file's content with \\n line ends, and the encoding and line ends with which to write it back."""

    label: str
    content: str = attrs.field(repr=False)
    encoding: str = "utf-8"
    newline: str = "\n"

    def line_at(self, offset: int) -> int:
        return self.content.count("\n", 0, offset) + 1

    def place(self, line: int) -> str:
        return f"{self.label}, line {line}"

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    def encode(self, content: str) -> bytes:
        return content.replace("\n", self.newline).encode(self.encoding)


def read_text(path: Path) -> Text:
    """Reads a text file in any Unicode encoding or single-byte code page, with any line ends."""
    data = _read_bytes(path)
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"{path}: the file is {kind}")
    try:
        content, encoding = _decode(data)
    except UnicodeError as error:
        raise InputError(f"{path}: the text is cut short or damaged ({error})") from None
    if "\0" in content:
        raise InputError(f"{path}: this is not a text file")
    newline = "\r\n" if "\r\n" in content else "\n"
    content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Ctrl-Z ends files from DOS.
    content = content.lstrip("\ufeff").rstrip("\x1a")
    if not content.strip():
        raise InputError(f"{path}: the file is empty")
    return Text(str(path), content, encoding, newline)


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


def _read_bytes(path: Path) -> bytes:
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


def _decode(data: bytes) -> tuple[str, str]:
    """The text, and the encoding to write it back in: a code page is kept, and all Unicode becomes plain UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), "utf-8"
    start = data[:400]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return data.decode(encoding), "utf-8"
    for encoding in ("utf-8", "cp1252"):
        try:
            return data.decode(encoding), encoding
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1"), "latin-1"
