"""Runs a kernel's own Python, with the results of its machine code. It needs no source."""

from __future__ import annotations

import builtins
import operator
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from ipxframe.core.compiled.kinds import ARRAYS
from ipxframe.core.compiled.sources import Unit


def interpreted(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Memory views give Python's own numbers, which are quick, and which do not wrap as NumPy's unsigned ones do.

    But they raise where a processor gives infinity or NaN. Such a call starts over, with numbers that do not.
    """
    *kinds, returned = kernel.__annotations__.values()
    unit, result = Unit.around(kernel), getattr(builtins, returned) or (lambda _: None)
    quick, careful = (_rebuilt(unit, real)[kernel.__name__] for real in (float, _Real))

    def call(*arguments: Any) -> Any:
        pairs = [*zip(kinds, arguments, strict=True)]
        before = [(each, each.copy()) for kind, each in pairs if kind in ARRAYS and each.flags.writeable]
        with np.errstate(all="ignore"):
            try:
                return result(quick(*(_passed(kind, each, float) for kind, each in pairs)))
            except (ZeroDivisionError, ValueError):
                for array, copy in before:
                    array[...] = copy
            return result(careful(*(_passed(kind, each, _Real) for kind, each in pairs)))

    return call


def _rebuilt(unit: Unit, real: type[float]) -> dict[str, Any]:
    """The functions among themselves, with every float a `real`."""

    def number(value: object) -> Any:
        if isinstance(value, tuple):
            return (*map(number, value),)
        return real(value) if isinstance(value, float) else value

    names: dict[str, Any] = {name: number(value) for name, value in unit.numbers.items()}
    names |= {"float": real, "len": _length, "sqrt": lambda value: real(np.sqrt(value))}
    for name, function in unit.functions.items():
        code = function.__code__
        names[name] = FunctionType(code.replace(co_consts=number(code.co_consts)), names)
    return names


def _passed(kind: str, given: Any, real: type[float]) -> Any:
    if kind == "Lanes":
        return _Entries(given, lambda row: row.copy().view(_Row))
    if kind not in ARRAYS:
        return real(given) if kind == "float" else getattr(builtins, kind)(given)
    view = (memoryview(given) if given.size else memoryview(b"")).cast("B").cast(given.dtype.char)
    return _Entries(view, _Real) if real is _Real and kind == "Vector" else view


def _length(array: Any) -> int:
    """That of an array of several dimensions is its first."""
    array = array.stored if isinstance(array, _Entries) else array
    whole = getattr(array, "obj", None)
    return len(whole if isinstance(whole, np.ndarray) and whole.size == len(array) else array)


class _Entries:
    """An array whose entries are `held` as another type."""

    def __init__(self, stored: Any, held: Callable[[Any], Any]) -> None:
        self.stored, self._held = stored, held

    def __getitem__(self, index: int | slice) -> Any:
        return _Entries(self.stored[index], self._held) if isinstance(index, slice) else self._held(self.stored[index])

    def __setitem__(self, index: int, value: Any) -> None:
        self.stored[index] = value


class _Row(np.ndarray[Any, Any]):
    """A row of lanes is a value, as a number is: `+=` makes a new one."""


class _Real(float):
    """A float that stays one of its kind, and divides by zero as IEEE 754 says."""

    def __neg__(self) -> _Real:
        return _Real(-float(self))

    def __abs__(self) -> _Real:
        return _Real(abs(float(self)))


def _in_numpy(operation: Callable[[Any, Any], Any], order: int) -> Callable[..., Any]:
    def method(*pair: Any) -> Any:
        return NotImplemented if isinstance(pair[1], _Row) else _Real(operation(*map(np.float64, pair[::order])))

    return method


for _name in ("add", "sub", "mul", "truediv"):
    setattr(_Row, f"__i{_name}__", getattr(np.ndarray, f"__{_name}__"))
    setattr(_Real, f"__{_name}__", _in_numpy(getattr(operator, _name), 1))
    setattr(_Real, f"__r{_name}__", _in_numpy(getattr(operator, _name), -1))
