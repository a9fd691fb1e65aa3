"""The `Problem` interface: minimise f(x) subject to g(x) = 0, h(x) ≤ 0, bounds, and finite sets of values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.discrete.sets import Allowed, DiscreteSets
from ipxframe.core.errors import InputError
from ipxframe.core.sparse import Matrix


@attrs.frozen(eq=False, init=False)
class Variables:
    """The start, the bounds and the allowed values of a problem's variables.

    `discrete` maps the index of a variable to its allowed values: a list, or else `int`, `bool`, a `range` or
    `Multiples`, which are never listed out. Values outside the bounds are dropped, and the bounds shrink to the range
    of the rest. A variable with equal bounds is fixed. One marked in `keep_inside` is never evaluated outside its
    bounds, whatever the barrier. Scalars apply to every variable.

    `logarithmic` lists positive variables that mostly act through their ratios, as voltages and tap ratios do. In a
    problem with fine steps the Engine iterates on their logarithms; results and callbacks are as ever.
    """

    start: Vector
    lower: Vector
    upper: Vector
    discrete: DiscreteSets
    keep_inside: Mask
    logarithmic: Indices

    def __init__(
        self,
        start: ArrayLike,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        discrete: Mapping[int, Allowed] | None = None,
        keep_inside: ArrayLike = False,
        logarithmic: ArrayLike = (),
    ) -> None:
        x = np.atleast_1d(np.array(start, dtype=np.float64))
        if x.ndim != 1 or x.size == 0:
            raise InputError(f"start must be a vector with at least one entry, not of shape {x.shape}")
        if not np.isfinite(x).all():
            raise InputError(f"start is not finite at variable {np.flatnonzero(~np.isfinite(x))[0]}")
        low, high = _per_variable("lower", lower, x.size), _per_variable("upper", upper, x.size)
        for index in np.flatnonzero(~(low <= high) | (low == np.inf) | (high == -np.inf))[:1]:
            raise InputError(f"variable {index} has crossed bounds: lower {low[index]:g}, upper {high[index]:g}")
        sets = DiscreteSets.within(discrete or {}, low, high)
        low[sets.indices], high[sets.indices] = sets.lowest, sets.highest
        inside = _per_variable("keep_inside", keep_inside, x.size) != 0
        marked = np.unique(logarithmic)
        if marked.size and not (marked.dtype.kind in "iu" and 0 <= marked[0] <= marked[-1] < x.size):
            raise InputError(f"logarithmic must list indices of variables, from 0 to {x.size - 1}")
        self.__attrs_init__(x, low, high, sets, inside, marked.astype(np.intp))

    def __len__(self) -> int:
        return len(self.start)

    def replace(self, **changes: Vector | Mask | Indices | DiscreteSets) -> Variables:
        """A copy with some fields changed, taken as they are. Wrappers use it; it checks nothing."""
        other = object.__new__(Variables)
        other.__attrs_init__(**(attrs.asdict(self, recurse=False) | changes))
        return other


def _per_variable(name: str, given: ArrayLike, size: int) -> Vector:
    values = np.asarray(given, dtype=np.float64)
    if values.shape not in ((), (1,), (size,)):
        raise InputError(f"{name} has shape {values.shape}, but there are {size} variables")
    return np.broadcast_to(values, size).copy()


class Problem(ABC):
    """A smooth problem with n variables, m equalities and p inequalities.

    Methods must not change `x`. They may return NaN or inf where they are not defined, and the Engine then takes a
    shorter step; an exception propagates unchanged. A matrix may be a NumPy array, a SciPy sparse matrix or, fastest,
    a `Sparse` on a `Pattern` that was built once. The pattern may change between calls, at the cost of a new analysis.
    """

    @property
    @abstractmethod
    def variables(self) -> Variables:
        """The start, the bounds and the allowed values. The same on every call."""

    @abstractmethod
    def objective(self, x: Vector) -> float:
        """f(x)."""

    @abstractmethod
    def gradient(self, x: Vector) -> Vector:
        """∇f(x), of length n."""

    def equalities(self, x: Vector) -> Vector:
        """g(x), of length m, zero at a feasible point. None by default."""
        return np.zeros(0)

    def equality_jacobian(self, x: Vector) -> Matrix:
        """∂g/∂x, m by n."""
        return np.zeros((0, len(x)))

    def inequalities(self, x: Vector) -> Vector:
        """h(x), of length p, at most zero at a feasible point. Bounds do not belong here. None by default."""
        return np.zeros(0)

    def inequality_jacobian(self, x: Vector) -> Matrix:
        """∂h/∂x, p by n."""
        return np.zeros((0, len(x)))

    @abstractmethod
    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Matrix:
        """σ∇²f + Σ λᵢ∇²gᵢ + Σ νⱼ∇²hⱼ for the given weights σ, λ and ν, n by n.

        Only the lower triangle is read, so the upper one may be given or left out.
        """

    @property
    def has_exact_hessian(self) -> bool:
        """False if `hessian` may hide negative curvature, as a quasi-Newton one does. The Engine then looks for that
        in differences of the gradients, before it calls a point solved."""
        return True

    @property
    def has_fine_steps(self) -> bool:
        """True if a step of a discrete variable changes the solution only a little, as a transformer's tap does.

        The default search then keeps to its quick local methods, and takes a time limit as a cap and not as a budget.
        Such a problem must be stated in sound units, as per-unit values are: nothing checks or changes them.
        """
        return False

    def doubt(self, x: Vector, variables: Variables) -> str | None:
        """Why the first derivatives at `x` cannot vouch for a solution, and what to do about it. None by default.

        The Engine asks at the end of a solve, whose bounds `variables` has. A doubt makes that a numerical failure.
        """
        return None
