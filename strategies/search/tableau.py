"""A small dense convex QP over a box, solved by the dual active-set method of Goldfarb and Idnani (1983)."""

from __future__ import annotations

import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.strategies.search import pivots


def swept(matrix: Vector, chosen: Mask) -> Vector:
    """The sweep operator on the chosen entries of a symmetric matrix: it exchanges their inputs and outputs."""
    result = matrix.copy()
    if not pivots.sweep_all(result.reshape(-1), len(result), chosen):
        raise np.linalg.LinAlgError("a pivot is zero")
    return result


def guess_sides(forces: Vector, lower: Vector, upper: Vector) -> Vector:
    """1 or −1 where a force outweighs the distance from 0 to the lower or upper bound that exerts it; 0 elsewhere."""
    return np.sign(forces) * (np.abs(forces) > np.where(forces > 0, -lower, upper))


class Tableau:
    """The least energy ½zᵀQz + qᵀz within a box, while some entries of z are fixed. Fixing one more takes few pivots.

    An entry is free, or held at a value by a force. Its matrix maps inputs to outputs: a free entry's input is a force
    and its output its value; a held entry's input is its value and its output minus its force. An entry's side is 1 if
    its lower bound holds it, −1 if its upper one does, and 0 if it is free or fixed.

    A method that returns False has met its cutoff or broken down, and leaves the tableau unusable. `pivots` has
    the layout of `data`.
    """

    def __init__(self, data: Vector, size: int) -> None:
        self.data, self.size = data, size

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
        mistaken = np.flatnonzero(side * output > 0)
        side[mistaken] = 0.0
        data = np.concatenate([matrix.ravel(), output, held_at, side, free, lower, upper, [0.0, tolerance]])
        if not pivots.settle(data, len(slopes), mistaken):
            return None
        data[-2] = 0.0
        return cls(data, len(slopes))

    def copy(self) -> Tableau:
        return Tableau(self.data.copy(), self.size)

    @property
    def energy(self) -> float:
        return self.data.item(-2)

    @property
    def values(self) -> Vector:
        output, held_at, _, free = self.data[self.size**2 : -2].reshape(-1, self.size)[:4]
        return np.asarray(np.where(free, output, held_at))

    def fix(self, entry: int, value: float, cutoff: float = np.inf) -> bool:
        """Gives up as soon as the energy is sure to reach `cutoff`."""
        return pivots.fix(self.data, self.size, entry, value, cutoff)

    def release(self, entry: int) -> bool:
        return self.fix(entry, np.inf)

    def probed(self, reaches: Vector) -> Vector:
        """A row of the values as they are, and one after each first entry is pushed down or up by its reach."""
        trials = np.tile(self.values, (1 + 2 * len(reaches), 1))
        return trials[
            : 1 + pivots.probe(self.data, self.size, reaches, np.empty_like(self.data), trials[1:].reshape(-1))
        ]
