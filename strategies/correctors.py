"""Inertia correctors."""

import attrs
from attrs.validators import gt, lt

from ipxframe.core.interfaces.inertia import InertiaCorrector, Shift, ShiftMemory
from ipxframe.core.result import Inertia

_LARGEST_SHIFT = 1e40
_LEAST_SHIFT = 1e-20


@attrs.frozen
class NoCorrection(InertiaCorrector):
    """Plain Newton steps, which head for the nearest stationary point, be it a maximum or a saddle."""

    seeks_minima = cures_redundancy = False

    def next(self, tried: Shift, found: Inertia, wanted: Inertia, memory: ShiftMemory) -> Shift | None:
        return None

    def accepts(self, found: Inertia, wanted: Inertia) -> bool:
        return found.zero == 0


@attrs.frozen(kw_only=True)
class GeometricCorrection(InertiaCorrector):
    """The paper's (19): β starts at `initial` and grows by the factor `growth`. It can't cure redundant equalities."""

    cures_redundancy = False

    initial: float = attrs.field(default=0.01, validator=gt(0))
    growth: float = attrs.field(default=1.5, validator=gt(1))

    def next(self, tried: Shift, found: Inertia, wanted: Inertia, memory: ShiftMemory) -> Shift | None:
        primal = self.growth * tried.primal or self.initial
        return Shift(primal) if primal <= _LARGEST_SHIFT else None


@attrs.frozen(kw_only=True)
class WachterBiegler(InertiaCorrector):
    """Algorithm IC of Wächter and Biegler (2006): it starts from the last shift, and regularises redundant equalities.

    The first shift ever is `initial`, growing by `first_growth`. Later ones start at `decay` times the last and grow
    by `growth`. A singular matrix also gets the dual shift `dual`.
    """

    local_factor = 2.0

    initial: float = attrs.field(default=1e-4, validator=gt(0))
    first_growth: float = attrs.field(default=100.0, validator=gt(1))
    growth: float = attrs.field(default=8.0, validator=gt(1))
    decay: float = attrs.field(default=1 / 3, validator=[gt(0), lt(1)])
    dual: float = attrs.field(default=1e-9, validator=gt(0))

    def first(self, memory: ShiftMemory) -> Shift:
        # In a run of shifted iterations the unshifted matrix mostly fails again, so only every third one tries it.
        return self._decayed(memory, memory.last.dual) if memory.streak % 3 == 2 else Shift()

    def next(self, tried: Shift, found: Inertia, wanted: Inertia, memory: ShiftMemory) -> Shift | None:
        deficient = found.zero > 0 or found.negative < wanted.negative
        if deficient and not tried.dual:
            return Shift(tried.primal, self.dual)
        if not tried.primal:
            return self._decayed(memory, tried.dual)
        primal = tried.primal * (self.growth if memory.last.primal else self.first_growth)
        return Shift(primal, tried.dual) if primal <= _LARGEST_SHIFT else None

    def _decayed(self, memory: ShiftMemory, dual: float) -> Shift:
        return Shift(max(_LEAST_SHIFT, self.decay * memory.last.primal or self.initial), dual)
