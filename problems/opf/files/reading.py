"""Finds out what kind of case it is given, and hands it to the reader of that kind, imported only then."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.matpower import read_matpower, read_pypower
from ipxframe.problems.opf.files.text import read_text
from ipxframe.problems.opf.network import Network

BUNDLED_CASES = ("ieee14", "ieee30", "ieee57", "ieee118", "ieee300")


def read_case(source: object) -> Network:
    """Reads a file, a bundled case by its name, a PYPOWER dict or a pandapower net. A `Network` passes through."""
    if isinstance(source, Network):
        return source
    if isinstance(source, str | os.PathLike):
        path = case_path(source)
        return attrs.evolve(read_matpower(read_text(path)), path=path.absolute())
    return read_pypower(source)


def case_path(source: str | os.PathLike[str]) -> Path:
    """The file that a path or the name of a bundled case stands for."""
    if isinstance(source, str) and source.lower() in BUNDLED_CASES and not os.path.isfile(source):
        return Path(__file__).parents[1] / "data" / f"{source.lower()}.m"
    if not os.path.exists(source):
        raise InputError(f"{source}: no such file, and not a bundled case ({', '.join(BUNDLED_CASES)})")
    return Path(source)
