"""The elastic relaxation that feasibility restoration solves."""

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.interfaces.problem import Variables
from ipxframe.core.reformulations.checked import SparseProblem
from ipxframe.core.sparse import LowRank, Pattern, Sparse


class Elastic(SparseProblem):
    """Minimises ½‖r‖²/‖r₀‖ subject to g(x) = r, h(x) ≤ r and the bounds, near `centre`, where r is r₀.

    The variables are x, then r. The division keeps the gradient near 1 however small the violation is, and a pull of
    weight `pull` towards the centre keeps the barrier from pushing x away.
    """

    def __init__(self, inner: SparseProblem, centre: Vector, pull: float) -> None:
        self._inner = inner
        g, h = inner.equalities(centre), inner.inequalities(centre)
        self._n, self._m = len(centre), len(g)
        violations = np.concatenate([g, np.maximum(h, 0.0)])
        size = max(float(np.linalg.norm(violations)), np.finfo(float).tiny)
        self._curvatures = np.concatenate([pull / np.maximum(1.0, centre**2), np.full(len(violations), 1 / size)])
        self._target = np.concatenate([centre, np.zeros(len(violations))])
        given, extra = inner.variables, (0, len(violations))
        self._variables = given.replace(
            start=np.concatenate([centre, violations]),
            lower=np.pad(given.lower, extra, constant_values=-np.inf),
            upper=np.pad(given.upper, extra, constant_values=np.inf),
            keep_inside=np.pad(given.keep_inside, extra),
        )

    @property
    def variables(self) -> Variables:
        return self._variables

    def objective(self, x: Vector) -> float:
        return float(self._curvatures @ (x - self._target) ** 2 / 2)

    def gradient(self, x: Vector) -> Vector:
        gradient: Vector = self._curvatures * (x - self._target)
        return gradient

    def equalities(self, x: Vector) -> Vector:
        return self._inner.equalities(x[: self._n]) - x[self._n : self._n + self._m]

    def inequalities(self, x: Vector) -> Vector:
        return self._inner.inequalities(x[: self._n]) - x[self._n + self._m :]

    def equality_jacobian(self, x: Vector) -> Sparse:
        return self._stretched(self._inner.equality_jacobian(x[: self._n]), self._n)

    def inequality_jacobian(self, x: Vector) -> Sparse:
        return self._stretched(self._inner.inequality_jacobian(x[: self._n]), self._n + self._m)

    def _stretched(self, jacobian: Sparse, first_column: int) -> Sparse:
        inner, rows = jacobian.pattern, np.arange(jacobian.shape[0])
        shape = (len(rows), len(self._target))
        pattern = inner.derived(
            (Elastic, first_column, shape),
            lambda: Pattern(np.append(inner.rows, rows), np.append(inner.columns, first_column + rows), shape),
        )
        return Sparse(pattern, np.append(jacobian.values, -np.ones(len(rows))))

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        hessian = self._inner.hessian(x[: self._n], 0.0, equality_weights, inequality_weights)
        inner, shape = hessian.pattern, (len(x), len(x))
        pattern = inner.derived((Elastic, shape), lambda: Pattern(inner.rows, inner.columns, shape).with_diagonal)
        update = hessian.update and LowRank(
            np.pad(hessian.update.vectors, ((0, 0), (0, len(x) - self._n))), hessian.update.weights
        )
        return Sparse(pattern, np.append(hessian.values, objective_weight * self._curvatures), update)
