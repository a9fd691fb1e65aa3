"""The decorator that makes a function a kernel."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from ipxframe.core.compiled.kinds import ARRAYS, LANES

Function = TypeVar("Function", bound=Callable[..., Any])

_C_TYPES: dict[str, Any] = {"bool": ctypes.c_bool, "int": ctypes.c_int64, "float": ctypes.c_double, "None": None}


def kernel(function: Function) -> Function:
    """Compiles a function on its first call, with the plain functions of its module that it calls.

    They may use numbers, the arrays of `kinds`, loops, conditions and slices. Arrays must be contiguous, and are read
    as flat. An index is never checked, and never counts from the end. `__wrapped__` is the function as it was written.
    """
    *kinds, returned = function.__annotations__.values()
    dtypes = [(place, ARRAYS[kind].dtype) for place, kind in enumerate(kinds) if kind in ARRAYS]
    wide = [place for place, kind in enumerate(kinds) if kind == "Lanes"]

    @functools.cache
    def native() -> Any:
        from ipxframe.core.compiled.loading import address

        signature = ctypes.CFUNCTYPE(_C_TYPES[returned], *(_C_TYPES.get(kind, ctypes.py_object) for kind in kinds))
        return signature(address(function))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        for place, dtype in dtypes:
            array = arguments[place]
            if array.dtype != dtype or not array.flags.c_contiguous or not array.ndim:
                raise TypeError(f"argument {place} of {function.__name__} must be a contiguous array of {dtype}")
        if wide and any(arguments[place].shape[1:] != (LANES,) for place in wide):
            raise TypeError(f"the lanes of {function.__name__} must have {LANES} columns")
        return native()(*arguments)

    return cast(Function, call)
