"""The decorator that makes a function a kernel."""

import functools
import os
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

from ipxframe.core.compiled.interpreting import interpreted
from ipxframe.core.compiled.kinds import ARRAYS, LANES
from ipxframe.core.compiled.loading import NoMachineCode, native
from ipxframe.core.compiled.sources import source_of
from ipxframe.core.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

_MODE = os.environ.get("IPXFRAME_KERNELS", "")
NO_MACHINE_CODE = "ipxframe's inner loops run as plain Python, which is slower"
# The reason that this process has given for that, if any.
warned: list[str] = []


def kernel(function: Function) -> Function:
    """Compiles a function on its first call, with the plain functions of its module that it calls.

    They may use numbers, the arrays of `kinds`, loops, conditions and slices. Arrays must be contiguous, and are read
    as flat. An index never counts from the end, and is checked only under IPXFRAME_KERNELS=checked. `__wrapped__` is
    the function as it was written.
    """
    *kinds, _ = function.__annotations__.values()
    dtypes = [(place, ARRAYS[kind].dtype) for place, kind in enumerate(kinds) if kind in ARRAYS]
    wide = [place for place, kind in enumerate(kinds) if kind == "Lanes"]
    # Read now: by the first call, an upgrade may have replaced the file.
    source = source_of(function.__globals__)

    @functools.cache
    def runner() -> Callable[..., Any]:
        if _MODE not in ("", "checked", "python"):
            raise InputError(f"IPXFRAME_KERNELS is {_MODE!r}; it may be checked, python or empty")
        if _MODE != "python":
            try:
                return native(function, source, is_checked=_MODE == "checked")
            except NoMachineCode as reason:
                warn_once(str(reason))
        return interpreted(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        for place, dtype in dtypes:
            array = arguments[place]
            if array.dtype != dtype or not array.flags.c_contiguous or not array.ndim:
                raise TypeError(f"argument {place} of {function.__name__} must be a contiguous array of {dtype}")
        if wide and any(arguments[place].shape[1:] != (LANES,) for place in wide):
            raise TypeError(f"the lanes of {function.__name__} must have {LANES} columns")
        return runner()(*arguments)

    return cast(Function, call)


def warn_once(reason: str) -> None:
    if not warned:
        warned.append(reason)
        warnings.warn(f"{NO_MACHINE_CODE}: {reason}", RuntimeWarning, stacklevel=1)
