"""A sparse LDLᵀ in a static order, which hands a matrix over to pivoting whenever its own residuals are poor."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ipxframe.core.arrays import Indices, Vector, largest
from ipxframe.core.linear import kernels
from ipxframe.core.linear.interface import Analysis, Factorisation, Structure
from ipxframe.core.linear.ordering import BlockOrder, block_order
from ipxframe.core.linear.pivoting import PivotingSolver
from ipxframe.core.linear.restricted import restricted_solve
from ipxframe.core.result import Inertia

# Residuals relative to the right side: refinement stops at the first, and must reach the second.
_GOOD_RESIDUAL, _TOLERABLE_RESIDUAL = 1e-10, 1e-6
_REFINEMENTS = 10
# What may be left of the probe after each product. A null vector's share of it stays, and is above the later ones.
_PROBE_ERRORS = 0.1, 1e-4, 1e-4, 1e-4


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

    def residual(self, values: Vector, x: Vector, right_side: Vector) -> tuple[Vector, float]:
        """With its largest entry."""
        residual = np.array(right_side, dtype=np.float64)
        return residual, kernels.subtract_product(self._starts, self._rows, values, x, residual)

    def factorise(self, values: Vector) -> Factorisation:
        values = np.ascontiguousarray(values, dtype=np.float64)
        if values.shape != self._rows.shape:
            raise ValueError(f"the pattern has {len(self._rows)} entries, but there are {values.size} values")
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
        blocks = np.zeros(4 * order.factors.size)
        blocks[order.padding] = 1.0
        negative = kernels.factorise(
            values, order.slots, *order.factors.arrays, blocks, np.empty(4 * len(order.factors.ranks))
        )
        if negative < 0:
            return None
        factors = _StaticFactorisation(self, order, values, blocks, negative)
        return factors if self._undoes(factors, values) else None

    def _undoes(self, factors: _StaticFactorisation, values: Vector) -> bool:
        """Where I − F⁻¹A shrinks every vector, no matrix between the factors F and A is singular: their inertias agree.

        Multipliers in large units can make one product large although the next ones vanish.
        """
        scale = np.sqrt(np.maximum(1.0, np.abs(values[self._starts[:-1]])))
        error, size, nothing = self._probe / scale, np.inf, np.zeros_like(scale)
        for allowed in _PROBE_ERRORS:
            error += factors.substitute(self.residual(values, error, nothing)[0])
            size, previous = largest(error * scale), size
            if size <= allowed or not size < previous / 10:
                break
        return size <= allowed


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
        order, sides = self._order, np.array(right_side, dtype=np.float64)
        if sides.shape != order.places.shape:
            raise ValueError(f"the matrix has {len(order.places)} rows, but the right side has shape {sides.shape}")
        work = np.zeros(2 * len(order.factors.ranks))
        kernels.substitute(sides, work, order.places, order.factors.starts, order.factors.rows, self._blocks)
        return sides

    def solve(self, right_side: Vector) -> Vector:
        size, previous = largest(right_side), np.inf
        solution = self.substitute(right_side)
        for _ in range(_REFINEMENTS):
            residual, error = self._analysis.residual(self._values, solution, right_side)
            if error <= _GOOD_RESIDUAL * size or not error < previous / 2:
                break
            solution, previous = solution + self.substitute(residual), error
        if error <= _TOLERABLE_RESIDUAL * size or self._pivoted.inertia.zero:
            return solution
        return self._pivoted.solve(right_side)

    def solve_many(self, right_sides: Vector) -> Vector:
        return np.array([*map(self.substitute, right_sides)]).reshape(right_sides.shape)

    def restricted(self, rows: Indices) -> Callable[[Vector], Vector]:
        return restricted_solve(self._order.factors, self._blocks, self._order.places[rows])
