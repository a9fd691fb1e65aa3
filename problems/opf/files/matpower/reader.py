"""Reads MATPOWER's matrices, from a .m file or a PYPOWER dict."""

from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.matpower.script import NUMERIC_FIELDS, Script
from ipxframe.problems.opf.files.text import Text
from ipxframe.problems.opf.files.validation import checked, warning, whole_numbers
from ipxframe.problems.opf.network import Branches, Buses, Generators, Network

# The columns that are read, by the name of the field that each fills; "" is a column that the model has no use for.
BUS_COLUMNS = (
    *("number", "kind", "p_load_mw", "q_load_mvar", "g_shunt_mw", "b_shunt_mvar", "", "vm_pu", "va_deg", "base_kv"),
    *("", "vmax_pu", "vmin_pu"),
)
GEN_COLUMNS = ("bus", "p_mw", "q_mvar", "qmax_mvar", "qmin_mvar", "v_set_pu", "", "in_service", "pmax_mw", "pmin_mw")
BRANCH_COLUMNS = (
    "from_bus",
    "to_bus",
    "r_pu",
    "x_pu",
    "b_pu",
    "rating_mva",
    "",
    "",
    "ratio",
    "shift_deg",
    "in_service",
)

_WIDTHS = {"bus": len(BUS_COLUMNS), "gen": len(GEN_COLUMNS), "branch": len(BRANCH_COLUMNS), "dcline": 9}
_TABLES = {"buses": "bus", "generators": "gen", "branches": "branch"}
_NOT_MODELLED = {
    "A": "user constraints",
    "if.map": "interface flow limits",
    "reserves.zones": "reserves",
    "bus3p": "three-phase elements",
    "busdc": "DC grids",
    "storage": "storage units",
    "switch": "switches",
}


@attrs.frozen(eq=False)
class MatpowerSource:
    """The case as it was given: the text of a file, or the matrices of a dict."""

    case: Text | dict[str, Vector]


def read_matpower(text: Text) -> Network:
    script = Script.read(text)
    fields = script.fields

    def locate(field: str, row: int) -> str:
        rows = script.row_spans(field)
        start = rows[row][0] if len(rows) == len(fields[field]) > row else script.value_span(field)[0]
        return f"{text.place(text.line_at(start))} ({field} row {row + 1})"

    network = _network(text.label, fields, script.strings("bus_name"), script.assignments, locate)
    return attrs.evolve(network, name=Path(text.label).stem, source=MatpowerSource(text))


def read_pypower(case: Mapping[str, Any]) -> Network:
    label = "the PYPOWER case"
    fields = {}
    for field in (*NUMERIC_FIELDS, "gencost", "areas", "dclinecost"):
        if case.get(field) is not None:
            try:
                fields[field] = np.array(case[field], dtype=float, ndmin=2)
            except (TypeError, ValueError):
                raise InputError(f"{label}: {field} is not a matrix of numbers") from None
    names = [str(name) for name in case.get("bus_name", ())]
    network = _network(label, fields, names, case, lambda field, row: f"{label}, {field} row {row + 1}")
    return attrs.evolve(network, source=MatpowerSource(fields))


def matpower_matrix(network: Network, name: str) -> Vector:
    """A whole matrix of the MATPOWER case that the network was read from, such as "gencost"."""
    if not isinstance(network.source, MatpowerSource):
        raise InputError(f"{network.name} is no MATPOWER case, so it has no matrix {name}")
    case = network.source.case
    fields = Script.read(case, name).fields if isinstance(case, Text) else case
    if name not in fields:
        raise InputError(f"{network.name} has no matrix {name}")
    return fields[name].copy()


def _network(
    label: str,
    fields: Mapping[str, Vector],
    names: Sequence[str],
    present: Collection[str],
    locate: Callable[[str, int], str],
) -> Network:
    if missing := [field for field in ("baseMVA", "bus", "gen", "branch") if field not in fields]:
        raise InputError(f"{label}: {' and '.join(missing)} not defined; is the case cut short?")
    if fields["baseMVA"].size != 1:
        raise InputError(f"{label}: baseMVA must be one number")
    tables = {field: _table(fields, field, locate) for field in _WIDTHS}
    count = len(tables["bus"])
    branches = named_columns(tables["branch"], BRANCH_COLUMNS)
    branches["ratio"] = np.where(branches["ratio"] == 0, 1.0, branches["ratio"])
    generators = np.vstack([tables["gen"], _dc_terminals(tables["dcline"])])
    is_dc_terminal = np.arange(len(generators)) >= len(tables["gen"])
    warnings = [f"{what} ({field}) are not modelled" for field, what in _NOT_MODELLED.items() if field in present]
    warnings += warning("DC lines are fixed injections", np.flatnonzero(tables["dcline"][:, 2] > 0) + 1, "dcline row")
    warnings += _unused_limits(fields["gen"], fields["branch"])
    network = Network(
        name="case",
        base_mva=fields["baseMVA"].item(),
        buses=Buses(
            **named_columns(tables["bus"], BUS_COLUMNS),
            name=tuple(name.strip() for name in names) if len(names) == count else ("",) * count,
        ),
        generators=Generators(**named_columns(generators, GEN_COLUMNS), is_dc_terminal=is_dc_terminal),
        branches=Branches(**branches),
        warnings=tuple(warnings),
    )

    def locate_row(table: str, row: int) -> str:
        if table == "generators" and is_dc_terminal[row]:
            return locate("dcline", (row - len(tables["gen"])) // 2)
        return locate(_TABLES[table], row)

    return checked(network, label, locate_row)


def _unused_limits(gen: Vector, branch: Vector) -> list[str]:
    """These columns are optional, and 0 in them means no limit."""
    curves = np.flatnonzero(gen[:, len(GEN_COLUMNS) :][:, :2].any(axis=1)) + 1
    angles = np.abs(branch[:, len(BRANCH_COLUMNS) :][:, :2])
    limited = np.flatnonzero(((angles > 0) & (angles < 180)).any(axis=1)) + 1
    return [
        *warning("PQ capability curves are not modelled", curves, "gen row"),
        *warning("limits on angle differences are not modelled", limited, "branch"),
    ]


def _table(fields: Mapping[str, Vector], field: str, locate: Callable[[str, int], str]) -> Vector:
    width = _WIDTHS[field]
    if field not in fields or not fields[field].size:
        return np.zeros((0, width))
    matrix = fields[field]
    if matrix.ndim != 2 or matrix.shape[1] < width:
        raise InputError(f"{locate(field, 0)}: {field} has {matrix.shape[-1]} columns and needs at least {width}")
    return matrix[:, :width]


def named_columns(matrix: Vector, names: Sequence[str]) -> dict[str, Any]:
    columns: dict[str, Any] = {name: column.copy() for name, column in zip(names, matrix.T, strict=True) if name}
    for name in columns.keys() & {"number", "kind", "bus", "from_bus", "to_bus"}:
        columns[name] = whole_numbers(columns[name])
    if "in_service" in columns:
        columns["in_service"] = columns["in_service"] > 0
    return columns


def _dc_terminals(lines: Vector) -> Vector:
    """Two rows of the generator matrix for each DC line, pinned at the powers that the file states."""
    bus, q, v = lines[:, 0:2].ravel(), lines[:, 5:7].ravel(), lines[:, 7:9].ravel()
    p = (lines[:, 3:5] * [-1, 1]).ravel()
    return np.column_stack([bus, p, q, q, q, v, np.zeros_like(p), lines[:, 2].repeat(2), p, p])
