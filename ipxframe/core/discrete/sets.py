"""The allowed values of all discrete variables, in one padded table so that look-ups are vectorised."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.errors import InputError


@attrs.frozen(eq=False)
class DiscreteSets:
    """Row k of `table` holds the `counts[k]` allowed values of variable `indices[k]`, rising, then +inf.

    Every `values` argument has one entry for each discrete variable, in this order.
    """

    indices: Indices
    table: Vector
    counts: Indices

    @classmethod
    def of(cls, indices: Sequence[int], allowed: Sequence[Vector]) -> DiscreteSets:
        """From one rising array for each variable."""
        counts = np.array([len(values) for values in allowed], dtype=np.intp)
        table = np.full((len(counts), counts.max(initial=1)), np.inf)
        for row, values in zip(table, allowed, strict=True):
            row[: len(values)] = values
        return cls(np.array(indices, dtype=np.intp), table, counts)

    @classmethod
    def within(cls, given: Mapping[int, ArrayLike], lower: Vector, upper: Vector) -> DiscreteSets:
        """Checks a user's sets, and keeps the values that lie within the bounds."""
        for index in given:
            if not isinstance(index, int | np.integer) or not 0 <= index < len(lower):
                raise InputError(f"discrete names variable {index!r}, but the variables are 0 to {len(lower) - 1}")
        indices = sorted(given)
        listed = cls.of(indices, [_flat(given[index]) for index in indices])
        table = listed.table
        for index in listed.indices[np.isfinite(table).sum(axis=1) < listed.counts][:1]:
            raise InputError(f"the allowed values of variable {index} are not all finite")
        table[(table < lower[listed.indices, None]) | (table > upper[listed.indices, None])] = np.inf
        table.sort(axis=1)
        table[:, 1:][table[:, 1:] == table[:, :-1]] = np.inf
        table.sort(axis=1)
        counts = np.isfinite(table).sum(axis=1)
        for index in listed.indices[counts == 0][:1]:
            raise InputError(f"variable {index} has no allowed value within its bounds")
        return cls(listed.indices, table, counts)

    def __len__(self) -> int:
        return len(self.indices)

    def allowed(self, row: int) -> Vector:
        return self.table[row, : self.counts[row]]

    def at(self, positions: Indices) -> Vector:
        """The value of each variable at the given 0-based position of its set."""
        return self.table[np.arange(len(self)), positions]

    @property
    def lowest(self) -> Vector:
        return self.table[:, 0]

    @property
    def highest(self) -> Vector:
        return self.at(self.counts - 1)

    def nearest_position(self, values: Vector) -> Indices:
        positions: Indices = np.abs(self.table - values[:, None]).argmin(axis=1)
        return positions

    def nearest(self, values: Vector) -> Vector:
        return self.at(self.nearest_position(values))

    def interval(self, values: Vector) -> tuple[Vector, Vector]:
        """The two neighbouring allowed values around each value; the end pair outside the range.

        Both are the same for a set of one.
        """
        below = np.clip((self.table <= values[:, None]).sum(axis=1) - 1, 0, np.maximum(self.counts - 2, 0))
        return self.at(below), self.at(np.minimum(below + 1, self.counts - 1))


def _flat(values: ArrayLike) -> Vector:
    return np.array(list(values) if isinstance(values, set | frozenset) else values, dtype=np.float64).ravel()
