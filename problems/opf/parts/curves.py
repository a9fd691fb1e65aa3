"""Columns that follow a setting: an impedance its tap, or the losses of a bank its step."""

from collections import defaultdict

import attrs
import numpy as np

from ipxframe.problems.formulas import Formula
from ipxframe.problems.opf.model.grid import Grid
from ipxframe.problems.opf.model.part import Part

# A corner is rounded over an eighth of the way to the next point, which then keeps its value to seven digits.
_ROUNDED = 1 / 8
_STRAIGHT = 1e-9


@attrs.frozen(kw_only=True)
class Curve:
    """Adds `values` to the `column` of an `element` or, with `scales`, multiplies it by them.

    They are for the rising `settings` of the column `setting` of the element `follows`, in the same `table`. Between
    and beyond them the curve is straight. `step` is the least distance from a corner at which it has to be exact.
    """

    table: str
    element: int
    column: str
    follows: int
    setting: str
    settings: tuple[float, ...]
    values: tuple[float, ...]
    scales: bool = False
    step: float = np.inf


@attrs.frozen
class Curves(Part):
    curves: tuple[Curve, ...]

    def build(self, grid: Grid) -> None:
        kinds = defaultdict(list)
        for curve in self.curves:
            kinds[curve.setting, curve.table, curve.column, curve.scales].append(curve)
        # Those that follow a ratio come first, since a phase shift may change the ratio in turn.
        for (setting, table, column, scales), curves in sorted(kinds.items()):
            rows = getattr(grid, table)
            elements = rows[[curve.element for curve in curves]]
            values = _along(curves, getattr(rows[[curve.follows for curve in curves]], setting))
            present = getattr(elements, column)
            setattr(elements, column, present * values if scales else present + values)


def _along(curves: list[Curve], x: Formula) -> Formula:
    """A broken line is a straight one plus a multiple of |x − corner| for each corner; t·tanh(t/h) stands for |t|."""
    lines, corners = [], []
    for k, curve in enumerate(curves):
        xs, ys = np.array(curve.settings), np.array(curve.values)
        slopes = np.diff(ys) / np.diff(xs)
        bends, width = np.diff(slopes) / 2, _ROUNDED * min(np.diff(xs).min(), curve.step)
        kept = np.flatnonzero(np.abs(bends) > _STRAIGHT * np.abs(slopes).max())
        lines.append((xs[0], ys[0] - bends[kept] @ (xs[kept + 1] - xs[0]), slopes[0] + bends[kept].sum()))
        corners += [(k, xs[j + 1], bends[j], width) for j in kept]
    start, level, slope = np.array(lines).T
    straight: Formula = (x - start) * slope + level
    if not corners:
        return straight
    owner, at, bend, width = np.array(corners).T
    beyond = x[owner.astype(np.intp)] - at
    rounded: Formula = beyond * np.tanh(beyond / width) * bend
    return straight + rounded.sum_by(owner.astype(np.intp), len(curves))
