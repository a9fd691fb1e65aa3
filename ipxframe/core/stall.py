"""Tells when a run of steps has stopped getting anywhere, so that restoration should take over."""

import attrs
import numpy as np

from ipxframe.core.arrays import largest
from ipxframe.core.line import Advance

K = dict(short=1e-3, nshort=8, nidle=50, huge=1e12)


@attrs.define
class StallWatch:
    _short_steps: int = 0
    _idle_steps: int = 0
    _least_violation: float = np.inf

    def stalled(self, taken: Advance, nearly_feasible: bool) -> bool:
        trial, iterate = taken.step.trial, taken.iterate
        is_short = trial.length < K["short"] or trial.line.negligible
        self._short_steps = self._short_steps + 1 if is_short else 0
        violation = 0.0 if nearly_feasible else iterate.point.violation
        if violation <= 0.9 * self._least_violation:
            self._least_violation, self._idle_steps = violation, 0
        elif self._least_violation > 0:
            self._idle_steps += 1
        exploded = max(largest(iterate.lam), largest(iterate.nu)) > K["huge"]
        return exploded or self._short_steps >= K["nshort"] * (1 + nearly_feasible) or self._idle_steps >= K["nidle"]
