"""The factors of a matrix plus a term of low rank, by the formula of Sherman, Morrison and Woodbury."""

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.linear.interface import Factorisation
from ipxframe.core.linear.pivots import count_signs
from ipxframe.core.result import Inertia
from ipxframe.core.sparse import LowRank


class Updated(Factorisation):
    """The `update` acts on the first rows of a matrix that is not singular."""

    def __init__(self, inner: Factorisation, update: LowRank) -> None:
        self._inner, signs, size = inner, np.where(update.weights < 0, -1.0, 1.0), sum(inner.inertia)
        scaled = update.vectors * np.sqrt(np.abs(update.weights))[:, None]
        self._vectors = np.pad(scaled, ((0, 0), (0, size - scaled.shape[1])))
        self._images = np.array([*map(inner.solve, self._vectors)])
        values, vectors = np.linalg.eigh(np.nan_to_num(np.diag(signs) + self._vectors @ self._images.T))
        # Eliminating the bordered matrix in both orders gives the inertia (Haynsworth).
        small = count_signs(values)
        negative = inner.inertia.negative + small.positive - int((signs > 0).sum())
        self.inertia = Inertia(size - negative - small.zero, negative, small.zero)
        self._inverse = vectors / np.where(values == 0, 1.0, values) @ vectors.T

    def solve(self, right_side: Vector) -> Vector:
        solution = self._inner.solve(right_side)
        return np.asarray(solution - self._inverse @ (self._vectors @ solution) @ self._images)
