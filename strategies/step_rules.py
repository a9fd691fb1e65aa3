"""Step rules."""

import attrs
import numpy as np
from attrs.validators import ge, gt, lt

from ipxframe.core.interfaces.step import Line, Step, StepRule, Trial

_SHORTEST_STEP = 1e-12
# As multiples of the first violation, or of 1. Wächter and Biegler allow 1e4, from where a run often can't get back.
_SMALL_VIOLATION, _LARGEST_VIOLATION = 1e-4, 10.0
# A lower violation alone would admit any merit, and so a leap far out along the constraints.
_LARGEST_RISE = 100.0
# An acceptable step is corrected down to the first violation, or the share of the present one. Each correction costs a
# back-solve, so it must keep the third share of the length, and leave at most the fourth of the violation.
_SLIGHT_VIOLATION, _ENOUGH, _KEPT_LENGTH, _WORTHWHILE = 1e-7, 0.1, 0.8, 0.7
# Below this μ, a step with less than that violation stays as it is. Held to the constraints, each next step would have
# to lower the merit, and so creep along a valley that the barrier no longer widens.
_FINAL_MU, _HARMLESS = 1e-8, 1e-3
_ROUNDING = 10 * float(np.finfo(float).eps)

# The constants of Wächter and Biegler (2006), by the equation that uses them.
_VIOLATION_MARGIN, _MERIT_MARGIN = 1e-5, 1e-8  # (18)
_SLOPE_EXPONENT, _VIOLATION_EXPONENT = 2.3, 1.1  # (19)
_ARMIJO = 1e-8  # (20)
_GIVE_UP_MARGIN = 0.05  # (23)
_CORRECTION_GAIN = 0.99  # step


@attrs.frozen(kw_only=True)
class FractionToBoundary(StepRule[None]):
    """The paper's rule: go `fraction` of the way to the boundary. It backs off only where the problem is undefined."""

    fraction: float = attrs.field(default=0.995, validator=[gt(0), lt(1)])

    def start(self, violation: float) -> None:
        return None

    def choose(self, line: Line, state: None) -> tuple[Step | None, None]:
        length, dual_length = line.longest(self.fraction)
        while length > _SHORTEST_STEP:
            trial = line.trial(length)
            if np.isfinite(trial.merit):
                return Step(trial, dual_length), None
            length /= 2
        return None, None


@attrs.frozen
class _Filter:
    """Pairs (violation, merit) that a trial must beat in one or the other, and the range of violations that matters."""

    small_violation: float
    largest_violation: float
    entries: tuple[tuple[float, float], ...] = ()
    resets_left: int = 5

    def admits(self, trial: Trial) -> bool:
        return trial.violation < self.largest_violation and all(_beats(trial, *entry) for entry in self.entries)


@attrs.frozen(kw_only=True)
class FilterLineSearch(StepRule[_Filter]):
    """The filter line search of Wächter and Biegler (2006), with up to `corrections` second-order corrections.

    A step goes at most max(`fraction`, 1 − μ) of the way to the boundary.
    """

    fraction: float = attrs.field(default=0.99, validator=[gt(0), lt(1)])
    corrections: int = attrs.field(default=4, validator=ge(0))

    def start(self, violation: float) -> _Filter:
        return _Filter(_SMALL_VIOLATION * max(1.0, violation), _LARGEST_VIOLATION * max(1.0, violation))

    def forget(self, state: _Filter) -> _Filter:
        return attrs.evolve(state, entries=())

    def choose(self, line: Line, state: _Filter) -> tuple[Step | None, _Filter]:
        fraction = min(max(self.fraction, 1 - line.mu), 1 - 1e-8)
        length = longest = line.longest(fraction)[0]
        shortest = _shortest_useful(line, state)
        while length >= shortest:
            trial = line.trial(length)
            after = _accept(line, length, trial, state)
            if after is None and length == longest:
                trial, after = self._correct(line, trial, fraction, state)
            elif after is not None and length == longest:
                trial, after = self._straightened(line, trial, fraction, state, after)
            if after is not None:
                return Step(trial, trial.line.longest(fraction)[1]), after
            length /= 2
        if state.entries and state.resets_left and line.origin.violation <= 100 * state.small_violation:
            # So close to feasible, old entries block more than they protect, and a restoration would undo much work.
            return self.choose(line, attrs.evolve(state, entries=(), resets_left=state.resets_left - 1))
        return None, state

    def _correct(self, line: Line, first: Trial, fraction: float, state: _Filter) -> tuple[Trial, _Filter | None]:
        trial = first
        if line.origin.violation <= first.violation < np.inf and first.violation > 0:
            for _ in range(self.corrections):
                bent, previous = line.corrected(trial), trial
                trial = bent.trial(bent.longest(fraction)[0])
                if (after := _accept(line, first.length, trial, state)) is not None:
                    return trial, after
                if trial.violation > _CORRECTION_GAIN * previous.violation:
                    break
        return trial, None

    def _straightened(
        self, line: Line, first: Trial, fraction: float, state: _Filter, after: _Filter
    ) -> tuple[Trial, _Filter]:
        """Also corrects an acceptable step that raises the violation, which in a curved valley would wander off."""
        trial, least = first, _HARMLESS if line.mu < _FINAL_MU else _SLIGHT_VIOLATION
        for _ in range(self.corrections if first.violation > max(line.origin.violation, least) else 0):
            bent = line.corrected(trial)
            if (length := bent.longest(fraction)[0]) < _KEPT_LENGTH * first.length:
                break
            next_trial = bent.trial(length)
            if next_trial.violation > _WORTHWHILE * trial.violation:
                break
            if (next_after := _accept(line, first.length, next_trial, state)) is None:
                break
            trial, after = next_trial, next_after
            if trial.violation <= max(_ENOUGH * line.origin.violation, _SLIGHT_VIOLATION):
                break
        return trial, after


def _beats(trial: Trial, violation: float, merit: float) -> bool:
    return trial.violation < violation or trial.merit <= merit + _ROUNDING * abs(merit)


def _switching_length(line: Line) -> float:
    """Equation (19): past this length the step promises so much merit that the merit alone judges it."""
    if line.slope >= 0:
        return np.inf
    return float(line.origin.violation**_VIOLATION_EXPONENT / min(max(-line.slope, 1e-100), 1e100) ** _SLOPE_EXPONENT)


def _shortest_useful(line: Line, state: _Filter) -> float:
    """Equation (23)."""
    shortest = _VIOLATION_MARGIN
    if line.slope < 0:
        shortest = min(shortest, _MERIT_MARGIN * line.origin.violation / -line.slope)
    if line.origin.violation <= state.small_violation:
        shortest = min(shortest, _switching_length(line))
    return max(_GIVE_UP_MARGIN * shortest, _SHORTEST_STEP)


def _accept(line: Line, length: float, trial: Trial, state: _Filter) -> _Filter | None:
    """The filter after taking `trial`, or None if it is not acceptable."""
    origin = line.origin
    if line.negligible and np.isfinite(trial.merit):
        return state
    rise = _LARGEST_RISE * max(1.0, abs(origin.merit)) * max(1.0, origin.violation)
    if not state.admits(trial) or trial.merit > origin.merit + rise:
        return None
    if origin.violation <= state.small_violation and length > _switching_length(line):
        wanted = origin.merit + _ARMIJO * length * line.slope
        return state if trial.merit <= wanted + _ROUNDING * abs(origin.merit) else None
    corner = (1 - _VIOLATION_MARGIN) * origin.violation, origin.merit - _MERIT_MARGIN * origin.violation
    return attrs.evolve(state, entries=(*state.entries, corner)) if _beats(trial, *corner) else None
