"""The conformance check of an `InertiaCorrector`."""

from collections.abc import Callable
from functools import partial

import numpy as np
from hypothesis import strategies as st

from ipxframe.core.interfaces.inertia import InertiaCorrector, Shift, ShiftMemory
from ipxframe.core.result import Inertia
from ipxframe.presets import preset
from ipxframe.testing.generators import KktCase, kkt_cases, planted_problems
from ipxframe.testing.rules import ConformanceError, checking, for_all, require, require_solves

_MOST_TRIES = 5000
_REDUNDANT = KktCase(np.eye(3), np.array([[1.0, 1, 0], [2, 2, 0]]))


def check_corrector(corrector: InertiaCorrector, *, examples: int = 25) -> None:
    """Its shifts grow and end, it gets a step from any regular matrix and none from a singular one, and it solves.

    Unless it declares otherwise, it accepts only the wanted inertia, and it cures redundant equalities.
    """
    with checking(corrector, InertiaCorrector):
        wanted = Inertia(3, 1, 0)
        require(corrector.accepts(wanted, wanted), "accepts must hold for the wanted inertia")
        _correct(corrector, lambda _: Inertia(3, 0, 1), wanted, ShiftMemory())
        for found in (Inertia(2, 2, 0), Inertia(4, 0, 0)):
            rule = f"accepts must not hold for the wrong inertia {found}, unless seeks_minima is false"
            require(not (corrector.seeks_minima and corrector.accepts(found, wanted)), rule)
            _correct(corrector, lambda _, found=found: found, wanted, ShiftMemory())  # type: ignore[misc]
        for_all(st.lists(kkt_cases(), min_size=4, max_size=4), partial(_check_run, corrector), examples)
        singular = kkt_cases(singular=True)
        for_all(singular, lambda case: _correct(corrector, case.inertia, case.wanted, ShiftMemory()), examples)
        if corrector.cures_redundancy:
            shift = _correct(corrector, _REDUNDANT.inertia, _REDUNDANT.wanted, ShiftMemory())
            require(shift, "redundant equalities must get a dual shift, unless cures_redundancy is false")
        for_all(planted_problems(), partial(require_solves, preset(inertia=corrector).engine), examples)


def _check_run(corrector: InertiaCorrector, cases: list[KktCase]) -> None:
    memory = ShiftMemory()
    for case in cases:
        shift = _correct(corrector, case.inertia, case.wanted, memory)
        if shift is None:
            raise ConformanceError("it must not give up on a regular matrix that a primal shift would correct")
        memory = memory.after(shift)


def _correct(
    corrector: InertiaCorrector, inertia: Callable[[Shift], Inertia], wanted: Inertia, memory: ShiftMemory
) -> Shift | None:
    shift = corrector.first(memory)
    for _ in range(_MOST_TRIES):
        require(isinstance(shift, Shift), f"first and next must give a Shift, not {shift!r}")
        require(min(shift.primal, shift.dual) >= 0, f"a shift must not be negative, but is {shift}")
        require(np.isfinite(shift.primal + shift.dual), "next must give up with None before the shift overflows")
        found = inertia(shift)
        if corrector.accepts(found, wanted):
            require(found.zero == 0, f"accepts must not hold for a singular matrix, with {found}")
            return shift
        tried, following = shift, corrector.next(shift, found, wanted, memory)
        if following is None:
            return None
        shift = following
        if isinstance(shift, Shift):
            grew = shift.primal > tried.primal or shift.dual > tried.dual
            require(grew, f"each shift must be larger than the last, but {shift} follows {tried}")
    raise ConformanceError(f"next must give up with None in the end, but was still going after {_MOST_TRIES} shifts")
