"""The Newton system of the barrier subproblem, the paper's (15), and its predictor and corrector directions."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from ipxframe.core.arrays import Mask, Vector, largest
from ipxframe.core.engine.curvature import downward_force
from ipxframe.core.engine.iterate import Iterate
from ipxframe.core.engine.kkt import KktFactors, KktLayout, KktMatrix
from ipxframe.core.interfaces.barrier import BarrierFunction, BarrierState, Progress
from ipxframe.core.linear import LinearSolver

# A step of negative curvature moves a variable by at most the first share of its size, and uses at most the second
# share of a slack's room.
_ESCAPE_SIZE, _ESCAPE_ROOM = 0.1, 0.5
# Wächter and Biegler (2006), section 3.7.
_DAMPING = 1e-5


@attrs.frozen(eq=False)
class BarrierTerms:
    """A barrier at given slacks, in the form (s + μ)ν = μδ of the paper's (16) that suits any barrier.

    Newton's method on ν = −ψ′(s) gives `room`·dν + ν·ds = `target` − `room`·ν, with room = −ψ′/ψ″ and
    target = −ψ′·room. These are s and μ for the logarithmic barrier, and s + μ and μδ for the modified one.
    """

    value: float
    slope: Vector
    room: Vector

    @cached_property
    def target(self) -> Vector:
        return -self.slope * self.room


@attrs.frozen(eq=False)
class Barrier:
    """A barrier function in one state. The `guarded` slacks get a logarithmic barrier, which keeps them positive."""

    function: BarrierFunction
    state: BarrierState
    guarded: Mask

    @property
    def damping(self) -> float:
        """A slight price on every slack, without which the barrier would push an idle variable to infinity."""
        return _DAMPING * self.state.mu

    def headroom(self, s: Vector, terms: BarrierTerms) -> Vector:
        """How far each slack may fall in one step. With no floor, that is as far as Newton's model of ψ′ holds."""
        floor = self.function.floor(self.state)
        return terms.room if floor == -np.inf else s - np.where(self.guarded, 0.0, floor)

    def terms(self, s: Vector) -> BarrierTerms:
        value, slope, curvature = self.function.evaluate(s, self.state)
        room = -slope / curvature
        if self.function.floor(self.state) < 0 and self.guarded.any():
            kept = np.where(self.guarded, s, 1.0)
            value = np.where(self.guarded, -self.state.mu * np.log(kept), value)
            slope = np.where(self.guarded, -self.state.mu / kept, slope)
            room = np.where(self.guarded, kept, room)
        return BarrierTerms(float(value.sum() + self.damping * s.sum()), slope, room)

    def updated(self, iterate: Iterate, terms: BarrierTerms, newton_share: float, least_mu: float) -> Barrier:
        """The barrier for the next step; this one itself if nothing changes."""
        # Large multipliers make large rounding errors: Wächter and Biegler (2006), equation (6).
        count = max(1, len(iterate.lam) + len(iterate.nu))
        dual_scale = max(1.0, float(np.abs(iterate.lam).sum() + iterate.nu.sum()) / count / 100)
        infeasibility = max(
            largest(iterate.point.g), largest(iterate.slack_residual), largest(iterate.lagrangian_gradient) / dual_scale
        )
        progress = Progress(
            slacks=iterate.s,
            multipliers=iterate.nu,
            error=max(infeasibility, largest(terms.room * iterate.nu - terms.target) / dual_scale),
            infeasibility=infeasibility,
            newton_share=newton_share,
            least_mu=least_mu,
        )
        state = self.function.update(self.state, progress)
        return self if state is self.state else Barrier(self.function, state, self.guarded)


@attrs.frozen(eq=False)
class Direction:
    """A solution of (15), and the right sides m, π, t and u of (16) that gave it."""

    dx: Vector
    ds: Vector
    dlam: Vector
    dnu: Vector
    m: Vector
    pi: Vector
    t: Vector
    u: Vector


def kkt_layout(iterate: Iterate, solver: LinearSolver) -> KktLayout:
    derivatives, fixable = iterate.point.derivatives, iterate.point.model.problem.variables.discrete.indices
    return KktLayout.shared(iterate.hessian.pattern, derivatives.jg.pattern, derivatives.jh.pattern, solver, fixable)


def kkt_matrix(iterate: Iterate, terms: BarrierTerms, solver: LinearSolver) -> KktMatrix:
    point, p, layout = iterate.point, iterate.point.p, kkt_layout(iterate, solver)
    hessian, jg, jh = iterate.hessian, point.derivatives.jg, point.derivatives.jh
    bound_curvature = point.spread_over_bounded(iterate.nu[p:] / terms.room[p:])
    return layout.assemble(hessian, jg, jh, bound_curvature, terms.room[:p] / iterate.nu[:p])


@attrs.frozen(eq=False)
class NewtonSystem:
    """System (15) at one iterate, factorised once for every direction that is needed there."""

    iterate: Iterate
    barrier: Barrier
    terms: BarrierTerms
    factors: KktFactors

    def predictor(self) -> Direction:
        """Equation (20)."""
        iterate = self.iterate
        pi = self.terms.target - self.terms.room * iterate.nu
        m = iterate.point.jc_transposed_times(np.full(len(pi), self.barrier.damping)) - iterate.lagrangian_gradient
        return self.solve(m, pi, -iterate.point.g, -iterate.slack_residual)

    def corrector(self, predictor: Direction) -> Direction:
        """Equation (22): the predictor, with the product ds∘dν that it left out of π."""
        return self.solve(predictor.m, predictor.pi - predictor.ds * predictor.dnu, predictor.t, predictor.u)

    def recentred(self, direction: Direction, primal: float, dual: float) -> Direction:
        """Gondzio's (1996) corrector: pulls in the products that these step lengths would take off target."""
        target = self.terms.target
        products = (self.terms.room + primal * direction.ds) * (self.iterate.nu + dual * direction.dnu)
        mend = np.maximum(np.clip(products, target / 10, target * 10) - products, -10 * target)
        return self.solve(direction.m, direction.pi + mend, direction.t, direction.u)

    def parted(self, direction: Direction) -> Direction:
        """`direction` with a push apart for the twins that needed a shift."""
        matrix, point = self.factors.matrix, self.iterate.point
        if self.factors.local is None:
            return direction
        twins, variables = matrix.layout.twins, point.model.problem.variables
        room = np.minimum(point.x - variables.lower, variables.upper - point.x)[twins.places]
        lacking = twins.parting(direction.dx[twins.places], room, self.factors.local[twins.places] > 0)
        if not lacking.any():
            return direction
        curvature, m = matrix.values[matrix.layout.diagonal_slots[: len(point.x)]], direction.m.copy()
        m[twins.places] += (curvature + self.factors.primal_shift)[twins.places] * lacking
        return self.solve(m, direction.pi, direction.t, direction.u)

    def off_saddle(self, direction: Direction) -> Direction | None:
        """`direction` plus a moderate step of negative curvature, if there is any."""
        force = downward_force(self.factors, self.shape)
        if force is None:
            return None
        away, length = self.moderate(force)
        force = np.copysign(length, away.dx @ direction.dx) * force
        return self.solve(direction.m + force, direction.pi, direction.t, direction.u)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of variables, and that of the rows of the factorised matrix."""
        point = self.iterate.point
        return len(point.x), len(point.x) + len(point.g) + point.p

    def moderate(self, force: Vector) -> tuple[Direction, float]:
        """The direction of this force alone, and a length that is safe both ways."""
        point, nothing = self.iterate.point, np.zeros_like(self.iterate.s)
        away = self.solve(force, nothing, np.zeros_like(point.g), nothing)
        reach = max(
            largest(away.dx / np.maximum(1.0, np.abs(point.x))) / _ESCAPE_SIZE,
            largest(away.ds / self.terms.room) / _ESCAPE_ROOM,
        )
        return away, 1 / reach

    def solve(self, m: Vector, pi: Vector, t: Vector, u: Vector) -> Direction:
        iterate, point, room = self.iterate, self.iterate.point, self.terms.room
        n, p, nu = len(point.x), point.p, iterate.nu
        bound_pull = point.model.bound_signs * (pi[p:] - nu[p:] * u[p:]) / room[p:]
        first_rows = m - point.spread_over_bounded(bound_pull)
        solution = self._reachable_solution(np.concatenate([first_rows, t, u[:p] - pi[:p] / nu[:p]]))
        dx, dlam, general_dnu = solution[:n], solution[n : n + len(t)], solution[n + len(t) :]
        ds = u - point.jc_times(dx)
        ds[:p] += self.factors.shift.dual * general_dnu
        dnu = np.concatenate([general_dnu, (pi[p:] - nu[p:] * ds[p:]) / room[p:]])
        return Direction(dx, ds, dlam, dnu, m, pi, t, u)

    def _reachable_solution(self, right_side: Vector) -> Vector:
        """Dependent equalities contradict each other once linearised, and a dual shift turns what they miss by into a
        step in λ of that over the shift. So their right side is first cut down to what a step can reach."""
        point, factors = self.iterate.point, self.factors
        solution, rows = factors.factorisation.solve(right_side), slice(len(point.x), len(point.x) + len(point.g))
        if not (factors.shift.dual and point.g.size):
            return solution
        right_side[rows] += factors.shift.dual * solution[rows]
        return factors.factorisation.solve(right_side)
