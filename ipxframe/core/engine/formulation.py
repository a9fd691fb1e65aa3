"""The way from a user's problem to the scaled one that the Engine iterates on, and back."""

from __future__ import annotations

import numpy as np

from ipxframe.core.arrays import Mask, Vector, largest
from ipxframe.core.engine.iterate import Iterate, Model, Point
from ipxframe.core.errors import InputError
from ipxframe.core.interfaces.problem import Variables
from ipxframe.core.reformulations.checked import SparseProblem
from ipxframe.core.reformulations.logarithmic import Logarithmic, in_logarithms
from ipxframe.core.reformulations.wrappers import Scaled, WithoutFixed
from ipxframe.core.result import Multipliers, Residuals

COLD_PUSH, _WARM_PUSH = 0.1, 1e-10


class Formulation:
    """`problem` without its fixed variables, scaled at the start, and in logarithms where it asks for them.

    `first` is that start, pushed inside its bounds.
    """

    def __init__(self, problem: SparseProblem, warm_x: Vector | None, inside: Mask) -> None:
        self._problem, given = problem, problem.variables
        start, push = (given.start, COLD_PUSH) if warm_x is None else (warm_x, _WARM_PUSH)
        if start.shape != given.start.shape:
            raise InputError(f"the warm start has {len(start)} variables, but the problem has {len(given)}")
        self._fixed = given.lower == given.upper
        free = WithoutFixed(problem) if self._fixed.any() else problem
        places = in_logarithms(problem)
        x = pushed_inside(start, given, inside | self._fixed, push)
        x[places] = np.maximum(x[places], given.lower[places] / 2)
        self._scaled = Scaled(free, x)
        self._logarithmic = Logarithmic(self._scaled, places) if places.size else None
        self.objective_scale = self._scaled.objective_scale
        self.row_scales = np.append(self._scaled.equality_scales, self._scaled.inequality_scales)
        self.model = Model(self._logarithmic or self._scaled, inside)
        self.first = self.model.point(self._logarithmic.reduced(x) if self._logarithmic else x)
        self._c_scales = np.concatenate([self._scaled.inequality_scales, np.ones(len(self.model.bounded))])

    def variables_at(self, point: Point) -> Vector:
        """The problem's own x."""
        return self._logarithmic.restored(point.x) if self._logarithmic else point.x

    def _unstretched(self, point: Point, slopes: Vector) -> Vector:
        """Slopes by the problem's own variables."""
        return slopes / self._logarithmic.stretch(point.x) if self._logarithmic else slopes

    def least_mu(self, tolerance: float) -> float:
        """The μ at which complementarity is safely within the tolerance."""
        return tolerance * self.objective_scale / 10

    def loosened(self, x: Vector, margin: float) -> Point:
        """The point x with every inequality and bound loosened, but for the bounds of `keep_inside` variables."""
        model = self.model
        free = np.pad(~model.problem.variables.keep_inside[model.bounded], (self.first.p, 0), constant_values=True)
        return Model(model.problem, model.inside, margin * free * self._c_scales).point(x)

    def feasibility(self, point: Point) -> float:
        inequalities = float(((point.c + point.model.margins) / self._c_scales).max(initial=0.0))
        return max(largest(point.g / self._scaled.equality_scales), inequalities)

    def residuals(self, iterate: Iterate) -> Residuals:
        """Those of the unscaled problem, measured on its constraints themselves and not on the slacks."""
        point = iterate.point
        scale, gradient = self.objective_scale, largest(self._unstretched(point, point.derivatives.gradient))
        products = -(point.c + point.model.margins) * iterate.nu
        return Residuals(
            self.feasibility(point),
            largest(self._unstretched(point, iterate.lagrangian_gradient)) / max(scale, gradient),
            float(products.max(initial=0.0)) / max(scale, gradient / 100),
        )

    def multipliers(self, iterate: Iterate) -> Multipliers:
        """Those of the unscaled problem, with zeros for fixed variables."""
        point, nu = iterate.point, iterate.nu * self._c_scales / self.objective_scale
        is_upper = self.model.bound_signs > 0
        return Multipliers(
            iterate.lam * self._scaled.equality_scales / self.objective_scale,
            nu[: point.p],
            self._unstretched(point, point.spread_over_bounded(nu[point.p :] * ~is_upper)),
            self._unstretched(point, point.spread_over_bounded(nu[point.p :] * is_upper)),
        )

    def with_fixed_restored(self, x: Vector, found: Multipliers) -> Multipliers:
        """Gives each fixed variable the bound multiplier that makes the Lagrangian stationary in it."""
        if not self._fixed.any():
            return found
        force = (
            self._problem.gradient(x)
            + self._problem.equality_jacobian(x).transposed_times(found.equality)
            + self._problem.inequality_jacobian(x).transposed_times(found.inequality)
        )
        lower = np.where(self._fixed, np.maximum(force, 0.0), found.lower)
        upper = np.where(self._fixed, np.maximum(-force, 0.0), found.upper)
        return Multipliers(found.equality, found.inequality, lower, upper)

    def scaled_multipliers(self, given: Multipliers) -> tuple[Vector, Vector]:
        """λ and ν for a warm start."""
        found, expected = (len(given.equality), len(given.inequality)), (len(self.first.g), self.first.p)
        if found != expected:
            raise InputError(f"the warm start has {found} equalities and inequalities, but the problem has {expected}")
        bounded = self.model.bounded
        bounds = np.where(self.model.bound_signs > 0, given.upper[bounded], given.lower[bounded])
        if self._logarithmic:
            bounds *= self._logarithmic.stretch(self.first.x)[bounded]
        return (
            given.equality * self.objective_scale / self._scaled.equality_scales,
            np.concatenate([given.inequality, bounds]) * self.objective_scale / self._c_scales,
        )


def pushed_inside(x: Vector, variables: Variables, inside: Mask, push: float) -> Vector:
    """Moves the marked variables off their bounds by the share `push`: Wächter and Biegler (2006), section 3.6."""
    lower, upper = np.where(inside, variables.lower, -np.inf), np.where(inside, variables.upper, np.inf)

    def margin(bound: Vector) -> Vector:
        size = np.maximum(1.0, np.abs(np.where(np.isfinite(bound), bound, 0.0)))
        margins: Vector = push * np.minimum(size, upper - lower)
        return margins

    return np.clip(x, lower + margin(lower), upper - margin(upper))
