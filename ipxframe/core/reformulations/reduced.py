"""A problem without its fixed variables, and without the rows that hold no others."""

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.discrete.sets import DiscreteSets
from ipxframe.core.interfaces.problem import Variables
from ipxframe.core.reformulations.checked import SparseProblem
from ipxframe.core.result import Multipliers, Result
from ipxframe.core.sparse import Pattern, Sparse


class Reduced(SparseProblem):
    """Of a problem whose patterns never change. Unlike `WithoutFixed` it needs an analysis of its own.

    That pays where a setting switches off a part of the problem: the rows of that part leave no interior.
    """

    def __init__(self, inner: SparseProblem, variables: Variables) -> None:
        self._inner, self._free = inner, variables.lower < variables.upper
        self._point = x = np.clip(variables.start, variables.lower, variables.upper)
        kept = (each[self._free] for each in (variables.start, variables.lower, variables.upper, variables.keep_inside))
        self._variables = variables.replace(
            **dict(zip(("start", "lower", "upper", "keep_inside"), kept, strict=True)),
            discrete=DiscreteSets.of([], []),
            logarithmic=np.zeros(0, np.intp),
        )
        patterns = inner.equality_jacobian(x).pattern, inner.inequality_jacobian(x).pattern
        self._rows = [
            np.bincount(each.rows[self._free[each.columns]], minlength=each.shape[0]) > 0 for each in patterns
        ]
        self._parts = [self._part(each, rows) for each, rows in zip(patterns, self._rows, strict=True)]
        self._parts.append(
            self._part(inner.hessian(x, 0.0, *(np.zeros(len(rows)) for rows in self._rows)).pattern, self._free)
        )

    def _part(self, whole: Pattern, rows: Mask) -> tuple[Pattern, Indices]:
        entries = np.flatnonzero(rows[whole.rows] & self._free[whole.columns])
        places = (rows.cumsum() - 1)[whole.rows[entries]], (self._free.cumsum() - 1)[whole.columns[entries]]
        return Pattern(*places, (int(rows.sum()), int(self._free.sum()))), entries

    def _taken(self, which: int, matrix: Sparse) -> Sparse:
        return Sparse(self._parts[which][0], matrix.values[self._parts[which][1]])

    def whole(self, x: Vector) -> Vector:
        point = self._point.copy()
        point[self._free] = x
        return point

    @property
    def variables(self) -> Variables:
        return self._variables

    def objective(self, x: Vector) -> float:
        return self._inner.objective(self.whole(x))

    def gradient(self, x: Vector) -> Vector:
        return self._inner.gradient(self.whole(x))[self._free]

    def equalities(self, x: Vector) -> Vector:
        return self._inner.equalities(self.whole(x))[self._rows[0]]

    def inequalities(self, x: Vector) -> Vector:
        return self._inner.inequalities(self.whole(x))[self._rows[1]]

    def equality_jacobian(self, x: Vector) -> Sparse:
        return self._taken(0, self._inner.equality_jacobian(self.whole(x)))

    def inequality_jacobian(self, x: Vector) -> Sparse:
        return self._taken(1, self._inner.inequality_jacobian(self.whole(x)))

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        weights = map(_spread, (equality_weights, inequality_weights), self._rows)
        return self._taken(2, self._inner.hessian(self.whole(x), objective_weight, *weights))

    @property
    def _masks(self) -> tuple[Mask, ...]:
        return *self._rows, self._free, self._free

    def reduced(self, result: Result) -> Result:
        """A result of the whole problem, as a warm start of this one."""
        parts = (each[kept] for each, kept in zip(attrs.astuple(result.multipliers), self._masks, strict=True))
        return attrs.evolve(result, x=result.x[self._free], multipliers=Multipliers(*parts))

    def restored(self, result: Result) -> Result:
        """With no multipliers for what was left out."""
        multipliers = Multipliers(*map(_spread, attrs.astuple(result.multipliers), self._masks))
        return attrs.evolve(result, x=self.whole(result.x), multipliers=multipliers)


def _spread(values: Vector, kept: Mask) -> Vector:
    whole = np.zeros(len(kept))
    whole[kept] = values
    return whole
