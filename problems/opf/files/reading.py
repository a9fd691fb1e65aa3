"""Finds out what kind of case it is given, and hands it to the reader of that kind, imported only then."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.matpower.reader import read_matpower, read_pypower
from ipxframe.problems.opf.files.text import Text, read_text
from ipxframe.problems.opf.network import Network

BUNDLED_CASES = ("ieee14", "ieee30", "ieee57", "ieee118", "ieee300")

_SUFFIXES = (".m", ".raw", ".cdf", ".json")
# How a file with any other suffix gives itself away.
_SIGNATURES = {
    ".json": r"\A\s*\{",
    ".cdf": r"(?im)^[ \t]*BUS DATA FOLLOWS",
    ".m": r"(?m)^[ \t]*(function\b.*=|\w+\.(baseMVA|bus)\s*=)",
    ".raw": r"\A\s*(@!.*\s*)?[01][ \t]*[, \t][ \t]*\d",
}


def read_case(source: object) -> Network:
    """Reads a file, a bundled case by its name, a PYPOWER dict or a pandapower net. A `Network` passes through."""
    if isinstance(source, Network):
        return source
    if isinstance(source, str | os.PathLike):
        path = case_path(source)
        return attrs.evolve(_read_file(read_text(path), path.suffix.lower()), path=path.absolute())
    if not isinstance(source, Mapping):
        raise InputError(f"a case is a path, a bundled name, a PYPOWER dict or a pandapower net, not {type(source)}")
    return _read_net(source) if "ext_grid" in source else read_pypower(source)


def case_path(source: str | os.PathLike[str]) -> Path:
    """The file that a path or the name of a bundled case stands for."""
    if isinstance(source, str) and source.lower() in BUNDLED_CASES and not os.path.isfile(source):
        return Path(__file__).parents[1] / "data" / f"{source.lower()}.m"
    if not os.path.exists(source):
        raise InputError(f"{source}: no such file, and not a bundled case ({', '.join(BUNDLED_CASES)})")
    return Path(source)


def _read_file(text: Text, suffix: str) -> Network:
    if suffix not in _SUFFIXES:
        suffix = next((kind for kind, sign in _SIGNATURES.items() if re.search(sign, text.content[:100_000])), "")
    if suffix == ".m":
        return read_matpower(text)
    if suffix == ".raw":
        from ipxframe.problems.opf.files.psse.reader import read_raw

        return read_raw(text).network
    if suffix == ".cdf":
        from ipxframe.problems.opf.files.cdf import read_cdf

        return read_cdf(text)
    if suffix == ".json":
        from ipxframe.problems.opf.files.pandapower.source import load_json

        return _read_net(load_json(text), text)
    raise InputError(f"{text.label}: not a MATPOWER, PSS/E RAW, IEEE Common Data Format or pandapower JSON file")


def _read_net(net: object, json: Text | None = None) -> Network:
    from ipxframe.problems.opf.files.pandapower.reader import read_pandapower

    return read_pandapower(net, json)
