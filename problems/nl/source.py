"""The lines of an .nl file as one table, from either of its two encodings."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable
from itertools import chain

import attrs
import numpy as np
from numpy.typing import NDArray

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.errors import InputError

ENDS_EARLY = "the file ends too early"
# The operators whose next line counts their operands: min, max, sum and a piecewise-linear term.
LISTS = 11, 12, 54, 64
# The name of a suffix becomes its place here, or −1.
SUFFIXES = b"sosno", b"ref"
_SHORT_WORD = 7


@attrs.frozen(eq=False)
class Lines:
    """A line has a letter or else 0, and the `numbers` from its start to the next line's. What is no number is NaN.

    `place` tells where a line is in the file, and `word` how a number is written.
    """

    name: str
    letters: NDArray[np.uint8]
    starts: Indices
    numbers: Vector
    place: Callable[[int], str]
    word: Callable[[int], str]

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.place(min(line, len(self.letters) - 1))}: {cause}")

    def refuse(self, is_bad: Mask, lines: Indices, cause: Callable[[int], str]) -> None:
        """`cause` gets the index of the first bad one among the `lines`."""
        if is_bad.any():
            raise self.error(int(lines[first := int(is_bad.argmax())]), cause(first))

    def are(self, letters: str) -> Mask:
        chosen = np.zeros(256, dtype=np.bool_)
        chosen[[*letters.encode()]] = True
        return chosen.take(self.letters)

    def real(self, lines: Indices, column: int = 0, *, finite: bool = True) -> Vector:
        at, last = self.starts[lines] + column, len(self.letters) - 1
        self.refuse(
            at >= self.starts[lines + 1], lines, lambda k: "a number is missing" if lines[k] < last else ENDS_EARLY
        )

        def cause(k: int) -> str:
            word = self.word(at[k])
            if word.lower().lstrip("+-") == "nan" or np.isinf(values[k]):
                return f"{values[k]} stands where a {'finite ' * finite}number is needed"
            return f"{word[:20]!r} stands where a number is needed"

        values = self.numbers[at]
        self.refuse(~np.isfinite(values) if finite else np.isnan(values), lines, cause)
        return values

    def index(self, lines: Indices, what: str, end: int, column: int = 0) -> Indices:
        def cause(k: int) -> str:
            if values[k] % 1:
                return f"{values[k]} stands where a whole number is needed"
            return f"{what} is {values[k]:.0f}, but must be from 0 to {end - 1}" if end else f"{what} is not declared"

        values = self.real(lines, column)
        indices = values.clip(0, end).astype(np.intp)
        self.refuse((indices != values) | (indices == end), lines, cause)
        return indices


def text_lines(name: str, content: bytes, lines_before: int) -> Lines:
    content = b"".join([b"\n", content, b"\n", b" " * _SHORT_WORD])
    content = re.sub(rb"\r\n?", b"\n", content) if b"\r" in content else content
    content = re.sub(rb"#[^\n]*", b"", content) if b"#" in content else content
    if b"S" in content:
        content = re.sub(
            rb"(S *\d+[ \t]+\d+[ \t]+)(\S+)", lambda found: b"%s%d" % (found[1], _suffix(found[2])), content
        )
    text = np.frombuffer(content, dtype=np.uint8)
    begins, ends = (np.flatnonzero(np.diff(text > ord(" "))) + 1).reshape(-1, 2).T.copy()
    breaks = np.flatnonzero(text == ord("\n"))
    is_first = text[begins - 1] == ord("\n")
    indents = breaks[text[breaks + 1] <= ord(" ")]
    is_first[(following := np.searchsorted(begins, indents))[following < len(begins)]] = True
    firsts = np.flatnonzero(is_first)
    offsets = begins[firsts]
    letters = text[offsets] * (text[offsets] > ord("9"))
    begins[firsts] += letters > 0
    bare = np.flatnonzero(begins == ends)
    starts = np.append(firsts - np.searchsorted(bare, firsts), len(begins) - len(bare))
    begins, ends = np.delete(begins, bare), np.delete(ends, bare)
    return Lines(
        name,
        letters,
        starts,
        _numbers(content, begins, ends),
        lambda line: f"line {lines_before + (np.searchsorted(breaks, offsets[line]) if len(offsets) else 0)}",
        lambda at: content[begins[at] : ends[at]].decode("latin-1"),
    )


def _numbers(content: bytes, begins: Indices, ends: Indices) -> Vector:
    """Most words are a few digits, which are added up place by place."""
    text, lengths = np.frombuffer(content, dtype=np.uint8), (ends - begins).clip(max=_SHORT_WORD + 1).astype(np.uint8)
    whole, is_plain = np.zeros(len(begins), dtype=np.uint32), lengths <= _SHORT_WORD
    for place in range(_SHORT_WORD):
        if not (goes_on := is_plain & (lengths > place)).any():
            break
        digits = (text[place:].take(begins) - np.uint8(ord("0"))) * goes_on
        is_plain &= digits < 10
        whole = whole * (1 + np.uint8(9) * goes_on) + digits
    numbers, others = whole.astype(np.float64), np.flatnonzero(~is_plain)
    words = [content[begin:end] for begin, end in zip(begins[others].tolist(), ends[others].tolist(), strict=True)]
    try:
        numbers[others] = np.fromiter(map(float, words), np.float64, len(words))
    except ValueError:
        numbers[others] = [*map(_number, words)]
    return numbers


def _number(word: bytes) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan


def _suffix(name: bytes) -> int:
    return SUFFIXES.index(name) if name in SUFFIXES else -1


# In the codes of `struct`: what follows each letter, and each kind of limit.
_LAYOUTS = {
    **dict.fromkeys(b"Cxdkovl", "i"),
    **dict.fromkeys(b"OJG", "ii"),
    **dict.fromkeys(b"VS", "iii"),
    **dict(zip(b"brns", ("", "", "d", "h"), strict=True)),
}
_LIMITS = dict(zip(b"01234", ("dd", "d", "d", "", "d"), strict=True))


def binary_lines(name: str, content: bytes, at: int, byte_order: str, variables: int, constraints: int) -> Lines:
    """`at` is where the header ends."""
    letters, rows, offsets = bytearray(), list[tuple[float, ...]](), list[int]()
    structs = {each: struct.Struct(byte_order + each) for each in (*_LAYOUTS.values(), *_LIMITS.values(), "id")}

    def read(layout: str, letter: int = 0) -> tuple[int, ...]:
        nonlocal at
        rows.append(row := structs[layout].unpack_from(content, at))
        letters.append(letter)
        offsets.append(at)
        at += structs[layout].size
        return row

    try:
        while at < len(content):
            letter, at = content[at], at + 1
            if letter not in _LAYOUTS:
                raise InputError(f"{name}, byte {at}: {unknown(letter)}")
            row, kind = read(_LAYOUTS[letter], letter), chr(letter)
            if kind == "o" and row[0] in LISTS:
                read("i")
            elif kind in "br":
                for _ in range(variables if kind == "b" else constraints):
                    limit, at = content[at], at + 1
                    rows[-1] = limit - ord("0"), *read(_LIMITS.get(limit, ""))
            elif kind in "VJGxdkS":
                if kind == "S":
                    rows[-1], at = (*row[:2], _suffix(content[at : at + row[2]])), at + max(row[2], 0)
                layout = "i" if kind == "k" else "ii" if kind == "S" and not row[0] & 4 else "id"
                for _ in range(row[0 if kind in "xdk" else 1]):
                    read(layout)
    except (struct.error, IndexError):
        raise InputError(f"{name}, byte {len(content)}: {ENDS_EARLY}") from None
    numbers = np.fromiter(chain.from_iterable(rows), np.float64)
    return Lines(
        name,
        np.array(letters, dtype=np.uint8),
        np.cumsum([0, *map(len, rows)]),
        numbers,
        lambda line: f"byte {offsets[line] if offsets else at}",
        lambda place: str(numbers[place]),
    )


def unknown(letter: int) -> str:
    return f"{chr(letter)!r} begins no segment or expression that ipxframe knows"
