"""A `Problem` from plain functions. Derivatives that are left out are approximated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ipxframe.core.arrays import Mask, Vector, largest
from ipxframe.core.discrete.sets import Allowed
from ipxframe.core.errors import InputError
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.sparse import LowRank, Pattern, Sparse
from ipxframe.problems.constraints import Approximation, Constraint, Function, checked_sides, named_constraints, per_row
from ipxframe.problems.functions.block import Block, Names


class FunctionProblem(Problem):
    """Minimises `objective`(x) from `start`. `Variables` explains the bounds, `discrete` and `keep_inside`.

    A missing gradient or Jacobian comes from central differences. So does a missing Hessian where no row has over 30
    variables; elsewhere it is learnt. To choose, pass "differences" or a SciPy `BFGS()` or `SR1()` as the Hessian.
    With a `sparsity` of several rows, the objective returns as many terms, and their sum is minimised.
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
        sparsity: Any = None,
    ) -> None:
        self._variables = Variables(start, lower, upper, discrete, keep_inside)
        weighted = (lambda x, _: hessian(x)) if callable(hessian) else hessian
        terms = Constraint(objective, jacobian=gradient, hessian=weighted, sparsity=sparsity)
        self._objective = Block(
            terms, self._variables, Names("objective", "gradient", "hessian", "sparsity"), is_objective=True
        )
        self._blocks: list[Block] = []
        self._sides: dict[Block, list[_Side]] = {}
        for name, given in named_constraints(constraints):
            names = Names(name, *(f"the {part} of {name}" for part in Names._fields[1:]))
            self._blocks.append(block := Block(given, self._variables, names))
            if np.any(given.keep_inside) and self._refuses(
                block, np.clip(start, self.variables.lower, self.variables.upper)
            ):
                raise InputError(f"the start breaks {name}, which must be kept inside; give a start that meets it")
        self._guarded = [block for block in self._blocks if np.any(block.given.keep_inside)]

    @property
    def has_exact_gradients(self) -> bool:
        """Whether the gradient and all Jacobians were given."""
        return all(block.given.jacobian is not None for block in [self._objective, *self._blocks])

    @property
    def variables(self) -> Variables:
        return self._variables

    def objective(self, x: Vector) -> float:
        if any(self._refuses(block, x) for block in self._guarded):
            return np.inf
        return float(self._objective.values(x).sum())

    def gradient(self, x: Vector) -> Vector:
        return self._objective.jacobian(x).transposed_times(np.ones(self._objective.height(x)))

    def equalities(self, x: Vector) -> Vector:
        return _stacked_values(self._of_kind(x, equal=True), x)

    def equality_jacobian(self, x: Vector) -> Sparse:
        return _stacked_jacobian(self._of_kind(x, equal=True), x)

    def inequalities(self, x: Vector) -> Vector:
        return _stacked_values(self._of_kind(x, equal=False), x)

    def inequality_jacobian(self, x: Vector) -> Sparse:
        return _stacked_jacobian(self._of_kind(x, equal=False), x)

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        sides = self._of_kind(x, equal=True) + self._of_kind(x, equal=False)
        weights = {block: np.zeros(len(block.values(x))) for block in self._blocks}
        remaining = np.concatenate([equality_weights, inequality_weights])
        for side in sides:
            own, remaining = np.split(remaining, [len(side.limits)])
            weights[side.block][side.rows] += side.sign * own
        parts = [block.hessian(x, own) for block, own in weights.items()]
        # Restoration gives the objective no weight, and goes where it may not be defined.
        if objective_weight:
            curvature = self._objective.hessian(x, np.ones(self._objective.height(x)))
            parts.append(curvature.scaled(objective_weight))
        whole = _joined([(part.pattern.rows, part.pattern.columns, part.values) for part in parts], (len(x), len(x)))
        updates = [attrs.astuple(part.update) for part in parts if part.update]
        return (
            attrs.evolve(whole, update=LowRank(*map(np.concatenate, zip(*updates, strict=True)))) if updates else whole
        )

    @property
    def has_exact_hessian(self) -> bool:
        return all(block.learnt is None for block in [self._objective, *self._blocks])

    def doubt(self, x: Vector, variables: Variables) -> str | None:
        if self._objective.given.jacobian is not None:
            return None

        def violation(at: Vector) -> float:
            return max(largest(self.equalities(at)), float(self.inequalities(at).max(initial=0.0)))

        allowed = violation(x)
        index = self._objective.differenced.hidden_change(
            x, self.gradient(x), variables, lambda at: violation(at) <= allowed
        )
        if index is None:
            return None
        return (
            f"The objective is flat in variable {index} and changes further on, so differences cannot find its minimum."
            " Remove any large constant and any rounding from it, give its gradient, or interpolate its table."
        )

    def _of_kind(self, x: Vector, equal: bool) -> list[_Side]:
        return [side for block in self._blocks for side in self._sides_of(block, x) if side.equal == equal]

    def _sides_of(self, block: Block, x: Vector) -> list[_Side]:
        """Split on first use, because only a value of the function tells its length."""
        if block not in self._sides:
            name, size = block.names.function, block.height(x)
            sides, inside = checked_sides(name, block.given, size), per_row(name, block.given, "keep_inside", size) != 0
            self._sides[block] = [_Side(block, *side, inside[side.rows] & (not side.equal)) for side in sides]
        return self._sides[block]

    def _refuses(self, block: Block, x: Vector) -> bool:
        return any((side.values(x)[side.guarded] > 0).any() for side in self._sides_of(block, x))


@attrs.frozen(eq=False)
class _Side:
    """Some `rows` of a block, as `sign`·(value − limit) = 0 or ≤ 0."""

    block: Block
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
