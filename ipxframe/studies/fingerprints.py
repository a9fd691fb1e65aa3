"""Short digests that tell whether the inputs of a batch have changed."""

import contextlib
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np

from ipxframe.core.discrete.solver import Solver
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.options import Options
from ipxframe.studies.workers import user_classes


def fingerprints(
    network: Network, scenarios: object, options: Options, modes: object, solver: Solver
) -> dict[str, str]:
    """They follow what the inputs mean, so a file may be moved, or saved again in another form."""
    parts = {
        "case": attrs.evolve(network, name="", warnings=(), path=None, source=None),
        "controls": options.controls,
        "scenarios": scenarios,
        "options": (attrs.evolve(options, controls=None), modes),
        "solver": (solver, sorted(map(_code_of, user_classes(solver)))),
    }
    return {name: hashlib.sha256(b"\0".join(_tokens(part))).hexdigest()[:8] for name, part in parts.items()}


def _code_of(kind: type) -> str:
    """The file of a user's class. A script holds much else and a notebook has none, so there its methods count."""
    if kind.__module__ != "__main__":
        with contextlib.suppress(OSError):
            return inspect.getsource(sys.modules[kind.__module__])
    methods = (
        method.__code__ for name, method in vars(kind).items() if inspect.isfunction(method) and "__" not in name
    )
    return repr([(code.co_code, code.co_names, [c for c in code.co_consts if isinstance(c, Real)]) for code in methods])


def _tokens(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield value.astype("<f8").tobytes()
    elif isinstance(value, Real):
        yield repr(float(value)).encode()
    elif isinstance(value, str | None):
        yield ascii(value).encode()
    elif isinstance(value, tuple | list):
        yield b"[%d" % len(value)
        for item in value:
            yield from _tokens(item)
    elif isinstance(value, Mapping):
        yield from _tokens(sorted(value.items(), key=lambda item: str(item[0])))
    elif attrs.has(type(value)):
        yield from _tokens((type(value).__name__, attrs.astuple(value, recurse=False)))
    else:
        yield re.sub(r" at 0x\w+", "", ascii((value, object.__getstate__(value)))).encode()
