"""What a scenario changes in a case, and the table that lists scenarios."""

import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import attrs
import numpy as np

from ipxframe.core.errors import InputError
from ipxframe.core.fields import LATER_FIELD
from ipxframe.problems.opf.files.atomic import FilePath
from ipxframe.problems.opf.files.outage_lists import branches_in, numbers_in
from ipxframe.problems.opf.files.tables import Row, is_total, read_table
from ipxframe.problems.opf.files.text import check_time
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.network import Buses, Network
from ipxframe.problems.opf.network.inventory import Injection
from ipxframe.problems.opf.network.names import Names
from ipxframe.problems.opf.network.outages import Outage
from ipxframe.studies.times import TIMES, durations_of, hours_in

_NAMES = ("scenario", "name", "date", "hour", "time")
_COLUMNS = (*_NAMES, "load", "bus", "p_mw", "q_mvar", "branch_out", "generator_out", "duration_h", "note", "comment")
_LENGTH = r"(duration|length|period)_?[(\[]?(in_)?"
_SPELLINGS = {
    "duration_h": rf"{_LENGTH}(h|hr|hrs|hours?)[)\]]?",
    "duration_min": rf"{_LENGTH}(min|mins|minutes?)[)\]]?",
}
_DURATIONS = "duration_h", "duration_min", "hours"
_SOUNDS_LIKE_A_CHANGE = re.compile(
    r"load|demand|scal|factor|level|mw|mvar|outage|conting|(\b|_)(out|bus|branch|line|gen|unit|[pq]d?(\b|_))"
)
# A larger factor is surely a percentage or a load in MW.
_LARGEST_FACTOR = 10


def _one_line(name: object) -> str:
    return " ".join(str(name).split())


def _numbers(given: Iterable[int]) -> tuple[int, ...]:
    return tuple(given)


@attrs.frozen
class Scenario:
    """A change to a case. Buses are given by number; branches and generators by their 1-based row in the file.

    Attributes:
        load: the factor on the active and reactive load of every bus.
        bus_load: factors for single buses, in place of `load`.
        p_mw, q_mvar: the loads of single buses. Where only `p_mw` is given, the bus keeps its power factor.
        branches_out, generators_out: what is taken out of service.
        duration_h: how long it lasts in a schedule; by default one hour.
        dispatch_mw: the output of every generator, in place of their shares of the load.
        equipment: in place of the case's own parts, as `from_profiles` sets it.
        injections: in place of the case's single loads and plants, for outages; it sets them too.
    """

    name: str = attrs.field(converter=_one_line)
    load: float = attrs.field(default=1.0, kw_only=True)
    bus_load: Mapping[int, float] = attrs.field(factory=dict, kw_only=True)
    p_mw: Mapping[int, float] = attrs.field(factory=dict, kw_only=True)
    q_mvar: Mapping[int, float] = attrs.field(factory=dict, kw_only=True)
    branches_out: tuple[int, ...] = attrs.field(default=(), converter=_numbers, kw_only=True)
    generators_out: tuple[int, ...] = attrs.field(default=(), converter=_numbers, kw_only=True)
    duration_h: float | None = attrs.field(default=None, kw_only=True, metadata=LATER_FIELD)
    dispatch_mw: tuple[float, ...] = attrs.field(default=(), kw_only=True, metadata=LATER_FIELD)
    equipment: tuple[Part, ...] = attrs.field(default=(), kw_only=True, repr=False, metadata=LATER_FIELD)
    injections: tuple[Injection, ...] = attrs.field(default=(), kw_only=True, repr=False, metadata=LATER_FIELD)


def names_under(scenario: Scenario, network: Network, loaded: Buses) -> Names:
    """Single loads and plants change as the load of their bus does, unless the scenario states them."""
    inventory, buses = network.names.inventory, network.buses

    def scaled(each: Injection, row: int) -> Injection:
        p, q = (
            getattr(loaded, name)[row] / old if (old := getattr(buses, name)[row]) else scenario.load
            for name in ("p_load_mw", "q_load_mvar")
        )
        return each if each.is_shunt else each._replace(drawn=complex(p * each.drawn.real, q * each.drawn.imag))

    rows = buses.rows(np.array([each.bus for each in inventory.injections], np.intp)).tolist()
    injections = scenario.injections or tuple(map(scaled, inventory.injections, rows))
    return attrs.evolve(network.names, inventory=attrs.evolve(inventory, injections=injections))


def fault_in(scenario: Scenario, network: Network) -> str | None:
    """What is wrong with the scenario for this network, if anything."""
    factors = (scenario.load, *scenario.bus_load.values())
    for value in (*factors, *scenario.p_mw.values(), *scenario.q_mvar.values(), *scenario.dispatch_mw):
        if not (isinstance(value, Real) and math.isfinite(value)):
            return f"a load must be a finite number, not {value!r}"
    if not ((length := scenario.duration_h) is None or (isinstance(length, Real) and 0 < length < math.inf)):
        return f"duration_h must be a positive number of hours, not {length!r}"
    if len(scenario.dispatch_mw) not in (0, count := len(network.generators.bus)):
        return f"dispatch_mw needs an output for each of the {count} generators"
    for factor in factors:
        if not 0 <= factor <= _LARGEST_FACTOR:
            return f"load is {factor:g}; it must be a factor from 0 to {_LARGEST_FACTOR}, such as 0.95 or 95%"
    for bus in (*scenario.bus_load, *scenario.p_mw, *scenario.q_mvar):
        if bus not in network.buses.number:
            return f"the case has no bus {bus!r}"
    if not all(isinstance(row, Integral) for row in (*scenario.branches_out, *scenario.generators_out)):
        return "what goes out is given by whole rows"
    return Outage(scenario.name, branches=scenario.branches_out, generators=scenario.generators_out).fault_in(network)


def read_scenarios(path: FilePath, network: Network, *, timed: bool = False) -> list[Scenario]:
    """Rows that share a name make one scenario. Where no row has a name, each is named by its count.

    If they are `timed`, those with no duration take it from the times in the table.
    """
    # A batch needs no times, and passes over the columns that have nothing else.
    rows = read_table(path, columns=(*_COLUMNS, *_DURATIONS[1:], *TIMES[3:] * timed), spellings=_SPELLINGS)
    _check_other_columns(rows)
    rows = [row for row in rows if row.cells.keys() - {"note", "comment"}]
    names = [_one_line(" ".join(row.text(column) for column in _NAMES)) for row in rows]
    merged: dict[str, dict[str, Any]] = {}
    spellings, firsts = dict[str, str](), dict[str, Row]()
    for name, row in zip(names if any(names) else map(str, range(1, len(rows) + 1)), rows, strict=True):
        check_time(row.label, row.line)
        if not any(map(str.isalnum, name)):
            raise row.error("the scenario has no name; repeat the name on each of its rows")
        if is_total(name):
            raise row.error(f"{name!r} looks like a row of totals; delete it, or give the scenario another name")
        firsts.setdefault(name, row)
        if (known := spellings.setdefault(_gist(name), name)) != name:
            raise row.error(f"the name {name!r} is very like {known!r}; make them the same, or tell them apart")
        changes = _changes(row, network)
        if fault := fault_in(Scenario(name, **changes), network):
            raise row.error(fault)
        _merge(merged.setdefault(name, {}), changes, row, name)
    if not merged:
        raise InputError(f"{path}: the table has no scenarios")
    if timed and len(rows) > 3 and [row.number("hours") for row in rows] == [*range(1, len(rows) + 1)]:
        raise rows[0].error(
            "the column hours counts up; name it hour if these are times, or duration_h if they are not"
        )
    if timed and not all("duration_h" in changes for changes in merged.values()):
        for changes, length in zip(merged.values(), durations_of([*firsts.values()]) or (), strict=False):
            changes.setdefault("duration_h", length)
    return [Scenario(name, **changes) for name, changes in merged.items()]


def _check_other_columns(rows: list[Row]) -> None:
    """To pass over a load or an outage would give a study other than the one meant."""
    others = {column: row for row in reversed(rows) for column in row.others}
    for column, row in others.items():
        if _SOUNDS_LIKE_A_CHANGE.search(column):
            raise row.error(f"the column {column!r} is not understood; the columns are {', '.join(_COLUMNS)}")
    if others:
        warnings.warn(f"{rows[0].label}: these columns are not used: {', '.join(others)}", stacklevel=1)


def _gist(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def _changes(row: Row, network: Network) -> dict[str, Any]:
    """The fields of `Scenario` that the row sets."""
    changes: dict[str, Any] = {
        "branches_out": branches_in(row, "branch_out", network),
        "generators_out": numbers_in(row, "generator_out"),
    }
    if lengths := {_duration(row, column) for column in _DURATIONS if row.text(column)}:
        if len(lengths) > 1:
            raise row.error("the row has two durations")
        changes["duration_h"] = lengths.pop()
    buses = numbers_in(row, "bus")
    loads = {"bus_load": _factor(row), "p_mw": row.number("p_mw"), "q_mvar": row.number("q_mvar")}
    given = {field: value for field, value in loads.items() if value is not None}
    if "bus_load" in given and len(given) > 1:
        raise row.error("give either the factor load, or p_mw and q_mvar")
    if buses and not given:
        raise row.error("a bus needs load, p_mw or q_mvar beside it")
    if buses:
        return changes | {field: dict.fromkeys(buses, value) for field, value in given.items()}
    if given.keys() - {"bus_load"}:
        raise row.error("p_mw and q_mvar need a bus; for the whole system, give the factor load")
    return changes | ({"load": given["bus_load"]} if given else {})


def _merge(known: dict[str, Any], changes: dict[str, Any], row: Row, name: str) -> None:
    for field, value in changes.items():
        if field not in known:
            known[field] = value
        elif isinstance(value, list):
            known[field] += value
        elif field == "duration_h":
            if value != known[field]:
                raise row.error(f"scenario {name!r} has another duration_h already")
        elif not isinstance(value, dict):
            raise row.error(f"scenario {name!r} has its load already; give each scenario a name of its own")
        elif twice := known[field].keys() & value.keys():
            raise row.error(f"scenario {name!r} has the load of bus {min(twice)} already")
        else:
            known[field] |= value


def _duration(row: Row, column: str) -> float:
    if column == "duration_min":
        return row.parse_number(row.text(column), column) / 60
    return hours_in(row.text(column)) or row.parse_number(row.text(column), column)


def _factor(row: Row) -> float | None:
    text = row.text("load")
    return row.parse_number(text[:-1].strip(), "load") / 100 if text.endswith("%") else row.number("load")
