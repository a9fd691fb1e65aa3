"""Which discrete variables must move together."""

from collections.abc import Callable

import numpy as np

from ipxframe.core.arrays import Indices
from ipxframe.strategies.search.quadratic import QuadraticModel

_NEIGHBOURS = 48
_BATCH = 64


class Coupling:
    """The squared correlations Qᵢⱼ²/(QᵢᵢQⱼⱼ) in the reduced Hessian Q, kept for each variable's nearest neighbours."""

    def __init__(self, model: QuadraticModel, check_stop: Callable[[], None]) -> None:
        count = model.discrete
        own, neighbours, entries = [], [], []
        for rows in np.array_split(np.arange(count), -(-count // _BATCH)):
            check_stop()
            block = -model.response.rows(rows)[:, :count]
            own.append(np.maximum(block[np.arange(len(rows)), rows], model.least_curvature))
            neighbours.append(np.argsort(-np.abs(block), axis=1, kind="stable")[:, :_NEIGHBOURS].copy())
            entries.append(np.take_along_axis(block, neighbours[-1], axis=1))
        self.curvatures, self._neighbours = np.concatenate(own), np.vstack(neighbours)
        self._strengths = np.vstack(entries) ** 2 / (self.curvatures[:, None] * self.curvatures[self._neighbours])

    def cluster(self, seed: int, size: int) -> Indices:
        """Grows from the seed, each time by the variable that is tied most strongly to all those before it."""
        rows, ties = [seed], np.zeros(len(self.curvatures))
        while len(rows) < min(size, len(ties)):
            ties[self._neighbours[rows[-1]]] += self._strengths[rows[-1]]
            ties[rows[-1]] = -np.inf
            rows.append(int(ties.argmax()))
        return np.array(rows)
