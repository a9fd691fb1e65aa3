"""Lists of outages: a table, or the common statements of a PSS/E contingency file."""

import re
from collections.abc import Sequence
from pathlib import Path

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.atomic import FilePath
from ipxframe.problems.opf.files.psse.contingencies import read_contingencies
from ipxframe.problems.opf.files.tables import Row, read_table
from ipxframe.problems.opf.files.text import read_text
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.circuits import branches_between
from ipxframe.problems.opf.network.outages import Outage

_NAMES = ("outage", "name", "scenario", "contingency")
_BRANCHES, _GENERATORS = ("branch", "branches", "branch_out"), ("generator", "generators", "generator_out")
_COLUMNS = (*_NAMES, *_BRANCHES, *_GENERATORS, "from_bus", "to_bus", "circuit", "bus_out", "note", "comment")


def read_outages(path: FilePath, network: Network) -> tuple[Outage, ...]:
    """Rows of a table that share a name make one outage."""
    if not Path(path).exists():
        raise InputError(f"{path}: no such file, and not one of branches, generators and all")
    if Path(path).suffix.lower() == ".con":
        outages = read_contingencies(read_text(Path(path)), network)
    else:
        outages = _merged(
            [
                _outage(row, network)
                for row in read_table(path, columns=_COLUMNS)
                if row.cells.keys() - {"note", "comment"}
            ]
        )
    if not outages:
        raise InputError(f"{path}: it lists no outage")
    return outages


def _outage(row: Row, network: Network) -> Outage:
    branches = [each for column in _BRANCHES for each in branches_in(row, column, network)]
    if ends := [end for column in ("from_bus", "to_bus") if (end := row.integer(column)) is not None]:
        if len(ends) < 2:
            raise row.error("a branch needs both from_bus and to_bus")
        found = _joining(row, network, ends[0], ends[1], row.text("circuit"), branches)
        branches = branches or [found]
    generators, buses = [each for column in _GENERATORS for each in numbers_in(row, column)], numbers_in(row, "bus_out")
    parts = {"branch": branches, "generator": generators, "bus": buses}
    described = ", ".join(f"{kind} {number}" for kind, numbers in parts.items() for number in numbers)
    name = " ".join(" ".join(map(row.text, _NAMES)).split())
    outage = Outage(name or described, branches=branches, generators=generators, buses=buses)
    if fault := outage.fault_in(network) or (not described and "nothing goes out; give a branch or a generator"):
        raise row.error(fault)
    return outage


def _merged(rows: list[Outage]) -> tuple[Outage, ...]:
    merged: dict[str, Outage] = {}
    for row in rows:
        known = merged.get(row.name, row)
        merged[row.name] = Outage(
            row.name,
            branches=known.branches + row.branches,
            generators=known.generators + row.generators,
            buses=known.buses + row.buses,
        )
    return tuple(merged.values())


def numbers_in(row: Row, column: str) -> list[int]:
    return [_whole(row, item, column) for item in _items(row, column)]


def branches_in(row: Row, column: str, network: Network) -> list[int]:
    """Each is a row of the case, or FROM-TO."""
    found = ((item, re.fullmatch(r"(\d{1,18})-(\d{1,18})", item)) for item in _items(row, column))
    return [
        _joining(row, network, int(ends[1]), int(ends[2])) if ends else _whole(row, item, column)
        for item, ends in found
    ]


def _items(row: Row, column: str) -> list[str]:
    """Buses joined by a dash of any kind, with or without spaces, are one item."""
    cell = re.sub(r"(?<=\d)\s*[-‐‑–—−]\s*(?=\d)", "-", row.text(column))
    return attrs.evolve(row, cells={column: cell}).items(column)


def _whole(row: Row, item: str, column: str) -> int:
    value = row.parse_number(item, column)
    if not value.is_integer():
        raise row.error(f"{column} has {item!r}; write whole numbers, separated by spaces")
    return int(value)


def _joining(row: Row, network: Network, start: int, end: int, circuit: str = "", among: Sequence[int] = ()) -> int:
    found = [
        each
        for each in branches_between(network, (start, end), circuit)
        if network.branches.in_service[each - 1] and (not among or each in among)
    ]
    if not found:
        which, named = " of these" * bool(among), circuit and f" as circuit {circuit}"
        raise row.error(f"no branch in service{which} joins buses {start} and {end}{named}")
    if len(found) > 1 and not among:
        raise row.error(f"branches {' and '.join(map(str, found))} join buses {start} and {end}; give the row meant")
    return found[0]
