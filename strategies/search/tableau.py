"""A small dense convex QP over a box, solved by the dual active-set method of Goldfarb and Idnani (1983)."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dger

from ipxframe.core.arrays import Mask, Vector

# Only rounding errors can make the method cycle; this many moves for each entry then end it.
_MOVES_PER_ENTRY = 4
_TINY = 1e-150


def swept(matrix: Vector, chosen: Mask) -> Vector:
    """The sweep operator on the chosen entries of a symmetric matrix: it exchanges their inputs and outputs."""
    columns = matrix[:, chosen]
    inverse = np.linalg.inv(columns[chosen])
    gains = columns @ inverse
    result = matrix - gains @ columns.T
    gains[chosen] = -inverse
    result[:, chosen], result[chosen] = gains, gains.T
    return result


def guess_sides(forces: Vector, lower: Vector, upper: Vector) -> Vector:
    """1 or −1 where a force outweighs the distance from 0 to the lower or upper bound that exerts it; 0 elsewhere."""
    return np.sign(forces) * (np.abs(forces) > np.where(forces > 0, -lower, upper))


class Tableau:
    """The least energy ½zᵀQz + qᵀz within a box, while some entries of z are fixed. Fixing one more takes few pivots.

    An entry is free, or held at a value by a force. `matrix` maps inputs to outputs: a free entry's input is a force
    and its output its value; a held entry's input is its value and its output minus its force. An entry's side is 1 if
    its lower bound holds it, −1 if its upper one does, and 0 if it is free or fixed.

    A method that returns False has met its cutoff or broken down, and leaves the tableau unusable.
    """

    def __init__(self, data: Vector, lower: Vector, upper: Vector, tolerance: float, energy: float = 0.0) -> None:
        self._data, self._lower, self._upper, self._tolerance, self.energy = data, lower, upper, tolerance, energy
        # One array, so that a copy is one call.
        self.matrix = data[:-4]
        self._output, self._held_at, self._side, self._free = data[-4:]

    @classmethod
    def minimum(
        cls, hessian: Vector, slopes: Vector, lower: Vector, upper: Vector, fixed: int, tolerance: float
    ) -> Tableau | None:
        """The minimum with the first `fixed` entries at 0. Energy counts from there, and is exact to `tolerance`."""
        side = guess_sides(slopes, lower, upper)
        side[:fixed] = 0.0
        free = side == 0
        free[:fixed] = False
        held_at = np.where(side > 0, lower, np.where(side < 0, upper, 0.0))
        matrix = -swept(hessian, free)
        output = matrix @ np.where(free, -slopes, held_at) - slopes * ~free
        mistaken = np.flatnonzero(side * output > 0).tolist()
        side[mistaken] = 0.0
        tableau = cls(np.vstack([matrix, output, held_at, side, free]), lower, upper, tolerance)
        if not all(tableau._move(entry, None, 0.0, np.inf) for entry in mistaken) or not tableau._restore(np.inf):
            return None
        tableau.energy = 0.0
        return tableau

    def copy(self) -> Tableau:
        return Tableau(self._data.copy(), self._lower, self._upper, self._tolerance, self.energy)

    @property
    def values(self) -> Vector:
        values: Vector = np.where(self._free, self._output, self._held_at)
        return values

    def force(self, entry: int) -> float:
        """The slope of the least energy in this entry."""
        return 0.0 if self._free[entry] else -self._output.item(entry)

    def fix(self, entry: int, value: float, cutoff: float = np.inf) -> bool:
        """Gives up as soon as the energy is sure to reach `cutoff`."""
        return self._move(entry, value, 0.0, cutoff) and self._restore(cutoff)

    def release(self, entry: int) -> bool:
        return self._move(entry, None, 0.0, np.inf) and self._restore(np.inf)

    def _restore(self, cutoff: float) -> bool:
        """Brings the free entries back into the box, the costliest first."""
        output, compliance = self._output, self.matrix.diagonal()
        for _ in range(_MOVES_PER_ENTRY * len(output)):
            excess = np.maximum(self._lower - output, output - self._upper)
            np.maximum(excess, 0.0, out=excess)
            cost = excess * excess * self._free / compliance
            entry = int(cost.argmax())
            if cost[entry] <= self._tolerance:
                return True
            bound, side = (self._lower, 1.0) if output[entry] < self._lower[entry] else (self._upper, -1.0)
            if not self._move(entry, bound.item(entry), side, cutoff):
                return False
        return False

    def _move(self, entry: int, value: float | None, side: float, cutoff: float) -> bool:
        """Pushes an entry to `value`, or lets it go if that is None. On the way, bounds let go as their forces end."""
        output, force = self._output, self.force(entry)
        if not self._free[entry]:
            self._set_free(entry)
        row = self.matrix[entry]
        while (compliance := row.item(entry)) > 0:
            push = -force if value is None else (value - output.item(entry)) / compliance
            change, travel = row * push, push * compliance
            urgency = change * self._side / (np.abs(output) + _TINY)
            blocking = int(urgency.argmax())
            share = 1 / max(1.0, urgency.item(blocking))
            self.energy += share * travel * (force + share * push / 2)
            force += share * push
            if self.energy + force * travel * (1 - share) >= cutoff:
                return False
            output += share * change
            if share < 1:
                self._set_free(blocking)
                continue
            if value is not None:
                self._sweep(entry)
                output[entry], self._held_at[entry], self._side[entry], self._free[entry] = -force, value, side, 0.0
            return True
        return False

    def _set_free(self, entry: int) -> None:
        self._sweep(entry)
        self._output[entry], self._side[entry], self._free[entry] = self._held_at[entry], 0.0, 1.0

    def _sweep(self, entry: int) -> None:
        matrix = self.matrix
        row, pivot = matrix[entry].copy(), matrix.item(entry, entry) or _TINY
        dger(-1 / pivot, row, row, a=matrix.T, overwrite_a=True)
        row /= abs(pivot)
        row[entry] = -1 / pivot
        matrix[entry] = matrix[:, entry] = row
