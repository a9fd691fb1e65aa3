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
    """A symmetric matrix in the form of a `Tableau`'s, too large to form.

    The quantities are the listed `variables`, then the inequalities. Each hangs on a spring of the given `stiffness`.
    The springs of the `held` ones are in the factorised matrix, and their input is the move of the spring's far end.
    """

    def __init__(self, factors: KktFactors, variables: Indices, jh: Sparse, held: Mask, stiffness: Vector) -> None:
        self.held, self.factorisation, self.variables, self.jh = held, factors.factorisation, variables, jh
        self.weights, self.own = np.where(held, stiffness, 1.0), np.where(held, -stiffness, 1 / stiffness)

    def step(self, inputs: Vector) -> Vector:
        """What these inputs, one for each quantity, do to all variables and then to the multipliers."""
        pushes, right_side = inputs * self.weights, np.zeros(sum(self.factorisation.inertia))
        right_side[: self.jh.shape[1]] = self.jh.transposed_times(pushes[len(self.variables) :])
        right_side[self.variables] += pushes[: len(self.variables)]
        return self.factorisation.solve(right_side)

    def outputs(self, inputs: Vector) -> Vector:
        step = self.step(inputs)[: self.jh.shape[1]]
        return self.weights * np.append(step[self.variables], self.jh.times(step)) + self.own * inputs


class LocalResponse:
    """The part of a `Response` for the `quantities` that depend only on the variables that are `near`.

    Its rows are solved for as they are needed, and have an entry for each of those quantities.
    """

    def __init__(self, whole: Response, near: Mask) -> None:
        jh, is_used = whole.jh.pattern, np.zeros(len(near), dtype=np.bool_)
        is_inside = np.bincount(jh.rows[~near[jh.columns]], minlength=jh.shape[0]) == 0
        self.quantities = np.flatnonzero(np.append(near[whole.variables], is_inside))
        listed = whole.variables[near[whole.variables]]
        is_used[jh.columns[is_inside[jh.rows]]], is_used[listed] = True, False
        variables = np.append(listed, np.flatnonzero(is_used))
        self._solve, self._listed = whole.factorisation.restricted(variables), len(listed)
        self._jh = whole.jh.compressed()[is_inside][:, variables] if is_inside.any() else None
        self._weights, self._own = whole.weights[self.quantities], whole.own[self.quantities]
        self.held, count = whole.held[self.quantities], len(self.quantities)
        self.places = np.full(len(whole.held), -1)
        self.places[self.quantities] = np.arange(count)
        self._store = np.empty((min(count, max(_KEPT_NUMBERS // count, _LEAST_KEPT_ROWS)), count))
        self._slots, self._stored, self._width = np.full(count, -1), 0, len(variables)

    def rows(self, quantities: Indices) -> Vector:
        return self._store[self._load(quantities)]

    def block(self, quantities: Indices) -> Vector:
        block = self._store[self._load(quantities)[:, None], self.places[quantities]]
        return np.asarray(block + block.T) / 2

    def _load(self, quantities: Indices) -> Indices:
        places = self.places[quantities]
        missing = places[self._slots[places] < 0]
        if self._stored + len(missing) > len(self._store):
            self._slots[:], self._stored, missing = -1, 0, places
        if len(missing):
            self._slots[missing] = slots = self._stored + np.arange(len(missing))
            self._store[slots] = self._solved(missing)
            self._stored += len(missing)
        return np.asarray(self._slots[places])

    def _solved(self, places: Indices) -> Vector:
        pushes, is_variable = np.zeros((len(places), self._width)), places < self._listed
        pushes[is_variable, places[is_variable]] = self._weights[places[is_variable]]
        if self._jh is not None and not is_variable.all():
            others = places[~is_variable]
            pushes[~is_variable] = self._jh[others - self._listed].toarray() * self._weights[others, None]
        rows = self._solve(pushes)
        if self._jh is not None:
            rows = np.hstack([rows[:, : self._listed], np.asarray(self._jh @ rows.T).T])
        rows *= self._weights
        rows[np.arange(len(rows)), places] += self._own[places]
        return rows
