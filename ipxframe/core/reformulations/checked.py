"""The gate between a user's `Problem` and the Engine: shapes are checked, and every matrix becomes a `Sparse`."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ipxframe.core.arrays import Vector
from ipxframe.core.errors import InputError
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.sparse import Matrix, Pattern, Sparse, as_sparse


class SparseProblem(Problem):
    """A problem whose outputs are known to be well formed: the right shapes, and every matrix a `Sparse`.

    Every array is new, so the caller may change it. The Hessian's pattern ends with the whole diagonal.
    """

    @abstractmethod
    def equality_jacobian(self, x: Vector) -> Sparse: ...

    @abstractmethod
    def inequality_jacobian(self, x: Vector) -> Sparse: ...

    @abstractmethod
    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse: ...


def checked(problem: Problem) -> SparseProblem:
    """The problem with its outputs checked. Solves that share the result also share their analyses."""
    return problem if isinstance(problem, SparseProblem) else _Checked(problem)


class _Checked(SparseProblem):
    def __init__(self, inner: Problem) -> None:
        self._inner = inner
        self._variables = inner.variables
        self._lengths = {"gradient": len(self._variables)}
        self._patterns: dict[str, Pattern] = {}

    @property
    def variables(self) -> Variables:
        return self._variables

    @property
    def has_exact_hessian(self) -> bool:
        return self._inner.has_exact_hessian

    @property
    def has_fine_steps(self) -> bool:
        return self._inner.has_fine_steps

    def doubt(self, x: Vector, variables: Variables) -> str | None:
        return self._inner.doubt(x, variables)

    def _vector(self, name: str, given: ArrayLike) -> Vector:
        values = np.array(given, dtype=np.float64, ndmin=1)
        expected = (self._lengths.setdefault(name, values.size),)
        if values.shape != expected:
            raise InputError(f"{name} returned shape {values.shape}; expected {expected}")
        return values

    def _matrix(self, name: str, given: Matrix, height: int) -> Sparse:
        expected = (height, len(self._variables))
        if not isinstance(given, Sparse) and np.ndim(given) > 2:  # type: ignore[arg-type]
            raise InputError(f"{name} returned more than two dimensions; expected shape {expected}")
        try:
            matrix = as_sparse(given, self._patterns.get(name))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if matrix.shape != expected:
            raise InputError(f"{name} returned shape {matrix.shape}; expected {expected}")
        self._patterns[name] = matrix.pattern
        return matrix

    def objective(self, x: Vector) -> float:
        given = self._inner.objective(x)
        if isinstance(given, float):
            return float(given)
        if given is None or np.size(given) != 1:
            found = "None" if given is None else f"shape {np.shape(given)}"
            raise InputError(f"objective returned {found}; expected a scalar")
        return float(np.ravel(given)[0])

    def gradient(self, x: Vector) -> Vector:
        return self._vector("gradient", self._inner.gradient(x))

    def equalities(self, x: Vector) -> Vector:
        return self._vector("equalities", self._inner.equalities(x))

    def inequalities(self, x: Vector) -> Vector:
        return self._vector("inequalities", self._inner.inequalities(x))

    def equality_jacobian(self, x: Vector) -> Sparse:
        height = self._lengths["equalities"] if "equalities" in self._lengths else len(self.equalities(x))
        return self._matrix("equality_jacobian", self._inner.equality_jacobian(x), height)

    def inequality_jacobian(self, x: Vector) -> Sparse:
        height = self._lengths["inequalities"] if "inequalities" in self._lengths else len(self.inequalities(x))
        return self._matrix("inequality_jacobian", self._inner.inequality_jacobian(x), height)

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        given = self._inner.hessian(x, objective_weight, equality_weights, inequality_weights)
        matrix = self._matrix("hessian", given, len(x))
        return Sparse(matrix.pattern.with_diagonal, np.concatenate([matrix.values, np.zeros(len(x))]), matrix.update)
