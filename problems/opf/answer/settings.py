"""The tables of an answer's controls, and of what they make of the network."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.discrete.sets import DiscreteSets
from ipxframe.problems.formulas import Values
from ipxframe.problems.opf.answer.rows import Change, Device, Shunt, Tap
from ipxframe.problems.opf.answer.tables import or_none, rows_of
from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.model.statements import ControlSet
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.names import Dial, Names, bank_values

# Settings this close are the same.
SAME = 1e-9


def control_tables(problem: ReactiveOpf, point: Vector) -> dict[str, Any]:
    """The fields `taps`, `shunts` and `devices` of an answer."""
    usual: dict[str, tuple[Device, ...]] = {}
    added: list[Device] = []
    for control in problem.statements.controls.values():
        rows = devices_of(problem, control, point)
        if control.added:
            added += rows
        else:
            usual[control.name] = rows
    return {
        "taps": tuple(
            Tap._make((t.element, t.from_bus, t.to_bus, *t[3:8], t.group, *t[12:])) for t in usual.get("tap", ())
        ),
        "shunts": tuple(Shunt._make(shunt[2:8] + shunt[12:]) for shunt in usual.get("shunt", ())),
        "devices": tuple(added),
    }


def devices_of(problem: ReactiveOpf, control: ControlSet, point: Vector) -> tuple[Device, ...]:
    model, places, count = problem.statements.model, control.places, len(control.places)
    initial = control.present[control.entries]
    value, lowest, highest = (
        _stated(control.scale * row[places], initial) for row in (point, model.lower, model.upper)
    )
    steps: Any = [None] * count
    if control.is_discrete:
        sets: DiscreteSets = problem.variables.discrete
        allowed = sets.table[np.searchsorted([*model.allowed], places)]
        steps = _steps(allowed, initial / control.scale, point[places])
    branches, ends = problem.network.branches, [[None] * count] * 2
    if control.on == "branch":
        ends = [end[control.elements - 1].tolist() for end in (branches.from_bus, branches.to_bus)]
    name, on, unit = ([text] * count for text in (control.name, control.on, control.unit))
    settings = initial, value, or_none(lowest), or_none(highest), steps
    in_file = (
        _in_file_terms(problem.network.names, control, *row)
        for row in zip(control.elements.tolist(), control.labels, initial.tolist(), value.tolist(), strict=True)
    )
    terms = [*zip(*in_file, strict=True)] or [()] * 4
    return rows_of(Device, name, on, control.elements, *settings, unit, control.groups, *ends, *terms)


def _in_file_terms(
    names: Names, control: ControlSet, element: int, label: str, initial: float, value: float
) -> tuple[str, float | None, float | None, str]:
    """The fields of a `Device` from `label` on."""
    moves: list[tuple[Dial, float, float]] = []
    if control.name == "shunt" and not control.added:
        banks = names.banks.get(element, ())
        present = sum(bank.present for bank in banks)
        before, after = (bank_values(banks, total - present) for total in (initial, value))
        # Settings that the file's banks cannot give have no steps to name.
        if abs(sum(after) - value) < 1e-6:
            moves = [
                *zip(banks, before if abs(initial - present) > 1e-6 else [b.present for b in banks], after, strict=True)
            ]
        label = " + ".join(bank.name for bank in banks)
    elif dial := {"tap": names.taps, "phase shifter": names.shifters}.get(control.name, {}).get(element):
        moves, label = [(dial, initial, value)], dial.name
    turns = [(dial, dial.position(old), dial.position(new)) for dial, old, new in moves]
    texts = [
        f"{dial.name + ' ' if len(turns) > 1 else ''}{dial.word} {old:g} -> {new:g}"
        for dial, old, new in turns
        if old != new
    ]
    first, last = turns[0][1:] if len(turns) == 1 else (None, None)
    return label or names.of(control.on, element), first, last, ", ".join(texts)


def _steps(allowed: Vector, present: Vector, settings: Vector) -> Indices:
    """`allowed` has a row for each control."""
    rounding = np.where(settings > present, SAME, -SAME)
    start, end = ((allowed < (at + rounding)[:, None]).sum(axis=1) for at in (present, settings))
    steps: Indices = end - start
    return steps


def _stated(values: Vector, initial: Vector) -> Vector:
    """Without the rounding that the change to per unit and back leaves."""
    return np.where(
        np.abs(values - initial) <= SAME * np.maximum(1.0, np.abs(initial)), initial, values.round(12) + 0.0
    )


def changes(grid: Grid, solved: Values, plain: Network, explained: Network) -> Iterator[Change]:
    """Where the `plain` network of the solve differs from the one that the answer's other tables explain."""
    for name in ("buses", "branches"):
        table = grid.tables[name]
        for column in table.changed:
            values, known = (getattr(getattr(network, name), column) for network in (plain, explained))
            by_case = solved(table.by_case[column]) if column in table.by_case else np.zeros(len(values))
            for row in table.live[(_stated(values, known) != known)[table.live]].tolist():
                value, share = (float(f"{numbers[row]:.14g}") for numbers in (values, by_case))
                yield Change(name, column, int(table.labels[row]), value, share)
