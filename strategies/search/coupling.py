"""Which discrete variables must move together."""

from collections.abc import Callable

import numpy as np

from ipxframe.core.arrays import Indices
from ipxframe.strategies.search.quadratic import QuadraticModel

_NEIGHBOURS = 48
_BATCH = 64


class Coupling:
    """The squared correlations Qᵢⱼ²/(QᵢᵢQⱼⱼ) in the reduced Hessian Q, kept for each variable's nearest neighbours.

    It covers the discrete variables in the model's focus.
    """

    def __init__(self, model: QuadraticModel, check_stop: Callable[[], None]) -> None:
        self._rows = model.local.quantities[model.local.quantities < model.discrete]
        count = len(self._rows)
        own, neighbours, entries = [], [], []
        for first in range(0, count, _BATCH):
            check_stop()
            block = -model.local.rows(self._rows[first : first + _BATCH])[:, :count]
            own.append(np.maximum(block.diagonal(first), model.least_curvature))
            neighbours.append(np.argsort(-np.abs(block), axis=1, kind="stable")[:, :_NEIGHBOURS].copy())
            entries.append(np.take_along_axis(block, neighbours[-1], axis=1))
        curvatures, self._neighbours = np.concatenate(own), np.vstack(neighbours)
        self._strengths = np.vstack(entries) ** 2 / (curvatures[:, None] * curvatures[self._neighbours])

    def cluster(self, seed: int, size: int) -> Indices:
        """Grows from the seed, each time by the variable that is tied most strongly to all those before it."""
        places, ties = [int(np.searchsorted(self._rows, seed))], np.zeros(len(self._rows))
        while len(places) < min(size, len(ties)):
            ties[self._neighbours[places[-1]]] += self._strengths[places[-1]]
            ties[places[-1]] = -np.inf
            places.append(int(ties.argmax()))
        return self._rows[places]
