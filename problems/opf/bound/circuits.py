"""The circuits that each branch can be: one for a line, and one for each position of a tap or a phase shifter."""

import math
from collections.abc import Callable, Container
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.problems.formulas import as_formula
from ipxframe.problems.opf.bound.polynomials import Expansion, Polynomial, is_constant, lone_atom
from ipxframe.problems.opf.model.grid import Grid

# By a variable's place: its settings in rising order, or the two ends of a continuous one.
Domains: TypeAlias = dict[int, Vector]

_COLUMNS = "ratio", "shift_deg", "r_pu", "x_pu", "g_pu", "b_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu"
# More positions than the first are relaxed as a range, in so many sections: each one tightens, and costs a cone.
# Where the impedance follows them there is no such way, and the third is the most that are listed.
_MOST_LISTED, _SECTIONS, _MOST_POSITIONS = 64, 8, 4000


class NotCovered(Exception):
    """Says why there is no bound."""


class Pieces(NamedTuple):
    """Circuits, each of a `branch`: an ideal transformer with the complex ratio `turns`, then a π section.

    A branch is one of its pieces. But the pieces of a range are the corners of a polygon around its values of `turns`
    and `squared` = |turns|², and the branch is a mixture of those whose `ratios` (lowest, highest) hold its own.
    `control` is the one variable whose settings the pieces follow in order, or −1.
    """

    branch: Indices
    control: Indices
    turns: Any
    squared: Vector
    ratios: Vector
    impedance: Any
    half_shunt: Any
    from_shunt: Any
    to_shunt: Any


class Circuits:
    """Of the branches in service. `ends` has their buses, and `controls` the variables that some of them follow."""

    def __init__(
        self, grid: Grid, expansion: Expansion, domain: Callable[[int], Vector | None], discrete: Container[int]
    ) -> None:
        line, buses = grid.branches[grid.branches.in_service], grid.buses.number[grid.buses.in_service]
        order = np.argsort(buses)
        self.ends = order[np.searchsorted(buses, [line.from_bus.number, line.to_bus.number], sorter=order)]
        self._expansion, self._discrete, self._numbers = expansion, discrete, line.number
        columns = [expansion(as_formula(getattr(line, name))) for name in _COLUMNS]
        self._columns: list[tuple[Polynomial, ...]] = [*zip(*columns, strict=True)]
        self.controls = dict[int, list[int]]()
        for branch, own in enumerate(self._columns):
            if not all(map(is_constant, own)):
                self.controls[branch] = sorted(expansion.leaves(monomial for each in own for monomial in each))
                if any(domain(place) is None for place in self.controls[branch]):
                    raise self._uncovered(branch, "follows more than settings with finite ranges")
        fixed = np.setdiff1d(np.arange(len(line)), [*self.controls])
        values = np.array([[each.get((), 0.0) for each in self._columns[k]] for k in fixed]).reshape(-1, len(_COLUMNS))
        self._fixed = self._listed(fixed, -1, values.T)

    def pieces(self, domains: Domains) -> Pieces:
        """The branches that no setting changes come first."""
        every = [self._fixed, *(self._of(branch, domains) for branch in self.controls)]
        return Pieces(*map(np.concatenate, zip(*every, strict=True)))

    def control_of(self, branch: int, domains: Domains) -> int:
        """The `control` of its pieces."""
        places = self.controls[branch]
        return places[0] if len(places) == 1 and not self._is_range(branch, domains) else -1

    def _is_range(self, branch: int, domains: Domains) -> bool:
        places, is_rigid = self.controls[branch], all(map(is_constant, self._columns[branch][2:]))
        is_discrete = all(place in self._discrete for place in places)
        return is_rigid and not (is_discrete and math.prod(len(domains[place]) for place in places) <= _MOST_LISTED)

    def _of(self, branch: int, domains: Domains) -> Pieces:
        places, columns, is_range = self.controls[branch], self._columns[branch], self._is_range(branch, domains)
        curved = self._expansion.leaves(each for column in columns for each in column if lone_atom(each) not in places)
        if any(place not in self._discrete and (place in curved or not is_range) for place in places):
            raise self._uncovered(branch, "has an impedance or a curve that follows a continuous setting")
        count = math.prod(len(domains[place]) for place in places)
        if count > (_MOST_POSITIONS**2 if is_range else _MOST_POSITIONS):
            raise self._uncovered(branch, f"has as many as {count} positions")
        at = dict(zip(places, np.meshgrid(*(domains[place] for place in places), sparse=True), strict=True))
        values = [self._expansion.value(each, at) for each in columns]
        if is_range:
            return self._enclosing(branch, *values)
        listed = np.reshape(np.broadcast_arrays(*values), (-1, count))
        return self._listed(np.full(count, branch), self.control_of(branch, domains), listed)

    def _listed(self, branches: Indices, control: int, values: Vector) -> Pieces:
        ratio, shift, r, x, g, b, g_from, b_from, g_to, b_to = values
        for branch in branches[~(np.isfinite(values).all(axis=0) & (ratio > 0) & (np.hypot(r, x) > 0))][:1]:
            raise self._uncovered(branch, "can have no impedance, or a ratio that is not positive")
        turns, ratios = ratio * np.exp(1j * np.radians(shift)), np.column_stack([ratio, ratio])
        shunts = (g + 1j * b) / 2, g_from + 1j * b_from, g_to + 1j * b_to
        return Pieces(branches, np.full(len(ratio), control), turns, ratio**2, ratios, r + 1j * x, *shunts)

    def _enclosing(self, branch: int, ratio: Vector, shift: Vector, *others: float) -> Pieces:
        """The corners are the ends of the parabola (t, t²) and of the arc e^jφ, and where their tangents meet."""
        sections = _SECTIONS if np.ptp(ratio) * np.ptp(shift) == 0 else _SECTIONS // 2
        ratios = _knots(np.min(ratio), np.max(ratio), sections)
        shifts = _knots(np.min(shift), min(np.max(shift), np.min(shift) + 360), sections)
        t, angle = np.repeat(ratios, len(shifts), axis=0), np.tile(shifts, (len(ratios), 1))
        values = np.array(np.broadcast_arrays(t.mean(axis=1), angle.mean(axis=1), *others))
        pieces = self._listed(np.full(len(t), branch), -1, values)
        turns = pieces.turns / np.cos(np.radians(angle[:, 1] - angle[:, 0]) / 2)
        # A corner serves its own section and the two beside it.
        served = (t + np.array([-1.0, 1.0]) * np.ptp(ratio) / sections).clip(t.min(), t.max())
        return pieces._replace(turns=turns, squared=t.prod(axis=1), ratios=served)

    def _uncovered(self, branch: int, fault: str) -> NotCovered:
        return NotCovered(f"branch {self._numbers[branch]} {fault}")


def _knots(low: float, high: float, sections: int) -> Vector:
    """For each corner, the two points whose tangents meet there."""
    knots = np.linspace(low, high, sections + 1)
    return np.column_stack([np.append(low, knots), np.append(knots, high)]) if low < high else np.array([[low, low]])
