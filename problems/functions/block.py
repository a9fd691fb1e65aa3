"""One vector function of a user's, with its derivatives as they were given or as they can be approximated."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.optimize import BFGS, SR1, HessianUpdateStrategy

from ipxframe.core.arrays import Vector
from ipxframe.core.errors import InputError
from ipxframe.core.interfaces.problem import Variables
from ipxframe.core.sparse import Pattern, Sparse, as_sparse
from ipxframe.problems.constraints import Constraint, Function
from ipxframe.problems.functions.approximation import FullMemory, LimitedMemory, QuasiNewton
from ipxframe.problems.functions.differences import (
    Colouring,
    Slopes,
    inward_steps,
    near_start,
    probed_pattern,
    united,
)
from ipxframe.problems.functions.resolution import Differenced

# Differences give a Hessian good enough for Newton's rate, but cost about a Jacobian for each variable of a row.
_MOST_FOR_DIFFERENCES = 30
# Beyond so many variables no matrix is dense unless it is asked for.
_MOST_FOR_DENSE = 200
# A pattern lacks an entry if a slope along all variables is off by this share.
_MISMATCH = 1e-4


class Names(NamedTuple):
    function: str
    jacobian: str
    hessian: str
    sparsity: str


class Block:
    """It checks what the functions return, and remembers its last point, which several callers ask about."""

    def __init__(self, given: Constraint, variables: Variables, names: Names, *, is_objective: bool = False) -> None:
        self.given, self._variables, self.names, self._is_objective = given, variables, names, is_objective
        self._last: dict[str, tuple[bytes, Any]] = {}
        self._stated = None if given.sparsity is None else _pattern(names.sparsity, given.sparsity, len(variables))
        self._size = self._stated.shape[0] if self._stated is not None else 1 if is_objective else None
        self._colouring = None if self._stated is None else Colouring(self._stated)
        self.differenced = Differenced(self._values, variables)
        # The stubs take the class for a protocol.
        self._is_update = isinstance(given.hessian, HessianUpdateStrategy)  # type: ignore[misc]
        if not (self._is_update or callable(given.hessian) or str(given.hessian) in ("None", "differences")):
            raise InputError(f'{names.hessian} must be a function, "differences", or a SciPy quasi-Newton strategy')

    def _remembered(self, compute: Function, x: Vector) -> Any:
        name, point = compute.__name__, x.tobytes()
        if name not in self._last or self._last[name][0] != point:
            self._last[name] = point, compute(x)
        return self._last[name][1]

    def values(self, x: Vector) -> Vector:
        found: Vector = self._remembered(self._values, x)
        return found

    def jacobian(self, x: Vector) -> Sparse:
        found: Sparse = self._remembered(self._checked_slopes, x).jacobian
        return found

    def height(self, x: Vector) -> int:
        return len(self.values(x)) if self._size is None else self._size

    def _values(self, x: Vector) -> Vector:
        if (found := self.given.function(x.copy())) is None:
            raise InputError(f"{self.names.function} returned None")
        values = np.array(found, dtype=np.float64).ravel()
        if self._size != values.size and self._size is not None:
            why = "" if self._stated is None else f", one for each row of {self.names.sparsity}"
            raise InputError(f"{self.names.function} returned {values.size} values; expected {self._size}{why}")
        self._size = values.size
        return values

    def _slopes(self, x: Vector) -> Slopes:
        shape = self.height(x), len(x)
        if self.given.jacobian is not None:
            return Slopes(_matrix(self.names.jacobian, self.given.jacobian(x.copy()), shape), np.zeros(0))
        if self._colouring is None:
            is_dense = len(x) <= _MOST_FOR_DENSE or shape[0] == 1
            self._colouring = Colouring.full(shape) if is_dense else Colouring(self._probed(x))
        return self.differenced.slopes(x, self.values(x), self._colouring)

    def _probed(self, x: Vector) -> Pattern:
        """Near x too, since a start of zeros hides many entries."""
        near = near_start(self._variables.replace(start=x))
        return united(
            *(
                probed_pattern(self._values, at, self._variables)
                for at in (x, near)
                if np.isfinite(self._values(at)).all() or at is x
            )
        )

    def _checked_slopes(self, x: Vector) -> Slopes:
        """A pattern that was probed grows when it turns out to lack an entry. One that was stated is refused."""
        found = self._slopes(x)
        pattern = found.jacobian.pattern
        if self.given.jacobian is not None or len(pattern) == pattern.shape[0] * len(x) or self._agrees(x, found):
            return found
        probed = probed_pattern(self._values, x, self._variables)
        known = np.isin(probed.rows * len(x) + probed.columns, pattern.rows * len(x) + pattern.columns)
        if known.all():
            return found
        if self._stated is not None:
            row, column = probed.rows[~known][0], probed.columns[~known][0]
            raise InputError(
                f"{self.names.sparsity} has no entry [{row}, {column}], but that row depends on that variable"
            )
        self._colouring = Colouring(united(pattern, probed))
        return self._slopes(x)

    def _agrees(self, x: Vector, found: Slopes) -> bool:
        # Any fixed direction with no structure will do.
        shares = 0.75 + 0.25 * np.cos(np.arange(len(x), dtype=np.float64) ** 2)
        step = shares * inward_steps(x, self._variables, self.differenced.step)
        here, jacobian = self.values(x), found.jacobian
        change = 4 * (self._values(x + step / 2) - here) - (self._values(x + step) - here)
        size = Sparse(jacobian.pattern, np.abs(jacobian.values)).times(np.abs(step))
        return not (np.abs(change - jacobian.times(step)) > _MISMATCH * size + 1e-13 * (1 + np.abs(here))).any()

    @cached_property
    def learnt(self) -> QuasiNewton | None:
        """None where the Hessian is given, or comes from differences."""
        chosen, count = self.given.hessian, len(self._variables)
        if self._is_update:
            return FullMemory(chosen, count)  # type: ignore[arg-type]
        if chosen is not None or count <= _MOST_FOR_DIFFERENCES:
            return None
        if self.given.jacobian is None and self._colouring is None:
            self.jacobian(near_start(self._variables))
        if self._colouring and np.bincount(self._colouring.pattern.rows).max(initial=0) <= _MOST_FOR_DIFFERENCES:
            return None
        if count > _MOST_FOR_DENSE:
            return LimitedMemory(count, self._is_objective)
        return FullMemory(BFGS(exception_strategy="damp_update") if self._is_objective else SR1(), count)

    def hessian(self, x: Vector, weights: Vector) -> Sparse:
        if callable(self.given.hessian):
            return _matrix(self.names.hessian, self.given.hessian(x.copy(), weights), (len(x), len(x)))
        jacobian, bends = self._remembered(self._checked_slopes, x)
        if self.learnt is not None:
            diagonal = Sparse(jacobian.pattern, bends).transposed_times(weights) if len(bends) else None
            return self.learnt.at(x, jacobian, weights, diagonal)
        colouring = self._colouring = self._colouring or Colouring.full(jacobian.shape)
        pattern, is_given = colouring.pattern, self.given.jacobian is not None
        # A second difference balances its errors at a longer step than a first one.
        forth = inward_steps(x, self._variables, self.differenced.step ** (1.0 if is_given else 0.75))
        back = np.where(
            np.clip(x - 2 * forth, self._variables.lower, self._variables.upper) == x - 2 * forth, -forth, forth
        )

        def slopes(steps: Vector, point: Vector) -> Vector:
            if not is_given:
                return colouring.forward_slopes(self._values, point, steps)
            found = self._slopes(point).jacobian
            return np.asarray(
                (found.toarray() if self._stated is None else found.compressed())[pattern.rows, pattern.columns]
            )

        first, second = (colouring.hessian(partial(slopes, steps), x, steps, weights) for steps in (forth, back))
        return Sparse(first.pattern, (first.values + second.values) / 2)


def _pattern(name: str, given: Any, width: int) -> Pattern:
    if not isinstance(given, Pattern):
        try:
            rows: Any = given if scipy.sparse.issparse(given) else np.atleast_2d(given)
            matrix: Any = scipy.sparse.coo_array(rows)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a matrix with a column for each variable") from None
        given = Pattern(matrix.row, matrix.col, (1, *matrix.shape)[-2:])
    if given.shape[1] != width:
        raise InputError(f"{name} has {given.shape[1]} columns, but there are {width} variables")
    return united(given)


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
