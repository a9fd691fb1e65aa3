"""The sparse pivoting LDLᵀ of `feral-solver`."""

from typing import Any

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.linear.interface import Analysis, Factorisation, LinearSolver, Structure
from ipxframe.core.linear.pivots import DOUBTFUL_PIVOT, count_signs, pivot_eigenvalues
from ipxframe.core.result import Inertia


@attrs.frozen
class PivotingSolver(LinearSolver):
    """A sparse multifrontal LDLᵀ with Bunch–Kaufman pivoting: stable on any matrix."""

    def analyse(self, structure: Structure) -> Analysis:
        return _PivotingAnalysis(structure)


class _PivotingAnalysis(Analysis):
    def __init__(self, structure: Structure) -> None:
        import feral

        pattern, self._size = structure.pattern, structure.size
        starts = np.searchsorted(pattern.columns, np.arange(self._size + 1))
        self._matrix = feral.CscMatrix(
            self._size, starts.astype(np.int64), pattern.rows.astype(np.int64), np.zeros(len(pattern))
        )
        self._solver = feral.Solver(parallel=False, ordering="amd", scaling="infnorm")
        self._failure = feral.FactorError

    def factorise(self, values: Vector) -> Factorisation:
        self._matrix.set_values(values)
        try:
            _, found = self._solver.factor(self._matrix)
        except self._failure:
            found = None
        if found is None:
            inertia = Inertia(0, 0, self._size)
        elif self._solver.min_pivot_magnitude < DOUBTFUL_PIVOT:
            # The library counts only exact zeros as zero.
            inertia = count_signs(pivot_eigenvalues(*self._solver.factors().d_blocks()))
        else:
            inertia = Inertia(found.n_pos, found.n_neg, found.n_zero)
        return _PivotingFactorisation(inertia, self._solver, self._matrix)


@attrs.define(eq=False)
class _PivotingFactorisation(Factorisation):
    inertia: Inertia
    solver: Any
    matrix: Any

    def solve(self, right_side: Vector) -> Vector:
        solution: Vector = self.solver.solve_refined(self.matrix, right_side)
        return solution

    def solve_many(self, right_sides: Vector) -> Vector:
        solutions: Vector = self.solver.solve(np.ascontiguousarray(right_sides.T)).T
        return solutions
