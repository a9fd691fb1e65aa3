"""Tells when a run of steps has stopped getting anywhere, so that restoration should take over."""

import attrs
import numpy as np

from ipxframe.core.arrays import largest
from ipxframe.core.line import Advance

_SHORT_STEP, _SHORT_STEPS = 1e-3, 8
# The violation must fall by a tenth within this many steps, until the run has once been feasible.
_IDLE_STEPS = 50
_HUGE_MULTIPLIER = 1e12


@attrs.define
class StallWatch:
    _short_steps: int = 0
    _idle_steps: int = 0
    _least_violation: float = np.inf

    def stalled(self, taken: Advance, nearly_feasible: bool) -> bool:
        trial, iterate = taken.step.trial, taken.iterate
        is_short = trial.length < _SHORT_STEP or trial.line.negligible
        self._short_steps = self._short_steps + 1 if is_short else 0
        violation = 0.0 if nearly_feasible else iterate.point.violation
        if violation <= 0.9 * self._least_violation:
            self._least_violation, self._idle_steps = violation, 0
        elif self._least_violation > 0:
            self._idle_steps += 1
        exploded = max(largest(iterate.lam), largest(iterate.nu)) > _HUGE_MULTIPLIER
        return exploded or self._short_steps >= _SHORT_STEPS * (1 + nearly_feasible) or self._idle_steps >= _IDLE_STEPS
