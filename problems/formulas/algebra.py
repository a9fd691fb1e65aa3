"""Formulas in a simple form, in which equal things are one node and nothing is computed that is known to be zero.

Constant factors stay outside the nodes, so a change of sign or of unit costs nothing. Indexing moves down to the
variables, so an entry that is not used is neither computed nor differentiated.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ipxframe.core.arrays import Indices, Vector, runs
from ipxframe.core.sparse import sum_by
from ipxframe.problems.formulas.formula import CONSTANT, GATHER, LATER, TOTAL, VARIABLE, Formula
from ipxframe.problems.formulas.graph import inputs_first

# Like a variable, but taken from the weights of the Lagrangian.
WEIGHT = "weight"
# A factor this near to ±1 comes from a change of unit and back.
_ROUNDING = 1e-15


class Node:
    """`number` rises from the inputs to what uses them. A scalar constant, which fits any size, has the size 0."""

    __slots__ = ("data", "inputs", "number", "operation", "size")

    def __init__(self, operation: np.ufunc | str, inputs: tuple[Node, ...], size: int, data: Any, number: int) -> None:
        self.operation, self.inputs, self.size, self.data, self.number = operation, inputs, size, data, number


class Term(NamedTuple):
    factor: float
    node: Node

    @property
    def is_constant(self) -> bool:
        return self.node.operation is CONSTANT

    @property
    def value(self) -> Vector:
        """Of a constant; a scalar if all its entries are equal."""
        return np.asarray(self.factor * self.node.data)


_ONES = Node(CONSTANT, (), 0, np.array(1.0), 0)
ZERO, ONE = Term(0.0, _ONES), Term(1.0, _ONES)


def matches(places: Indices, wanted: Indices) -> tuple[Indices, Indices]:
    """Every pair (i, j) with places[i] == wanted[j], in the order of j."""
    order = np.argsort(places, kind="stable")
    first, last = np.searchsorted(places[order], [wanted, wanted + 1])
    at, owners = runs(first, last - first)
    return order[at], owners


def picked(places: Indices, chosen: Indices) -> Indices:
    """places[chosen], with −1 for −1."""
    return np.append(places, -1)[chosen]


def is_identity(places: Indices, size: int) -> bool:
    return len(places) == size and bool((places == np.arange(size)).all())


class Algebra:
    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}
        self._arrays: dict[Hashable, Any] = {}
        self._terms: dict[Formula, Term] = {}
        self._selected: dict[int, dict[Node, Term]] = {}

    def shared(self, array: Any) -> Any:
        """One object for all equal arrays, so that its `id` can stand for it."""
        if id(array) not in self._arrays:
            array = self._arrays.setdefault((array.dtype, array.tobytes()), array)
            self._arrays[id(array)] = array
        return array

    def _node(self, operation: np.ufunc | str, inputs: tuple[Node, ...], size: int = 0, data: Any = None) -> Node:
        data = None if data is None else self.shared(data)
        key = operation, inputs, size, id(data)
        if key not in self._nodes:
            size = size or max([0, *(node.size for node in inputs)])
            self._nodes[key] = Node(operation, inputs, size, data, len(self._nodes) + 1)
        return self._nodes[key]

    def simplified(self, formula: Formula) -> Term:
        for each in inputs_first([formula], lambda needing: needing.inputs, self._terms):
            self._terms[each] = self._term(each, *(self._terms[part] for part in each.inputs)) if each.size else ZERO
        return self._terms[formula]

    def as_formula(self, term: Term) -> Formula:
        """A formula that `simplified` takes back to this term."""
        formula = Formula(LATER, (), term.node.size)
        self._terms[formula] = term
        return formula

    def _term(self, formula: Formula, *inputs: Term) -> Term:
        operation = formula.operation
        if operation is np.multiply:
            return self.times(*inputs)
        if operation is np.add:
            return self.plus(*inputs)
        if operation is np.power:
            return self.power(*inputs)
        if operation is np.heaviside:
            return self._step(inputs[0])
        if operation is np.maximum:
            is_first = self._step(self.minus(*inputs))
            return self.plus(self.times(is_first, inputs[0]), self.times(self.minus(ONE, is_first), inputs[1]))
        if isinstance(operation, np.ufunc):
            return self.applied(operation, inputs[0])
        if operation is GATHER:
            return self.selected(inputs[0], formula.data)
        if operation is TOTAL:
            return self.total(inputs[0], formula.data, formula.size)
        if operation is LATER:
            return inputs[0]
        return self.constant(formula.data) if operation is CONSTANT else self.leaf(VARIABLE, formula.data)

    def constant(self, values: Vector) -> Term:
        if not values.size:
            return ZERO
        if values.size == 1 or (values == values[0]).all():
            return Term(float(values.flat[0]), _ONES)
        return Term(1.0, self._node(CONSTANT, (), len(values), values))

    def leaf(self, operation: np.ufunc | str, places: Indices) -> Term:
        return Term(1.0, self._node(operation, (), len(places), places)) if (places >= 0).any() else ZERO

    def plain(self, term: Term) -> Node:
        """The term with its factor multiplied in."""
        if abs(term.factor - 1) <= _ROUNDING:
            return term.node
        if term.is_constant:
            return self._node(CONSTANT, (), term.node.size, term.value)
        return self._node(np.multiply, (term.node, self.plain(Term(term.factor, _ONES))))

    def unpacked(self, node: Node) -> Term:
        """The inverse of `plain`."""
        if node.operation is CONSTANT and not node.data.ndim:
            return Term(float(node.data), _ONES)
        if node.operation is np.multiply and not node.inputs[1].size:
            return Term(float(node.inputs[1].data), node.inputs[0])
        return Term(1.0, node)

    def times(self, a: Term, b: Term) -> Term:
        factor = a.factor * b.factor
        if not factor:
            return ZERO
        first, second = (a.node, b.node) if a.node.number < b.node.number else (b.node, a.node)
        if first is _ONES:
            return Term(factor, second)
        if first.operation is CONSTANT is second.operation:
            return self.constant(a.value * b.value)
        return Term(factor, self._node(np.multiply, (first, second)))

    def plus(self, a: Term, b: Term) -> Term:
        if not (a.factor and b.factor):
            return a if a.factor else b
        if a.node is b.node:
            return self.times(Term(a.factor + b.factor, _ONES), Term(1.0, a.node))
        if a.is_constant or (a.node.number > b.node.number and not b.is_constant):
            a, b = b, a
        if a.is_constant:
            return self.constant(a.value + b.value)
        ratio = b.factor / a.factor
        other = self.plain(Term(abs(ratio), b.node))
        return Term(a.factor, self._node(np.subtract if ratio < 0 else np.add, (a.node, other)))

    def minus(self, a: Term, b: Term) -> Term:
        return self.plus(a, Term(-b.factor, b.node))

    def _step(self, term: Term) -> Term:
        sign = self.applied(np.sign, term)
        return self.plus(ONE, self.times(Term(sign.factor / 2, sign.node), self.minus(ONE, sign)))

    def power(self, base: Term, exponent: Term) -> Term:
        if not exponent.is_constant and base.is_constant and (base.value > 0).all():
            return self.applied(np.exp, self.times(exponent, self.applied(np.log, base)))
        if not exponent.is_constant:
            return Term(1.0, self._node(np.power, (self.plain(base), self.plain(exponent))))
        if base.is_constant:
            return self.constant(np.asarray(base.value**exponent.value))
        if exponent.node is _ONES and exponent.factor in (0, 1, 2):
            return self.times(base if exponent.factor else ONE, base if exponent.factor == 2 else ONE)
        if exponent == (0.5, _ONES):
            return self.applied(np.sqrt, base)
        return Term(1.0, self._node(np.power, (self.plain(base), self.plain(exponent))))

    def applied(self, function: np.ufunc, term: Term) -> Term:
        if term.is_constant:
            return self.constant(np.asarray(function(term.value)))
        if function is np.reciprocal:
            return Term(1 / term.factor, self._node(function, (term.node,)))
        if function is np.sqrt and term.factor > 0:
            return Term(math.sqrt(term.factor), self._node(function, (term.node,)))
        return Term(1.0, self._node(function, (self.plain(term),)))

    def total(self, term: Term, places: Indices, size: int) -> Term:
        """Adds each entry into its place."""
        factor, node = term
        if not factor or is_identity(places, size):
            return term
        if not (kept := places >= 0).any():
            return ZERO
        if term.is_constant:
            return self.constant(sum_by(places[kept], np.broadcast_to(term.value, len(places))[kept], size))
        if node.operation is TOTAL:
            return self.total(Term(factor, node.inputs[0]), picked(places, node.data), size)
        if node.operation in (VARIABLE, WEIGHT) and np.bincount(places[kept]).max() == 1:
            spread = np.full(size + 1, -1)
            spread[places] = node.data
            return self.times(Term(factor, _ONES), self.leaf(node.operation, spread[:-1]))
        return Term(factor, self._node(TOTAL, (node,), size, places))

    def gathered(self, term: Term, places: Indices) -> Term:
        """The chosen entries, taken from the computed whole."""
        factor, node = term
        if node.operation in (VARIABLE, WEIGHT):
            return self.times(Term(factor, _ONES), self.leaf(node.operation, picked(node.data, places)))
        if not len(places):
            return ZERO
        if places.min() < 0:
            return self.times(
                self.constant((places >= 0).astype(np.float64)), self.gathered(term, np.maximum(places, 0))
            )
        if node is _ONES or is_identity(places, node.size):
            return term
        if term.is_constant:
            return self.constant(term.value[places] if term.value.ndim else term.value)
        return Term(factor, self._node(GATHER, (node,), len(places), places))

    def selected(self, term: Term, places: Indices) -> Term:
        """The chosen entries, computed on their own."""
        if term.is_constant or not len(places) or is_identity(places, term.node.size):
            return self.gathered(term, places)
        places = self.shared(places)
        found = self._selected.setdefault(id(places), {})
        for node in inputs_first([term.node], lambda n: () if isinstance(n.operation, str) else n.inputs, found):
            found[node] = self._selected_node(node, places, *(found[each] for each in node.inputs if each in found))
        return self.times(Term(term.factor, _ONES), found[term.node])

    def _selected_node(self, node: Node, places: Indices, *inputs: Term) -> Term:
        if node.operation is np.subtract:
            return self.minus(*inputs)
        if isinstance(node.operation, np.ufunc):
            return self._term(Formula(node.operation, (), len(places)), *inputs)
        if node.operation is GATHER:
            return self.gathered(Term(1.0, node.inputs[0]), node.data[places])
        if node.operation is not TOTAL:
            return self.gathered(Term(1.0, node), places)
        addends, count = Term(1.0, node.inputs[0]), len(node.data)
        counts = np.bincount(node.data + 1, minlength=node.size + 1)[1:]
        needed, is_real_sum = int(counts[places].sum()), counts.max() > 1
        if is_real_sum and np.bincount(places).max() > 1:
            return self.gathered(Term(1.0, node), places)
        if is_real_sum and 2 * needed > count:
            # Most of the addends are needed, and others probably compute them all anyway.
            moved = np.full(node.size, -1)
            moved[places] = np.arange(len(places))
            return self.total(addends, picked(moved, node.data), len(places))
        sources, targets = matches(node.data, places)
        return self.total(self.selected(addends, sources), targets, len(places))
