"""General problems whose functions are formulas."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ipxframe.core.discrete.sets import Allowed
from ipxframe.core.errors import InputError
from ipxframe.core.interfaces.problem import Variables
from ipxframe.core.lifted.form import LiftableProblem, Lifted
from ipxframe.problems.constraints import Constraint, Function, checked_sides, named_constraints
from ipxframe.problems.formulas.algebra import Algebra
from ipxframe.problems.formulas.compiled import CompiledProblem
from ipxframe.problems.formulas.formula import VARIABLE, Formula, as_formula
from ipxframe.problems.formulas.lifting import lift


def unknowns(count: int) -> Formula:
    return Formula(VARIABLE, (), count, np.arange(count))


class GeneralProblem(CompiledProblem, LiftableProblem):
    """Formulas in `unknowns`. Every variable and row keeps its place, and a search may read the formulas."""

    def __init__(
        self, variables: Variables, objective: Formula, equalities: list[Formula], inequalities: list[Formula]
    ) -> None:
        formulas, is_free = [[objective], equalities, inequalities], np.ones(len(variables), dtype=np.bool_)
        super().__init__(variables, formulas, Algebra(), is_free, variables.start)
        functions, count = [objective, *equalities, *inequalities], sum(map(len, equalities))
        self._lifted = lift(variables, functions, count) if len(variables.discrete) else None

    @property
    def lifted(self) -> Lifted | None:
        return self._lifted


class FormulaProblem(GeneralProblem):
    """As `FunctionProblem`, but each function is called once, on a `Formula` that stands for the variables.

    Exact sparse derivatives follow from that, and the search derives bounds and cuts from it.
    """

    def __init__(
        self,
        objective: Function,
        start: ArrayLike,
        *,
        constraints: Constraint | Sequence[Constraint] = (),
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        discrete: Mapping[int, Allowed] | None = None,
        keep_inside: ArrayLike = False,
    ) -> None:
        variables = Variables(start, lower, upper, discrete, keep_inside)
        x = unknowns(len(variables))
        if len(cost := _traced("objective", objective, x)) != 1:
            raise InputError(f"objective returned {len(cost)} values; add them up with np.sum")
        rows: dict[bool, list[Formula]] = {True: [], False: []}
        for name, given in named_constraints(constraints):
            if given.jacobian is not None or given.hessian is not None or np.any(given.keep_inside):
                raise InputError(f"{name} is a formula, so it takes no jacobian, hessian or keep_inside")
            values = _traced(name, given.function, x)
            for side in checked_sides(name, given, len(values)):
                rows[side.equal].append(side.sign * (values[side.rows] - side.limits))
        super().__init__(variables, cost, rows[True], rows[False])


def _traced(name: str, function: Function, x: Formula) -> Formula:
    try:
        return as_formula(function(x))
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
