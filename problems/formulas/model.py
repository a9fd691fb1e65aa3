"""Collects the variables, the restrictions and the objective of a problem that is stated by formulas."""

from collections.abc import Sequence

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.discrete.sets import DiscreteSets
from ipxframe.problems.formulas.formula import VARIABLE, Formula, as_formula


@attrs.frozen(eq=False)
class Restriction:
    """`lower` ≤ `formula` ≤ `upper`, entry by entry. Equal limits make an equality."""

    formula: Formula
    lower: Vector
    upper: Vector


@attrs.define(eq=False)
class Model:
    """A *point* has a value for every variable of the model, in the order in which they were added.

    `logarithmic` has the places of the variables that are best solved for in logarithms.
    """

    start: Vector = attrs.Factory(lambda: np.zeros(0))
    lower: Vector = attrs.Factory(lambda: np.zeros(0))
    upper: Vector = attrs.Factory(lambda: np.zeros(0))
    allowed: dict[int, Vector] = attrs.Factory(dict)
    restrictions: list[Restriction] = attrs.Factory(list)
    objective: Formula = attrs.Factory(lambda: as_formula(0.0))
    logarithmic: Indices = attrs.Factory(lambda: np.zeros(0, np.intp))

    def variables(self, start: Vector, lower: Vector | float = -np.inf, upper: Vector | float = np.inf) -> Formula:
        """New continuous variables. Their `data` holds their places in a point."""
        places = len(self.start) + np.arange(len(start))
        self.start = np.append(self.start, start)
        self.lower = np.append(self.lower, np.broadcast_to(lower, len(start)))
        self.upper = np.append(self.upper, np.broadcast_to(upper, len(start)))
        return Formula(VARIABLE, (), len(start), places)

    def discrete(self, start: Vector, allowed: Sequence[Vector]) -> Formula:
        """New variables, each with its allowed values in rising order."""
        lower, upper = (np.array([values[end] for values in allowed], dtype=np.float64) for end in (0, -1))
        formula = self.variables(start, lower, upper)
        self.allowed.update(zip(formula.data.tolist(), allowed, strict=True))
        return formula

    @property
    def sets(self) -> DiscreteSets:
        """By their places in a point."""
        return DiscreteSets.of([*self.allowed], [*self.allowed.values()])

    def restrict(self, formula: Formula, lower: Vector | float, upper: Vector | float) -> Restriction:
        self.restrictions.append(Restriction(formula, np.full(len(formula), lower), np.full(len(formula), upper)))
        return self.restrictions[-1]
