"""Sparse derivatives by differences. Variables that share no row move at once (Curtis, Powell and Reid, 1974)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.interfaces.problem import Variables
from ipxframe.core.sparse import Pattern, Sparse, sum_by

# The step that balances truncation against rounding in a central difference.
RELATIVE_STEP = float(np.finfo(float).eps) ** (1 / 3)

VectorFunction = Callable[[Vector], Vector]


class Slopes(NamedTuple):
    """A Jacobian, and for each of its entries the second derivative in the same variable, which comes for free."""

    jacobian: Sparse
    bends: Vector


class Colouring:
    """A pattern with no repeats, and groups of its columns in which no two have a row in common."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern

    @classmethod
    def full(cls, shape: tuple[int, int]) -> Colouring:
        rows, columns = np.indices(shape).reshape(2, -1)
        return cls(Pattern(rows, columns, shape))

    @cached_property
    def _visits(self) -> tuple[list[tuple[Indices | int, Indices]], Indices]:
        """The columns and the rows of each group, chosen greedily; and the entries in the order of the groups."""
        pattern = self.pattern
        order = np.argsort(pattern.columns, kind="stable")
        columns, starts = np.unique(pattern.columns[order], return_index=True)
        # Bit c of a row's number says that a column of colour c has an entry there.
        taken, members = [0] * pattern.shape[0], list[list[tuple[int, Indices]]]()
        for column, entries in zip(columns.tolist(), np.split(order, starts[1:]), strict=False):
            rows, used = pattern.rows[entries].tolist(), 0
            for row in rows:
                used |= taken[row]
            free = ~used & (used + 1)
            for row in rows:
                taken[row] |= free
            if free.bit_length() > len(members):
                members.append([])
            members[free.bit_length() - 1].append((column, entries))
        own = [np.concatenate([entries for _, entries in group]) for group in members]
        moved = (group[0][0] if len(group) == 1 else np.array([column for column, _ in group]) for group in members)
        return [*zip(moved, (pattern.rows[entries] for entries in own), strict=True)], np.concatenate([order[:0], *own])

    @property
    def count(self) -> int:
        return len(self._visits[0])

    def _moved(self, function: VectorFunction, x: Vector, to: Vector) -> Vector:
        """For each entry, the value of its row when its variable has moved."""
        point, (groups, order), values = x.copy(), self._visits, np.zeros(len(self.pattern))
        found = [values[:0]]
        for columns, rows in groups:
            point[columns] = to[columns]
            found.append(function(point)[rows])
            point[columns] = x[columns]
        values[order] = np.concatenate(found)
        return values

    def slopes(self, function: VectorFunction, x: Vector, centre: Vector, variables: Variables, step: float) -> Slopes:
        pattern, ends = self.pattern, probes(x, variables, step)
        changes = np.array([self._moved(function, x, end) for end in ends]) - centre[pattern.rows]
        slopes, bends = _parabolas(changes, *((end - x)[pattern.columns] for end in ends))
        return Slopes(Sparse(pattern, slopes), bends)

    def forward_slopes(self, function: VectorFunction, x: Vector, steps: Vector) -> Vector:
        """One for each entry. They are cheap, and their error hardly changes while the steps stay the same."""
        changes = self._moved(function, x, x + steps) - function(x)[self.pattern.rows]
        return changes / np.where(steps == 0, np.inf, x + steps - x)[self.pattern.columns]

    def hessian(self, slopes: VectorFunction, x: Vector, steps: Vector, weights: Vector) -> Sparse:
        """The lower triangle for a weighted sum of the rows, from a function that gives each entry's slope."""
        pattern, before, values = self.pattern, slopes(x), [np.zeros(0)]
        (lower, slots, entries, owners), steps_or_none = self._meetings, np.where(steps == 0, np.inf, steps)
        for (columns, _), own, owner in zip(self._visits[0], entries, owners, strict=True):
            point = x.copy()
            point[columns] += steps[columns]
            changes = (slopes(point) - before) * weights[pattern.rows]
            summed = sum_by(pattern.columns, changes, len(x)) if isinstance(columns, int) else changes
            values.append(summed[own] / steps_or_none[owner])
        # Each entry off the diagonal was found twice.
        found = sum_by(slots, np.concatenate(values), len(lower))
        return Sparse(lower, found / np.where(lower.rows == lower.columns, 1, 2))

    @cached_property
    def _meetings(self) -> tuple[Pattern, Indices, list[Indices], list[Indices]]:
        """The Hessian's pattern and slots; for each group, the slopes that it changes and the variable that does."""
        pattern, entries, owners, others = self.pattern, [], [], [np.zeros(0, dtype=np.intp)]
        for columns, _ in self._visits[0]:
            owner, is_own = np.full(pattern.shape[0], -1), np.isin(pattern.columns, columns)
            owner[pattern.rows[is_own]] = pattern.columns[is_own]
            own = np.flatnonzero(owner[pattern.rows] >= 0)
            # The rows of a single variable are added up first.
            others.append(np.unique(pattern.columns[own]) if isinstance(columns, int) else pattern.columns[own])
            entries.append(others[-1] if isinstance(columns, int) else own)
            owners.append(np.full(len(others[-1]), columns) if isinstance(columns, int) else owner[pattern.rows[own]])
        first, second, size = np.concatenate([others[0], *owners]), np.concatenate(others), pattern.shape[1]
        return *Pattern.merged(np.maximum(first, second), np.minimum(first, second), (size, size)), entries, owners


def inward_steps(x: Vector, variables: Variables, step: float) -> Vector:
    """Steps that may be taken twice without crossing a bound.

    A fixed variable has no room for that. It is stepped off its value, unless it must keep inside.
    """
    fixed = variables.lower == variables.upper
    below, above = np.where(fixed, np.inf, np.maximum([x - variables.lower, variables.upper - x], 0.0))
    length = step * np.maximum(1.0, np.abs(x)) * ~(fixed & variables.keep_inside)
    # A little less than half the room, so that rounding cannot cross the bound.
    return np.asarray(np.minimum(length, 0.49 * np.maximum(below, above)) * np.where(above >= below, 1, -1))


def probes(x: Vector, variables: Variables, step: float) -> tuple[Vector, Vector]:
    """Two more values of each variable: one on each side, or both on one rather than cross a bound."""
    steps = inward_steps(x, variables, step)
    fits = ((variables.lower <= x - steps) & (x - steps <= variables.upper)) | (variables.lower == variables.upper)
    return x + steps, np.where(fits, x - steps, x + 2 * steps)


def _parabolas(changes: Vector, a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """The slope and the curvature at 0 of the parabola through 0 that has these values at a and b."""
    with np.errstate(all="ignore"):
        first, second = changes[0] / a, changes[1] / b
        bends = 2 * (first - second) / (a - b)
        is_moved = (a != 0) & (b != 0) & (a != b)
        return np.where(is_moved, (first * b - second * a) / (b - a), 0.0), np.where(is_moved, bends, 0.0)


def probed_pattern(function: VectorFunction, x: Vector, variables: Variables) -> Pattern:
    """The rows that change with each variable in turn."""
    centre, point, rows = function(x), x.copy(), []
    for column, value in enumerate(probes(x, variables, RELATIVE_STEP**0.5)[0].tolist()):
        point[column] = value
        rows.append(np.flatnonzero(function(point) != centre))
        point[column] = x[column]
    return Pattern(np.concatenate(rows), np.repeat(np.arange(len(x)), [*map(len, rows)]), (len(centre), len(x)))


def united(*patterns: Pattern) -> Pattern:
    rows, columns = (np.concatenate([getattr(each, name) for each in patterns]) for name in ("rows", "columns"))
    return Pattern.merged(rows, columns, patterns[0].shape)[0]


def near_start(variables: Variables, seed: int = 0) -> Vector:
    """A random point within the bounds, about 1% away from the start."""
    lower, upper = variables.lower, variables.upper
    start = np.clip(variables.start, lower, upper)
    size = 0.01 * np.minimum(np.maximum(1.0, np.abs(start)), upper - lower)
    nudge = size * np.random.default_rng(seed).uniform(0.5, 1.0, len(start))
    return np.where(start + nudge < upper, start + nudge, start - nudge)
