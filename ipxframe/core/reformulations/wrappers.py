"""Reformulations, each a `Problem` that wraps a `Problem` and keeps its variables and sparsity patterns."""

from __future__ import annotations

import numpy as np

from ipxframe.core.arrays import Indices, Vector, largest
from ipxframe.core.interfaces.penalty import DiscretePenalty
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.reformulations.checked import SparseProblem, checked
from ipxframe.core.sparse import LowRank, Pattern, Sparse

# Scaling brings every gradient at the start down to about this size, as in Wächter and Biegler (2006), section 3.8.
_LARGEST_GRADIENT = 100.0
_LEAST_SCALE = 1e-8


class Wrapper(SparseProblem):
    """Passes every call on. Given `variables`, it is the same problem with other bounds or another start."""

    def __init__(self, inner: Problem, variables: Variables | None = None) -> None:
        self.inner = checked(inner)
        self._variables = self.inner.variables if variables is None else variables

    @property
    def variables(self) -> Variables:
        return self._variables

    @property
    def has_exact_hessian(self) -> bool:
        return self.inner.has_exact_hessian

    @property
    def has_fine_steps(self) -> bool:
        return self.inner.has_fine_steps

    def doubt(self, x: Vector, variables: Variables) -> str | None:
        return self.inner.doubt(x, variables)

    def objective(self, x: Vector) -> float:
        return self.inner.objective(x)

    def gradient(self, x: Vector) -> Vector:
        return self.inner.gradient(x)

    def equalities(self, x: Vector) -> Vector:
        return self.inner.equalities(x)

    def inequalities(self, x: Vector) -> Vector:
        return self.inner.inequalities(x)

    def equality_jacobian(self, x: Vector) -> Sparse:
        return self.inner.equality_jacobian(x)

    def inequality_jacobian(self, x: Vector) -> Sparse:
        return self.inner.inequality_jacobian(x)

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        return self.inner.hessian(x, objective_weight, equality_weights, inequality_weights)


class Penalised(Wrapper):
    """Adds Σ γᵢΦ(xᵢ) over the discrete variables to the objective: the paper's (11a)."""

    def __init__(self, inner: Problem, penalty: DiscretePenalty, weights: float | Vector) -> None:
        super().__init__(inner)
        self._penalty, self._weights, self._sets = penalty, weights, self.variables.discrete
        self.largest_weight = float(np.max(weights))
        self._last: tuple[Vector, tuple[Vector, Vector, Vector]] | None = None

    def _weighted(self, x: Vector, order: int) -> Vector:
        values = x[self._sets.indices]
        if self._last is None or (self._last[0] != values).any():
            self._last = values, self._penalty.evaluate(values.copy(), self._sets)
        return self._weights * self._last[1][order]

    def penalty(self, x: Vector) -> float:
        return float(self._weighted(x, 0).sum())

    def objective(self, x: Vector) -> float:
        return self.inner.objective(x) + self.penalty(x)

    def gradient(self, x: Vector) -> Vector:
        gradient = self.inner.gradient(x)
        gradient[self._sets.indices] += self._weighted(x, 1)
        return gradient

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        hessian = self.inner.hessian(x, objective_weight, equality_weights, inequality_weights)
        hessian.values[-len(x) :][self._sets.indices] += objective_weight * self._weighted(x, 2)
        return hessian


class WithoutFixed(Wrapper):
    """Removes the variables whose bounds are equal from the equations.

    Each keeps its place, with no derivatives and a 1 on the Hessian's diagonal, so that the patterns and their
    analysis stay as they are.
    """

    def __init__(self, inner: Problem) -> None:
        super().__init__(inner)
        self._fixed = self.variables.lower == self.variables.upper
        self._dropped: dict[str, tuple[Pattern, Indices]] = {}

    def _cleared(self, name: str, matrix: Sparse) -> Sparse:
        pattern = matrix.pattern
        if name not in self._dropped or self._dropped[name][0] is not pattern:
            touched = self._fixed[pattern.columns]
            self._dropped[name] = (
                pattern,
                np.flatnonzero(touched | self._fixed[pattern.rows] if name == "hessian" else touched),
            )
        matrix.values[self._dropped[name][1]] = 0.0
        return matrix

    def gradient(self, x: Vector) -> Vector:
        return np.where(self._fixed, 0.0, self.inner.gradient(x))

    def equality_jacobian(self, x: Vector) -> Sparse:
        return self._cleared("equalities", self.inner.equality_jacobian(x))

    def inequality_jacobian(self, x: Vector) -> Sparse:
        return self._cleared("inequalities", self.inner.inequality_jacobian(x))

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        hessian = self._cleared(
            "hessian", self.inner.hessian(x, objective_weight, equality_weights, inequality_weights)
        )
        hessian.values[-len(x) :] += self._fixed
        update = hessian.update and LowRank(hessian.update.vectors * ~self._fixed, hessian.update.weights)
        return Sparse(hessian.pattern, hessian.values, update)


class Scaled(Wrapper):
    """Shrinks each function whose gradient is large at `x`. The factors are powers of two, so unscaling is exact."""

    def __init__(self, inner: Problem, x: Vector) -> None:
        super().__init__(inner)
        self.objective_scale = float(_scales(np.array([largest(self.inner.gradient(x))]))[0])
        self.equality_scales = _scales(_row_maxima(self.inner.equality_jacobian(x)))
        self.inequality_scales = _scales(_row_maxima(self.inner.inequality_jacobian(x)))

    def objective(self, x: Vector) -> float:
        return self.objective_scale * self.inner.objective(x)

    def gradient(self, x: Vector) -> Vector:
        return self.objective_scale * self.inner.gradient(x)

    def equalities(self, x: Vector) -> Vector:
        return self.equality_scales * self.inner.equalities(x)

    def inequalities(self, x: Vector) -> Vector:
        return self.inequality_scales * self.inner.inequalities(x)

    def equality_jacobian(self, x: Vector) -> Sparse:
        return _scale_rows(self.inner.equality_jacobian(x), self.equality_scales)

    def inequality_jacobian(self, x: Vector) -> Sparse:
        return _scale_rows(self.inner.inequality_jacobian(x), self.inequality_scales)

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        return self.inner.hessian(
            x,
            self.objective_scale * objective_weight,
            self.equality_scales * equality_weights,
            self.inequality_scales * inequality_weights,
        )


def _row_maxima(matrix: Sparse) -> Vector:
    maxima = np.zeros(matrix.shape[0])
    np.fmax.at(maxima, matrix.pattern.rows, np.abs(matrix.values))
    return maxima


def _scales(sizes: Vector) -> Vector:
    wanted = np.fmax(_LARGEST_GRADIENT / np.fmax(sizes, _LARGEST_GRADIENT), _LEAST_SCALE)
    return np.exp2(np.round(np.log2(wanted)))


def _scale_rows(matrix: Sparse, scales: Vector) -> Sparse:
    matrix.values[:] *= scales.take(matrix.pattern.rows)
    return matrix
