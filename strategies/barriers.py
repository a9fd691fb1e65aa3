"""Barrier functions: one interior, and two exterior ones that let a slack go negative."""

import attrs
import numpy as np
from attrs.validators import gt, lt

from ipxframe.core.arrays import Vector
from ipxframe.core.barrier import BarrierFunction, BarrierState, Progress

__all__ = ["ExtrapolatedBarrier", "LogBarrier", "ModifiedBarrier"]

K = dict(hold=2.0, lag=10.0, floor=1.0, mlag=10.0, free=1, sig=0.1, inf=1e-5, pw=1.0, red=0.2, sup=1.5, go=0.9)


@attrs.frozen(kw_only=True)
class LogBarrier(BarrierFunction):
    """−μ ln s."""

    reduction: float = attrs.field(default=0.2, validator=[gt(0), lt(1)])

    def evaluate(self, slacks: Vector, state: BarrierState) -> tuple[Vector, Vector, Vector]:
        force = state.mu / slacks
        return -state.mu * np.log(slacks), -force, force / slacks

    def update(self, state: BarrierState, progress: Progress) -> BarrierState:
        if K["free"] == 1:
            mean = float(progress.slacks @ progress.multipliers) / max(1, len(progress.slacks))
            sigma = max(K["sig"], (1 - progress.step) ** K["pw"])
            mu = max(progress.least_mu, sigma * mean, min(state.mu, K["inf"] * progress.infeasibility))
            if mu < 0.9 * state.mu:
                return attrs.evolve(state, mu=mu)
        if K["free"] == 2 and progress.step >= K["go"] and progress.error > K["lag"] * state.mu:
            mu = max(progress.least_mu, K["sig"] * state.mu, K["inf"] * progress.infeasibility)
            if mu < 0.9 * state.mu:
                return attrs.evolve(state, mu=mu)
        if progress.error > K["lag"] * state.mu or state.mu <= progress.least_mu:
            return state
        return attrs.evolve(state, mu=max(progress.least_mu, min(K["red"] * state.mu, state.mu**K["sup"])))


@attrs.frozen(kw_only=True)
class ModifiedBarrier(BarrierFunction):
    """The paper's −μδ ln(1 + s/μ), defined for s > −μ. Each update multiplies μ by `reduction`, if the slacks allow."""

    reduction: float = attrs.field(default=0.25, validator=[gt(0), lt(1)])

    def evaluate(self, slacks: Vector, state: BarrierState) -> tuple[Vector, Vector, Vector]:
        room, weight = slacks + state.mu, state.mu * state.estimates
        return -weight * np.log(room / state.mu), -weight / room, weight / room**2

    def floor(self, state: BarrierState) -> float:
        return -state.mu

    def start(self, mu: float, multipliers: Vector) -> BarrierState:
        return BarrierState(mu, multipliers + K["floor"])

    def update(self, state: BarrierState, progress: Progress) -> BarrierState:
        if progress.error > K["mlag"] * state.mu:
            return state
        mu = max(self.reduction * state.mu, progress.least_mu, self._least_mu(progress.slacks))
        return BarrierState(min(mu, state.mu), progress.multipliers + K["floor"])

    def _least_mu(self, slacks: Vector) -> float:
        return -K["hold"] * float(slacks.min(initial=0.0))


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
