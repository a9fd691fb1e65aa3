"""The values of formulas at one point, computed as they were written."""

from collections.abc import Mapping

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.sparse import sum_by
from ipxframe.problems.formulas.formula import CONSTANT, GATHER, LATER, TOTAL, VARIABLE, Formula
from ipxframe.problems.formulas.graph import inputs_first


class Values:
    """`point` has a value for every variable of the model. The `given` formulas take these values, not their own."""

    def __init__(self, point: Vector, given: Mapping[Formula, Vector] | None = None) -> None:
        self.point, self._given = point, dict(given or {})
        self._known = dict(self._given)

    def with_given(self, more: Mapping[Formula, Vector]) -> "Values":
        return Values(self.point, self._given | dict(more))

    def __call__(self, formula: Formula) -> Vector:
        with np.errstate(all="ignore"):
            for each in inputs_first([formula], lambda needing: needing.inputs, self._known):
                self._known[each] = self._computed(each, *(self._known[part] for part in each.inputs))
        return self._known[formula]

    def _computed(self, formula: Formula, *inputs: Vector) -> Vector:
        operation, values = formula.operation, formula.data
        if operation is CONSTANT:
            return np.full(formula.size, values)
        if operation is TOTAL:
            return sum_by(values, inputs[0], formula.size)
        if operation is VARIABLE or operation is GATHER:
            return np.asarray((inputs[0] if inputs else self.point)[values])
        return inputs[0] if operation is LATER else np.asarray(operation(*inputs))  # type: ignore[operator]
