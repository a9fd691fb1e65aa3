"""Writes MATPOWER files: the user's own with the solved values put in, or a new one from a network."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.files.matpower.reader import (
    BRANCH_COLUMNS,
    BUS_COLUMNS,
    DC_P,
    DC_Q,
    DC_STATUS,
    DC_V,
    GEN_COLUMNS,
)
from ipxframe.problems.opf.files.matpower.script import Script, Span
from ipxframe.problems.opf.files.text import Text, number_text, plain_number
from ipxframe.problems.opf.network import Network

Edit = tuple[Span, str]

_TABLES = (("bus", "buses", BUS_COLUMNS), ("gen", "generators", GEN_COLUMNS), ("branch", "branches", BRANCH_COLUMNS))
_FULL_GEN_WIDTH = 21


def updated_file(text: Text, original: Network, solved: Network, stem: str) -> bytes:
    """Only the cells that changed are touched, and those that the file computes, which become plain numbers."""
    script = Script.read(text)
    edits: list[Edit] = []
    for field, matrix in updated_matrices(script.fields, original, solved).items():
        edits += _value_edits(script, field, matrix)
    if script.header and (name := re.compile(r"=\s*(\w+)").search(script.code, *script.header)):
        edits.append((name.span(1), _function_name(stem)))
    pieces, position = [], 0
    for (start, end), replacement in sorted(edits):
        pieces += [text.content[position:start], replacement]
        position = end
    return text.encode("".join(pieces) + text.content[position:])


def new_matrices(network: Network) -> dict[str, Vector]:
    """The network must have no DC terminals, and no shunts on its branches but their charging."""
    bus, gen, branch = (
        np.column_stack([getattr(rows, name) if name else np.zeros(len(getattr(rows, columns[0]))) for name in columns])
        for rows, columns in ((getattr(network, table), columns) for _, table, columns in _TABLES)
    )
    bus[:, [6, 10]] = 1  # area and zone
    gen[:, 6] = network.base_mva
    is_line = network.branches.ratio == 1
    is_line[[tap.branch - 1 for tap in network.declared.taps]] = False
    branch[is_line, BRANCH_COLUMNS.index("ratio")] = 0
    return {
        "baseMVA": np.array([[network.base_mva]]),
        "bus": bus,
        "gen": np.pad(gen, ((0, 0), (0, _FULL_GEN_WIDTH - len(GEN_COLUMNS)))),
        "branch": np.column_stack([branch, np.tile([-360.0, 360.0], (len(branch), 1))]),
    }


def updated_matrices(fields: Mapping[str, Vector], original: Network, solved: Network) -> dict[str, Vector]:
    updated = {field: matrix.copy() for field, matrix in fields.items()}
    for field, table, columns in _TABLES:
        matrix = updated[field]
        for column, name in enumerate(columns):
            if name and matrix.size:
                before, after = (getattr(getattr(case, table), name)[: len(matrix)] for case in (original, solved))
                matrix[:, column] = np.where(before == after, matrix[:, column], after)
    if (lines := updated.get("dcline")) is not None and lines.size:
        ends, live = solved.generators, lines[:, DC_STATUS] > 0
        for pair, values in ((DC_P, ends.p_mw), (DC_Q, ends.q_mvar), (DC_V, ends.v_set_pu)):
            signs = [-1, 1] if pair == DC_P else 1
            lines[np.ix_(live, np.array(pair))] = (values[-2 * len(lines) :].reshape(-1, 2) * signs)[live]
    return updated


def _value_edits(script: Script, field: str, matrix: Vector) -> list[Edit]:
    """Puts the final value into the field's first statement, and turns the later ones into comments."""
    span = script.value_span(field)
    cells = list(re.compile(r"[^\s,;\[\]]+").finditer(script.code, *span))
    later = script.assignments[field][1:]
    edits = [(statement, _as_comment(script, statement)) for statement in later]
    if len(cells) != matrix.size:
        return [*edits, (span, " " + _matrix_text(matrix))]
    for cell, value in zip(cells, matrix.ravel().tolist(), strict=True):
        if plain_number(cell[0]) != value:
            edits.append((cell.span(), number_text(value)))
    return edits


def _as_comment(script: Script, span: Span) -> str:
    comment = "% Already applied: " + script.text.content[slice(*span)].replace("\n", "\n% ")
    shares_line = script.code[span[1] :].partition("\n")[0].strip("; \t")
    return comment + "\n" if shares_line else comment


def new_file(fields: Mapping[str, Vector], names: Sequence[str], stem: str) -> bytes:
    parts = [f"function mpc = {_function_name(stem)}", "mpc.version = '2';"]
    parts += [f"mpc.{field} = {_matrix_text(matrix)};" for field, matrix in fields.items()]
    if any(names):
        quoted = (" ".join(name.splitlines()).replace("'", "''") for name in names)
        parts.append("mpc.bus_name = {\n" + "".join(f"\t'{name}';\n" for name in quoted) + "};")
    return ("\n\n".join(parts) + "\n").encode(errors="replace")


def _matrix_text(matrix: Vector) -> str:
    if matrix.size == 1:
        return number_text(matrix.item())
    return "[\n" + "".join("\t" + "\t".join(map(number_text, row)) + ";\n" for row in matrix.tolist()) + "]"


def _function_name(stem: str) -> str:
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    return name if name[:1].isalpha() else f"case_{name}"
