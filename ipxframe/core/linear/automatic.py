"""The default linear solver, and the static one, whose compiled kernel loads only when it is used."""

import attrs

from ipxframe.core.linear.dense import DenseSolver
from ipxframe.core.linear.interface import Analysis, LinearSolver, Structure
from ipxframe.core.linear.pivoting import PivotingSolver


@attrs.frozen
class StaticSolver(LinearSolver):
    """A sparse LDLᵀ in a fixed order of 2×2 pivots. It checks its residuals, and pivots when they are poor."""

    def analyse(self, structure: Structure) -> Analysis:
        from ipxframe.core.linear.static import StaticAnalysis

        return StaticAnalysis(structure)


@attrs.frozen(kw_only=True)
class AutomaticSolver(LinearSolver):
    """Dense up to `dense_up_to` rows; static from `static_from`; pivoting between."""

    dense_up_to: int = attrs.field(default=100, validator=attrs.validators.ge(0))
    static_from: int = attrs.field(default=2000, validator=attrs.validators.ge(0))

    def analyse(self, structure: Structure) -> Analysis:
        if structure.size <= self.dense_up_to:
            return DenseSolver().analyse(structure)
        return (PivotingSolver() if structure.size < self.static_from else StaticSolver()).analyse(structure)
