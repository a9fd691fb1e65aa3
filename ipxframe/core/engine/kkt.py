"""The KKT matrix: one assembly map and one analysis for each sparsity pattern.

The matrix is [[K + D, Jgᵀ, Jhᵀ], [Jg, 0, 0], [Jh, 0, −E]], with the bounds' barrier terms in the diagonal D and the
other inequalities' in E. Eliminating its last rows gives the reduced matrix [[θ, Jgᵀ], [Jg, 0]]. That is left to the
factorisation, because forming JhᵀE⁻¹Jh would fill the matrix and square its condition.
"""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.engine.twins import Twins
from ipxframe.core.interfaces.inertia import InertiaCorrector, Shift, ShiftMemory
from ipxframe.core.linear import Factorisation, LinearSolver, Structure
from ipxframe.core.linear.updated import Updated
from ipxframe.core.result import Inertia
from ipxframe.core.sparse import LowRank, Pattern, Sparse, sum_by


class KktLayout:
    """Where each entry of the Hessian and the Jacobians goes in the KKT matrix, and that matrix's analysis."""

    def __init__(self, hessian: Pattern, jg: Pattern, jh: Pattern, solver: LinearSolver, fixable: Indices) -> None:
        self.sizes = n, m, p = hessian.shape[0], jg.shape[0], jh.shape[0]
        diagonal = np.arange(n + m + p)
        rows = np.concatenate([hessian.rows, jg.rows + n, jh.rows + n + m, diagonal])
        columns = np.concatenate([hessian.columns, jg.columns, jh.columns, diagonal])
        lower = rows >= columns
        self.pattern, slots = Pattern.merged(rows[lower], columns[lower], (n + m + p, n + m + p))
        # Entries above the diagonal go to a spare slot past the end.
        self._slots = np.full(len(rows), len(self.pattern))
        self._slots[lower] = slots
        self.diagonal_slots = self._slots[-len(diagonal) :]
        self.fixable, self._jg = fixable, jg
        self.analysis = solver.analyse(Structure(self.pattern, n, m, fixable))

    @cached_property
    def twins(self) -> Twins:
        return Twins(self._jg, self.fixable)

    @classmethod
    def shared(cls, hessian: Pattern, jg: Pattern, jh: Pattern, solver: LinearSolver, fixable: Indices) -> KktLayout:
        """The layout that all solves on these pattern objects share."""
        key = (cls, solver, *(pattern if len(pattern) else pattern.shape for pattern in (jg, jh)))
        return hessian.derived(key, lambda: cls(hessian, jg, jh, solver, fixable))

    def assemble(self, hessian: Sparse, jg: Sparse, jh: Sparse, d: Vector, e: Vector) -> KktMatrix:
        entries = np.concatenate([hessian.values, jg.values, jh.values, d, np.zeros(self.sizes[1]), -e])
        return KktMatrix(self, sum_by(self._slots, entries, len(self.pattern) + 1)[:-1], hessian.update)


@attrs.frozen(eq=False)
class KktFactors:
    """A factorised KKT matrix, the shift that went into it, and the inertia of its reduced matrix.

    `local` is what single variables got besides.
    """

    matrix: KktMatrix
    factorisation: Factorisation
    shift: Shift
    inertia: Inertia
    local: Vector | None = None

    @property
    def primal_shift(self) -> Vector | float:
        return self.shift.primal if self.local is None else self.shift.primal + self.local

    @property
    def is_shifted(self) -> bool:
        return self.shift.primal > 0 or self.local is not None

    def remembered(self, memory: ShiftMemory) -> ShiftMemory:
        is_only_local = self.is_shifted and not self.shift.primal
        return ShiftMemory(memory.last, memory.streak + 1) if is_only_local else memory.after(self.shift)


@attrs.frozen(eq=False)
class KktMatrix:
    layout: KktLayout
    values: Vector
    update: LowRank | None

    def factorise(self, shift: Shift, local: Vector | None = None) -> KktFactors:
        n, _, p = self.layout.sizes
        values = self.values
        if shift.primal or shift.dual or local is not None:
            values = values.copy()
            values[self.layout.diagonal_slots[:n]] += shift.primal if local is None else shift.primal + local
            values[self.layout.diagonal_slots[n:]] -= shift.dual
        factorisation = self.layout.analysis.factorise(values)
        if self.update and not factorisation.inertia.zero:
            factorisation = Updated(factorisation, self.update)
        positive, negative, zero = factorisation.inertia
        # The eliminated block −E holds p of the negative eigenvalues (Haynsworth).
        return KktFactors(self, factorisation, shift, Inertia(positive, negative - p, zero), local)

    def corrected(self, corrector: InertiaCorrector, memory: ShiftMemory, locally: bool = False) -> KktFactors | None:
        """Factorises with ever larger shifts until the corrector accepts the inertia; None if it gives up.

        With `locally` it first shifts twins alone: they can trade against each other at no cost to the rest.
        """
        n, m, _ = self.layout.sizes
        wanted = Inertia(n, m, 0)
        shift = corrector.first(memory) if np.isfinite(self.values).all() else None
        local = None
        while shift is not None:
            if locally and shift.primal and local is None and (local := self._local_shift(corrector)) is not None:
                factors = self.factorise(Shift(0.0, shift.dual), local)
                if corrector.accepts(factors.inertia, wanted):
                    return factors
            factors = self.factorise(shift, local)
            if corrector.accepts(factors.inertia, wanted):
                return factors
            shift = corrector.next(shift, factors.inertia, wanted, memory)
        return None

    def _local_shift(self, corrector: InertiaCorrector) -> Vector | None:
        local, chosen = np.zeros(self.layout.sizes[0]), self.layout.twins.places
        local[chosen] = corrector.local_factor * np.maximum(-self.values[self.layout.diagonal_slots[chosen]], 0.0)
        return local if local.any() else None
