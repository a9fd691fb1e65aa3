"""From a model's restrictions to the bounds, the equalities g = 0 and the inequalities h ≤ 0 of a problem."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.problems.formulas.algebra import Algebra, Term
from ipxframe.problems.formulas.formula import VARIABLE, Formula, as_formula
from ipxframe.problems.formulas.model import Model, Restriction


class Rows(NamedTuple):
    """Some `entries` of a restriction. `side` is −1 for lower limits, 1 for upper ones and 0 for equalities."""

    restriction: Restriction
    entries: Indices
    side: int
    formula: Formula


class Bounds(NamedTuple):
    """The `entries` of a restriction that became bounds. They are `factor` times the variables at these `places`."""

    restriction: Restriction
    entries: Indices
    places: Indices
    factor: float


class Excess(NamedTuple):
    """Variables that take up `sign` times what some rows are broken by. `rows` counts through those of its kind."""

    variables: Indices
    rows: Indices
    is_equality: bool
    sign: float


class Translation:
    """`model` is a copy with the bounds that plain limits on variables give, and with the excess variables.

    A restriction with `prices` may be broken, at that price for each unit. An infinite price keeps an entry hard.
    """

    def __init__(self, model: Model, algebra: Algebra, prices: Mapping[Restriction, Vector]) -> None:
        self.model = Model(model.start, model.lower.copy(), model.upper.copy(), model.allowed, [], model.objective)
        self.equalities: list[Rows] = []
        self.inequalities: list[Rows] = []
        self.bounds: list[Bounds] = []
        self.excesses: list[Excess] = []
        self._algebra = algebra
        for restriction in model.restrictions:
            self._add(restriction, prices.get(restriction))

    def _add(self, restriction: Restriction, prices: Vector | None) -> None:
        term, lower, upper = self._algebra.simplified(restriction.formula), restriction.lower, restriction.upper
        if prices is None and term.node.operation is VARIABLE:
            lower, upper = self._not_bounds(term, restriction)
        is_root = term.node.operation is np.sqrt and term.factor > 0
        equal = lower == upper
        for side, limit, chosen in ((0, lower, equal), (-1, lower, lower > -np.inf), (1, upper, upper < np.inf)):
            entries = np.flatnonzero(chosen & (equal == (side == 0)))
            if not entries.size:
                continue
            if is_root and (limit[entries] > 0).all():
                # A magnitude has no slope at zero. Near its limit, this smooth form is the excess too.
                square = self._algebra.as_formula(Term(term.factor**2, term.node.inputs[0]))
                formula = (square[entries] / limit[entries] - limit[entries]) / 2
            else:
                formula = restriction.formula[entries] - limit[entries]
            rows, listed = Rows(restriction, entries, side, formula * (side or 1)), self._kind(side)
            listed.append(rows if prices is None else self._softened(rows, prices[entries]))

    def _kind(self, side: int) -> list[Rows]:
        return self.inequalities if side else self.equalities

    def _not_bounds(self, term: Term, restriction: Restriction) -> tuple[Vector, Vector]:
        """Takes as bounds the limits on continuous variables that leave them a value, and returns the others."""
        places, model, lower, upper = term.node.data, self.model, restriction.lower, restriction.upper
        low, high = np.sort([lower / term.factor, upper / term.factor], axis=0)
        is_bound = (places >= 0) & ~np.isin(places, [*model.allowed])
        new_lower, new_upper = model.lower.copy(), model.upper.copy()
        np.maximum.at(new_lower, places[is_bound], low[is_bound])
        np.minimum.at(new_upper, places[is_bound], high[is_bound])
        fits = new_lower <= new_upper
        model.lower, model.upper = np.where(fits, new_lower, model.lower), np.where(fits, new_upper, model.upper)
        is_bound &= fits[places]
        self.bounds.append(Bounds(restriction, np.flatnonzero(is_bound), places[is_bound], term.factor))
        return np.where(is_bound, -np.inf, lower), np.where(is_bound, np.inf, upper)

    def _softened(self, rows: Rows, prices: Vector) -> Rows:
        soft, formula = np.flatnonzero(np.isfinite(prices)), rows.formula
        first = sum(len(each.entries) for each in self._kind(rows.side))
        for sign in (1.0,) if rows.side else (-1.0, 1.0):
            excess = self.model.variables(np.zeros(len(soft)), 0.0)
            formula = formula - sign * excess.sum_by(soft, len(formula))
            self.model.objective += as_formula(prices[soft]) @ excess
            self.excesses.append(Excess(excess.data, first + soft, not rows.side, sign))
        return rows._replace(formula=formula)
