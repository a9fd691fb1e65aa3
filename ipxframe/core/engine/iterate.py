"""The problem in the form that the Engine iterates on, and a primal-dual point of it.

The form is the paper's (12): min f(x) subject to g(x) = 0 and c(x) + s = 0, where c stacks h(x) and the finite bounds.
"""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.core.reformulations.checked import SparseProblem
from ipxframe.core.sparse import Sparse, sum_by


class Model:
    """A problem with its bounds as inequalities. Steps keep the variables marked in `inside` within their bounds.

    Equal bounds pin a variable, and are no inequalities. `margins`, one for each entry of c, loosen the inequalities.
    That gives an interior to a problem that has none.
    """

    def __init__(self, problem: SparseProblem, inside: Mask, margins: Vector | float = 0.0) -> None:
        self.problem, self.inside, self.margins = problem, inside, margins
        variables = problem.variables
        lower, upper = variables.lower, variables.upper
        fixed = lower == upper
        below, above = np.flatnonzero((lower > -np.inf) & ~fixed), np.flatnonzero((upper < np.inf) & ~fixed)
        self.bounded = np.concatenate([below, above])
        self.bound_signs = np.concatenate([-np.ones(len(below)), np.ones(len(above))])
        self._bounds = np.concatenate([lower[below], upper[above]])
        exact = fixed | (variables.keep_inside if np.any(margins) else inside)
        self._box = np.where(exact, lower, -np.inf), np.where(exact, upper, np.inf)

    def point(self, x: Vector) -> Point:
        # A step stays inside by its length; the clip undoes rounding, and pins the fixed variables.
        x = np.minimum(np.maximum(x, self._box[0]), self._box[1])
        f, g, h = self.problem.objective(x), self.problem.equalities(x), self.problem.inequalities(x)
        c = np.concatenate([h, self.bound_signs * (x[self.bounded] - self._bounds)]) - self.margins
        return Point(self, x, f, g, c, len(h))


@attrs.frozen(eq=False)
class Derivatives:
    gradient: Vector
    jg: Sparse
    jh: Sparse


@attrs.frozen(eq=False)
class Point:
    """The functions at `x`. The first `p` entries of `c` are h(x). Derivatives are computed when first needed."""

    model: Model
    x: Vector
    f: float
    g: Vector
    c: Vector
    p: int

    @cached_property
    def derivatives(self) -> Derivatives:
        problem, x = self.model.problem, self.x
        return Derivatives(problem.gradient(x), problem.equality_jacobian(x), problem.inequality_jacobian(x))

    @cached_property
    def guarded(self) -> Mask:
        """The entries of c that must stay negative under any barrier."""
        return np.concatenate([np.zeros(self.p, dtype=bool), self.model.inside[self.model.bounded]])

    @cached_property
    def violation(self) -> float:
        """The 2-norm of what the constraints miss by."""
        return float(np.hypot(np.linalg.norm(self.g), np.linalg.norm(np.maximum(self.c, 0.0))))

    def violation_with(self, s: Vector) -> float:
        """The 1-norm of the residuals of g = 0 and c + s = 0, which is what a step rule judges."""
        return float(np.abs(self.g).sum() + np.abs(self.c + s).sum())

    def undefined(self) -> str | None:
        """The first of the problem's functions and first derivatives that is not finite here."""
        return _first_not_finite(
            objective=np.array(self.f), equalities=self.g, inequalities=self.c
        ) or _first_not_finite(
            gradient=self.derivatives.gradient,
            equality_jacobian=self.derivatives.jg.values,
            inequality_jacobian=self.derivatives.jh.values,
        )

    def jc_times(self, dx: Vector) -> Vector:
        """Jc·dx."""
        return np.concatenate([self.derivatives.jh.times(dx), self.model.bound_signs * dx[self.model.bounded]])

    def jc_transposed_times(self, weights: Vector) -> Vector:
        """Jcᵀ·weights."""
        bounds = self.spread_over_bounded(self.model.bound_signs * weights[self.p :])
        return self.derivatives.jh.transposed_times(weights[: self.p]) + bounds

    def spread_over_bounded(self, values: Vector) -> Vector:
        """Adds one value for each bound into the entry of its variable."""
        return sum_by(self.model.bounded, values, len(self.x))


def _first_not_finite(**named: Vector) -> str | None:
    return next((name for name, values in named.items() if not np.isfinite(values).all()), None)


@attrs.frozen(eq=False)
class Iterate:
    """The paper's ω: a point, the slacks s, and the multipliers λ of g = 0 and ν of c + s = 0."""

    point: Point
    s: Vector
    lam: Vector
    nu: Vector

    @cached_property
    def lagrangian_gradient(self) -> Vector:
        derivatives = self.point.derivatives
        return (
            derivatives.gradient + derivatives.jg.transposed_times(self.lam) + self.point.jc_transposed_times(self.nu)
        )

    def lagrangian_at(self, point: Point) -> float:
        return float(point.f + self.lam @ point.g + self.nu @ point.c)

    @cached_property
    def slack_residual(self) -> Vector:
        return self.point.c + self.s

    @cached_property
    def violation(self) -> float:
        return self.point.violation_with(self.s)

    @cached_property
    def hessian(self) -> Sparse:
        point = self.point
        return point.model.problem.hessian(point.x, 1.0, self.lam, self.nu[: point.p])

    def with_slacks_from(self, least: float) -> Iterate:
        if least == -np.inf or not (self.s < least).any():
            return self
        raised = Iterate(self.point, np.maximum(self.s, least), self.lam, self.nu)
        # Neither depends on the slacks.
        object.__setattr__(raised, "hessian", self.hessian)
        object.__setattr__(raised, "lagrangian_gradient", self.lagrangian_gradient)
        return raised

    def undefined(self) -> str | None:
        """The first of the problem's methods whose result is not finite here."""
        return self.point.undefined() or _first_not_finite(hessian=self.hessian.values)
