"""An .nl file as a `Problem`."""

import os
from pathlib import Path

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.engine.formulation import COLD_PUSH, pushed_inside
from ipxframe.core.errors import InputError
from ipxframe.core.interfaces.problem import Variables
from ipxframe.core.result import Result
from ipxframe.problems.constraints import sides_of
from ipxframe.problems.formulas.formula import Formula, Unknowns, as_formula
from ipxframe.problems.formulas.general import GeneralProblem
from ipxframe.problems.nl.reader import NlFile
from ipxframe.problems.nl.vectorising import Vectoriser

_OTHER_STARTS = 50


class NlProblem(GeneralProblem):
    """The model of an AMPL .nl file, text or binary. Its variables are in the file's order.

    As every `Problem`, it is minimised: the file's own objective is `sense` times the problem's.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        file = NlFile(path)
        self.path, self.name, self.sense = file.name, Path(file.name).stem, -1.0 if file.maximises else 1.0
        self.header = header = file.header
        lower, upper = file.bounds
        lower, upper = (
            np.where(header.is_binary, np.clip(end, *ends), end)
            for end, ends in ((lower, (0, None)), (upper, (None, 1)))
        )
        # Bounds that leave a variable no value make the model infeasible and not wrong, so they become a row.
        empty = np.flatnonzero(np.where(header.is_integer, np.ceil(lower - 1e-9) > upper + 1e-9, lower > upper))
        self._sides = sides_of(*np.hstack([file.limits, [lower[empty], upper[empty]]]))
        lower[empty], upper[empty] = -np.inf, np.inf
        variables = Variables(file.start, lower, upper, dict.fromkeys(np.flatnonzero(header.is_integer).tolist(), int))

        x = Unknowns(header.variables)
        formula_of = Vectoriser(file.expressions, x)
        formulas: dict[bool, list[Formula]] = {True: [], False: []}
        for side in self._sides:
            rows, bounds = np.split(side.rows, [header.constraints])
            values = formula_of(file.rows[rows])
            values = as_formula([values, x[empty[bounds]]]) if bounds.any() else values
            formulas[side.equal].append(side.sign * (values - side.limits))
        objective = self.sense * formula_of(file.objectives[:1]) if header.objectives else as_formula(0.0)
        super().__init__(variables, [[objective], formulas[True], formulas[False]], file.ordered_sets)
        self._variables = variables.replace(start=self._defined_start())

    def _defined_start(self) -> Vector:
        """A file starts most variables at 0, where a logarithm or a quotient has no value."""
        variables, random = self.variables, np.random.default_rng(0)
        everywhere, given = np.ones(len(variables), dtype=np.bool_), variables.start
        for attempt in range(_OTHER_STARTS):
            shift = random.uniform(-(attempt % 2), 1.0, len(given)) * attempt if attempt > 1 else float(attempt)
            start = np.where((given == 0) | (attempt > _OTHER_STARTS // 2), given + shift, given)
            x = pushed_inside(start, variables, everywhere, COLD_PUSH)
            g, h, free = self.equalities(x), self.inequalities(x), variables.lower < variables.upper
            matrices = (
                self.equality_jacobian(x),
                self.inequality_jacobian(x),
                self.hessian(x, 1.0, np.ones_like(g), np.ones_like(h)),
            )
            slopes = (each.values[free[each.pattern.columns]] for each in matrices[:2])
            curvatures = matrices[2].values[free[matrices[2].pattern.rows] & free[matrices[2].pattern.columns]]
            if np.isfinite(
                np.concatenate([[self.objective(x)], g, h, self.gradient(x)[free], *slopes, curvatures])
            ).all():
                return start
        raise InputError(f"{self.path}: the functions have no value at or near the start; give the variables a start")

    def duals(self, result: Result) -> Vector:
        """For each constraint of the file, how fast the file's objective grows with its limit."""
        multipliers = np.concatenate([result.multipliers.equality, result.multipliers.inequality])
        duals = np.zeros(len(self._sides[0].rows) if self._sides else self.header.constraints)
        for side in self._sides:
            own, multipliers = np.split(multipliers, [len(side.limits)])
            duals[side.rows] -= self.sense * side.sign * own
        return duals[: self.header.constraints] + 0.0
