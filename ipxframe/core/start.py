"""First iterates: cold, warm, and after a restoration."""

import numpy as np

from ipxframe.core.arrays import Mask, Vector, largest
from ipxframe.core.inertia import Shift
from ipxframe.core.iterate import Iterate, Point
from ipxframe.core.kkt import KktLayout
from ipxframe.core.linear import LinearSolver
from ipxframe.core.problem import Variables
from ipxframe.core.sparse import Sparse

K = dict(push=1e-2, slack=1e-2, nu=1.0, lsq=1, tied=1, wpush=1e-10, wtied=1, wbal=1.0, wmu=1e-3, wmax=1e-4)
_LARGEST_ESTIMATE = 1e3


def pushed_inside(x: Vector, variables: Variables, inside: Mask, push: float) -> Vector:
    """Moves the marked variables off their bounds by the share `push`: Wächter and Biegler (2006), section 3.6."""
    lower, upper = np.where(inside, variables.lower, -np.inf), np.where(inside, variables.upper, np.inf)

    def margin(bound: Vector) -> Vector:
        return push * np.minimum(np.maximum(1.0, np.abs(np.where(np.isfinite(bound), bound, 0.0))), upper - lower)

    return np.clip(x, lower + margin(lower), upper - margin(upper))


def _slacks(point: Point, least: float | Vector) -> Vector:
    """A guarded slack is the distance to its bound. Any other may overstate its room; the steps then mend that."""
    return np.maximum(-point.c, np.where(point.guarded, np.finfo(float).tiny ** 0.25, least))


def cold_iterate(point: Point, mu: float, solver: LinearSolver) -> Iterate:
    s = _slacks(point, K["slack"])
    nu = np.full(len(s), K["nu"]) if K["nu"] else mu / s
    return with_estimated_multipliers(Iterate(point, s, np.zeros(len(point.g)), nu), solver)


def centred_iterate(point: Point, mu: float) -> Iterate:
    s = _slacks(point, mu)
    return Iterate(point, s, np.zeros(len(point.g)), np.minimum(mu / s, 1e3))


def warm_iterate(point: Point, lam: Vector, nu: Vector, mu: float) -> Iterate:
    """Keeps the multipliers, and lifts the smaller of each pair s, ν until their product is at least μ."""
    least = mu / np.maximum(nu, np.sqrt(mu) * K["wbal"])
    if point.guarded.any():
        variables, p = point.model.problem.variables, point.p
        widths = (variables.upper - variables.lower)[point.model.bounded]
        lift = np.maximum(np.minimum(least[p:], widths / 10) + point.c[p:], 0.0) * point.guarded[p:]
        point = point.model.point(point.x - point.spread_over_bounded(point.model.bound_signs * lift))
    s = _slacks(point, least)
    return Iterate(point, s, lam, np.maximum(nu, mu / s))


def with_estimated_multipliers(iterate: Iterate, solver: LinearSolver) -> Iterate:
    """The least-squares λ, unless it is wild: Wächter and Biegler (2006), equation (36)."""
    point = iterate.point
    n, m, p = len(point.x), len(point.g), point.p
    if not m or not K["lsq"] or iterate.undefined():
        return iterate
    hessian, jg, jh = iterate.hessian.pattern, point.derivatives.jg, point.derivatives.jh
    layout = KktLayout.shared(hessian, jg.pattern, jh.pattern, solver, point.model.problem.variables.discrete.indices)
    matrix = layout.assemble(Sparse(hessian, np.zeros(len(hessian))), jg, jh, np.ones(n), np.ones(p))
    factors = matrix.factorise(Shift())
    if factors.inertia != (n, m, 0):
        return iterate
    lam = factors.factorisation.solve(np.concatenate([-iterate.lagrangian_gradient, np.zeros(m + p)]))[n : n + m]
    return Iterate(point, iterate.s, lam, iterate.nu) if largest(lam) <= _LARGEST_ESTIMATE else iterate
