"""Penalties that vanish on a variable's allowed values."""

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.sets import DiscreteSets
from ipxframe.core.interfaces.penalty import DiscretePenalty


@attrs.frozen
class SinusoidalPenalty(DiscretePenalty):
    """sin²(πt), where t runs from 0 to 1 between neighbouring values: the paper's (9), taken per interval."""

    def evaluate(self, values: Vector, sets: DiscreteSets) -> tuple[Vector, Vector, Vector]:
        t, width = _place_in_interval(values, sets)
        rate = np.pi / width
        # Past the ends a parabola takes over, so that no false zeros lie outside the range.
        angle, beyond = np.pi * np.clip(t, 0, 1), np.pi * (t - np.clip(t, 0, 1))
        return (
            np.sin(angle) ** 2 + beyond**2,
            rate * (np.sin(2 * angle) + 2 * beyond),
            2 * rate**2 * np.cos(2 * angle),
        )


@attrs.frozen
class PolynomialPenalty(DiscretePenalty):
    """(4t(1 − t))², where t runs from 0 to 1 between neighbouring values.

    It keeps the two nearest factors of ∏(x − dᵢ)², so every peak is 1 however many values there are.
    """

    def evaluate(self, values: Vector, sets: DiscreteSets) -> tuple[Vector, Vector, Vector]:
        t, width = _place_in_interval(values, sets)
        arch, rise = 4 * t * (1 - t), 4 - 8 * t
        return arch**2, 2 * arch * rise / width, (2 * rise**2 - 16 * arch) / width**2


def _place_in_interval(values: Vector, sets: DiscreteSets) -> tuple[Vector, Vector]:
    below, above = sets.interval(values)
    # A set of one has no interval, so it gets a unit one that points away from the value.
    width = np.where(below == above, np.where(values > below, -1.0, 1.0), above - below)
    return (values - below) / width, width
