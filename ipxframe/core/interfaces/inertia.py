"""The `InertiaCorrector` interface."""

from abc import ABC, abstractmethod
from typing import ClassVar

import attrs

from ipxframe.core.result import Inertia


@attrs.frozen
class Shift:
    """Turns the reduced matrix into [[θ + `primal`·I, Jgᵀ], [Jg, −`dual`·I]]. Neither is negative."""

    primal: float = 0.0
    dual: float = 0.0


@attrs.frozen
class ShiftMemory:
    """What earlier iterations needed: the `last` shift with a primal part, and the `streak` of iterations that have
    just needed one."""

    last: Shift = Shift()
    streak: int = 0

    def after(self, used: Shift) -> "ShiftMemory":
        return ShiftMemory(used, self.streak + 1) if used.primal else ShiftMemory(self.last, 0)


class InertiaCorrector(ABC):
    """Proposes shifts until the reduced matrix has inertia (n, m, 0), which makes the step head for a minimum.

    The Engine factorises with `first`, then with each answer of `next`, until `accepts` holds.

    A corrector that falls short of that on purpose says so, and `check_corrector` then does not ask it: `seeks_minima`
    is false if it accepts other inertias, and `cures_redundancy` if it never shifts the dual block.

    Twins are discrete variables that act on the same equalities. With a `local_factor`, each twin whose own curvature
    is negative gets that multiple of it taken away before any primal shift is tried, in a cold solve with no penalty.
    That often suffices, and spares the other variables their damping.
    """

    seeks_minima: ClassVar[bool] = True
    cures_redundancy: ClassVar[bool] = True
    local_factor: ClassVar[float] = 0.0

    def first(self, memory: ShiftMemory) -> Shift:
        """The shift to try first; none by default."""
        return Shift()

    @abstractmethod
    def next(self, tried: Shift, found: Inertia, wanted: Inertia, memory: ShiftMemory) -> Shift | None:
        """A larger shift after `tried` gave the inertia `found`, or None to give up, as it must in the end.

        A larger primal shift removes surplus negative eigenvalues. Only a dual shift cures redundant equalities,
        which show as zero eigenvalues or too few negative ones.
        """

    def accepts(self, found: Inertia, wanted: Inertia) -> bool:
        """Whether to take a step with this matrix. Never true for a singular one."""
        return found == wanted
