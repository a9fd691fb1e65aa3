"""Finds out what kind of case it is given, and hands it to the reader of that kind, imported only then."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.matpower.reader import read_mat, read_matpower, read_pypower
from ipxframe.problems.opf.files.text import ZIP_MARK, Text, json_text, legible, read_bytes, text_of
from ipxframe.problems.opf.network import Network

BUNDLED_CASES = ("ieee14", "ieee30", "ieee57", "ieee118", "ieee300")
BUNDLED_FOLDER = Path(__file__).parents[1].absolute() / "data"
IIDM_SUFFIXES = (".xiidm", ".iidm", ".jiidm", ".biidm", ".xml", ".zip")

_SUFFIXES = (".m", ".raw", ".rawx", ".cdf", ".pwf")
# How a file with any other suffix gives itself away.
_SIGNATURES = {
    ".rawx": r'\A\s*\{(?s:.){0,999}?"caseid"',
    ".json": r"\A\s*\{",
    ".cdf": r"(?im)^[ \t]*+BUS DATA FOLLOWS",
    ".pwf": r"(?m)^(TITU|DBAR|DOPC|DCTE)( +[A-Z0-9]{4})* *$",
    ".m": r"(?m)^[ \t]*+(function\b.*=|\w+\.(baseMVA|bus)\s*=)",
    ".raw": r"\A\s*+(@!.*+\s*+)?[01](?:[ \t]*+,[ \t]*+|[ \t]++)\d",
}


def read_case(source: object, *, encoding: str | None = None) -> Network:
    """Reads a file, a bundled case by its name, a PYPOWER dict, or a network of pandapower or pypowsybl.

    A `Network` passes through. `encoding` names the code page of a file that is not in Unicode.
    """
    if isinstance(source, Network):
        return source
    if isinstance(source, str | os.PathLike):
        path = case_path(source)
        return attrs.evolve(_read_file(path, encoding), path=path.absolute())
    if any(kind.__module__.startswith("pypowsybl.") for kind in type(source).__mro__):
        return _read_iidm(source)
    if not isinstance(source, Mapping):
        kinds = "a path, a bundled name, a PYPOWER dict, or a network of pandapower or pypowsybl"
        raise InputError(f"a case is {kinds}, not {type(source)}")
    return _read_net(source) if "ext_grid" in source else read_pypower(source)


def case_path(source: str | os.PathLike[str]) -> Path:
    """The file that a path or the name of a bundled case stands for."""
    if isinstance(source, str) and source.lower() in BUNDLED_CASES and not os.path.isfile(source):
        return BUNDLED_FOLDER / f"{source.lower()}.m"
    if not os.path.exists(source):
        raise InputError(f"{source}: no such file, and not a bundled case ({', '.join(BUNDLED_CASES)})")
    return Path(source)


def _read_file(path: Path, encoding: str | None) -> Network:
    data, suffix = read_bytes(path), path.suffix.lower()
    if data.startswith(b"MATLAB "):
        return read_mat(path, data)
    if suffix in IIDM_SUFFIXES and (suffix == ".zip") == data.startswith(ZIP_MARK):
        return _read_iidm(path, data)
    text = text_of(path, data, encoding)
    if suffix not in _SUFFIXES:
        found = (kind for kind, sign in _SIGNATURES.items() if re.search(sign, text.content[:100_000]))
        suffix = next(found, suffix)
    text = json_text(text, data) if suffix in (".rawx", ".json") else text
    network = _read_text(text, suffix)
    return _with_guess(network, text.guess) if text.guess else network


def _read_text(text: Text, suffix: str) -> Network:
    if suffix == ".m":
        return read_matpower(text)
    if suffix in (".raw", ".rawx"):
        from ipxframe.problems.opf.files.psse.reader import RawSource, read_raw

        return read_raw(RawSource(text, is_json=suffix == ".rawx")).network
    if suffix == ".cdf":
        from ipxframe.problems.opf.files.cdf import read_cdf

        return read_cdf(text)
    if suffix == ".pwf":
        from ipxframe.problems.opf.files.pwf.reader import PwfSource, read_pwf
        from ipxframe.problems.opf.files.pwf.stored_state import as_solved

        return as_solved(read_pwf(PwfSource(text)))
    if suffix == ".json":
        from ipxframe.problems.opf.files.pandapower.json_files import load_json

        return _read_net(load_json(text), text)
    raise InputError(
        f"{text.label}: not a MATPOWER, PSS/E RAW, ANAREDE, IEEE Common Data Format or pandapower JSON file"
    )


def _with_guess(network: Network, guess: str) -> Network:
    """Says so where a name depends on an encoding that was guessed."""
    buses, names = attrs.evolve(network.buses, name=tuple(map(legible, network.buses.name))), network.names
    names = attrs.evolve(
        names, branches=(*map(legible, names.branches),), generators=(*map(legible, names.generators),)
    )
    notes = [
        f"names such as {name!r} are read as {guess}; if that is wrong, give --encoding, such as cp1251, gbk or cp932"
        for name in (*buses.name, *names.branches, *names.generators)
        if not name.isascii()
    ]
    return attrs.evolve(network, buses=buses, names=names, warnings=(*network.warnings, *notes[:1]))


def _read_net(net: object, json: Text | None = None) -> Network:
    from ipxframe.problems.opf.files.pandapower.reader import read_pandapower

    return read_pandapower(net, json)


def _read_iidm(source: object, data: bytes | None = None) -> Network:
    from ipxframe.problems.opf.files.iidm.reader import read_iidm

    return read_iidm(source, data)
