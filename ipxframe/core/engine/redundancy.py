"""Spares a problem with dependent equalities the singular factorisation that would open each iteration."""

import attrs

from ipxframe.core.interfaces.inertia import InertiaCorrector, Shift, ShiftMemory
from ipxframe.core.result import Inertia

# After the first count of iterations in a row with a dual shift, only one in the second count tries to do without.
_PROOF, _RETRY = 2, 20


@attrs.frozen
class Redundancy(InertiaCorrector):
    """The `inner` corrector, after a `streak` of iterations that needed the dual shift `dual`."""

    inner: InertiaCorrector
    dual: float = 0.0
    streak: int = 0

    @property
    def local_factor(self) -> float:  # type: ignore[override]
        return self.inner.local_factor

    def after(self, used: Shift) -> "Redundancy":
        return Redundancy(self.inner, used.dual, self.streak + 1 if used.dual else 0)

    def first(self, memory: ShiftMemory) -> Shift:
        shift = self.inner.first(memory)
        return Shift(shift.primal, self.dual) if self.streak >= _PROOF and self.streak % _RETRY else shift

    def next(self, tried: Shift, found: Inertia, wanted: Inertia, memory: ShiftMemory) -> Shift | None:
        return self.inner.next(tried, found, wanted, memory)

    def accepts(self, found: Inertia, wanted: Inertia) -> bool:
        return self.inner.accepts(found, wanted)
