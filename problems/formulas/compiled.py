"""The functions and exact derivatives of formulas, as a `Problem`."""

from collections.abc import Sequence
from itertools import accumulate, chain
from typing import Any

import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.sparse import Sparse
from ipxframe.problems.formulas.algebra import Algebra, Term
from ipxframe.problems.formulas.derivatives import Differentiator
from ipxframe.problems.formulas.formula import Formula
from ipxframe.problems.formulas.tape import POINT, WEIGHTS, Assembly, Tape

_VALUES, _SLOPES, _CURVATURES = range(3)


class CompiledProblem(Problem):
    """`formulas` holds three lists: the objective, the equalities and the inequalities.

    They depend on a *point*, whose entries marked in `is_free` are the `variables`. The others stay as in `fixed`.
    """

    def __init__(
        self,
        variables: Variables,
        formulas: Sequence[Sequence[Formula]],
        algebra: Algebra,
        is_free: Mask,
        fixed: Vector,
    ) -> None:
        self._variables, self._free, self._fixed_point = variables, np.flatnonzero(is_free), np.append(fixed, 0.0)
        self._column = np.append(np.where(is_free, is_free.cumsum() - 1, -1), -1)
        self._last: tuple[Vector, list[Any], int] | None = None
        with np.errstate(all="ignore"):
            self._compile(formulas, algebra)

    def _compile(self, formulas: Sequence[Sequence[Formula]], algebra: Algebra) -> None:
        terms = [[*map(algebra.simplified, kind)] for kind in formulas]
        sizes = [[*map(len, kind)] for kind in formulas]
        derive, width = Differentiator(algebra), len(self._free)

        def jacobian(terms: list[Term], sizes: list[int]) -> Assembly:
            blocks = chain.from_iterable(map(derive.jacobian, terms, accumulate(sizes, initial=0)))
            return Assembly(blocks, self._column, (sum(sizes), width), square=False)

        self._jacobians = [*map(jacobian, terms, sizes)]
        curvatures = derive.hessian(chain(*terms), chain(*sizes))
        self._hessian = Assembly(curvatures, self._column, (width, width), square=True)
        outputs = [[*map(algebra.plain, kind)] for kind in terms]
        slopes = [node for matrix in self._jacobians for node in matrix.nodes]
        self._tape = tape = Tape([[*chain(*outputs)], slopes, self._hessian.nodes])
        self._outputs = [
            [
                (tape.slots[node], slice(end - size, end))
                for node, size, end in zip(nodes, each, accumulate(each), strict=True)
            ]
            for nodes, each in zip(outputs, sizes, strict=True)
        ]
        self._heights = [*map(sum, sizes)]
        for matrix in (*self._jacobians, self._hessian):
            matrix.bind(tape)
        tape.slots.clear()

    @property
    def variables(self) -> Variables:
        return self._variables

    def point(self, x: Vector) -> Vector:
        """The value of every variable of the model, the fixed ones too, and then a zero."""
        point = self._fixed_point.copy()
        point[self._free] = x[: len(self._free)]
        return point

    def _slots(self, x: Vector, stage: int) -> list[Any]:
        if self._last is None or not np.array_equal(self._last[0], x):
            slots = self._tape.blank.copy()
            slots[POINT] = self.point(x)
            self._last = np.array(x), slots, _VALUES
        at, slots, next_stage = self._last
        for each in range(next_stage, stage + 1):
            self._tape.run(each, slots)
            self._last = at, slots, each + 1
        return slots

    def _stacked(self, kind: int, x: Vector) -> Vector:
        values = np.empty(self._heights[kind])
        if values.size:
            slots = self._slots(x, _VALUES)
            for slot, rows in self._outputs[kind]:
                values[rows] = slots[slot]
        return values

    def objective(self, x: Vector) -> float:
        return float(self._stacked(0, x)[0])

    def equalities(self, x: Vector) -> Vector:
        return self._stacked(1, x)

    def inequalities(self, x: Vector) -> Vector:
        return self._stacked(2, x)

    def gradient(self, x: Vector) -> Vector:
        row, gradient = self._jacobians[0](self._slots(x, _SLOPES)), np.zeros(len(self._free))
        gradient[row.pattern.columns] = row.values
        return gradient

    def equality_jacobian(self, x: Vector) -> Sparse:
        return self._jacobians[1](self._slots(x, _SLOPES))

    def inequality_jacobian(self, x: Vector) -> Sparse:
        return self._jacobians[2](self._slots(x, _SLOPES))

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        slots = self._slots(x, _SLOPES).copy()
        slots[WEIGHTS] = np.concatenate([[objective_weight], equality_weights, inequality_weights, [0.0]])
        self._tape.run(_CURVATURES, slots)
        return self._hessian(slots)
