"""Tells when a run of steps has stopped getting anywhere, so that restoration should take over."""

from collections import deque

import numpy as np

from ipxframe.core.arrays import largest
from ipxframe.core.engine.line import Advance

# The run is jammed when this many steps add up to less than the first length or, at a feasible point, the second.
_WINDOW = 10
_JAMMED, _JAMMED_IF_FEASIBLE = 0.1, 0.01
# Until the run has once been feasible, the violation or μ must fall by a tenth within this many steps.
_IDLE_STEPS = 50
_HUGE_MULTIPLIER = 1e12


class StallWatch:
    def __init__(self) -> None:
        self._lengths = deque([1.0], maxlen=_WINDOW)
        self._least_violation = self._least_mu = np.inf
        self._idle_steps = 0

    def stalled(self, taken: Advance, nearly_feasible: bool) -> bool:
        trial, iterate = taken.step.trial, taken.iterate
        self._lengths.append(0.0 if trial.line.negligible else trial.length)
        violation, mu = 0.0 if nearly_feasible else iterate.point.violation, trial.line.mu
        if violation <= 0.9 * self._least_violation or mu <= 0.9 * self._least_mu:
            self._least_violation, self._least_mu = min(violation, self._least_violation), min(mu, self._least_mu)
            self._idle_steps = 0
        elif self._least_violation > 0:
            self._idle_steps += 1
        return (
            sum(self._lengths) < (_JAMMED_IF_FEASIBLE if nearly_feasible else _JAMMED)
            or self._idle_steps >= _IDLE_STEPS
            or max(largest(iterate.lam), largest(iterate.nu)) > _HUGE_MULTIPLIER
        )
