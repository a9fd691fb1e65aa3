"""The code of a kernel as it was imported, which the file on disk may no longer be."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from types import CodeType, FunctionType
from typing import Any, NamedTuple


def source_of(names: Mapping[str, Any]) -> bytes | None:
    """The file of the module with these globals, as it is now. It may be in a zip archive."""
    try:
        return bytes(names["__loader__"].get_data(names["__file__"])) if names["__file__"].endswith(".py") else None
    except (KeyError, AttributeError, OSError):
        return None


class Unit(NamedTuple):
    """What is compiled together: the kernels of a module, the functions that they call, and the numbers they name."""

    module: str
    kernels: list[str]
    functions: dict[str, FunctionType]
    numbers: dict[str, float]

    @classmethod
    def around(cls, kernel: Callable[..., Any]) -> Unit:
        names = kernel.__globals__
        own = {
            name: inspect.unwrap(each)
            for name, each in names.copy().items()
            if isinstance(each, FunctionType) and each.__module__ == kernel.__module__
        }
        # Whatever wraps this kernel wraps the others.
        wrapper = getattr(names.get(kernel.__name__), "__code__", None)
        kernels = sorted({kernel.__name__, *(name for name in own if names[name].__code__ is wrapper)})
        unit, waiting = cls(kernel.__module__, kernels, {}, {}), kernels.copy()
        own[kernel.__name__] = kernel
        for name in waiting:
            if name in own and name not in unit.functions:
                unit.functions[name] = own[name]
                waiting += own[name].__code__.co_names
            elif isinstance(names.get(name), int | float):
                unit.numbers[name] = names[name]
        return unit

    def identity(self) -> str:
        codes = ((each.__code__, each.__annotations__) for each in self.functions.values())
        return repr(([(code.co_code, code.co_consts, code.co_names, kinds) for code, kinds in codes], self.numbers))

    def is_from(self, source: bytes) -> bool:
        """Whether Python makes these very functions of it. Stale bytecode, for one, is not from its source."""
        try:
            made = compile(source, self.module, "exec", dont_inherit=True).co_consts
        except (SyntaxError, ValueError):
            return False
        codes = {each.co_name: each for each in made if isinstance(each, CodeType)}
        return all(codes.get(name) == each.__code__ for name, each in self.functions.items())
