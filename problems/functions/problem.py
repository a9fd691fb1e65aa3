"""A `Problem` from plain functions. Derivatives that are left out are approximated."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.optimize import BFGS, SR1, HessianUpdateStrategy

from ipxframe.core.arrays import Mask, Vector, largest
from ipxframe.core.discrete.sets import Allowed
from ipxframe.core.errors import InputError
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.sparse import Pattern, Sparse, as_sparse
from ipxframe.problems.functions.approximation import QuasiNewton, differences
from ipxframe.problems.functions.resolution import Differenced

Function: TypeAlias = Callable[[Vector], Any]
Approximation: TypeAlias = HessianUpdateStrategy | Literal["differences"] | None

# Differences give a Hessian good enough for Newton's rate, but cost 2n Jacobians each time.
_MOST_VARIABLES_FOR_DIFFERENCES = 30


@attrs.frozen(eq=False)
class Constraint:
    """`lower` ≤ `function`(x) ≤ `upper`, for a scalar or a vector. Equal limits make an equality.

    `jacobian`(x) is dense or sparse, and `hessian`(x, w) is that of w·`function`. With `keep_inside`, a step that
    breaks one of these inequalities is refused before the objective is evaluated.
    """

    function: Function
    lower: ArrayLike = attrs.field(default=-np.inf, kw_only=True)
    upper: ArrayLike = attrs.field(default=np.inf, kw_only=True)
    jacobian: Function | None = attrs.field(default=None, kw_only=True)
    hessian: Callable[[Vector, Vector], Any] | Approximation = attrs.field(default=None, kw_only=True)
    keep_inside: ArrayLike = attrs.field(default=False, kw_only=True)


class FunctionProblem(Problem):
    """Minimises `objective`(x) from `start`. `Variables` explains the bounds, `discrete` and `keep_inside`.

    A missing gradient or Jacobian comes from central differences. A missing Hessian does too for up to 30 variables,
    and from quasi-Newton updates beyond. To choose, pass "differences" or a SciPy `BFGS()` or `SR1()` as the Hessian.
    """

    def __init__(
        self,
        objective: Function,
        start: ArrayLike,
        *,
        gradient: Function | None = None,
        hessian: Function | Approximation = None,
        constraints: Constraint | Sequence[Constraint] = (),
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        discrete: Mapping[int, Allowed] | None = None,
        keep_inside: ArrayLike = False,
    ) -> None:
        self._variables = Variables(start, lower, upper, discrete, keep_inside)
        weighted = (lambda x, _: hessian(x)) if callable(hessian) else hessian
        as_row = Constraint(objective, jacobian=gradient, hessian=weighted)
        names = "objective", "gradient", "hessian"
        self._objective = _Block(as_row, self._variables, names, BFGS(exception_strategy="damp_update"), size=1)
        self._blocks = []
        for index, given in enumerate(constraints if isinstance(constraints, Iterable) else [constraints]):
            name = f"constraint {index}"
            if not isinstance(given, Constraint):
                raise InputError(f"{name} is a {type(given).__name__}; wrap it as Constraint(function, upper=...)")
            if np.all(np.equal(given.lower, -np.inf)) and np.all(np.equal(given.upper, np.inf)):
                raise InputError(f"{name} limits nothing; give it `lower`, `upper` or both")
            names = name, f"the jacobian of {name}", f"the hessian of {name}"
            self._blocks.append(block := _Block(given, self._variables, names, SR1()))
            if np.any(given.keep_inside) and block.refuses(np.clip(start, self.variables.lower, self.variables.upper)):
                raise InputError(f"the start breaks {name}, which must be kept inside; give a start that meets it")

    @property
    def has_exact_gradients(self) -> bool:
        """Whether the gradient and all Jacobians were given."""
        return all(block.given.jacobian is not None for block in [self._objective, *self._blocks])

    @property
    def variables(self) -> Variables:
        return self._variables

    def objective(self, x: Vector) -> float:
        if any(block.refuses(x) for block in self._blocks):
            return np.inf
        return float(self._objective.values(x)[0])

    def gradient(self, x: Vector) -> Vector:
        return self._objective.jacobian(x).toarray().ravel()

    def equalities(self, x: Vector) -> Vector:
        return _stacked_values(self._sides(x, equal=True), x)

    def equality_jacobian(self, x: Vector) -> Sparse:
        return _stacked_jacobian(self._sides(x, equal=True), x)

    def inequalities(self, x: Vector) -> Vector:
        return _stacked_values(self._sides(x, equal=False), x)

    def inequality_jacobian(self, x: Vector) -> Sparse:
        return _stacked_jacobian(self._sides(x, equal=False), x)

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        sides = self._sides(x, equal=True) + self._sides(x, equal=False)
        weights = {block: np.zeros(len(block.values(x))) for block in self._blocks}
        remaining = np.concatenate([equality_weights, inequality_weights])
        for side in sides:
            own, remaining = np.split(remaining, [len(side.limits)])
            weights[side.block][side.rows] += side.sign * own
        parts = [block.hessian(x, own) for block, own in weights.items()]
        # Restoration gives the objective no weight, and goes where it may not be defined.
        if objective_weight:
            curvature = self._objective.hessian(x, np.ones(1))
            parts.append(Sparse(curvature.pattern, objective_weight * curvature.values))
        return _joined([(part.pattern.rows, part.pattern.columns, part.values) for part in parts], (len(x), len(x)))

    @property
    def has_exact_hessian(self) -> bool:
        return all(block.learnt is None for block in [self._objective, *self._blocks])

    def doubt(self, x: Vector, variables: Variables) -> str | None:
        if self._objective.given.jacobian is not None:
            return None

        def violation(at: Vector) -> float:
            return max(largest(self.equalities(at)), float(self.inequalities(at).max(initial=0.0)))

        allowed = violation(x)
        index = self._objective.differenced.hidden_change(x, variables, lambda at: violation(at) <= allowed)
        if index is None:
            return None
        return (
            f"The objective is flat in variable {index} and changes further on, so differences cannot find its minimum."
            " Remove any large constant and any rounding from it, give its gradient, or interpolate its table."
        )

    def _sides(self, x: Vector, equal: bool) -> list[_Side]:
        return [side for block in self._blocks for side in block.sides(x) if side.equal == equal]


class _Block:
    """A vector function and its derivatives, checked. It remembers its last point, which several callers ask about."""

    def __init__(
        self,
        given: Constraint,
        variables: Variables,
        names: tuple[str, str, str],
        update: HessianUpdateStrategy,
        size: int | None = None,
    ) -> None:
        self.given, self._variables, self._names, self._size = given, variables, names, size
        self._last: dict[str, tuple[bytes, Any]] = {}
        self._sides: list[_Side] | None = None
        self.differenced = Differenced(self._values, variables)
        chosen = given.hessian
        if chosen is None:
            chosen = "differences" if len(variables) <= _MOST_VARIABLES_FOR_DIFFERENCES else update
        self.learnt = None
        if isinstance(chosen, HessianUpdateStrategy):  # type: ignore[misc]  # The stubs take it for a protocol.
            self.learnt = QuasiNewton(chosen, len(variables))
        elif not callable(chosen) and str(chosen) != "differences":
            raise InputError(f'{names[2]} must be a function, "differences", or a SciPy quasi-Newton strategy')

    def _remembered(self, compute: Function, x: Vector) -> Any:
        name, point = compute.__name__, x.tobytes()
        if name not in self._last or self._last[name][0] != point:
            self._last[name] = point, compute(x)
        return self._last[name][1]

    def values(self, x: Vector) -> Vector:
        found: Vector = self._remembered(self._values, x)
        return found

    def jacobian(self, x: Vector) -> Sparse:
        found: Sparse = self._remembered(self._jacobian, x)
        return found

    def _values(self, x: Vector) -> Vector:
        found = self.given.function(x.copy())
        if found is None:
            raise InputError(f"{self._names[0]} returned None")
        values = np.array(found, dtype=np.float64).ravel()
        if self._size not in (None, values.size):
            raise InputError(f"{self._names[0]} returned {values.size} values; expected {self._size}")
        self._size = values.size
        return values

    def _height(self, x: Vector) -> int:
        return len(self.values(x)) if self._size is None else self._size

    def _jacobian(self, x: Vector) -> Sparse:
        if self.given.jacobian is None:
            return as_sparse(self.differenced.jacobian(x, self.values(x)))
        return _matrix(self._names[1], self.given.jacobian(x.copy()), (self._height(x), len(x)))

    def hessian(self, x: Vector, weights: Vector) -> Sparse:
        if callable(self.given.hessian):
            return _matrix(self._names[2], self.given.hessian(x.copy(), weights), (len(x), len(x)))
        if self.learnt is not None:
            return as_sparse(self.learnt.at(x, self.jacobian(x), weights))
        step = self.differenced.step
        found = differences(lambda point: self._jacobian(point).transposed_times(weights), x, self._variables, step)
        return as_sparse((found + found.T) / 2)

    def sides(self, x: Vector) -> list[_Side]:
        """Split on first use, because only a value of the function tells its length."""
        if self._sides is None:
            size = self._height(x)
            lower, upper = (self._per_row(name, size) for name in ("lower", "upper"))
            for row in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
                raise InputError(f"{self._names[0]} has crossed limits in row {row}: {lower[row]:g}, {upper[row]:g}")
            equal, inside = lower == upper, self._per_row("keep_inside", size) != 0
            kinds = [
                (True, 1.0, lower, equal),
                (False, -1.0, lower, ~equal & (lower > -np.inf)),
                (False, 1.0, upper, ~equal & (upper < np.inf)),
            ]
            self._sides = [
                _Side(self, is_equal, sign, rows, limits[rows], (inside & ~equal)[rows])
                for is_equal, sign, limits, rows in kinds
                if rows.any()
            ]
        return self._sides

    def _per_row(self, field: str, size: int) -> Vector:
        values = np.asarray(getattr(self.given, field), dtype=np.float64)
        if values.shape not in ((), (1,), (size,)):
            raise InputError(f"{self._names[0]} returned {size} values, but its `{field}` has shape {values.shape}")
        return np.broadcast_to(values, size)

    def refuses(self, x: Vector) -> bool:
        return any(side.guarded.any() and (side.values(x)[side.guarded] > 0).any() for side in self.sides(x))


@attrs.frozen(eq=False)
class _Side:
    """Some `rows` of a block, as `sign`·(value − limit) = 0 or ≤ 0."""

    block: _Block
    equal: bool
    sign: float
    rows: Mask
    limits: Vector
    guarded: Mask

    def values(self, x: Vector) -> Vector:
        return self.sign * (self.block.values(x)[self.rows] - self.limits)


def _stacked_values(sides: list[_Side], x: Vector) -> Vector:
    return np.concatenate([np.zeros(0), *(side.values(x) for side in sides)])


def _stacked_jacobian(sides: list[_Side], x: Vector) -> Sparse:
    triplets, height = [], 0
    for side in sides:
        jacobian = side.block.jacobian(x)
        kept = side.rows[jacobian.pattern.rows]
        rows = height - 1 + np.cumsum(side.rows)[jacobian.pattern.rows[kept]]
        triplets.append((rows, jacobian.pattern.columns[kept], side.sign * jacobian.values[kept]))
        height += len(side.limits)
    return _joined(triplets, (height, len(x)))


def _joined(triplets: list[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Sparse:
    rows, columns, values = (np.concatenate(part) for part in zip(([], [], []), *triplets, strict=True))
    return Sparse(Pattern(rows, columns, shape), values)


def _matrix(name: str, given: Any, shape: tuple[int, int]) -> Sparse:
    """A single row or column may come as a vector."""
    if given is None:
        raise InputError(f"{name} returned None")
    if not (isinstance(given, Sparse) or scipy.sparse.issparse(given)):
        given = np.asarray(given, dtype=np.float64)
        if 1 in shape and given.size == max(given.shape, default=1) == shape[0] * shape[1]:
            given = given.reshape(shape)
    if given.shape not in (shape, shape[1:] if shape[0] == 1 else shape):
        raise InputError(f"{name} returned shape {given.shape}; expected {shape}")
    return as_sparse(given)
