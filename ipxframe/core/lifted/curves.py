"""Functions of one argument, and what is known of them on an interval."""

from __future__ import annotations

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector

_RANGES = {np.sin: (-1.0, 1.0), np.cos: (-1.0, 1.0), np.tan: (-np.inf, np.inf), np.cosh: (1.0, np.inf)}


@attrs.frozen(eq=False)
class Curves:
    """z[`columns`] = `function`(z[`arguments`]). Only `np.power` reads the `exponents`.

    The methods take the arguments, or the two ends of their intervals, and expect NumPy's warnings to be off. Any
    function but a power, a trigonometric one or cosh is monotone.
    """

    columns: Indices
    arguments: Indices
    function: np.ufunc
    exponents: Vector

    def part(self, chosen: Indices | Mask) -> Curves:
        return Curves(self.columns[chosen], self.arguments[chosen], self.function, self.exponents[chosen])

    def evaluate(self, z: Vector) -> Vector:
        return self.at(z[self.arguments].T).T

    def at(self, x: Vector) -> Vector:
        return np.asarray(x**self.exponents if self.function is np.power else self.function(x))

    def slope(self, x: Vector) -> Vector:
        """Only of the functions that have a `bend`."""
        if self.function is np.power:
            return np.asarray(self.exponents * x ** (self.exponents - 1))
        return np.exp(x) if self.function is np.exp else 1 / x

    @property
    def least_argument(self) -> Vector:
        is_root = (self.exponents % 1 != 0) & (self.function is np.power)
        return np.where(is_root | (self.function is np.log), 0.0, -np.inf)

    def bend(self, low: Vector, high: Vector) -> Vector:
        """1 where the function is convex on the whole interval, −1 where it is concave, and 0 where that is unknown."""
        if self.function is not np.power:
            return np.full(len(low), float(self.function is np.exp) - (self.function is np.log))
        p = self.exponents
        parity = np.where(p % 2 == 0, 1.0, -1.0)
        across = np.where((p > 0) & (parity > 0), 1.0, 0.0)
        return np.where(low >= 0, np.sign(p * (p - 1)), np.where(high <= 0, parity, across))

    def image(self, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        if self.function in _RANGES:
            least, most = _RANGES[self.function]
            return np.full(len(low), least), np.full(len(low), most)
        # The sign of a zero says from which side a pole is met.
        ends = self.at(np.array([low + 0.0, np.where(high == 0, np.where(low < 0, -0.0, 0.0), high)]))
        unknown = np.isnan(ends).any(axis=0)
        least, most = ends.min(axis=0), ends.max(axis=0)
        if self.function is np.power:
            across = (low < 0) & (high > 0)
            least, unknown = np.where(across, np.minimum(least, 0.0), least), unknown | (across & (self.exponents < 0))
        return np.where(unknown, -np.inf, least), np.where(unknown, np.inf, most)

    def preimage(self, low: Vector, least: Vector, most: Vector) -> tuple[Vector, Vector]:
        """Where arguments from `low` on can lie, if their values are from `least` to `most`."""
        if self.function is np.exp:
            return np.log(np.maximum(least, 0.0)), np.log(np.maximum(most, 0.0))
        if self.function is np.log:
            return np.exp(least), np.exp(most)
        if self.function is not np.power:
            return np.full(len(low), -np.inf), np.full(len(low), np.inf)
        ends = (np.maximum([least, most], 0.0) + 0.0) ** (1 / self.exponents)
        size = np.where(self.exponents > 0, np.maximum(np.abs(least), np.abs(most)) ** (1 / self.exponents), np.inf)
        return np.where(low >= 0, ends.min(axis=0), -size), np.where(low >= 0, ends.max(axis=0), size)
