"""Derivatives that the user left out, from SciPy's finite differences and quasi-Newton updates."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np
from scipy.optimize import HessianUpdateStrategy

# SciPy's public `approx_fprime` wraps this function, but offers neither central differences nor bounds.
from scipy.optimize._numdiff import approx_derivative

from ipxframe.core.arrays import Vector
from ipxframe.core.interfaces.problem import Variables
from ipxframe.core.sparse import Sparse

# The step that balances truncation against rounding in a central difference.
RELATIVE_STEP = float(np.finfo(float).eps) ** (1 / 3)


def differences(
    function: Callable[[Vector], Vector], x: Vector, variables: Variables, step: float = RELATIVE_STEP
) -> Vector:
    """The Jacobian by second-order differences, which turn one-sided at a bound rather than cross it.

    A fixed variable has no room for that. It is stepped off its value, unless it must keep inside: then its column
    is zero.
    """
    fixed = variables.lower == variables.upper
    moved = ~(fixed & variables.keep_inside)
    lower = np.where(fixed, -np.inf, np.minimum(variables.lower, x))
    upper = np.where(fixed, np.inf, np.maximum(variables.upper, x))

    def of_moved(values: Vector) -> Vector:
        point = x.copy()
        point[moved] = values
        return function(point)

    centre = function(x)
    jacobian = np.zeros((len(centre), len(x)))
    if moved.any() and centre.size:
        steps, bounds = step * np.maximum(1.0, np.abs(x[moved])), (lower[moved], upper[moved])
        jacobian[:, moved] = approx_derivative(of_moved, x[moved], abs_step=steps, f0=centre, bounds=bounds)
    return jacobian


class QuasiNewton:
    """The Hessian of a weighted sum of functions, learnt from their Jacobians at the points that it is asked about."""

    def __init__(self, strategy: HessianUpdateStrategy, size: int) -> None:
        self._strategy, self._size = copy.deepcopy(strategy), size
        self._strategy.initialize(size, "hess")
        self._last: tuple[Vector, Sparse] | None = None
        self._is_curved = False

    def at(self, x: Vector, jacobian: Sparse, weights: Vector) -> Vector:
        """Zero until a curvature has been seen, so that a linear function stays exact."""
        if np.isfinite(jacobian.values).all():
            if self._last is not None:
                change = jacobian.transposed_times(weights) - self._last[1].transposed_times(weights)
                if change.any():
                    self._strategy.update(x - self._last[0], change)
                    self._is_curved = True
            self._last = x.copy(), jacobian
        return np.asarray(self._strategy.get_matrix()) if self._is_curved else np.zeros((self._size, self._size))
