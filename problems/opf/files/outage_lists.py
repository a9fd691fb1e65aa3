"""Lists of outages: a table, names of equipment, pandapower's cases, a contingency file or a change table."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from pathlib import Path

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.atomic import FilePath
from ipxframe.problems.opf.files.matpower.change_tables import read_change_table
from ipxframe.problems.opf.files.psse.contingencies import read_contingencies
from ipxframe.problems.opf.files.tables import Row, is_total, read_table
from ipxframe.problems.opf.files.text import check_time, parsed_json, read_text
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.circuits import branches_between
from ipxframe.problems.opf.network.equipment import TABLES, Equipment
from ipxframe.problems.opf.network.outages import KINDS, Outage, together

_NAMES = ("outage", "name", "scenario", "contingency")
_BRANCHES, _GENERATORS = ("branch", "branches", "branch_out"), ("generator", "generators", "generator_out")
# The columns that name a kind of equipment, with the table of a pandapower net that each stands for.
_KINDS = {**{table: table for table in TABLES}, "lines": "line", "transformer": "trafo", "transformers": "trafo"}
_ANY_KIND = ("equipment", "element", "elements")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description", "category", "probability")
_COLUMNS = (
    *(*_NAMES, *_BRANCHES, *_GENERATORS, "from_bus", "to_bus", "circuit", "bus_out"),
    *(*_ANY_KIND, "element_type", "element_index", *_KINDS, *_REMARKS),
)
_ROWS_OR_ENDS = re.compile(r"[-+‐‑–—−\d\s.,;|]*")


def outages_given(given: object, network: Network) -> object:
    """What `Options` takes for `secure`, from all that a user may give."""
    if isinstance(given, str | os.PathLike):
        return given if given in KINDS else read_outages(given, network)
    if isinstance(given, Mapping):
        return _from_cases(given, network)
    if not isinstance(given, Iterable):
        return given
    equipment = Equipment(network)
    return tuple(_named(each, equipment) if isinstance(each, str) else each for each in given)


def read_outages(path: FilePath, network: Network) -> tuple[Outage, ...]:
    """Rows of a table that share a name make one outage."""
    if not Path(path).exists():
        raise InputError(f"{path}: no such file, and not one of branches, generators and all")
    suffix = Path(path).suffix.lower()
    if suffix == ".con":
        outages = read_contingencies(Path(path), network)
    elif suffix == ".m":
        outages = read_change_table(read_text(Path(path)), network)
    elif suffix == ".json":
        try:
            outages = _from_cases(parsed_json(read_text(Path(path))), network)
        except InputError as error:
            raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    else:
        equipment, rows = Equipment(network), dict[str, list[Outage]]()
        for row in read_table(path, columns=_COLUMNS, telling={*_COLUMNS} - {*_NAMES, *_REMARKS}):
            check_time(row.label, row.line)
            if row.cells.keys() - {*_REMARKS}:
                outage = _outage(row, network, equipment)
                rows.setdefault(outage.name, []).append(outage)
        outages = tuple(same[0] if len(same) == 1 else together(name, same) for name, same in rows.items())
    if not outages:
        raise InputError(f"{path}: it lists no outage")
    return outages


def _named(name: str, equipment: Equipment) -> Outage:
    if (found := equipment.named(name)) is None:
        raise InputError(f"the case has no equipment named {name!r}")
    return found


def _from_cases(cases: object, network: Network) -> tuple[Outage, ...]:
    """As in pandapower, an element that is out of service already is passed over."""
    form = 'such as {"line": {"index": [0, 1]}}'
    if not isinstance(cases, Mapping):
        raise InputError(f"pandapower's cases are a mapping {form}")
    if not (equipment := Equipment(network)).has_tables:
        raise InputError(f"a mapping of outages, {form}, needs a case that is a pandapower net")
    outages = []
    for table, entry in cases.items():
        if table not in TABLES:
            raise InputError(f"outages of {table!r} are not understood; the tables are {', '.join(TABLES)}")
        if not (isinstance(entry, Mapping) and [*entry] == ["index"] and isinstance(entry["index"], Iterable)):
            raise InputError(f"the outages of {table!r} must be a list under 'index' alone, {form}")
        for index in entry["index"]:
            if isinstance(index, bool) or not isinstance(index, Integral):
                raise InputError(f"the outages of {table!r} have {index!r}, which is no index")
            outage = _named(f"{table} {index}", equipment)
            is_closed = any(network.branches.in_service[row - 1] for row in outage.branches)
            outages += [outage] * bool(is_closed or outage.generators or outage.injections)
    if not outages:
        raise InputError("the cases list no element that is in service")
    return tuple(outages)


def _outage(row: Row, network: Network, equipment: Equipment) -> Outage:
    name = " ".join(" ".join(map(row.text, _NAMES)).split())
    if is_total(name):
        raise row.error(f"{name!r} looks like a row of totals; delete it, or give the outage another name")
    filled = [column for column in (*_BRANCHES, *_GENERATORS) if column in row.cells]
    by_name = [column for column in filled if not _ROWS_OR_ENDS.fullmatch(row.text(column))]
    by_row = [column for column in filled if column not in by_name]
    branches = [each for column in by_row if column in _BRANCHES for each in branches_in(row, column, network)]
    if ends := [end for column in ("from_bus", "to_bus") if (end := row.integer(column)) is not None]:
        if len(ends) < 2:
            raise row.error("a branch needs both from_bus and to_bus")
        found = _joining(row, network, ends[0], ends[1], row.text("circuit"), branches)
        branches = branches or [found]
    elif row.text("circuit"):
        raise row.error("circuit needs from_bus and to_bus beside it")
    generators = [each for column in by_row if column in _GENERATORS for each in numbers_in(row, column)]
    numbers = {"branch": branches, "generator": generators, "bus": numbers_in(row, "bus_out")}
    pieces = [*_pieces(row, by_name, network, equipment)]
    described = [f"{kind} {number}" for kind, own in numbers.items() for number in own] + [p.name for p in pieces]
    if not described:
        if (named := _looked_up(row, name, equipment)) is None:
            raise row.error("nothing goes out; give a branch or a generator")
        pieces.append(named)
    outage = Outage(name or ", ".join(described), branches=branches, generators=generators, buses=numbers["bus"])
    outage = together(outage.name, [outage, *pieces]) if pieces else outage
    if fault := outage.fault_in(network):
        raise row.error(fault)
    return outage


def _pieces(row: Row, by_name: list[str], network: Network, equipment: Equipment) -> Iterator[Outage]:
    """Those of the row that are not given by their rows."""
    for column in (*by_name, *_ANY_KIND, "element_index", *filter(row.cells.__contains__, _KINDS)):
        kind = _KINDS.get(column, "")
        if column in (*_ANY_KIND, "element_index") and (stated := row.text("element_type").lower()):
            kind = _KINDS.get(stated, "")
            if not kind:
                raise row.error(f"element_type is {stated!r}; it may be {', '.join(TABLES)}")
        cell = row.text(column)
        if cell and kind and _ROWS_OR_ENDS.fullmatch(cell):
            yield from _numbered(row, column, kind, network, equipment)
        elif cell:
            yield from _all_named(row, cell, kind, equipment)


def _numbered(row: Row, column: str, kind: str, network: Network, equipment: Equipment) -> Iterator[Outage]:
    """By pandapower's index or, in any other case, by row."""
    if equipment.has_tables:
        yield from (each for n in numbers_in(row, column) for each in _all_named(row, f"{kind} {n}", "", equipment))
    elif own := _looked_up(row, row.text(column), equipment):
        raise row.error(f"{column} {own.name} may be a row or a name; use the column branch, generator or equipment")
    elif kind in ("line", "trafo"):
        yield from (Outage(f"branch {each}", branches=[each]) for each in branches_in(row, column, network))
    elif kind == "gen":
        yield from (Outage(f"generator {each}", generators=[each]) for each in numbers_in(row, column))
    else:
        raise row.error(f"this case does not number its {column}; give the file's own name for it")


def _all_named(row: Row, cell: str, kind: str, equipment: Equipment) -> list[Outage]:
    """The cell is one name, or else several."""
    missing = cell
    for separator in (r"$^", r"\s*[;|]\s*", r"\s*[;|,]\s*", r"[\s;|,]+"):
        names = [name for name in re.split(separator, cell) if name]
        found = [(kind and _looked_up(row, f"{kind} {n}", equipment)) or _looked_up(row, n, equipment) for n in names]
        if names and all(found):
            return [each for each in found if each]
        missing = names[found.index(None)] if any(found) and missing == cell else missing
    raise row.error(f"the case has no equipment named {missing!r}")


def _looked_up(row: Row, name: str, equipment: Equipment) -> Outage | None:
    try:
        return equipment.named(name)
    except InputError as error:
        raise row.error(str(error)) from None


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
    if (cell := row.text(column)).isdecimal() or not cell:
        return cell.split()
    cell = re.sub(r"(?<=\d)\s*[-‐‑–—−]\s*(?=\d)", "-", cell)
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
