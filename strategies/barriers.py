"""Barrier functions: one interior, and two exterior ones that let a slack go negative."""

import attrs
import numpy as np
from attrs.validators import gt, lt

from ipxframe.core.arrays import Vector
from ipxframe.core.interfaces.barrier import BarrierFunction, BarrierState, Progress

# μ stays above this share of the primal and dual residuals, so that it can't run far ahead of them.
_LEAST_SHARE_OF_INFEASIBILITY = 1e-5
# An exterior subproblem counts as solved when its error is within this many μ.
_SUBPROBLEM_TOLERANCE = 100.0


@attrs.frozen(kw_only=True)
class LogBarrier(BarrierFunction):
    """−μ ln s.

    After a good step μ follows the mean of s·ν, times at least `centring`. After a short or a shifted one it waits
    until its subproblem is roughly solved.
    """

    centring: float = attrs.field(default=0.1, validator=[gt(0), lt(1)])

    def evaluate(self, slacks: Vector, state: BarrierState) -> tuple[Vector, Vector, Vector]:
        force = state.mu / slacks
        return -state.mu * np.log(slacks), -force, force / slacks

    def update(self, state: BarrierState, progress: Progress) -> BarrierState:
        if progress.newton_share > 0.1 and progress.slacks.size:
            mean = float(progress.slacks @ progress.multipliers) / progress.slacks.size
            least = max(progress.least_mu, _LEAST_SHARE_OF_INFEASIBILITY * progress.infeasibility)
            mu = max(least, max(self.centring, 1 - progress.newton_share) * mean)
            if mu < 0.9 * state.mu:
                return attrs.evolve(state, mu=mu)
        return super().update(state, progress)


@attrs.frozen(kw_only=True)
class ModifiedBarrier(BarrierFunction):
    """The paper's −μδ ln(1 + s/μ), defined for s > −μ.

    Once a subproblem is roughly solved, μ is multiplied by `reduction` if the slacks allow, and δ becomes the
    multiplier μδ/(s + μ) plus `least_estimate`. Without that addition a constraint that looks inactive early on would
    lose its barrier for good.
    """

    reduction: float = attrs.field(default=0.25, validator=[gt(0), lt(1)])
    least_estimate: float = attrs.field(default=0.1, validator=gt(0))

    def evaluate(self, slacks: Vector, state: BarrierState) -> tuple[Vector, Vector, Vector]:
        room, weight = slacks + state.mu, state.mu * state.estimates
        return -weight * np.log(room / state.mu), -weight / room, weight / room**2

    def floor(self, state: BarrierState) -> float:
        return -state.mu

    def start(self, mu: float, multipliers: Vector) -> BarrierState:
        return BarrierState(mu, multipliers + self.least_estimate)

    def update(self, state: BarrierState, progress: Progress) -> BarrierState:
        if progress.error > _SUBPROBLEM_TOLERANCE * state.mu:
            return state
        # The most negative slack keeps half of its way to the pole.
        mu = max(self.reduction * state.mu, progress.least_mu, -2 * float(progress.slacks.min(initial=0.0)))
        return self.start(min(mu, state.mu), progress.multipliers)


@attrs.frozen(kw_only=True)
class ExtrapolatedBarrier(ModifiedBarrier):
    """The modified barrier down to s = −`junction`·μ, and its second-order Taylor polynomial below: it has no pole."""

    junction: float = attrs.field(default=0.9, validator=[gt(0), lt(1)])

    def evaluate(self, slacks: Vector, state: BarrierState) -> tuple[Vector, Vector, Vector]:
        anchor = np.maximum(slacks, -self.junction * state.mu)
        value, slope, curvature = super().evaluate(anchor, state)
        beyond = slacks - anchor
        return value + beyond * (slope + curvature * beyond / 2), slope + curvature * beyond, curvature

    def floor(self, state: BarrierState) -> float:
        return -np.inf
