"""Buses, branches and generators as a part sees them: chosen by number, with formulas for their quantities."""

from __future__ import annotations

import types
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ipxframe.core.arrays import Indices, Mask
from ipxframe.core.errors import InputError
from ipxframe.problems.formulas import Formula, Later, as_formula
from ipxframe.problems.formulas.formula import Operand


@attrs.define(eq=False)
class Table:
    """All rows of one table of the file, in one operating state.

    `numbers` are plain arrays, and those named in `settable` can be replaced by the formulas in `changed`. `by_case` is
    what the case's own parts add to them. `links` lead to the rows of another table.
    """

    noun: str
    labels: Indices
    live: Indices
    numbers: Mapping[str, Any]
    settable: tuple[str, ...]
    results: Mapping[str, Later]
    links: Mapping[str, tuple[Table, Indices]] = attrs.Factory(dict)
    changed: dict[str, Formula] = attrs.Factory(dict)
    by_case: dict[str, Formula] = attrs.Factory(dict)

    def column(self, name: str) -> Formula:
        return self.changed[name] if name in self.changed else as_formula(self.numbers[name])

    def rows_of(self, labels: Indices) -> Indices:
        order = np.argsort(self.labels, kind="stable")
        rows = np.append(order, -1)[np.searchsorted(self.labels, labels, sorter=order)]
        for label in labels[(rows < 0) | (np.append(self.labels, 0)[rows] != labels)][:1]:
            raise InputError(f"the case has no {self.noun} {label}")
        return rows


class Elements:
    """Some buses, branches or generators. Index them by bus number, by 1-based row in the file, or by a mask.

    A quantity that a solve determines or a part may set is a formula, and any other is a plain array. `filed` has the
    file's own numbers for all. Elements that are out of service may be chosen: their results are zero, and what is
    stated `at` them is left out, so a part also serves under an outage.
    """

    _table: Table
    _rows: Indices

    def __init__(self, table: Table, rows: Indices) -> None:
        vars(self).update(_table=table, _rows=rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<{self._table.noun} {np.array2string(self.number, threshold=8)}>"

    def __iter__(self) -> Any:
        return (Elements(self._table, row) for row in self._rows[:, None])

    def __getitem__(self, chosen: ArrayLike) -> Elements:
        keys = np.atleast_1d(np.asarray(chosen))
        if keys.dtype == np.bool_ and keys.shape == self._rows.shape:
            return Elements(self._table, self._rows[keys])
        if keys.ndim != 1 or (keys.size and keys.dtype.kind not in "iu"):
            raise InputError(f"choose a {self._table.noun} by whole numbers or by a mask, not by {chosen!r:.60}")
        return Elements(self._table, self._table.rows_of(keys.astype(np.intp)))

    @property
    def number(self) -> Indices:
        """The bus numbers, or the 1-based rows."""
        return self._table.labels[self._rows]

    @property
    def in_service(self) -> Mask:
        """Whether each is energised in this operating state."""
        mask = np.zeros(len(self._table.labels), dtype=np.bool_)
        mask[self._table.live] = True
        return mask[self._rows]

    @property
    def filed(self) -> Any:
        """The numbers before any part changed them, as plain arrays."""
        return types.SimpleNamespace(**{name: values[self._rows] for name, values in self._table.numbers.items()})

    def __getattr__(self, name: str) -> Any:
        table = vars(self).get("_table")
        if table is None or name.startswith("_"):
            raise AttributeError(name)
        if name in table.results:
            return table.results[name][self._rows]
        if name in table.settable:
            return table.column(name)[self._rows]
        if name in table.links:
            other, rows = table.links[name]
            return Elements(other, rows[self._rows])
        if name in table.numbers:
            values = table.numbers[name][self._rows]
            values.flags.writeable = False
            return values
        known = ", ".join([*table.results, *table.links, *table.numbers])
        raise AttributeError(f"a {table.noun} has no {name!r}; it has {known}")

    def __setattr__(self, name: str, value: Operand) -> None:
        table = self._table
        if name not in table.settable:
            raise InputError(f"a part cannot set {name} of a {table.noun}, only {', '.join(table.settable)}")
        old, times = table.column(name), np.bincount(self._rows, minlength=len(table.labels))
        if times.max(initial=0) > 1:
            # Where an element is chosen twice, both changes count, as `+=` means.
            table.changed[name] = old + self.summed(value - old[self._rows])
        else:
            table.changed[name] = old * (times == 0) + self.summed(value)

    def summed(self, values: Operand) -> Formula:
        """One value for each of these elements, added up into a formula over all rows of their table."""
        return as_formula(values).sum_by(self._rows, len(self._table.labels))


def define(elements: Elements, **results: Operand) -> None:
    """Gives results their formulas at these elements, and zero at the others."""
    for name, values in results.items():
        elements._table.results[name].define(elements.summed(values))


def noun_of(elements: Elements | None) -> str:
    return "" if elements is None else elements._table.noun
