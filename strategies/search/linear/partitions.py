"""Tightens the terms that are not convex, by cutting the ranges of their arguments into ever smaller pieces.

A product's factor gains one binary digit at a time (Castro, 2016), and a curve gets a chord for each piece.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.lifted.curves import Curves
from ipxframe.core.lifted.form import Lifted, Products
from ipxframe.strategies.search.linear.program import Program, Rows, product_planes, rows_of

# A term is refined if it is off by the first share of its size, and by the second of what the worst one is off.
_WRONG, _OF_WORST = 1e-6, 0.01
# A new end of a piece keeps this share of the piece from both its ends.
_INSIDE = 0.1


class Partitions:
    """Its rows are kept apart from the programme's own, as they make it much harder."""

    def __init__(self, lifted: Lifted, program: Program, is_loose: Mask) -> None:
        self._program, self._rows = program, list[Rows]()
        widths = program.upper - program.lower
        loose = lifted.products.part(np.flatnonzero(is_loose[lifted.products.columns]))
        loose = loose.part(np.flatnonzero(np.isfinite(widths[loose.left] + widths[loose.right])))
        # The factor that more products share is the one to cut, or else the narrower one.
        uses = np.bincount(np.append(loose.left, loose.right), minlength=len(widths)) + 1 / (2 + widths)
        cut, other = np.where(
            uses[loose.left] >= uses[loose.right], [loose.left, loose.right], [loose.right, loose.left]
        )
        self._products = Products(loose.columns.copy(), cut, other)
        self._curves = [
            each.part(is_loose[each.columns] & np.isfinite(widths[each.arguments])) for each in lifted.curves
        ]
        self._ends: dict[int, list[float]] = defaultdict(list)
        self._chords: dict[int, list[Rows]] = {}

    def rows(self) -> list[Rows]:
        return [*self._rows, *(rows for block in self._chords.values() for rows in block)]

    def refine(self, z: Vector) -> bool:
        """Where the terms are most wrong at z; False if none can be refined."""
        width = len(self._program.lower)
        terms: list[Products | Curves] = [self._products, *self._curves]
        true = [each.evaluate(z[:, None])[:, 0] for each in terms]
        errors = [
            np.nan_to_num(np.abs(z[each.columns] - own) / (1 + np.abs(own)))
            for each, own in zip(terms, true, strict=True)
        ]
        least = max(_WRONG, _OF_WORST * max(each.max(initial=0.0) for each in errors))
        for factor in np.unique(self._products.left[errors[0] > least]).tolist():
            self._halve(factor, np.flatnonzero(self._products.left == factor))
        for curves, wrong in zip(self._curves, errors[1:], strict=True):
            for k in np.flatnonzero(wrong > least):
                self._cut(curves.part(np.array([k])), z[curves.arguments[k]])
        return len(self._program.lower) > width

    def _halve(self, factor: int, own: Indices) -> None:
        """Writes the factor as its least value, half its range times a digit, and a rest, which takes its place."""
        program, products = self._program, self._products
        least, others, count = program.lower[factor], products.right[own], len(own)
        # With a power of two, a factor that is whole at every feasible point ends up exact.
        half = 2.0 ** (np.ceil(np.log2(program.upper[factor] - least)) - 1)
        (digit,), (rest,) = program.columns(0.0, 1.0, integer=True), program.columns(0.0, half)
        self._rows.append(program.row([factor, digit, rest], [1.0, -half, -1.0], least, least))
        of_digit, of_rest = (program.columns(np.full(count, -np.inf), np.inf) for _ in range(2))
        for columns in zip(products.columns[own], others, of_digit, of_rest, strict=True):
            self._rows.append(program.row(columns, [1.0, -least, -half, -1.0], 0.0, 0.0))
        parts = Products(np.append(of_digit, of_rest), np.repeat([digit, rest], count), np.tile(others, 2))
        self._rows += [product_planes(parts, sign, program.lower, program.upper) for sign in (1.0, -1.0)]
        products.columns[own], products.left[own] = of_rest, rest

    def _cut(self, curve: Curves, at: float) -> None:
        """Bounds the curve by its chord on the piece that holds the argument, in the incremental formulation."""
        program, (column,), (argument,) = self._program, curve.columns, curve.arguments
        ends = self._ends[column] = self._ends[column] or [program.lower[argument], program.upper[argument]]
        piece = int(np.clip(np.searchsorted(ends, at), 1, len(ends) - 1))
        margin = _INSIDE * (ends[piece] - ends[piece - 1])
        ends.insert(piece, float(np.clip(at, ends[piece - 1] + margin, ends[piece] - margin)))
        points = np.array(ends)
        values, bend = curve.at(points), curve.bend(points[:1], points[-1:])[0]
        if not bend or not np.isfinite(values).all():
            return
        shares, passed = (
            program.columns(np.zeros(len(ends) - 1), 1.0),
            program.columns(np.zeros(len(ends) - 2), 1.0, integer=True),
        )
        self._chords[column] = [
            program.row([argument, *shares], [1.0, *-np.diff(points)], ends[0], ends[0]),
            program.row([column, *shares], bend * np.array([1.0, *-np.diff(values)]), -np.inf, bend * values[0]),
            *(
                rows_of([(a, 1.0), (b, -1.0)], np.zeros(len(passed)))
                for a, b in ((shares[1:], passed), (passed, shares[:-1]))
            ),
        ]
