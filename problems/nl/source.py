"""The letters and numbers of an .nl file, in either of its two encodings."""

import math
import struct
from abc import ABC, abstractmethod

from ipxframe.core.errors import InputError


class Source(ABC):
    def __init__(self, name: str) -> None:
        self.name = name

    @property
    @abstractmethod
    def place(self) -> str: ...

    @abstractmethod
    def letter(self) -> str:
        """What the next item begins with; nothing at the end of the file."""

    @abstractmethod
    def number(self, kind: str) -> float:
        """The kinds are those of `struct`: h, i and d."""

    @abstractmethod
    def text(self) -> str: ...

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.place}: {cause}")

    def ended(self) -> InputError:
        return self.error("the file ends too early")

    def index(self, what: str, end: int) -> int:
        if not 0 <= (value := int(self.number("i"))) < end:
            raise self.error(
                f"{what} is {value}, but must be from 0 to {end - 1}" if end else f"{what} is not declared"
            )
        return value

    def real(self, *, finite: bool = True) -> float:
        if math.isnan(value := self.number("d")) or (finite and math.isinf(value)):
            raise self.error(f"{value} stands where a {'finite ' * finite}number is needed")
        return value


class TextSource(Source):
    def __init__(self, name: str, content: bytes, lines_before: int) -> None:
        super().__init__(name)
        self._lines, self._line = enumerate(content.splitlines(), lines_before + 1), lines_before
        self._words: list[bytes] = []

    @property
    def place(self) -> str:
        return f"line {self._line}"

    def _word(self) -> bytes:
        while not self._words:
            if (numbered := next(self._lines, None)) is None:
                return b""
            self._line, self._words = numbered[0], numbered[1].partition(b"#")[0].split()[::-1]
        return self._words.pop()

    def letter(self) -> str:
        # What is left of a line is a comment.
        self._words = []
        if len(word := self._word()) > 1:
            self._words.append(word[1:])
        return word[:1].decode("latin-1")

    def number(self, kind: str) -> float:
        if not (word := self._word()):
            raise self.ended()
        try:
            return float(word) if kind == "d" else float(int(word))
        except (ValueError, OverflowError):
            needed = "a number" if kind == "d" else "a whole number"
            raise self.error(f"{word[:20].decode('latin-1')!r} stands where {needed} is needed") from None

    def text(self) -> str:
        return self._word().decode("latin-1")


class BinarySource(Source):
    def __init__(self, name: str, content: bytes, start: int, byte_order: str) -> None:
        super().__init__(name)
        self._content, self._at = content, start
        self._layouts = {kind: struct.Struct(byte_order + kind) for kind in "hid"}

    @property
    def place(self) -> str:
        return f"byte {self._at}"

    def letter(self) -> str:
        letter = self._content[self._at : self._at + 1].decode("latin-1")
        self._at += len(letter)
        return letter

    def number(self, kind: str) -> float:
        layout = self._layouts[kind]
        if self._at + layout.size > len(self._content):
            raise self.ended()
        self._at += layout.size
        return float(layout.unpack_from(self._content, self._at - layout.size)[0])

    def text(self) -> str:
        length = self.index("the length of a name", len(self._content) - self._at)
        self._at += length
        return self._content[self._at - length : self._at].decode("latin-1")
