"""Barrier functions: one interior, and two exterior ones that let a slack go negative."""

import attrs
import numpy as np
from attrs.validators import gt, lt

from ipxframe.core.arrays import Vector
from ipxframe.core.interfaces.barrier import BarrierFunction, BarrierState, Progress

# μ stays above this share of the primal and dual residuals, so that it can't run far ahead of them.
_LEAST_SHARE_OF_INFEASIBILITY = 1e-5
# Below this μ the active set has mostly settled. So μ may fall faster, by the second factor, and run further ahead.
_LATE_MU, _LATE_SPEED, _LATE_SHARE_OF_INFEASIBILITY = 1e-4, 5.0, 1e-7
# An exterior subproblem counts as solved when its error is within this many μ.
_SUBPROBLEM_TOLERANCE = 100.0
# The share of a full Newton step that lets μ fall at once.
_GOOD_STEP = 0.1
# An exterior step aims at no less than this share of the present products s·ν.
_LEAST_CENTRING = 0.01


@attrs.frozen(kw_only=True)
class LogBarrier(BarrierFunction):
    """−μ ln s.

    After a good step μ follows the mean of s·ν, times at least `centring`, or a fifth of that near the end. After a
    short or a shifted one it waits until its subproblem is roughly solved.
    """

    centring: float = attrs.field(default=0.1, validator=[gt(0), lt(1)])

    def evaluate(self, slacks: Vector, state: BarrierState) -> tuple[Vector, Vector, Vector]:
        force = state.mu / slacks
        return -state.mu * np.log(slacks), -force, force / slacks

    def update(self, state: BarrierState, progress: Progress) -> BarrierState:
        if progress.newton_share > _GOOD_STEP and progress.slacks.size:
            mean = float(progress.slacks @ progress.multipliers) / progress.slacks.size
            is_late = state.mu < _LATE_MU
            share = _LATE_SHARE_OF_INFEASIBILITY if is_late else _LEAST_SHARE_OF_INFEASIBILITY
            centring = max(self.centring / _LATE_SPEED if is_late else self.centring, 1 - progress.newton_share)
            mu = max(progress.least_mu, share * progress.infeasibility, centring * mean)
            if mu < 0.9 * state.mu:
                return attrs.evolve(state, mu=mu)
        return super().update(state, progress)


@attrs.frozen(kw_only=True)
class ModifiedBarrier(BarrierFunction):
    """The paper's −μδ ln(1 + s/μ), defined for s > −μ.

    After a good step, or once a subproblem is roughly solved, μ is multiplied by `reduction` as far as the slacks
    allow, and δ becomes the multiplier plus at most `least_estimate`. That addition, times μ, is the product s·ν that
    the next step aims at. Without it a constraint that looks inactive early on would lose its barrier for good.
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
        is_good = progress.newton_share > _GOOD_STEP
        is_solved = progress.error <= _SUBPROBLEM_TOLERANCE * state.mu
        if not (is_good or is_solved):
            return state
        # The μ whose addition to δ would give the product that is wanted.
        mean = float(np.abs(progress.slacks) @ progress.multipliers) / max(1, progress.slacks.size)
        wanted = max(_LEAST_CENTRING, 1 - progress.newton_share) * mean / self.least_estimate if is_good else np.inf
        wanted = max(wanted, _LEAST_SHARE_OF_INFEASIBILITY * progress.infeasibility)
        wanted = max(min(wanted, self.reduction * state.mu if is_solved else state.mu), progress.least_mu)
        mu = min(state.mu, max(wanted, self._least_next_mu(state, progress)))
        return BarrierState(mu, progress.multipliers + self.least_estimate * min(1.0, wanted / mu))

    def _least_next_mu(self, state: BarrierState, progress: Progress) -> float:
        # The most negative slack keeps half of its way to the pole.
        return max(self.reduction * state.mu, -2 * float(progress.slacks.min(initial=0.0)))


@attrs.frozen(kw_only=True)
class ExtrapolatedBarrier(ModifiedBarrier):
    """The modified barrier down to s = −`junction`·μ, and its second-order Taylor polynomial below: it has no pole.

    So μ need not wait for the negative slacks. It follows the products s·ν, and those slacks start again from zero.
    """

    junction: float = attrs.field(default=0.9, validator=[gt(0), lt(1)])

    def evaluate(self, slacks: Vector, state: BarrierState) -> tuple[Vector, Vector, Vector]:
        anchor = np.maximum(slacks, -self.junction * state.mu)
        value, slope, curvature = super().evaluate(anchor, state)
        beyond = slacks - anchor
        return value + beyond * (slope + curvature * beyond / 2), slope + curvature * beyond, curvature

    def floor(self, state: BarrierState) -> float:
        return -np.inf

    def least_slack(self, state: BarrierState) -> float:
        return 0.0

    def _least_next_mu(self, state: BarrierState, progress: Progress) -> float:
        return 0.0
