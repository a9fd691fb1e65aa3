"""Formulas multiplied out, entry by entry, so that the relaxation can tell which terms it knows."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ipxframe.core.arrays import Mask
from ipxframe.problems.formulas import Formula
from ipxframe.problems.formulas.formula import CONSTANT, GATHER, LATER, TOTAL, VARIABLE
from ipxframe.problems.formulas.graph import inputs_first

# Atoms with their whole powers, in rising order of atom. The empty monomial is 1.
Monomial: TypeAlias = tuple[tuple[int, int], ...]
Polynomial: TypeAlias = dict[Monomial, float]

# A product with more terms than this stays one atom. The relaxation knows none that is nearly as long.
_MOST_TERMS = 64


class Expansion:
    """An atom is a place in a point, an entry of one of the `kept` formulas, or a function that is not multiplied out.

    They are numbered in this order: `first_kept` is the number of variables. Entries that are not `live` are zero.
    """

    def __init__(self, first_kept: int, kept: Iterable[Formula], live: Mask) -> None:
        self._entries: dict[Formula, list[Polynomial]] = {}
        self._count = first_kept
        for formula in kept:
            atoms = self._count + np.cumsum(live) - 1
            self._entries[formula] = [
                _atom(k) if is_live else {} for k, is_live in zip(atoms.tolist(), live, strict=True)
            ]
            self._count += int(live.sum())
        self.applied: dict[int, tuple[Any, tuple[Polynomial, ...]]] = {}
        self._leaves: dict[int, frozenset[int]] = {}

    def __call__(self, formula: Formula) -> list[Polynomial]:
        for each in inputs_first([formula], lambda needing: needing.inputs, self._entries):
            self._entries[each] = self._expanded(each, *(self._entries[part] for part in each.inputs))
        return self._entries[formula]

    def leaves(self, monomials: Iterable[Monomial]) -> frozenset[int]:
        """The variables and the kept entries on which they depend."""
        return frozenset().union(*(self._leaves.get(atom, (atom,)) for each in monomials for atom, _ in each))

    def value(self, polynomial: Polynomial, at: Mapping[int, Any]) -> Any:
        """`at` has a number or an array for each leaf."""
        total: Any = 0.0
        for monomial, term in polynomial.items():
            for atom, power in monomial:
                function, arguments = self.applied.get(atom, (None, ()))
                term = term * (function(*(self.value(a, at) for a in arguments)) if function else at[atom]) ** power
            total = total + term
        return total

    def _expanded(self, formula: Formula, *inputs: list[Polynomial]) -> list[Polynomial]:
        operation = formula.operation
        if operation is CONSTANT:
            return [_constant(value) for value in np.broadcast_to(formula.data, formula.size).tolist()]
        if operation is VARIABLE:
            return [*map(_atom, formula.data.tolist())]
        if operation is GATHER:
            return [inputs[0][place] for place in formula.data.tolist()]
        if operation is TOTAL:
            addends: list[list[Polynomial]] = [[] for _ in range(formula.size)]
            for place, entry in zip(formula.data.tolist(), inputs[0], strict=True):
                addends[place].append(entry)
            return [_sum(*each) for each in addends]
        if operation is LATER:
            return inputs[0]
        if operation is np.add or operation is np.multiply:
            return [*map(_sum if operation is np.add else self._product, *inputs)]
        return [self._function(operation, *arguments) for arguments in zip(*inputs, strict=True)]

    def _product(self, a: Polynomial, b: Polynomial) -> Polynomial:
        for factor, other in ((a, b), (b, a)):
            if is_constant(factor):
                return {monomial: factor[()] * value for monomial, value in other.items()} if factor else {}
        if len(a) * len(b) > _MOST_TERMS:
            return self._unexpanded(np.multiply, a, b)
        return _sum(*({_merged(left, right): u * v} for left, u in a.items() for right, v in b.items()))

    def _function(self, function: Any, *arguments: Polynomial) -> Polynomial:
        if all(map(is_constant, arguments)):
            return _constant(float(function(*(each.get((), 0.0) for each in arguments))))
        base = arguments[0]
        if function is np.power and arguments[1] in ({(): 1.0}, {(): 2.0}):
            return self._product(base, base) if arguments[1][()] == 2 else base
        if function is np.reciprocal and len(base) == 1:
            return {tuple((atom, -power) for atom, power in monomial): 1 / value for monomial, value in base.items()}
        return self._unexpanded(function, *arguments)

    def _unexpanded(self, function: Any, *arguments: Polynomial) -> Polynomial:
        atom = self._count + len(self.applied)
        self.applied[atom] = function, arguments
        self._leaves[atom] = self.leaves(monomial for each in arguments for monomial in each)
        return _atom(atom)


def is_constant(polynomial: Polynomial) -> bool:
    return len(polynomial) <= (() in polynomial)


def lone_atom(monomial: Monomial) -> int | None:
    """The atom, if the monomial is nothing else."""
    return monomial[0][0] if len(monomial) == 1 and monomial[0][1] == 1 else None


def _atom(atom: int) -> Polynomial:
    return {((atom, 1),): 1.0}


def _constant(value: float) -> Polynomial:
    return {(): value} if value else {}


def _sum(*addends: Polynomial) -> Polynomial:
    if len(filled := [addend for addend in addends if addend]) == 1:
        return filled[0]
    total: Polynomial = {}
    for addend in filled:
        for monomial, value in addend.items():
            total[monomial] = total.get(monomial, 0.0) + value
    return {monomial: value for monomial, value in total.items() if value}


def _merged(a: Monomial, b: Monomial) -> Monomial:
    powers = dict(a)
    for atom, power in b:
        powers[atom] = powers.get(atom, 0) + power
    return tuple(sorted(item for item in powers.items() if item[1]))
