"""Runs a kernel's own Python, with the results of its machine code. It needs no source."""

from __future__ import annotations

import builtins
import operator
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from ipxframe.core.compiled.kinds import ARRAYS, LANES
from ipxframe.core.compiled.sources import Unit


def interpreted(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Memory views give Python's own numbers, which are quick, and which do not wrap as NumPy's unsigned ones do.

    But they raise where a processor gives infinity or NaN. Such a call starts over, with numbers that do not.
    """
    *kinds, returned = kernel.__annotations__.values()
    unit, result = Unit.around(kernel), getattr(builtins, returned) or (lambda _: None)
    functions = {real: _rebuilt(unit, real)[kernel.__name__] for real in (float, _Real)}

    def call(*arguments: Any) -> Any:
        given = [*zip(kinds, arguments, strict=True)]
        before = [(kind, each, each.copy()) for kind, each in given if kind in ARRAYS and each.flags.writeable]

        def run(real: type[float]) -> Any:
            # Nothing but other lanes can depend on a lane, so each can run alone, from the same state of the rest.
            for lane in range(LANES if "Lanes" in kinds else 1):
                for kind, array, copy in before:
                    if kind != "Lanes" if lane else real is _Real:
                        array[...] = copy
                value = functions[real](*(_passed(kind, each, real, lane) for kind, each in given))
            return result(value)

        with np.errstate(all="ignore"):
            try:
                return run(float)
            except ZeroDivisionError:
                return run(_Real)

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


def _passed(kind: str, given: Any, real: type[float], lane: int) -> Any:
    if kind not in ARRAYS:
        return real(given) if kind == "float" else getattr(builtins, kind)(given)
    view = memoryview(given if given.size else b"").cast("B").cast(given.dtype.char)
    view = view[lane::LANES] if kind == "Lanes" else view
    return _Reals(view) if real is _Real and given.dtype == np.float64 else view


def _length(array: Any) -> int:
    """That of an array of several dimensions is its first."""
    view = array.view if isinstance(array, _Reals) else array
    return len(view.obj if isinstance(view.obj, np.ndarray) and view.obj.size == len(view) else view)


class _Reals:
    def __init__(self, view: Any) -> None:
        self.view = view

    def __getitem__(self, index: int | slice) -> Any:
        return (_Reals if isinstance(index, slice) else _Real)(self.view[index])

    def __setitem__(self, index: int, value: float) -> None:
        self.view[index] = value


def _in_numpy(operation: Callable[..., Any], order: int = 1) -> Any:
    return lambda *numbers: _Real(operation(*map(np.float64, numbers[::order])))


class _Real(float):
    """A float that stays one of its kind, and divides by zero as IEEE 754 says."""

    __neg__, __abs__ = _in_numpy(operator.neg), _in_numpy(operator.abs)
    __add__, __radd__ = _in_numpy(operator.add), _in_numpy(operator.add, -1)
    __sub__, __rsub__ = _in_numpy(operator.sub), _in_numpy(operator.sub, -1)
    __mul__, __rmul__ = _in_numpy(operator.mul), _in_numpy(operator.mul, -1)
    __truediv__, __rtruediv__ = _in_numpy(operator.truediv), _in_numpy(operator.truediv, -1)
