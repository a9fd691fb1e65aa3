"""How a solution answers a push on any of its quantities, read from one factorisation of the KKT matrix."""

from __future__ import annotations

import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.engine.kkt import KktFactors
from ipxframe.core.sparse import Sparse

# Rows are kept up to this many numbers (128 MB), but never fewer than the largest request needs.
_KEPT_NUMBERS = 2**24
_LEAST_KEPT_ROWS = 512


class Response:
    """A symmetric matrix in the form of a `Tableau`'s, too large to form; its rows are solved for as they are needed.

    The quantities are the listed `variables`, then the inequalities. Each hangs on a spring of the given `stiffness`.
    The springs of the `held` ones are in the factorised matrix, and their input is the move of the spring's far end.
    """

    def __init__(self, factors: KktFactors, variables: Indices, jh: Sparse, held: Mask, stiffness: Vector) -> None:
        self.held, self._factorisation, self._variables = held, factors.factorisation, variables
        self._size = sum(factors.inertia) + jh.shape[0]
        self._jh = jh.compressed()
        self._weights, self._own = np.where(held, stiffness, 1.0), np.where(held, -stiffness, 1 / stiffness)
        count = len(held)
        self._store = np.empty((min(count, max(_KEPT_NUMBERS // count, _LEAST_KEPT_ROWS)), count))
        self._slots, self._stored = np.full(count, -1), 0

    def rows(self, quantities: Indices) -> Vector:
        return self._store[self._load(quantities)]

    def block(self, quantities: Indices) -> Vector:
        block = self._store[self._load(quantities)[:, None], quantities]
        return (block + block.T) / 2

    def _load(self, quantities: Indices) -> Indices:
        missing = quantities[self._slots[quantities] < 0]
        if self._stored + len(missing) > len(self._store):
            self._slots[:], self._stored, missing = -1, 0, quantities
        if len(missing):
            self._slots[missing] = slots = self._stored + np.arange(len(missing))
            self._store[slots] = self._solve(missing)
            self._stored += len(missing)
        return self._slots[quantities]

    def _solve(self, quantities: Indices) -> Vector:
        (inequalities, n), listed = self._jh.shape, len(self._variables)
        pushes, is_variable = np.zeros((len(quantities), self._size)), quantities < listed
        pushes[is_variable, self._variables[quantities[is_variable]]] = 1.0
        if not is_variable.all():
            pushes[~is_variable, :n] = self._jh[quantities[~is_variable] - listed].toarray()
        steps = self._factorisation.solve_many(pushes)
        rows = steps.take(self._variables, axis=1)
        if inequalities:
            rows = np.hstack([rows, np.asarray(self._jh @ steps[:, :n].T).T])
        rows *= self._weights
        rows *= self._weights[quantities, None]
        rows[np.arange(len(rows)), quantities] += self._own[quantities]
        return rows
