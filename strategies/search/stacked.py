"""The objective, the equalities and the inequalities of a problem as one vector function."""

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.lifted.form import RowMatrix
from ipxframe.core.reformulations.checked import SparseProblem
from ipxframe.core.sparse import Pattern, Sparse


def values_at(problem: SparseProblem, x: Vector) -> Vector:
    return np.concatenate([[problem.objective(x)], problem.equalities(x), problem.inequalities(x)])


def slopes_at(problem: SparseProblem, x: Vector) -> Sparse:
    jg, jh = problem.equality_jacobian(x), problem.inequality_jacobian(x)
    rows = np.concatenate([np.zeros(len(x), dtype=np.intp), 1 + jg.pattern.rows, 1 + jg.shape[0] + jh.pattern.rows])
    columns = np.concatenate([np.arange(len(x)), jg.pattern.columns, jh.pattern.columns])
    pattern = Pattern(rows, columns, (1 + jg.shape[0] + jh.shape[0], len(x)))
    return Sparse(pattern, np.concatenate([problem.gradient(x), jg.values, jh.values]))


def constraint_pattern(problem: SparseProblem, x: Vector) -> RowMatrix:
    """Ones where a constraint depends on a variable."""
    return _ones(slopes_at(problem, x).compressed()[1:])


def hessian_pattern(problem: SparseProblem, x: Vector) -> RowMatrix:
    """Ones where two variables meet in a nonlinear term, on both sides of the diagonal."""
    pattern = problem.hessian(
        x, 1.0, np.ones_like(problem.equalities(x)), np.ones_like(problem.inequalities(x))
    ).pattern
    lower = Sparse(pattern, np.ones(len(pattern))).compressed()
    return _ones(lower + lower.T)


def _ones(matrix: RowMatrix) -> RowMatrix:
    matrix.data[:] = 1.0
    return matrix
