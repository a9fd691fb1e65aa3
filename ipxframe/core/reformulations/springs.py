"""Variables held by springs, so that a solve succeeds even where their anchors are infeasible, and shows why."""

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.interfaces.problem import Problem
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.sparse import Sparse


class Anchored(Wrapper):
    """Adds ½ Σ stiffness·(x − anchor)² over these variables to the objective."""

    def __init__(self, inner: Problem, indices: Indices, anchors: Vector, stiffness: Vector) -> None:
        super().__init__(inner)
        self._indices, self._anchors, self._stiffness = indices, anchors, stiffness

    def objective(self, x: Vector) -> float:
        return self.inner.objective(x) + float(self._stiffness @ (x[self._indices] - self._anchors) ** 2) / 2

    def gradient(self, x: Vector) -> Vector:
        gradient = self.inner.gradient(x)
        gradient[self._indices] += self._stiffness * (x[self._indices] - self._anchors)
        return gradient

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        hessian = self.inner.hessian(x, objective_weight, equality_weights, inequality_weights)
        hessian.values[-len(x) :][self._indices] += objective_weight * self._stiffness
        return hessian
