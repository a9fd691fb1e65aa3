"""LAPACK's dense Bunch–Kaufman factorisation, for small matrices."""

import attrs
import numpy as np
from scipy.linalg.lapack import dsytrf, dsytrs

from ipxframe.core.arrays import Vector, largest
from ipxframe.core.linear.interface import Analysis, Factorisation, LinearSolver, Structure
from ipxframe.core.linear.pivots import DOUBTFUL_PIVOT, count_signs, pivot_eigenvalues
from ipxframe.core.result import Inertia
from ipxframe.core.sparse import Sparse

_ROUNDING = 10 * float(np.finfo(float).eps)
_EQUILIBRATION_PASSES = 8


@attrs.frozen
class DenseSolver(LinearSolver):
    """SciPy's dense LDLᵀ. Its cost grows with the cube of the size."""

    def analyse(self, structure: Structure) -> Analysis:
        return _DenseAnalysis(structure)


@attrs.frozen(eq=False)
class _DenseAnalysis(Analysis):
    structure: Structure

    def factorise(self, values: Vector) -> Factorisation:
        lower = Sparse(self.structure.pattern, values).toarray()
        matrix = lower + lower.T
        np.fill_diagonal(matrix, lower.diagonal())
        return _DenseFactorisation(matrix)


class _DenseFactorisation(Factorisation):
    def __init__(self, matrix: Vector) -> None:
        self._scale = _equilibrate(matrix)
        self._matrix = matrix
        self._factors, self._pivots, _ = dsytrf(matrix, lower=1)
        self.inertia = self._count_signs()

    def _count_signs(self) -> Inertia:
        first = np.flatnonzero(self._pivots < 0)[::2]
        subdiagonal = np.zeros(len(self._pivots))
        subdiagonal[first] = self._factors[first + 1, first]
        pivots = pivot_eigenvalues(self._factors.diagonal(), subdiagonal)
        least = np.abs(pivots).min()
        if least > DOUBTFUL_PIVOT:
            return count_signs(pivots)
        # Bunch–Kaufman pivots do not reveal the rank.
        eigenvalues = np.asarray(np.linalg.eigvalsh(self._matrix), dtype=np.float64)
        found = count_signs(eigenvalues, _ROUNDING * largest(eigenvalues))
        return found if found.zero or least > 0 else count_signs(pivots)

    def _substitute(self, right_side: Vector) -> Vector:
        solution: Vector = dsytrs(self._factors, self._pivots, right_side, lower=1)[0]
        return solution

    def solve(self, right_side: Vector) -> Vector:
        scaled = self._scale * right_side
        solution = self._substitute(scaled)
        return self._scale * (solution + self._substitute(scaled - self._matrix @ solution))

    def solve_many(self, right_sides: Vector) -> Vector:
        return self._substitute((right_sides * self._scale).T).T * self._scale


def _equilibrate(matrix: Vector) -> Vector:
    """Ruiz scaling in place, by powers of two, until every row's largest entry is near 1. Returns the scale."""
    scale = np.ones(len(matrix))
    for _ in range(_EQUILIBRATION_PASSES):
        exponents = np.frexp(np.abs(matrix).max(axis=0))[1] // 2
        if not exponents.any():
            break
        factors = np.ldexp(1.0, -exponents)
        matrix *= factors
        matrix *= factors[:, None]
        scale *= factors
    return scale
