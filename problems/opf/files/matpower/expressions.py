"""Evaluates the arithmetic that case files use. It knows numbers, matrices and a few functions, and runs nothing."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.problems.opf.files.text import DEEPEST_NESTING

# MATPOWER's largest matrix has 2,200,000 numbers.
LARGEST_MATRIX = 10_000_000
# Bounds time and memory: every number that a statement of the file makes or moves counts.
MOST_NUMBERS = 100_000_000

_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(rf"([^\S\n]*)({_NUMBER}|[A-Za-z][\w.]*(?<!\.)|\.[*/^]|[=~<>]=|\S|\n)")
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Vector], Any]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
# By rising precedence. A sign binds more tightly than a product and less than a power.
_OPERATORS: dict[str, tuple[int, Callable[[Vector, Vector], Any]]] = {
    "+": (1, np.add),
    "-": (1, np.subtract),
    "*": (2, np.multiply),
    ".*": (2, np.multiply),
    "/": (2, np.divide),
    "./": (2, np.divide),
    "^": (4, np.power),
    ".^": (4, np.power),
}
_SIGN_PRECEDENCE = 3


class UnsupportedError(Exception):
    """The expression is malformed, or beyond what is understood. `offset` counts from its start."""

    def __init__(self, message: str, offset: int = 0) -> None:
        super().__init__(message)
        self.offset = offset


class LimitError(UnsupportedError):
    """The file asks for more than any case needs."""


class Workspace(dict[str, Vector]):
    """The variables of a file, and a count of the numbers that it has handled."""

    handled = 0

    def spend(self, count: int, offset: int = 0) -> None:
        """Call it before making or moving that many numbers."""
        self.handled += count
        if count > LARGEST_MATRIX:
            raise LimitError(f"a matrix is larger than the limit of {LARGEST_MATRIX:,} numbers", offset)
        if self.handled > MOST_NUMBERS:
            raise LimitError(f"the statements handle more than the limit of {MOST_NUMBERS:,} numbers", offset)


class _Token(NamedTuple):
    text: str
    offset: int
    spaced: bool


def evaluate(code: str, variables: Mapping[str, Vector]) -> Vector:
    """The value of an expression, always as a two-dimensional array."""
    if (matrix := _plain_matrix(code)) is not None:
        return matrix
    parser = _Parser(code, variables if isinstance(variables, Workspace) else Workspace(variables))
    with np.errstate(all="ignore"):
        value = parser.expression()
    parser.expect("")
    return value


def subscripts(code: str, matrix: Vector, variables: Workspace) -> tuple[Indices, ...]:
    """The index into `matrix` that `(rows, columns)` stands for."""
    parser = _Parser(code, variables)
    index = parser.subscripts(matrix)
    parser.expect("")
    return index


def _plain_matrix(code: str) -> Vector | None:
    """The fast path, for a rectangle of bare numbers."""
    if not (code.startswith("[") and code.endswith("]")):
        return None
    rows = [row for row in code[1:-1].replace(",", " ").replace(";", "\n").split("\n") if row.strip()]
    try:
        return np.loadtxt(rows, ndmin=2, comments=None) if rows else None
    except ValueError:
        return None


class _Parser:
    def __init__(self, code: str, variables: Workspace) -> None:
        self.tokens = [_Token(match[2], match.start(2), bool(match[1])) for match in _TOKEN.finditer(code)]
        self.tokens += [_Token("", len(code), False)] * 2
        self.position = self.depth = 0
        self.variables = variables

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def accept(self, *texts: str) -> bool:
        found = self.next.text in texts
        self.position += found
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def unexpected(self) -> UnsupportedError:
        text = self.next.text
        return UnsupportedError(f"unexpected {text[:40]!r}" if text else "the statement is cut short", self.next.offset)

    def expression(self, floor: int = 0, *, in_matrix: bool = False) -> Vector:
        left = self.operand(in_matrix, floor)
        while (operator := self.next).text in _OPERATORS:
            precedence, apply = _OPERATORS[operator.text]
            # In a matrix, `1 -2` is two elements and `1 - 2` is one.
            starts_element = precedence == 1 and operator.spaced and not self.tokens[self.position + 1].spaced
            if precedence <= floor or (in_matrix and starts_element):
                break
            self.position += 1
            right = self.expression(precedence, in_matrix=in_matrix)
            scalars = (left.size == 1, right.size == 1)
            elementwise = {"*": any(scalars), "/": scalars[1], "^": all(scalars)}
            if not elementwise.get(operator.text, any(scalars) or left.shape == right.shape):
                raise UnsupportedError(f"{operator.text!r} between matrices of these sizes", operator.offset)
            self.variables.spend(max(left.size, right.size), operator.offset)
            left = apply(left, right)
        return left

    def operand(self, in_matrix: bool, floor: int) -> Vector:
        offset = self.next.offset
        if self.depth >= DEEPEST_NESTING:
            raise LimitError(f"nested deeper than the limit of {DEEPEST_NESTING}", offset)
        self.depth += 1
        value = self.bare_operand(in_matrix, floor)
        self.depth -= 1
        self.variables.spend(value.size, offset)
        return value

    def bare_operand(self, in_matrix: bool, floor: int) -> Vector:
        token = self.next
        if self.accept("+", "-"):
            value = self.expression(max(floor, _SIGN_PRECEDENCE), in_matrix=in_matrix)
            return -value if token.text == "-" else value
        if self.accept("["):
            return self.matrix()
        if self.accept("("):
            value = self.expression()
            self.expect(")")
            return value
        if token.text.lstrip(".")[:1].isdecimal():
            self.position += 1
            if self.next.text[:1] == "." and self.next.text not in _OPERATORS and not self.next.spaced:
                raise self.unexpected()
            return np.array([[float(token.text.lower().replace("d", "e"))]])
        if not token.text[:1].isalpha():
            raise self.unexpected()
        self.position += 1
        return self.named(token, called=self.next.text == "(" and not (in_matrix and self.next.spaced))

    def named(self, name: _Token, *, called: bool) -> Vector:
        if name.text in self.variables:
            value = self.variables[name.text]
            return value[self.subscripts(value)] if called else value
        if name.text in _CONSTANTS:
            return np.array([[_CONSTANTS[name.text]]])
        if name.text in _FUNCTIONS and called:
            return np.asarray(_FUNCTIONS[name.text](self.operand(False, 0)))
        raise UnsupportedError(f"{name.text[:40]!r} is not a number or a name that is understood", name.offset)

    def subscripts(self, matrix: Vector) -> tuple[Indices, ...]:
        self.expect("(")
        rows = self.subscript(matrix.shape[0])
        self.expect(",")
        columns = self.subscript(matrix.shape[1])
        self.expect(")")
        self.variables.spend(max(len(rows) * len(columns), sum(matrix.shape)), self.next.offset)
        return np.ix_(rows, columns)

    def subscript(self, size: int) -> Indices:
        offset = self.next.offset
        if self.accept(":"):
            return np.arange(size)
        ends = [self.bound(size)]
        if self.accept(":"):
            ends.append(self.bound(size))
        if not all(np.isin(end, np.arange(1, size + 1)).all() and (len(ends) == 1 or end.size == 1) for end in ends):
            raise UnsupportedError(f"an index is not a whole number from 1 to {size}", offset)
        index = ends[0] if len(ends) == 1 else np.arange(ends[0][0], ends[1][0] + 1)
        return index.astype(np.intp) - 1

    def bound(self, size: int) -> Vector:
        return np.array([float(size)]) if self.accept("end") else self.expression().ravel()

    def matrix(self) -> Vector:
        rows: list[Vector] = []
        offsets: list[int] = []
        while not self.accept("]"):
            if not self.accept(";", "\n"):
                offsets.append(self.next.offset)
                rows.append(self.row())
        widths = [row.shape[1] for row in rows]
        usual = int(np.bincount(widths).argmax()) if rows else 0
        for width, offset in zip(widths, offsets, strict=True):
            if width != usual:
                raise UnsupportedError(f"this row has {width} values where others have {usual}", offset)
        self.variables.spend(sum(row.size for row in rows), self.next.offset)
        return np.vstack(rows) if rows else np.zeros((0, 0))

    def row(self) -> Vector:
        cells: list[Vector] = []
        while self.next.text not in (";", "\n", "]"):
            offset = self.next.offset
            cells.append(self.expression(in_matrix=True))
            if len(cells[-1]) != len(cells[0]):
                raise UnsupportedError("matrices of unequal height stand side by side", offset)
            if not (self.accept(",") or self.next.spaced or self.next.text in (";", "\n", "]")):
                raise self.unexpected()
        self.variables.spend(sum(cell.size for cell in cells), self.next.offset)
        return np.hstack(cells)
