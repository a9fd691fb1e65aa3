"""The sparse pivoting LDLᵀ of `feral-solver`."""

import threading
import weakref
from typing import Any

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.linear.interface import Analysis, Factorisation, LinearSolver, Structure
from ipxframe.core.linear.pivots import DOUBTFUL_PIVOT, count_signs, pivot_eigenvalues
from ipxframe.core.result import Inertia
from ipxframe.core.sparse import Pattern


@attrs.frozen
class PivotingSolver(LinearSolver):
    """A sparse multifrontal LDLᵀ with Bunch–Kaufman pivoting: stable on any matrix."""

    def analyse(self, structure: Structure) -> Analysis:
        return _PivotingAnalysis(structure)


def feral_matrix(pattern: Pattern) -> Any:
    """The library's matrix of ones on a lower triangle that is given column by column."""
    import feral

    size = pattern.shape[0]
    starts = np.searchsorted(pattern.columns, np.arange(size + 1))
    return feral.CscMatrix(size, starts.astype(np.int64), pattern.rows.astype(np.int64), np.ones(len(pattern)))


class _Solvers(threading.local):
    """The library's solver of each analysis. One may be used and freed only by the thread that made it."""

    def __init__(self) -> None:
        self._owned: dict[weakref.ref[Analysis], Any] = {}

    def of(self, analysis: Analysis) -> Any:
        key = weakref.ref(analysis)
        if key not in self._owned:
            import feral

            self._owned = {owner: solver for owner, solver in self._owned.items() if owner() is not None}
            self._owned[key] = feral.Solver(parallel=False, ordering="amd", scaling="infnorm")
        return self._owned[key]


_SOLVERS = _Solvers()


class _PivotingAnalysis(Analysis):
    def __init__(self, structure: Structure) -> None:
        import feral

        self.matrix, self._size = feral_matrix(structure.pattern), structure.size
        self._failure = feral.FactorError

    def factorise(self, values: Vector) -> Factorisation:
        self.matrix.set_values(values)
        return _PivotingFactorisation(self._factorised_inertia(), self)

    def _factorised_inertia(self) -> Inertia:
        try:
            _, found = _SOLVERS.of(self).factor(self.matrix)
        except self._failure:
            found = None
        if found is None:
            return Inertia(0, 0, self._size)
        if _SOLVERS.of(self).min_pivot_magnitude < DOUBTFUL_PIVOT:
            # The library counts only exact zeros as zero.
            return count_signs(pivot_eigenvalues(*_SOLVERS.of(self).factors().d_blocks()))
        return Inertia(found.n_pos, found.n_neg, found.n_zero)


@attrs.define(eq=False)
class _PivotingFactorisation(Factorisation):
    inertia: Inertia
    analysis: _PivotingAnalysis

    def solve(self, right_side: Vector) -> Vector:
        solution: Vector = _SOLVERS.of(self.analysis).solve_refined(self.analysis.matrix, right_side)
        return solution

    def solve_many(self, right_sides: Vector) -> Vector:
        solutions: Vector = _SOLVERS.of(self.analysis).solve(np.ascontiguousarray(right_sides.T)).T
        return solutions
