"""How an operating point stands to the limits that the parts have stated."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.problems.formulas import Values
from ipxframe.problems.opf.answer.limit_rows import STRESSED, AnyLimit
from ipxframe.problems.opf.answer.rows import Limit, PartLimit
from ipxframe.problems.opf.model.statements import LimitSet

# A limit is met when it is broken by no more than this, in per unit.
TOLERANCE = 1e-6
# An interior point stops a little short of a limit that binds only weakly.
BINDS = 10 * TOLERANCE


class Margins(NamedTuple):
    """One `side` of some limits, in per unit: "lower", "upper" or "equal"."""

    limits: LimitSet
    side: str
    value: Vector
    limit: Vector

    @property
    def excess(self) -> Vector:
        beyond = self.value - self.limit
        # A value that is not defined meets no limit.
        excess = {"lower": -beyond, "upper": beyond, "equal": np.abs(beyond)}[self.side]
        return np.where(np.isnan(self.value), np.inf, excess)

    def rows(self, chosen: Mask) -> list[AnyLimit]:
        limits = self.limits
        values, edges = limits.scale * self.value[chosen], (limits.scale * self.limit[chosen]).round(10)
        found = zip(limits.elements[chosen].tolist(), values.tolist(), edges.tolist(), strict=True)
        if limits.added or limits.state:
            return [PartLimit(limits.name, *row, self.side, limits.unit, limits.on, limits.state) for row in found]
        return [Limit(limits.name, *row) for row in found]


def margins_of(stated: Iterable[LimitSet], values: Values, *, as_stated: bool = False) -> list[Margins]:
    """The dearest limits come first. `as_stated`, they are not widened to take in the case as it stands.

    None counts in the stressed state, which a continuation checks instead.
    """
    margins = []
    for limits in sorted(
        (each for each in stated if each.state != STRESSED), key=lambda limits: -limits.prices.min(initial=np.inf)
    ):
        restriction = (limits.stated if as_stated else None) or limits.restriction
        sides = {"equal": restriction.lower}
        if not limits.is_equation:
            sides = {"lower": restriction.lower, "upper": restriction.upper}
        value = values(restriction.formula)
        margins += [Margins(limits, side, value, edge) for side, edge in sides.items() if np.isfinite(edge).any()]
    return margins


def chosen(margins: Iterable[Margins], choose: Callable[[Margins], Mask]) -> tuple[AnyLimit, ...]:
    """Kind by kind, worst first. Where an element has the same limit twice, as at both ends, the worse one counts."""
    kinds: dict[object, list[tuple[float, AnyLimit]]] = {}
    for each in margins:
        if (mask := choose(each)).any():
            key = each.limits.name, each.limits.state, each.side, each.limits.on or id(each)
            kinds.setdefault(key, []).extend(zip(each.excess[mask].tolist(), each.rows(mask), strict=True))
    rows: list[AnyLimit] = []
    for found in kinds.values():
        worse = {(row.element, row.limit): (excess, row) for excess, row in sorted(found, key=lambda pair: pair[0])}
        order = {row.element: k for k, (_, row) in reversed([*enumerate(found)])}
        rows += (row for _, row in sorted(worse.values(), key=lambda p: (-round(p[0], 4), order[p[1].element])))
    return tuple(rows)


def broken(margins: Iterable[Margins], by: float = TOLERANCE) -> tuple[AnyLimit, ...]:
    return chosen(margins, lambda each: each.excess > by)


def binding(margins: Iterable[Margins]) -> tuple[AnyLimit, ...]:
    return chosen((each for each in margins if each.side != "equal"), lambda each: np.abs(each.excess) <= BINDS)
