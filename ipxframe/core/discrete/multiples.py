"""Evenly spaced values, which are computed and never listed."""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np
from attrs.validators import gt, lt

from ipxframe.core.arrays import Indices, Vector

# Floats count exactly up to twice this. A set that reaches so many steps from its offset has no end on that side.
ENDLESS = 2**52
# A bound this close to a multiple, in steps, is that multiple.
_SAME = 1e-9


@attrs.frozen
class Multiples:
    """Every `offset` + k·`step`, for a whole k, within the variable's bounds. There may be no end to them."""

    step: float = attrs.field(converter=float, validator=[gt(0.0), lt(math.inf)])
    offset: float = attrs.field(default=0.0, converter=float, validator=[gt(-math.inf), lt(math.inf)])


@attrs.frozen(eq=False)
class Lattices:
    """For each discrete variable, the multiples from the `first` on. The `step` is 0 where the values are listed."""

    step: Vector
    offset: Vector
    first: Indices
    lower: Vector
    upper: Vector

    @classmethod
    def within(cls, step: Vector, offset: Vector, lower: Vector, upper: Vector) -> tuple[Lattices, Indices]:
        """With the number of values of each."""
        ends = (np.array([lower, upper]) - offset) / np.where(step > 0, step, 1.0)
        first = np.clip(np.ceil(ends[0] - _SAME), -ENDLESS, ENDLESS + 1).astype(np.intp)
        last = np.clip(np.floor(ends[1] + _SAME), -ENDLESS - 1, ENDLESS).astype(np.intp)
        return cls(step, offset, first, lower, upper), np.maximum(last - first + 1, 0)

    @cached_property
    def _fractions(self) -> tuple[Vector, Vector]:
        """The steps as quotients, since three tenths are 3/10, which is not 3·0.1."""
        per_unit = np.round(1 / np.where(self.step > 0, self.step, np.inf))
        is_fraction = per_unit * self.step == 1
        return np.where(is_fraction, 1.0, self.step), np.where(is_fraction, per_unit, 1.0)

    def at(self, positions: Indices, rows: Indices) -> Vector:
        whole, (above, below) = self.first[rows] + positions, self._fractions
        values = whole * above[rows] / below[rows] + self.offset[rows]
        if (is_end := np.abs(whole) >= ENDLESS).any():
            values = np.where(is_end, np.copysign(np.inf, whole), values)
        return np.minimum(np.maximum(values, self.lower[rows]), self.upper[rows])

    def nearest_position(self, values: Vector) -> Indices:
        """It may lie outside the set. A tie goes to the lower value, as it does in a list."""
        whole = np.ceil((values - self.offset) / np.where(self.step > 0, self.step, 1.0) - 0.5)
        return np.asarray(np.clip(np.nan_to_num(whole), 1 - ENDLESS, ENDLESS - 1).astype(np.intp) - self.first)
