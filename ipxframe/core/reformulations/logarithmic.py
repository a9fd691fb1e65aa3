"""A problem in the logarithms of some of its variables."""

from __future__ import annotations

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.sparse import LowRank, Sparse


@attrs.define(eq=False)
class _Point:
    """`stretch` is dx/dy. The first derivatives by y are kept, since the Hessian needs them again."""

    y: Vector
    x: Vector
    stretch: Vector
    gradient: Vector | None = None
    jg: Sparse | None = None
    jh: Sparse | None = None


def in_logarithms(problem: Problem) -> Indices:
    """The marked variables that are free, and that their bounds keep positive."""
    variables, marked = problem.variables, problem.variables.logarithmic
    is_usable = (variables.lower[marked] > 0) & (variables.lower[marked] < variables.upper[marked])
    return marked[is_usable & problem.has_fine_steps]


class Logarithmic(Wrapper):
    """y = ln x for the variables at `places`, and y = x for the others. Bounds stay bounds.

    Where the functions see only a ratio of two variables, its valley is straight in y. So the errors of the
    multipliers add no curvature along it, which in x sets off the inertia correction.

    It serves the Engine alone, which changes neither a point nor a derivative, so it keeps both without a copy.
    """

    def __init__(self, inner: Problem, places: Indices) -> None:
        super().__init__(inner)
        self._places, given = places, self.inner.variables
        self._variables = given.replace(
            start=self.reduced(given.start), lower=self.reduced(given.lower), upper=self.reduced(given.upper)
        )
        self._last: _Point | None = None

    def reduced(self, x: Vector) -> Vector:
        """y for x. A start may be anywhere, so it is raised to half its lower bound."""
        y, places = x.copy(), self._places
        y[places] = np.log(np.maximum(x[places], self.inner.variables.lower[places] / 2))
        return y

    def restored(self, y: Vector) -> Vector:
        return self._at(y).x

    def stretch(self, y: Vector) -> Vector:
        return self._at(y).stretch

    def _at(self, y: Vector) -> _Point:
        if self._last is None or self._last.y is not y:
            x, stretch = y.copy(), np.ones(len(y))
            with np.errstate(over="ignore"):
                x[self._places] = stretch[self._places] = np.exp(y[self._places])
            self._last = _Point(y, x, stretch)
        return self._last

    def doubt(self, x: Vector, variables: Variables) -> str | None:
        return self.inner.doubt(self.restored(x), self.inner.variables)

    def objective(self, x: Vector) -> float:
        return self.inner.objective(self.restored(x))

    def equalities(self, x: Vector) -> Vector:
        return self.inner.equalities(self.restored(x))

    def inequalities(self, x: Vector) -> Vector:
        return self.inner.inequalities(self.restored(x))

    def gradient(self, x: Vector) -> Vector:
        at = self._at(x)
        at.gradient = self.inner.gradient(at.x) * at.stretch
        return at.gradient

    def equality_jacobian(self, x: Vector) -> Sparse:
        at = self._at(x)
        at.jg = _by_y(self.inner.equality_jacobian(at.x), at.stretch)
        return at.jg

    def inequality_jacobian(self, x: Vector) -> Sparse:
        at = self._at(x)
        at.jh = _by_y(self.inner.inequality_jacobian(at.x), at.stretch)
        return at.jh

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        at = self._at(x)
        slopes = (
            objective_weight * (self.gradient(x) if at.gradient is None else at.gradient)
            + (at.jg or self.equality_jacobian(x)).transposed_times(equality_weights)
            + (at.jh or self.inequality_jacobian(x)).transposed_times(inequality_weights)
        )
        hessian = _by_y(self.inner.hessian(at.x, objective_weight, equality_weights, inequality_weights), at.stretch)
        values, update = hessian.values, hessian.update
        values *= at.stretch.take(hessian.pattern.rows)
        values[-len(x) :][self._places] += slopes[self._places]
        return Sparse(hessian.pattern, values, update and LowRank(update.vectors * at.stretch, update.weights))


def _by_y(matrix: Sparse, stretch: Vector) -> Sparse:
    matrix.values[:] *= stretch.take(matrix.pattern.columns)
    return matrix
