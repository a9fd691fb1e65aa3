"""A sparse LDLᵀ in a static order, which hands a matrix over to pivoting whenever its own residuals are poor."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ipxframe.core.arrays import Vector, largest
from ipxframe.core.linear import kernels
from ipxframe.core.linear.interface import Analysis, Factorisation, Structure
from ipxframe.core.linear.ordering import BlockOrder, block_order
from ipxframe.core.linear.pivoting import PivotingSolver
from ipxframe.core.result import Inertia

# Residuals relative to the right side: refinement stops at the first, and must reach the second.
_GOOD_RESIDUAL, _TOLERABLE_RESIDUAL = 1e-10, 1e-6
_REFINEMENTS = 10
_LARGEST_PROBE_ERROR = 0.1


class StaticAnalysis(Analysis):
    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self._starts = np.searchsorted(structure.pattern.columns, np.arange(structure.size + 1)).astype(np.uint32)
        self._rows = structure.pattern.rows.astype(np.uint32)
        # Any fixed vector with no structure will do.
        self._probe = np.cos(np.arange(structure.size, dtype=np.float64) ** 2)
        self._order: BlockOrder | None = None
        self._failures = 0

    @cached_property
    def pivoting(self) -> Analysis:
        return PivotingSolver().analyse(self.structure)

    def times(self, values: Vector, x: Vector) -> Vector:
        return kernels.symmetric_product(self._starts, self._rows, values, x)

    def factorise(self, values: Vector) -> Factorisation:
        if (factors := self._static(values)) is not None:
            return factors
        # The pairs may no longer suit the values. Pairing anew ever more rarely bounds the waste where none do.
        self._failures += 1
        if self._failures.bit_count() == 1:
            self._order = block_order(self.structure, values)
            if (factors := self._static(values)) is not None:
                return factors
        return self.pivoting.factorise(values)

    def _static(self, values: Vector) -> _StaticFactorisation | None:
        order = self._order
        if order is None:
            return None
        blocks = np.zeros((len(order.rows) + len(order.starts) - 1, 4))
        blocks.reshape(-1)[order.padding] = 1.0
        negative = kernels.factorise(
            values, order.slots, order.row_starts, order.row_columns, order.row_slots, order.starts, order.rows, blocks
        )
        if negative < 0:
            return None
        factors = _StaticFactorisation(self, order, values, blocks, negative)
        # Where the factors F undo A to well within 100%, no matrix between F and A is singular: their inertias agree.
        scale = np.sqrt(np.maximum(1.0, np.abs(values[self._starts[:-1]])))
        recovered = factors.substitute(self.times(values, self._probe / scale)) * scale
        return factors if largest(recovered - self._probe) <= _LARGEST_PROBE_ERROR else None


class _StaticFactorisation(Factorisation):
    def __init__(
        self, analysis: StaticAnalysis, order: BlockOrder, values: Vector, blocks: Vector, negative: int
    ) -> None:
        self._analysis, self._order, self._values, self._blocks = analysis, order, values, blocks
        self.inertia = Inertia(analysis.structure.size - negative, negative, 0)

    @cached_property
    def _pivoted(self) -> Factorisation:
        return self._analysis.pivoting.factorise(self._values)

    def substitute(self, right_side: Vector) -> Vector:
        order = self._order
        return kernels.substitute(
            np.ascontiguousarray(right_side), order.places, order.starts, order.rows, self._blocks
        )

    def solve(self, right_side: Vector) -> Vector:
        size, previous = largest(right_side), np.inf
        solution = self.substitute(right_side)
        for _ in range(_REFINEMENTS):
            residual = right_side - self._analysis.times(self._values, solution)
            error = largest(residual)
            if error <= _GOOD_RESIDUAL * size or not error < previous / 2:
                break
            solution, previous = solution + self.substitute(residual), error
        if error <= _TOLERABLE_RESIDUAL * size or self._pivoted.inertia.zero:
            return solution
        return self._pivoted.solve(right_side)

    def solve_many(self, right_sides: Vector) -> Vector:
        solutions = np.empty_like(right_sides)
        for solution, right_side in zip(solutions, right_sides, strict=True):
            solution[:] = self.substitute(right_side)
        return solutions
