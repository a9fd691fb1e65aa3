"""A `Problem` from a model of formulas."""

from collections.abc import Mapping
from itertools import accumulate, chain
from typing import Any

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.result import Multipliers
from ipxframe.core.sparse import Sparse
from ipxframe.problems.formulas.algebra import Algebra, Term
from ipxframe.problems.formulas.derivatives import Differentiator
from ipxframe.problems.formulas.model import Model, Restriction
from ipxframe.problems.formulas.rows import Translation
from ipxframe.problems.formulas.tape import POINT, WEIGHTS, Assembly, Tape

_VALUES, _SLOPES, _CURVATURES = range(3)


class FormulaProblem(Problem):
    """Its variables are the model's, less the continuous ones that are fixed, and then the excesses of `prices`.

    A restriction with `prices` may be broken, at that price for each unit.
    """

    def __init__(self, model: Model, prices: Mapping[Restriction, Vector] | None = None) -> None:
        algebra = Algebra()
        with np.errstate(all="ignore"):
            translation = Translation(model, algebra, prices or {})
            self._lay_out(translation.model)
            self._compile(translation, algebra)
        self._inequality_rows = [rows[:3] for rows in translation.inequalities]
        self._last: tuple[Vector, list[Any], int] | None = None
        for excess in translation.excesses:
            values = self._stacked(1 if excess.is_equality else 2, self._variables.start)[excess.rows]
            # The rows of an equality hold its first excess already, which is zero wherever the second is not.
            self._variables.start[self._column[excess.variables]] = np.maximum(excess.sign * values, 0.0)

    def _lay_out(self, model: Model) -> None:
        is_free, sets = model.lower < model.upper, model.sets
        is_free[sets.indices] = True
        # A problem needs one variable, if only a fixed one.
        is_free[0] |= not is_free.any()
        self._free = np.flatnonzero(is_free)
        self._column = np.append(np.where(is_free, is_free.cumsum() - 1, -1), -1)
        self._fixed_point = np.append(model.lower, 0.0)
        variables = Variables(model.start[is_free], model.lower[is_free], model.upper[is_free])
        self._variables = variables.replace(discrete=attrs.evolve(sets, indices=self._column[sets.indices]))

    def _compile(self, translation: Translation, algebra: Algebra) -> None:
        kinds = translation.equalities, translation.inequalities
        formulas = [[translation.model.objective], *([rows.formula for rows in kind] for kind in kinds)]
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

    def columns(self, places: Indices) -> Indices:
        """Where the variables at these places of a point are in `x`; −1 for one that is fixed."""
        return self._column[places]

    def forces(self, restriction: Restriction, multipliers: Multipliers) -> Vector:
        """The multipliers of a restriction's inequalities: a row for its lower limits, and one for its upper ones."""
        forces, end = np.zeros((2, len(restriction.formula))), 0
        for owner, entries, side in self._inequality_rows:
            end += len(entries)
            if owner is restriction:
                forces[max(side, 0), entries] = multipliers.inequality[end - len(entries) : end]
        return forces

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
