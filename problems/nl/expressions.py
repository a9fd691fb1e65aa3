"""The expressions of an .nl file, each read into a weighted sum of variables and nonlinear terms."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from ipxframe.problems.nl.source import Source

# Sums do not count towards the nesting. The size counts the terms, with each shared one written out, and the entries
# of their Hessians.
MOST_NESTING, MOST_SIZE = 200, 20_000_000

_PLUS, _MINUS, _TIMES, _DIVIDED, _NEGATED, _SUM, _SQUARED, _LOG10 = 0, 1, 2, 3, 16, 54, 77, 42
_POWERS = (5, 76, 78)
_FUNCTIONS = {
    37: np.tanh,
    38: np.tan,
    39: np.sqrt,
    40: np.sinh,
    41: np.sin,
    43: np.log,
    44: np.exp,
    45: np.cosh,
    46: np.cos,
    47: np.arctanh,
    49: np.arctan,
    50: np.arcsinh,
    51: np.arcsin,
    52: np.arccosh,
    53: np.arccos,
}
_OPERANDS = dict.fromkeys((_PLUS, _MINUS, _TIMES, _DIVIDED, *_POWERS), 2) | dict.fromkeys(
    (_NEGATED, _SQUARED, _LOG10, *_FUNCTIONS), 1
)
_BY_LIMITS = "is not smooth; add a variable, and limit it from each side"
_BY_INTEGERS = "is not smooth; state it with integer variables"
_REFUSED = {
    **{code: f"{name} {_BY_LIMITS}" for code, name in {6: "less", 11: "min", 12: "max", 15: "abs"}.items()},
    **{
        code: f"{name} {_BY_INTEGERS}"
        for code, name in {4: "mod", 13: "floor", 14: "ceil", 35: "if", 55: "div"}.items()
    },
    **{code: f"{name} {_BY_INTEGERS}" for code, name in {57: "round", 58: "trunc", 64: "a piecewise term"}.items()},
    48: "atan2 is not supported; use atan",
}


class Term:
    """`function` of one or two sums. Only a power has an `exponent`."""

    __slots__ = ("depth", "exponent", "function", "operands", "size")

    def __init__(self, function: np.ufunc, operands: tuple[Sum, ...], exponent: float = 0.0) -> None:
        self.function, self.operands, self.exponent = function, operands, exponent
        inner = [key for operand in operands for key in operand if isinstance(key, Term)]
        self.depth: int = 1 + max((term.depth for term in inner), default=0)
        self.size: int = sum(map(size_of, operands))


# A weight for each term, for the index of each variable, and for None, which stands for 1.
Sum: TypeAlias = dict["Term | int | None", float]


def size_of(total: Sum) -> int:
    return sum(key.size if isinstance(key, Term) else 1 for key in total)


class _Open(NamedTuple):
    code: int
    count: int  # type: ignore[assignment]
    operands: list[Sum]


class Expressions:
    """`defined` holds the named expressions, whose indices follow those of the variables."""

    def __init__(self, source: Source, variables: int, definitions: int) -> None:
        self._source, self._variables, self._end = source, variables, variables + definitions
        self.defined: dict[int, Sum] = {}
        self._size = 0

    def spend(self, size: int) -> None:
        self._size += size
        if self._size > MOST_SIZE:
            raise self._source.error(f"the model and its Hessian have over {MOST_SIZE:,} terms, which is the limit")

    def read(self) -> Sum:
        """The operators come before their operands. It does not recurse, as a long sum may be a deep tree."""
        source, waiting = self._source, list[_Open]()
        while True:
            if (letter := source.letter()) == "o":
                code = int(source.number("i"))
                if code != _SUM and code not in _OPERANDS:
                    raise source.error(_REFUSED.get(code, f"the operator o{code} is not supported"))
                count = _OPERANDS.get(code) or source.index("the length of a sum", MOST_SIZE)
                if count:
                    self.spend(1)
                    waiting.append(_Open(code, count, []))
                    continue
            found = {} if letter == "o" else self._leaf(letter)
            while waiting and len(waiting[-1].operands) + 1 == waiting[-1].count:
                code, _, operands = waiting.pop()
                found = self._applied(code, [*operands, found])
            if not waiting:
                return found
            waiting[-1].operands.append(found)

    def variable(self) -> Sum:
        if (index := self._source.index("a variable's index", self._end)) < self._variables:
            return {index: 1.0}
        if index not in self.defined:
            raise self._source.error(f"the expression v{index} is used before it is defined")
        return self.scaled(self.defined[index], 1.0)

    def _leaf(self, letter: str) -> Sum:
        source = self._source
        if letter == "v":
            return self.variable()
        if letter in ("n", "s", "l"):
            return {None: source.real() if letter == "n" else source.number("h" if letter == "s" else "i")}
        raise source.error(f"{letter!r} stands where an expression is needed") if letter else source.ended()

    def scaled(self, total: Sum, factor: float) -> Sum:
        self.spend(len(total))
        return {key: factor * weight for key, weight in total.items()} if factor else {}

    def added(self, addends: list[Sum]) -> Sum:
        """The longest addend is changed into the total."""
        total = max(addends, key=len)
        for addend in addends:
            if addend is not total:
                for key, weight in addend.items():
                    total[key] = total.get(key, 0.0) + weight
        return total

    def _applied(self, code: int, operands: list[Sum]) -> Sum:
        first, last = operands[0], operands[-1]
        if code in (_PLUS, _SUM):
            return self.added(operands)
        if code in (_MINUS, _NEGATED):
            return self.added([*operands[:-1], self.scaled(last, -1.0)])
        if code in (_TIMES, _DIVIDED):
            return self._times(first, last if code == _TIMES else self._power(last, {None: -1.0}))
        if code == _LOG10:
            return self.scaled(self._term(np.log, first), 1 / math.log(10))
        if code in _FUNCTIONS:
            return self._term(_FUNCTIONS[code], first)
        return self._power(first, {None: 2.0} if code == _SQUARED else last)

    def _times(self, a: Sum, b: Sum) -> Sum:
        if _is_constant(a) or _is_constant(b):
            return self.scaled(b, a.get(None, 0.0)) if _is_constant(a) else self.scaled(a, b.get(None, 0.0))
        return self._term(np.multiply, a, b)

    def _power(self, base: Sum, exponent: Sum) -> Sum:
        if not _is_constant(exponent):
            return self._term(np.exp, self._times(exponent, self._term(np.log, base)))
        if (p := exponent.get(None, 0.0)) in (0, 1):
            return base if p else {None: 1.0}
        named = {2.0: np.square, -1.0: np.reciprocal}
        return self._term(named.get(p, np.power), base, exponent=p)

    def _term(self, function: np.ufunc, *operands: Sum, exponent: float = 0.0) -> Sum:
        if _is_constant(operands[0]):
            arguments = [operands[0].get(None, 0.0), exponent][: function.nin]
            with np.errstate(all="ignore"):
                value = float(function(*arguments))
            if not math.isfinite(value):
                raise self._source.error(f"{function.__name__} of the constant {arguments[0]:g} has no value")
            return {None: value}
        term = Term(function, operands, exponent)
        if term.depth > MOST_NESTING:
            raise self._source.error(f"functions and products are nested over {MOST_NESTING} deep, which is the limit")
        self.spend(size_of(operands[0]) * size_of(operands[-1]))
        return {term: 1.0}


def _is_constant(total: Sum) -> bool:
    return len(total) <= (None in total)
