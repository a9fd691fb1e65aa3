"""The KKT conditions, recomputed from a problem's own functions."""

import numpy as np

import ipxframe as ix


def dense(matrix):
    return matrix.toarray() if isinstance(matrix, ix.Sparse) else matrix


def assert_kkt_point(problem, result, tolerance=1e-8):
    assert result.solved, result.message
    x, found, variables = result.x, result.multipliers, problem.variables
    gradient = problem.gradient(x)
    unit = max(1, np.abs(gradient).max())
    lagrangian_gradient = (
        gradient
        + found.equality @ dense(problem.equality_jacobian(x))
        + found.inequality @ dense(problem.inequality_jacobian(x))
        + found.upper
        - found.lower
    )
    constraints = np.concatenate([problem.inequalities(x), variables.lower - x, x - variables.upper])
    multipliers = np.concatenate([found.inequality, found.lower, found.upper])
    finite = np.isfinite(constraints)
    assert np.abs(lagrangian_gradient).max() <= tolerance * unit
    assert np.abs(problem.equalities(x)).max(initial=0) <= tolerance
    assert constraints.max() <= tolerance
    assert multipliers.min() >= 0
    assert not multipliers[~finite].any()
    assert (-constraints[finite] * multipliers[finite]).max(initial=0) <= tolerance * unit
