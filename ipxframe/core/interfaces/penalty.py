"""The `DiscretePenalty` interface."""

from abc import ABC, abstractmethod

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.sets import DiscreteSets


class DiscretePenalty(ABC):
    """A function Φ of each discrete variable that pulls it onto its set, which may be unevenly spaced."""

    @abstractmethod
    def evaluate(self, values: Vector, sets: DiscreteSets) -> tuple[Vector, Vector, Vector]:
        """Φ, Φ′ and Φ″ of every discrete variable at once.

        Φ is zero on the set and positive elsewhere in its range, with a peak of the order of 1 between neighbours,
        however many values the set has. Φ′ is continuous; Φ″ may jump at allowed values. All three are finite outside
        the range too, where an exterior method may go, and for a set of one value. `sets.interval(values)` gives the
        neighbours.
        """
