"""A point's residuals in the problem's own sizes, which no choice of units changes."""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.core.engine.formulation import Formulation
from ipxframe.core.engine.iterate import Iterate, Point
from ipxframe.core.reformulations.checked import SparseProblem
from ipxframe.core.reformulations.rescaled import Units, powers_of_two, row_units
from ipxframe.core.sparse import Sparse, stacked, sum_by

# Forces that cancel to this share are balanced.
_BALANCED = 1e-6
# An objective that tends to zero keeps this share of its curvature's size.
_OF_CURVATURE = 1e-6
# In the new units a row's terms add up to this, so that a line search keeps near it.
_ROW = 64.0
_ROUNDING, _PROBE = 1e-14, 1e-3


class Sizes(NamedTuple):
    """`gain` is what the objective may still fall by, and `objective` the size of its terms, both unscaled.

    `breach` is the largest violation, as a share of the terms of its row or of the size of its variable.
    """

    units: Units
    objective: float
    gain: float
    breach: float


class Floors(NamedTuple):
    """The least sizes of the objective and of each row, unscaled, for those that tend to zero."""

    objective: float
    rows: Vector


def sizes_at_start(formulation: Formulation) -> Floors:
    """At most 1. An objective that is level at zero there counts as 1."""
    point, variables = formulation.first, formulation.model.problem.variables
    steps = np.abs(np.clip(variables.start, variables.lower, variables.upper))
    rows = _row_sizes(*_tangents(point), point.x, steps) / formulation.row_scales
    return Floors(min(1.0, _objective_size(point) / formulation.objective_scale or 1.0), np.fmin(rows, 1.0))


def sizes_at(formulation: Formulation, iterate: Iterate, floors: Floors, outer: Units, is_solved: bool) -> Sizes:
    """Of a problem that is in the `outer` units, and the answer is not. The multipliers count only if it `is_solved`.

    NumPy's warnings must be off.
    """
    point, scale = iterate.point, formulation.objective_scale / outer.objective
    x, variables, row_scales = point.x, point.model.problem.variables, formulation.row_scales / outer.rows
    c, width, (jacobian, values) = point.c + point.model.margins, variables.upper - variables.lower, _tangents(point)
    rows, columns, slopes = jacobian.pattern.rows, jacobian.pattern.columns, np.abs(jacobian.values)

    def row_sizes(steps: Vector) -> Vector:
        return np.maximum(_row_sizes(jacobian, values, x, steps), floors.rows * row_scales)

    # How far a variable must move to matter in all of its rows.
    span = np.zeros(len(x))
    np.fmax.at(span, columns, np.where(slopes > 0, row_sizes(np.abs(x))[rows] / slopes, 0.0))
    span[span == 0] = np.inf
    forces, gain = np.abs(point.derivatives.gradient), 0.0
    curvature = _curvature(iterate) if is_solved else np.zeros(len(x))
    size = max(
        _objective_size(point) + _OF_CURVATURE * float(np.abs(curvature) @ (x * x * (width > 0))),
        floors.objective * scale,
    )
    near = np.maximum(np.abs(x), np.fmin.reduce([width, span, size / forces, 1 / outer.variables]))
    broken = np.concatenate([np.abs(point.g), c])
    # What is left of a row whose variables are fixed, or of terms that cancel, has no size to be held against.
    broken[: len(values)] *= (sum_by(rows, slopes, len(values)) > 0) & (broken[: len(values)] > _ROUNDING * row_scales)
    shares = broken / np.append(row_sizes(near), near[point.model.bounded])
    if is_solved:
        weights, residual = np.abs(np.append(iterate.lam, iterate.nu[: point.p])), iterate.lagrangian_gradient
        forces = forces + sum_by(columns, slopes * weights[rows], len(x))
        room = np.abs(np.where(residual > 0, x - variables.lower, variables.upper - x))
        reach = np.fmin(room, np.where(curvature > 0, np.abs(residual) / curvature, np.inf))
        reach = np.where(reach < np.inf, reach, np.maximum(np.abs(x), span))
        gains = np.where(np.abs(residual) > _BALANCED * forces, np.abs(residual) * reach, 0.0)
        gain = float(gains.sum() + iterate.nu @ np.maximum(-c, 0.0))
        span = np.where(gains > _BALANCED * size, np.maximum(span, reach), span)

    steps = np.maximum(np.abs(x), np.fmin.reduce([width, span, size / forces, np.sqrt(size / np.abs(curvature))]))
    steps = np.where(steps < np.inf, steps, near)
    units = Units(
        powers_of_two(steps) * outer.variables,
        float(powers_of_two(size / scale)),
        row_units(row_sizes(steps) / row_scales, _ROW),
    )
    return Sizes(units, size / scale, gain / scale, float(shares[broken > 0].max(initial=0.0)))


def is_feasible(
    problem: SparseProblem, x: Vector, tolerance: float, judged: Mask, excused: Vector | float = 0.0
) -> bool:
    """A row whose terms are below 1 gets that share of the tolerance, and none must beat the rounding of its terms.

    The Engine has answered for the rows that have a slope in a `judged` variable, and for the `excused` amounts.
    """
    g, h, variables = problem.equalities(x), problem.inequalities(x), problem.variables
    broken = np.maximum(np.append(np.abs(g), h) - excused, 0.0)
    if not broken.any() or not np.isfinite(broken).all():
        return not broken.any()
    jacobian = stacked(problem.equality_jacobian(x), problem.inequality_jacobian(x))
    jacobian.values[~np.isfinite(jacobian.values)] = 0.0
    near = np.maximum(np.abs(x), np.minimum(variables.upper - variables.lower, 1.0))
    sizes = _row_sizes(jacobian, np.append(g, h), x, near)
    is_judged = (
        sum_by(jacobian.pattern.rows, np.abs(jacobian.values) * judged[jacobian.pattern.columns], len(sizes)) > 0
    )
    return bool(
        (broken <= np.maximum(tolerance * np.where(is_judged, 1.0, np.minimum(sizes, 1.0)), _ROUNDING * sizes)).all()
    )


def _objective_size(point: Point) -> float:
    return abs(point.f) + float(np.abs(point.derivatives.gradient * point.x).sum())


def _tangents(point: Point) -> tuple[Sparse, Vector]:
    values = np.append(point.g, (point.c + point.model.margins)[: point.p])
    return stacked(point.derivatives.jg, point.derivatives.jh), values


def _row_sizes(jacobian: Sparse, values: Vector, x: Vector, steps: Vector) -> Vector:
    """Of each row's tangent plane: its constant, and its terms for variables as large as the `steps`."""
    terms = sum_by(jacobian.pattern.rows, np.abs(jacobian.values) * steps[jacobian.pattern.columns], len(values))
    return np.asarray(terms + np.abs(values - jacobian.times(x)))


def hessian_diagonal(iterate: Iterate) -> Vector:
    """Without an update of low rank."""
    pattern = iterate.hessian.pattern
    on = pattern.rows == pattern.columns
    return sum_by(pattern.rows[on], iterate.hessian.values[on], len(iterate.point.x))


def _curvature(iterate: Iterate) -> Vector:
    """The diagonal of the Lagrangian's Hessian. A quasi-Newton one starts in the wrong units, so it is measured."""
    point = iterate.point
    if point.model.problem.has_exact_hessian:
        return hessian_diagonal(iterate)
    residual, variables = iterate.lagrangian_gradient, point.model.problem.variables
    room = np.abs(np.where(residual > 0, point.x - variables.lower, variables.upper - point.x))
    step = -np.sign(residual) * _PROBE * np.minimum(room, np.maximum(np.abs(point.x), 1.0))
    if (moved := point.model.point(point.x + step)).undefined():
        return np.zeros(len(step))
    change = attrs.evolve(iterate, point=moved).lagrangian_gradient - residual
    return np.where(step != 0, np.abs(change / step), 0.0)
