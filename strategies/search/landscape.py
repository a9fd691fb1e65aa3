"""The objective and the constraints at many settings at once, with no solve."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.discrete.state import SearchState
from ipxframe.core.lifted.form import Lifted
from ipxframe.strategies.search.stacked import hessian_pattern, slopes_at, values_at

_MOST_DENSE = 10**6


class Landscape:
    """A continuous variable follows the setting if it is linear, and alone with such a role in its only constraint.

    Any other stays where it is in the best result so far. `is_exact` says that there are no others.
    Where all functions are linear in each variable alone, their slopes give every step at once. `crossed` then marks
    the pairs of discrete variables whose steps do not add up.
    """

    def __init__(self, state: SearchState) -> None:
        self._state, variables, relaxed = state, state.problem.variables, state.relaxed()
        self._equalities = len(relaxed.multipliers.equality)
        is_free = variables.lower < variables.upper
        is_free[state.sets.indices] = False
        self._followers = self._rows = np.zeros(0, dtype=np.intp)
        if state.lifted is not None:
            self._find_followers(state.lifted, np.flatnonzero(is_free))
        self.crossed = _crossed(state.lifted, state) if state.lifted else None
        self.constraints = self._equalities + len(relaxed.multipliers.inequality) - len(self._followers)
        self.is_exact = len(self._followers) == is_free.sum()

    def _find_followers(self, lifted: Lifted, free: Indices) -> None:
        inside = [lifted.sums.matrix.indices, lifted.products.left, lifted.products.right]
        linear = np.setdiff1d(free, np.concatenate([*inside, *(each.arguments for each in lifted.curves)]))
        columns = scipy.sparse.csc_array(lifted.matrix[1:][:, linear])
        alone = np.flatnonzero(np.diff(columns.indptr) == 1)
        rows, first = np.unique(columns.indices[columns.indptr[alone]] + 1, return_index=True)
        followers, slopes = linear[alone[first]], columns.data[columns.indptr[alone[first]]]
        costs = lifted.matrix[[0]].toarray()[0, followers]
        # The objective must press it against its constraint, or not care.
        pressed = (rows <= self._equalities) | (costs * slopes <= 0)
        self._followers, self._rows = followers[pressed], rows[pressed]
        self._slopes, self._costs = slopes[pressed, None], costs[pressed]

    def around(self, here: Indices, rows: Indices, positions: Indices) -> tuple[Vector, Vector]:
        """The objective, and by how much each constraint is broken, after each move from `here`.

        A move is a column of `rows`, which are two variables or one twice, and of their new `positions`.
        """
        state, x = self._state, self.point(here)
        indices, values, moves = state.sets.indices[rows], state.sets.at(positions, rows), np.arange(rows.shape[1])
        if self.crossed is not None:
            slopes, steps = slopes_at(state.problem, x).toarray(), values - x[indices]
            found = values_at(state.problem, x)[:, None] + slopes[:, indices[0]] * steps[0]
            if (rows[0] != rows[1]).any():
                found += slopes[:, indices[1]] * (steps[1] * (rows[0] != rows[1]))
            return self._judged(found)
        points = np.repeat(x[:, None], len(moves), axis=1)
        points[indices, moves] = values
        if state.lifted is not None:
            return self._judged(state.lifted.functions(points))
        return self._judged(np.array([*map(self._values, points.T.copy())]).T)

    def _values(self, x: Vector) -> Vector:
        self._state.check_stop()
        return values_at(self._state.problem, x) if self.constraints else np.array([self._state.problem.objective(x)])

    def point(self, positions: Indices) -> Vector:
        """With the followers at zero."""
        state = self._state
        x = (state.best.result if state.best else state.relaxed()).x.copy()
        x[state.sets.indices], x[self._followers] = state.sets.at(positions), 0.0
        return x

    def _judged(self, values: Vector) -> tuple[Vector, Vector]:
        problem, followers = self._state.problem, self._followers
        if len(followers):
            lower, upper = problem.variables.lower[followers, None], problem.variables.upper[followers, None]
            followed = np.clip(-values[self._rows] / self._slopes, lower, upper)
            values[self._rows] += self._slopes * followed
            values[0] += self._costs @ followed
        np.abs(values[1 : 1 + self._equalities], out=values[1 : 1 + self._equalities])
        return values[0], np.maximum(values[1:], 0.0)


def _crossed(lifted: Lifted, state: SearchState) -> Mask | None:
    x, indices = state.relaxed().x, state.sets.indices
    if lifted.curves or len(lifted.sums.columns) or len(x) * max(len(x), lifted.matrix.shape[0]) > _MOST_DENSE:
        return None
    return np.asarray(hessian_pattern(state.problem, x).toarray()[np.ix_(indices, indices)] > 0)
