"""First iterates: cold, warm, and after a restoration."""

import numpy as np

from ipxframe.core.arrays import Vector, largest
from ipxframe.core.engine.formulation import COLD_PUSH, pushed_inside
from ipxframe.core.engine.iterate import Iterate, Point
from ipxframe.core.engine.line import Advance
from ipxframe.core.engine.newton import kkt_layout
from ipxframe.core.interfaces.inertia import Shift
from ipxframe.core.linear import LinearSolver
from ipxframe.core.sparse import Sparse

_LEAST_COLD_SLACK = 1e-2
# A warm start's μ is this share of its residuals, but no more than the second.
_WARM_MU_SHARE, _LARGEST_WARM_MU = 1e-3, 1e-4
# An exterior barrier needs less, since its steps may cross the boundary.
_EXTERIOR_SHARE = 0.3
_LARGEST_ESTIMATE = 1e3
# If the bounds cut the first step this short, μ is too small for the problem's forces, and grows by the second factor.
_CRAMPED, _WIDER_MU = 0.03, 100.0
# With linear constraints a new start risks little, so it is enough that the primal or the dual step is this short.
_CRAMPED_IF_LINEAR = 0.1
# The room of that start, in mean moves of a slack. Too much costs an iteration or two, and too little costs dozens.
_ROOM = 2.0


def _slacks(point: Point, least: float | Vector) -> Vector:
    """A guarded slack is the distance to its bound. Any other may overstate its room; the steps then mend that."""
    return np.maximum(-point.c, np.where(point.guarded, np.finfo(float).tiny ** 0.25, least))


def centred_iterate(point: Point, mu: float, least_slacks: Vector | None = None) -> Iterate:
    """Slacks that fit the point, at least μ by default, and multipliers that put every product s·ν at μ."""
    s = _slacks(point, mu if least_slacks is None else least_slacks)
    return Iterate(point, s, np.zeros(len(point.g)), np.minimum(mu / s, _LARGEST_ESTIMATE))


def cold_iterate(point: Point, mu: float, solver: LinearSolver) -> Iterate:
    """A bound that may be crossed gets the slack that it would have if the start had been pushed inside."""
    model, variables = point.model, point.model.problem.variables
    pushed = pushed_inside(point.x, variables, np.ones(len(variables), dtype=np.bool_), COLD_PUSH)
    of_bounds = model.bound_signs * (point.x - pushed)[model.bounded] - point.c[point.p :]
    least = np.concatenate([np.full(point.p, _LEAST_COLD_SLACK), np.maximum(of_bounds, np.finfo(float).eps)])
    return with_estimated_multipliers(centred_iterate(point, mu, least), solver)


def wider_start(first: Advance, solver: LinearSolver) -> tuple[Iterate, float] | None:
    """Another cold iterate and its μ, if the `first` step shows that the bounds cramp this one."""
    system, lengths = first.system, first.step.trial.line.longest(1.0)
    point, mu = system.iterate.point, system.barrier.state.mu
    if min(lengths) < _CRAMPED_IF_LINEAR and _looks_linear(first):
        # As Mehrotra's start, it takes the sizes of the slacks and the multipliers from a Newton direction.
        direction, variables = system.predictor(), point.model.problem.variables
        room = _ROOM * float(np.abs(direction.ds).mean())
        margins = np.minimum(room, (variables.upper - variables.lower) / 4)
        moved = point.model.point(np.clip(point.x, variables.lower + margins, variables.upper - margins))
        slacks = np.append(np.full(point.p, room), margins[point.model.bounded])
        roomy_mu = max(mu, float(slacks.mean() * np.abs(direction.dnu).mean()))
        if not (iterate := centred_iterate(moved, roomy_mu, slacks)).undefined():
            return with_estimated_multipliers(iterate, solver), roomy_mu
    return (cold_iterate(point, _WIDER_MU * mu, solver), _WIDER_MU * mu) if max(lengths) < _CRAMPED else None


def _looks_linear(step: Advance) -> bool:
    """Whether the constraints kept their slopes, and the objective showed no negative curvature."""
    before, after = step.system.iterate.point.derivatives, step.iterate.point.derivatives
    pairs = (before.jg, after.jg), (before.jh, after.jh)
    return not step.system.factors.is_shifted and all(np.array_equal(a.values, b.values) for a, b in pairs)


def warm_iterate(point: Point, lam: Vector, nu: Vector, least_mu: float, interior: bool) -> tuple[Iterate, float]:
    """Keeps the multipliers, picks a μ to suit the residuals, and lifts the smaller of each s and ν until s·ν ≥ μ."""
    kept = Iterate(point, np.maximum(-point.c, 0.0), lam, nu)
    error = max(largest(point.g), largest(kept.slack_residual), largest(kept.lagrangian_gradient))
    mu = max(least_mu, min(_WARM_MU_SHARE * error, _LARGEST_WARM_MU) * (1 if interior else _EXTERIOR_SHARE))
    least = mu / np.maximum(nu, np.sqrt(mu))
    if point.guarded.any():
        model, p = point.model, point.p
        widths = (model.problem.variables.upper - model.problem.variables.lower)[model.bounded]
        lift = np.maximum(np.minimum(least[p:], widths / 10) + point.c[p:], 0.0) * point.guarded[p:]
        point = model.point(point.x - point.spread_over_bounded(model.bound_signs * lift))
    s = _slacks(point, least)
    return Iterate(point, s, lam, np.maximum(nu, mu / s)), mu


def with_estimated_multipliers(iterate: Iterate, solver: LinearSolver) -> Iterate:
    """The least-squares λ, unless it is wild: Wächter and Biegler (2006), equation (36)."""
    point = iterate.point
    n, m, p = len(point.x), len(point.g), point.p
    if not m or iterate.undefined():
        return iterate
    hessian, jg, jh = iterate.hessian.pattern, point.derivatives.jg, point.derivatives.jh
    layout = kkt_layout(iterate, solver)
    matrix = layout.assemble(Sparse(hessian, np.zeros(len(hessian))), jg, jh, np.ones(n), np.ones(p))
    factors = matrix.factorise(Shift())
    if factors.inertia != (n, m, 0):
        return iterate
    lam = factors.factorisation.solve(np.concatenate([-iterate.lagrangian_gradient, np.zeros(m + p)]))[n : n + m]
    return Iterate(point, iterate.s, lam, iterate.nu) if largest(lam) <= _LARGEST_ESTIMATE else iterate
