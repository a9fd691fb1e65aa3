"""A Newton direction as the `Line` that a step rule sees, and the iterate that a step along it reaches."""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from ipxframe.core.arrays import Vector, largest
from ipxframe.core.engine.iterate import Iterate, Point
from ipxframe.core.engine.newton import BarrierTerms, Direction, NewtonSystem
from ipxframe.core.interfaces.step import Line, State, Step, StepRule, Trial

# How far a multiplier may stray from −ψ′(s), as a factor: Wächter and Biegler (2006), equation (16).
_MULTIPLIER_SPREAD = 1e10
# A step this short, relative to the point, changes the functions by little more than their rounding.
_NEGLIGIBLE = 1e-11


@attrs.frozen(eq=False)
class NewtonTrial(Trial):
    line: NewtonLine
    point: Point
    s: Vector
    terms: BarrierTerms


@attrs.frozen(eq=False)
class NewtonLine(Line):
    """Trials from the length `undefined_from` on count as undefined, because a derivative was not finite there."""

    system: NewtonSystem
    direction: Direction
    undefined_from: float = np.inf

    @property
    def origin(self) -> Trial:
        iterate = self.system.iterate
        return Trial(self, 0.0, iterate.violation, iterate.point.f + self.system.terms.value)

    @cached_property
    def slope(self) -> float:
        gradient = self.system.iterate.point.derivatives.gradient
        slack_gradient = self.system.terms.slope + self.system.barrier.damping
        return float(gradient @ self.direction.dx + slack_gradient @ self.direction.ds)

    @property
    def mu(self) -> float:
        return self.system.barrier.state.mu

    @cached_property
    def negligible(self) -> bool:
        iterate = self.system.iterate
        return (
            largest(self.direction.dx / (1 + np.abs(iterate.point.x))) < _NEGLIGIBLE
            and largest(self.direction.ds / (1 + np.abs(iterate.s))) < _NEGLIGIBLE
        )

    @cached_property
    def _approach_rates(self) -> tuple[float, float]:
        """The largest share of its room to the boundary that a full step uses, for the slacks and the multipliers."""
        iterate = self.system.iterate
        primal = -self.direction.ds / self.system.barrier.headroom(iterate.s, self.system.terms)
        return float(primal.max(initial=0.0)), float((-self.direction.dnu / iterate.nu).max(initial=0.0))

    def longest(self, fraction: float) -> tuple[float, float]:
        primal, dual = self._approach_rates
        return fraction / max(primal, fraction), fraction / max(dual, fraction)

    def trial(self, length: float) -> NewtonTrial:
        iterate = self.system.iterate
        point = iterate.point.model.point(iterate.point.x + length * self.direction.dx)
        s = iterate.s + length * self.direction.ds
        # Raising a slack to its constraint's own lowers both the violation and the barrier.
        s[: point.p] = np.fmax(s[: point.p], -point.c[: point.p])
        with np.errstate(all="ignore"):
            terms = self.system.barrier.terms(s)
            violation, merit = point.violation_with(s), point.f + terms.value
        if length >= self.undefined_from or not np.isfinite(violation + merit):
            violation = merit = np.inf
        return NewtonTrial(line=self, length=length, violation=violation, merit=merit, point=point, s=s, terms=terms)

    def corrected(self, trial: Trial) -> NewtonLine:
        # Wächter and Biegler (2006), equation (27).
        assert isinstance(trial, NewtonTrial)
        used = trial.line.direction
        t, u = trial.length * used.t - trial.point.g, trial.length * used.u - (trial.point.c + trial.s)
        return NewtonLine(self.system, self.system.solve(used.m, used.pi, t, u), self.undefined_from)


@attrs.frozen(eq=False)
class Advance:
    """A step that was taken, and where it led."""

    system: NewtonSystem
    step: Step
    iterate: Iterate
    terms: BarrierTerms

    @property
    def newton_share(self) -> float:
        return 0.0 if self.system.factors.shift.primal else min(self.step.trial.length, self.step.dual_length)


def advance(lines: list[NewtonLine], rule: StepRule[State], state: State) -> tuple[Advance | None, State]:
    """Steps along the first line on which the rule accepts a point where all derivatives are finite."""
    for line in lines:
        while (choice := rule.choose(line, state))[0] is not None:
            taken = _taken(choice[0])
            if not taken.iterate.undefined():
                return taken, choice[1]
            if choice[0].trial.length >= line.undefined_from:
                break
            line = attrs.evolve(line, undefined_from=choice[0].trial.length)
    return None, state


def _taken(step: Step) -> Advance:
    """Equation (24), with each ν held within a wide band around −ψ′(s)."""
    trial = step.trial
    assert isinstance(trial, NewtonTrial)
    system, direction, central = trial.line.system, trial.line.direction, -trial.terms.slope
    nu = system.iterate.nu + step.dual_length * direction.dnu
    nu = np.minimum(np.maximum(nu, central / _MULTIPLIER_SPREAD), central * _MULTIPLIER_SPREAD)
    lam = system.iterate.lam + trial.length * direction.dlam
    return Advance(system, step, Iterate(trial.point, trial.s, lam, nu), trial.terms)
