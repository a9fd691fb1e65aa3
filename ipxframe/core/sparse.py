"""Sparse matrices whose pattern is built once and shared, so that an iteration only computes values."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeAlias, TypeVar, cast

import attrs
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.compiled import Places, kernel
from ipxframe.core.errors import InputError

Derived = TypeVar("Derived")
_DERIVED_KEPT = 6
# Below this many entries a product does not repay loading a compiled loop.
_FEW_ENTRIES = 500
# The loops take indices of 32 bits, and a place is a row times the width in 64.
_MOST_PLACES = 2**31


class Pattern:
    """Where the entries of a matrix lie, counted from 0. Entries at the same place add up.

    It is checked here, once, and cannot be changed, since compiled loops check nothing. Analyses are cached against
    the pattern object, so a problem should build each of its patterns once.
    """

    rows: Indices
    columns: Indices
    shape: tuple[int, int]
    _derived: dict[Hashable, Any]

    def __init__(self, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]) -> None:
        try:
            height, width = map(operator.index, shape)
        except (TypeError, ValueError):
            height = width = -1
        if not (0 <= height <= _MOST_PLACES and 0 <= width <= _MOST_PLACES):
            raise InputError(f"the shape of a pattern is two whole numbers from 0 to {_MOST_PLACES:,}, not {shape!r}")
        rows, columns = _within("row", rows, height), _within("column", columns, width)
        if len(rows) != len(columns):
            raise InputError(f"a pattern needs a column for each row, but has {len(columns)} for {len(rows)}")
        vars(self).update(rows=rows, columns=columns, shape=(height, width), _derived={})

    def __setattr__(self, name: str, _: object) -> None:
        raise AttributeError(f"a pattern's {name} cannot be changed; make a new pattern")

    def __reduce__(self) -> tuple[Any, ...]:
        return Pattern, (self.rows, self.columns, self.shape)

    @classmethod
    def merged(cls, rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Pattern, Indices]:
        """The pattern with no repeats, column by column, and the slot in it of each given entry."""
        height = max(shape[0], 1)
        places, slots = _distinct(columns.astype(np.intp, copy=False) * height + rows, int(height) * int(shape[1]))
        return cls(places % height, places // height, shape), slots

    def __len__(self) -> int:
        return len(self.rows)

    def same_as(self, other: Pattern) -> bool:
        return self is other or (
            self.shape == other.shape
            and np.array_equal(self.rows, other.rows)
            and np.array_equal(self.columns, other.columns)
        )

    def derived(self, key: Hashable, build: Callable[[], Derived]) -> Derived:
        """What `build` makes of this pattern, kept for as long as the pattern lives and `key` is in recent use."""
        value: Derived = self._derived.pop(key) if key in self._derived else build()
        self._derived[key] = value
        if len(self._derived) > _DERIVED_KEPT:
            del self._derived[next(iter(self._derived))]
        return value

    @cached_property
    def with_diagonal(self) -> Pattern:
        """This square pattern followed by the whole diagonal."""
        diagonal = np.arange(self.shape[0])
        return Pattern(np.concatenate([self.rows, diagonal]), np.concatenate([self.columns, diagonal]), self.shape)

    @cached_property
    def _places(self) -> tuple[Places, Places]:
        return self.rows.astype(np.uint32), self.columns.astype(np.uint32)


def _distinct(keys: Indices, end: int) -> tuple[Indices, Indices]:
    """The distinct keys, all below `end`, in rising order; and the place of each key among them."""
    bits = len(keys).bit_length()
    if end.bit_length() + bits > 62:
        return np.unique(keys, return_inverse=True)
    # Sorting values is several times as fast as sorting indices by them, so each key carries its index.
    packed = np.sort(keys << bits | np.arange(len(keys)))
    is_first, slots = np.diff(packed >> bits, prepend=-1) > 0, np.empty_like(packed)
    slots[packed & (1 << bits) - 1] = is_first.cumsum() - 1
    return packed[is_first] >> bits, slots


def _within(name: str, given: ArrayLike, count: int) -> Indices:
    """A copy that cannot be written to."""
    try:
        numbers = np.asarray(given)
    except ValueError:
        numbers = np.zeros(())
    if numbers.ndim != 1 or (len(numbers) and numbers.dtype.kind not in "iuf"):
        raise InputError(f"the {name}s of a pattern must be a flat list of whole numbers")
    is_whole = numbers.dtype.kind != "f" or (numbers == np.rint(numbers)).all()
    if len(numbers) and not (is_whole and 0 <= numbers.min() <= numbers.max() < count):
        entry = np.argmin((numbers >= 0) & (numbers < count) & (numbers == np.rint(numbers)))
        raise InputError(f"entry {entry} of a pattern has {name} {numbers[entry]}; its {count} {name}s count from 0")
    indices = numbers.astype(np.intp)
    indices.flags.writeable = False
    return indices


@attrs.frozen(eq=False)
class LowRank:
    """Σ weight·v·vᵀ over the rows v of `vectors`."""

    vectors: Vector
    weights: Vector

    def times(self, vector: Vector) -> Vector:
        return (self.weights * (self.vectors @ vector)) @ self.vectors


@attrs.frozen(eq=False)
class Sparse:
    """A `Pattern` and one value for each of its entries. A Hessian may have a dense `update` of low rank besides."""

    pattern: Pattern
    values: Vector
    update: LowRank | None = None

    def scaled(self, factor: float) -> Sparse:
        return Sparse(
            self.pattern,
            factor * self.values,
            self.update and LowRank(self.update.vectors, factor * self.update.weights),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.pattern.shape

    def times(self, vector: Vector) -> Vector:
        return self._product(vector, 0)

    def transposed_times(self, vector: Vector) -> Vector:
        return self._product(vector, 1)

    def symmetric_times(self, vector: Vector) -> Vector:
        """With the symmetric matrix whose lower triangle this is."""
        side = self.pattern.rows - self.pattern.columns
        lower, below = (Sparse(self.pattern, self.values * kept) for kept in (side >= 0, side > 0))
        return (
            lower.times(vector) + below.transposed_times(vector) + (self.update.times(vector) if self.update else 0.0)
        )

    def _product(self, vector: Vector, axis: int) -> Vector:
        pattern, values = self.pattern, self.values
        if len(values) < _FEW_ENTRIES:
            sides = pattern.rows, pattern.columns
            return sum_by(sides[axis], values * vector[sides[1 - axis]], pattern.shape[axis])
        if np.shape(vector) != (pattern.shape[1 - axis],) or np.shape(values) != (len(pattern),):
            raise ValueError(f"{np.size(values)} values in {pattern.shape} cannot multiply shape {np.shape(vector)}")
        product, places = np.zeros(pattern.shape[axis]), pattern._places
        _add_products(
            product,
            places[axis],
            np.ascontiguousarray(values, np.float64),
            np.ascontiguousarray(vector, np.float64),
            places[1 - axis],
        )
        return product

    def compressed(self) -> Any:
        """As SciPy's compressed rows."""
        return scipy.sparse.csr_array((self.values, (self.pattern.rows, self.pattern.columns)), self.shape)

    def toarray(self) -> Vector:
        height, width = self.shape
        places = self.pattern.rows * width + self.pattern.columns
        dense = sum_by(places, self.values, height * width).reshape(height, width)
        return (
            dense + np.tril(self.update.vectors.T * self.update.weights @ self.update.vectors) if self.update else dense
        )


Matrix: TypeAlias = "Sparse | Vector | scipy.sparse.sparray[Any, Any] | scipy.sparse.spmatrix[Any]"


@kernel
def _add_products(product: Vector, targets: Places, values: Vector, vector: Vector, sources: Places) -> None:
    for entry in range(len(values)):
        product[targets[entry]] += values[entry] * vector[sources[entry]]


def sum_by(slots: Indices, values: Vector, size: int) -> Vector:
    """Adds each value into its slot of a new vector."""
    return np.bincount(slots, values, size).astype(np.float64, copy=False)


def stacked(upper: Sparse, lower: Sparse) -> Sparse:
    """The rows of one matrix above those of the other."""
    rows = np.append(upper.pattern.rows, upper.shape[0] + lower.pattern.rows)
    columns = np.append(upper.pattern.columns, lower.pattern.columns)
    shape = upper.shape[0] + lower.shape[0], upper.shape[1]
    return Sparse(Pattern(rows, columns, shape), np.append(upper.values, lower.values))


def as_sparse(matrix: Matrix, known: Pattern | None = None) -> Sparse:
    """A copy of any accepted matrix as a `Sparse`, on the `known` pattern object when it has that pattern."""
    if isinstance(matrix, Sparse):
        pattern, values, update = matrix.pattern, matrix.values, matrix.update
        if np.shape(values) != (len(pattern),):
            raise InputError(f"a matrix has {np.size(values)} values for {len(pattern)} entries")
        if update and np.shape(update.vectors) != (*np.shape(update.weights), pattern.shape[1]):
            raise InputError(f"the update of a matrix needs a vector of {pattern.shape[1]} numbers for each weight")
    elif scipy.sparse.issparse(matrix):
        triplets = scipy.sparse.coo_array(cast(Any, matrix))
        shape = (1, *triplets.shape)[-2:]
        pattern, values = Pattern(triplets.row, triplets.col, (shape[0], shape[1])), triplets.data
    else:
        dense = np.atleast_2d(np.asarray(matrix, dtype=np.float64))
        rows, columns = np.indices(dense.shape[:2]).reshape(2, -1)
        pattern, values = Pattern(rows, columns, (dense.shape[0], dense.shape[1])), dense.ravel()
    reused = known if known is not None and known.same_as(pattern) else pattern
    return Sparse(reused, np.array(values, dtype=np.float64), matrix.update if isinstance(matrix, Sparse) else None)
