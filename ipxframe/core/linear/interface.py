"""The `LinearSolver` interface: analyse a pattern once, then factorise it with many sets of values."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.errors import InputError
from ipxframe.core.result import Inertia
from ipxframe.core.sparse import Pattern


@attrs.frozen(eq=False)
class Structure:
    """The lower triangle of a KKT matrix, column by column, with no repeats and the whole diagonal.

    The first `variables` rows belong to variables, the next `equalities` to equalities, and the rest to inequalities.
    The columns of the variables in `fixable` may later hold nothing but their diagonal.
    """

    pattern: Pattern
    variables: int
    equalities: int
    fixable: Indices

    def __attrs_post_init__(self) -> None:
        """The factorisations rely on all of this, and check none of it."""
        rows, columns, size = self.pattern.rows, self.pattern.columns, self.size
        is_lower = self.pattern.shape[1] == size == (rows == columns).sum() and (rows >= columns).all()
        if not (is_lower and (np.diff(columns * size + rows) > 0).all()):
            raise InputError("a structure needs a lower triangle, column by column, with its diagonal and no repeats")
        fixable = np.asarray(self.fixable)
        is_variable = (fixable >= 0) & (fixable < self.variables)
        if not (0 <= self.variables <= self.variables + self.equalities <= size and is_variable.all()):
            raise InputError(f"the variables, the fixable ones and the equalities do not fit {size} rows")

    @property
    def size(self) -> int:
        return self.pattern.shape[0]


class Factorisation(ABC):
    """An LDLᵀ factorisation. It may share memory with its analysis, and so holds only until the next one."""

    inertia: Inertia

    @abstractmethod
    def solve(self, right_side: Vector) -> Vector:
        """The solution for one right side, refined as far as it needs. The matrix must not be singular."""

    def solve_many(self, right_sides: Vector) -> Vector:
        """One solution for each row of `right_sides`. They serve as estimates, and need not be refined."""
        return np.array([self.solve(row) for row in right_sides]).reshape(right_sides.shape)

    def restricted(self, rows: Indices) -> Callable[[Vector], Vector]:
        """A `solve_many` for right sides that are zero but in these rows. It takes and gives only those rows."""

        def solve(right_sides: Vector) -> Vector:
            whole = np.zeros((len(right_sides), sum(self.inertia)))
            whole[:, rows] = right_sides
            return self.solve_many(whole)[:, rows]

        return solve


class Analysis(ABC):
    """All the work that depends on the pattern alone."""

    @abstractmethod
    def factorise(self, values: Vector) -> Factorisation:
        """Factorises finite values, given in the pattern's order. Singularity shows in the inertia, not as an error."""


class LinearSolver(ABC):
    """A way to factorise KKT matrices. It must be hashable, as a frozen attrs class is: analyses are cached by it."""

    @abstractmethod
    def analyse(self, structure: Structure) -> Analysis:
        """Prepares to factorise matrices of this structure."""
