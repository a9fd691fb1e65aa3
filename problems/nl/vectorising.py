"""From sums of terms to one formula. Terms that are alike, in whichever row, are computed as one array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.errors import InputError
from ipxframe.core.sparse import sum_by
from ipxframe.problems.formulas.formula import Formula, as_formula
from ipxframe.problems.formulas.kinks import choice
from ipxframe.problems.nl import operators as op
from ipxframe.problems.nl.expressions import Expressions
from ipxframe.problems.nl.source import LISTS

# Sums do not count towards the nesting. The time to derive a Hessian grows with the square of the arrays.
MOST_NESTING, MOST_ARRAYS = 200, 5000

# The function of each kind of term, and how many of its operands that takes.
_TERMS: dict[int, tuple[Callable[..., Any], int]] = {
    **{code: (function, 1) for code, function in op.UNARY.items()},
    **{code: (function, 2) for code, function in op.BINARY.items()},
    op.FIXED_POWER: (np.power, 2),
    op.RECIPROCAL: (np.reciprocal, 1),
    op.EXPONENTIAL: (lambda base, exponent: np.exp(np.log(base) * exponent), 2),
    op.IF: (choice, 3),
}


class Vectoriser:
    def __init__(self, expressions: Expressions, x: Formula) -> None:
        self._expressions, self._trees, self._x, self._arrays = expressions, expressions.trees, x, 0

    def __call__(self, nodes: Indices) -> Formula:
        return self._sums(nodes, 0)[0]

    def _sums(self, nodes: Indices, depth: int) -> tuple[Formula, Vector]:
        """With the count of variables in each, written out."""
        trees, one, self._arrays = self._trees, self._expressions.one, self._arrays + 1
        if self._arrays > MOST_ARRAYS:
            raise InputError(f"{trees.lines.name}: the expressions have over {MOST_ARRAYS} shapes, which is the limit")
        if depth > MOST_NESTING:
            cause = f"functions and products are nested over {MOST_NESTING} deep, which is the limit"
            raise trees.lines.error(trees.at[nodes[0]], cause)
        rows, keys, weights = self._expressions.entries(nodes)
        formula, sizes = as_formula(sum_by(rows, weights * (keys == one), len(nodes))), np.zeros(len(nodes))
        terms = np.maximum(keys - one - 1, 0)
        # Terms are alike in their operator and their count of operands. The variables are the kind −1.
        kinds = np.where(keys > one, trees.codes[terms] + op.CODES * trees.counts[terms], -1)
        for kind in np.unique(kinds[keys != one]).tolist():
            chosen = np.flatnonzero((kinds == kind) & (keys != one))
            values, own = (
                (self._x[keys[chosen]], np.ones(len(chosen))) if kind < 0 else self._terms(terms[chosen], depth + 1)
            )
            formula = formula + (values * weights[chosen]).sum_by(rows[chosen], len(nodes))
            sizes += sum_by(rows[chosen], own, len(nodes))
        return formula, sizes

    def _terms(self, nodes: Indices, depth: int) -> tuple[Formula, Vector]:
        trees = self._trees
        if (code := int(trees.codes[nodes[0]])) in LISTS:
            operands = trees.children[trees.firsts[nodes] + np.arange(trees.counts[nodes[0]])[:, None]]
            return self._piecewise(operands, depth) if code == op.PIECEWISE else self._extreme(code, operands, depth)
        function, count = _TERMS[code]
        formulas, sizes = zip(*(self._sums(trees.operand(nodes, k), depth) for k in range(count)), strict=True)
        if code != op.IF:
            # The Hessian's entries. A product has none within one factor.
            height = sizes[0] if code == op.TIMES else sum(sizes)
            self._expressions.spend(height @ sizes[0 if code == op.FIXED_POWER else -1], nodes[0])
        return as_formula(function(*formulas)), sum(sizes)

    def _extreme(self, code: int, operands: Indices, depth: int) -> tuple[Formula, Vector]:
        """Of each column."""
        (values, sizes), width = self._sums(operands.ravel(), depth), operands.shape[1]
        function: Any = np.maximum if code == op.LARGEST else np.minimum
        while half := len(values) // width // 2 * width:
            values = as_formula([function(values[:half], values[half : 2 * half]), values[2 * half :]])
        return values, sizes.reshape(operands.shape).sum(axis=0)

    def _piecewise(self, operands: Indices, depth: int) -> tuple[Formula, Vector]:
        """Each column has slopes and points in turn, and then the argument. AMPL's term is zero at zero."""
        trees, numbers, width = self._trees, operands[:-1], operands.shape[1]
        slopes, points = trees.values[numbers[::2]], trees.values[numbers[1::2]]
        is_bad = (trees.codes[numbers] != op.NUMBER).any(axis=0) | (np.diff(points, axis=0) < 0).any(axis=0)
        cause = "a piecewise-linear term needs numbers as its slopes, and rising points"
        trees.lines.refuse(is_bad, trees.at[operands[0]], lambda _: cause)
        (argument, sizes), owners, points = (
            self._sums(operands[-1], depth),
            np.arange(points.size) % width,
            points.ravel(),
        )
        beyond = as_formula(np.maximum(argument[owners] - points, 0.0)) + np.minimum(points, 0.0)
        return argument * slopes[0] + (beyond * np.diff(slopes, axis=0).ravel()).sum_by(owners, width), sizes
