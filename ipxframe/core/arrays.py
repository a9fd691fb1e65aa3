"""Names for the array types that every module passes around, and the helpers that several share."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def largest(values: Vector) -> float:
    """The infinity norm; 0 for an empty array."""
    return float(np.maximum.reduce(np.abs(values), None)) if values.size else 0.0


def runs(begins: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """So many numbers from each beginning on, and the run that each is in."""
    numbers = np.arange(counts.sum()) + (begins + counts - counts.cumsum()).repeat(counts)
    return numbers, np.arange(len(counts)).repeat(counts)
