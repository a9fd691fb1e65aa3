"""Reading the inertia from the D of an equilibrated LDLᵀ."""

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.result import Inertia

# A pivot below the first is rounding error. With one below the second, the signs deserve a closer look.
ZERO_PIVOT, DOUBTFUL_PIVOT = 5e-14, 1e-11


def pivot_eigenvalues(diagonal: Vector, subdiagonal: Vector) -> Vector:
    """The eigenvalues of D, whose 2×2 blocks start where `subdiagonal` is not zero."""
    eigenvalues, first = diagonal.copy(), np.flatnonzero(subdiagonal)
    if first.size:
        a, c = diagonal[first], diagonal[first + 1]
        radius = np.hypot((a - c) / 2, subdiagonal[first])
        eigenvalues[first], eigenvalues[first + 1] = (a + c) / 2 + radius, (a + c) / 2 - radius
    return eigenvalues


def count_signs(eigenvalues: Vector, zero: float = ZERO_PIVOT) -> Inertia:
    positive, negative = int(np.count_nonzero(eigenvalues > zero)), int(np.count_nonzero(eigenvalues < -zero))
    return Inertia(positive, negative, len(eigenvalues) - positive - negative)
