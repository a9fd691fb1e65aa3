"""A `Problem` from a model of formulas."""

from collections.abc import Mapping

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.interfaces.problem import Variables
from ipxframe.core.result import Multipliers
from ipxframe.problems.formulas.algebra import Algebra
from ipxframe.problems.formulas.compiled import CompiledProblem
from ipxframe.problems.formulas.model import Model, Restriction
from ipxframe.problems.formulas.rows import Translation


class ModelProblem(CompiledProblem):
    """Its variables are the model's, less the continuous ones that are fixed, and then the excesses of `prices`.

    A restriction with `prices` may be broken, at that price for each unit.
    """

    def __init__(self, model: Model, prices: Mapping[Restriction, Vector] | None = None) -> None:
        algebra = Algebra()
        with np.errstate(all="ignore"):
            translation = Translation(model, algebra, prices or {})
        marked, model, kinds = model.logarithmic, translation.model, (translation.equalities, translation.inequalities)
        is_free, sets = model.lower < model.upper, model.sets
        is_free[sets.indices] = True
        # A problem needs one variable, if only a fixed one.
        is_free[0] |= not is_free.any()
        column = is_free.cumsum() - 1
        variables = Variables(model.start[is_free], model.lower[is_free], model.upper[is_free]).replace(
            discrete=attrs.evolve(sets, indices=column[sets.indices]), logarithmic=column[marked[is_free[marked]]]
        )
        formulas = [[model.objective], *([rows.formula for rows in kind] for kind in kinds)]
        super().__init__(variables, formulas, algebra, is_free, model.lower)
        self._inequality_rows = [rows[:3] for rows in translation.inequalities]
        self.rows, self.bounds = [rows[:3] for kind in kinds for rows in kind], translation.bounds
        for excess in translation.excesses:
            values = self._stacked(1 if excess.is_equality else 2, self._variables.start)[excess.rows]
            # The rows of an equality hold its first excess already, which is zero wherever the second is not.
            self._variables.start[self._column[excess.variables]] = np.maximum(excess.sign * values, 0.0)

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
