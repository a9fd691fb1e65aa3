"""An answer as JSON, which every later release must open, and as CSV tables."""

import contextlib
import json
import math
import os
import types
import typing
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from ipxframe.core.errors import InputError
from ipxframe.core.result import Status
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.outages import consequence
from ipxframe.problems.opf.answer.rows import (
    Action,
    Bus,
    Device,
    Generator,
    Limit,
    Losses,
    PartLimit,
    Screened,
    Shunt,
    Tap,
)
from ipxframe.problems.opf.answer.wording import Wording
from ipxframe.problems.opf.files.atomic import JSON, FilePath, write_atomically
from ipxframe.problems.opf.files.reading import BUNDLED_CASES, BUNDLED_FOLDER
from ipxframe.problems.opf.files.text import parsed_json, read_text

# Adding a field keeps the version. Any other change raises it, and `read_answer` must then convert the older files.
FORMAT_VERSION = 1
TABLES = (
    "buses.csv",
    "generators.csv",
    "taps.csv",
    "shunts.csv",
    "limits.csv",
    "losses.csv",
    "devices.csv",
    "outages.csv",
    "actions.csv",
    "pv_curves.csv",
)
_ACTION_HEADER = ("number", *Action._fields)
_CURVE_HEADER = "bus", "settings", "share", "vm_pu"
_STORED_FIELDS = [name for name in attrs.fields_dict(Answer) if name != "network"]


def write_answer(path: FilePath, answer: Answer) -> None:
    fields: dict[str, object] = {"format_version": FORMAT_VERSION} | {
        name: getattr(answer, name) for name in _STORED_FIELDS
    }
    if answer.network and (case := answer.network.path) and case.parent != BUNDLED_FOLDER:
        # Relative, so that the two can move together.
        with contextlib.suppress(ValueError):  # on another drive
            fields["case_file"] = Path(os.path.relpath(case.resolve(), Path(path).resolve().parent)).as_posix()
    write_fields(path, fields, _inputs(answer))


def write_fields(path: FilePath, fields: Mapping[str, object], inputs: Iterable[FilePath | None]) -> None:
    lines = (f" {json.dumps(name)}: {_one_row_a_line(_plain(value))}" for name, value in fields.items())
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n", inputs=inputs, suffixes=JSON)


def case_of_answer(path: FilePath) -> str | None:
    """Where the case of a stored answer is. None if this is no stored answer."""
    if not (os.fspath(path).lower().endswith(".json") and os.path.isfile(path)):
        return None
    stored = parsed_json(read_text(Path(path)))
    if not (isinstance(stored, dict) and {"format_version", "status", "case"} <= stored.keys()):
        return None
    case = Path(path).resolve().parent / str(stored.get("case_file", ""))
    if not (case.is_file() or (stored["case"] in BUNDLED_CASES and "case_file" not in stored)):
        raise InputError(f"{path}: its case is not where it was; give the case, and this file as --answer")
    return str(case if case.is_file() else stored["case"])


def read_answer(path: FilePath) -> Answer:
    try:
        stored = json.loads(read_text(Path(path)).content)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: not a result of ipxframe, for it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: format_version {version} needs a newer release of ipxframe")
    hints = typing.get_type_hints(Answer)
    try:
        return Answer(**{name: _typed(hints[name], stored[name], name) for name in _STORED_FIELDS if name in stored})
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: the result is damaged: {error}") from None


def write_tables(folder: FilePath, answer: Answer) -> None:
    from ipxframe.problems.opf.files.tables import write_table

    try:
        Path(folder).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    broken = answer.diagnosis.violations if answer.diagnosis else answer.violations + answer.overloads
    before = answer.initial_violations if answer.violations else ()
    states, words = (("broken", broken), ("binding", answer.binding), ("broken before", before)), Wording(answer)
    limits = [(*_cells(limit), state, words.place(limit), limit[-1]) for state, found in states for limit in found]
    headers = (
        Bus._fields,
        Generator._fields,
        Tap._fields,
        Shunt._fields,
        (*Limit._fields[:-1], "state", "name", Limit._fields[-1]),
        Losses._fields,
        Device._fields,
    )
    outages = [(*row[:6], consequence(row, words), *row[8:]) for row in answer.outages]
    outage_header = (*Screened._fields[:6], "worst", *Screened._fields[8:])
    tables: list[Sequence[Iterable[object]]] = [answer.buses, answer.generators, answer.taps, answer.shunts, limits]
    tables += [answer.losses_by_area + answer.losses_by_kv, answer.devices, outages, _numbered(answer), _points(answer)]
    for name, header, rows in zip(
        TABLES, (*headers, outage_header, _ACTION_HEADER, _CURVE_HEADER), tables, strict=True
    ):
        # An earlier run's further tables must not pass for this one's.
        if rows or name not in TABLES[5:] or Path(folder, name).exists():
            write_table(Path(folder, name), header, rows, inputs=_inputs(answer))


def write_actions(path: FilePath, answer: Answer) -> None:
    from ipxframe.problems.opf.files.tables import write_table

    write_table(path, _ACTION_HEADER, _numbered(answer), inputs=_inputs(answer))


def _numbered(answer: Answer) -> list[tuple[object, ...]]:
    return [(number, *action) for number, action in enumerate(answer.actions, 1)]


def _points(answer: Answer) -> list[tuple[object, ...]]:
    return [
        (curve.bus, settings, *point)
        for curve in answer.pv_curves
        for settings, columns in (("before", curve[3:]), ("after", curve[1:3]))
        for point in zip(*columns, strict=True)
    ]


def _cells(limit: Limit | PartLimit) -> tuple[object, ...]:
    return (limit.title if isinstance(limit, PartLimit) else limit.kind, *limit[1:4])


def _inputs(answer: Answer) -> list[Path | None]:
    return [answer.network.path] if answer.network else []


def _one_row_a_line(value: Any) -> str:
    if isinstance(value, list) and value:
        return "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
    return json.dumps(value)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return [*map(_plain, value)] if isinstance(value, tuple | list) else value


def _typed(hint: Any, value: Any, place: str) -> Any:
    """Rebuilds a value from its annotation. Keys that this release does not know are passed over."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        if value is None and type(None) in arguments:
            return None
        # Only the limit of a part says which side it is on.
        is_of_part = PartLimit in arguments and isinstance(value, dict) and "side" in value
        return _typed(PartLimit if is_of_part else arguments[0], value, place)
    if origin is tuple and isinstance(value, list):
        return tuple(_typed(arguments[0], item, place) for item in value)
    if origin is dict and isinstance(value, dict):
        return {name: _option(name, item) for name, item in value.items()}
    if hasattr(hint, "_fields") and isinstance(value, dict):
        hints = hint.__annotations__
        return hint(**{name: _typed(hints[name], value[name], f"{place}.{name}") for name in hints if name in value})
    if hint is float and (value is None or isinstance(value, int)):
        return math.nan if value is None else float(value)
    if hint is Status or type(value) is hint:
        return hint(value)
    raise ValueError(f"{place} is {json.dumps(value)[:40]}")


def _option(name: str, value: Any) -> Any:
    """An option of some advice. JSON has made its bus numbers text, and its infinite limits null."""
    if not isinstance(value, dict) or name == "widen":
        return value
    if name.endswith("_limits"):
        value = {
            bus: [-math.inf if low is None else low, math.inf if high is None else high]
            for bus, (low, high) in value.items()
        }
    return {int(key): tuple(item) if isinstance(item, list) else item for key, item in value.items()}
