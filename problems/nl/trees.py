"""The expressions of an .nl file as trees, all in a few arrays."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ipxframe.core.arrays import Indices, Mask, runs
from ipxframe.problems.nl import operators as op
from ipxframe.problems.nl.source import ENDS_EARLY, LISTS, Lines

# The operands of each operator; 0 for a list, and −1 for what is not supported.
_OPERANDS = np.full(op.CODES, -1)
_OPERANDS[[*op.UNARY]], _OPERANDS[[*op.BINARY]], _OPERANDS[op.IF], _OPERANDS[[*LISTS]] = 1, 2, 3, 0
_ON_NUMBERS: dict[int, Callable[..., Any]] = {
    **op.UNARY,
    **op.BINARY,
    op.SUM: lambda *addends: sum(addends),
    op.LEAST: lambda *values: min(values),
    op.LARGEST: lambda *values: max(values),
    op.IF: lambda holds, first, second: first if holds else second,
}


class Trees:
    """One tree for the lines from each of `begins` to its end, in which an operator comes before its operands.

    A node has a code, the line that it is `at`, and the value of its number or the index of its variable. Its `counts`
    operands are in `children`, from its place in `firsts` on. Nothing recurses, as a long sum may be a deep tree.
    """

    def __init__(self, lines: Lines, begins: Indices, ends: Indices, variables: Callable[[Indices], Indices]) -> None:
        at = runs(begins, ends - begins)[0]
        self.lines, self.at = lines, at[(is_node := lines.letters[at] > 0)]
        letters = lines.letters[self.at]
        operators, named = np.flatnonzero(letters == ord("o")), np.flatnonzero(letters == ord("v"))
        self.codes, self.values = np.full(len(letters), op.NUMBER, dtype=np.uint8), lines.real(self.at)
        self.counts, is_count = np.zeros(len(letters), dtype=np.intp), np.zeros(len(lines.letters) + 1, dtype=np.bool_)
        self.codes[named], self.values[named] = op.VARIABLE, variables(self.at[named])
        self.codes[operators], self.counts[operators] = self._operators(self.at[operators], is_count)
        lines.refuse(~is_count[at[~is_node]], at[~is_node], lambda _: "a number stands where an expression is needed")

        lasts = is_node.cumsum()[(ends - begins).cumsum() - 1] - 1
        self.roots = np.append(0, lasts + 1)[:-1]
        # How many operands are still awaited after each node. That is none only after the last of a tree.
        steps = self.counts - 1
        steps[self.roots] += 1
        awaited = steps.cumsum()
        is_wrong = awaited <= 0
        is_wrong[lasts] = awaited[lasts] != 0
        lines.refuse(
            is_wrong, self.at, lambda k: self._unfinished(k) if awaited[k] else "more follows a whole expression"
        )
        self.firsts, self.parents = self.counts.cumsum() - self.counts, np.arange(len(steps))
        self.children = self._children(awaited)
        self.parents[self.children] = self.parents.repeat(self.counts)

    def _unfinished(self, node: int) -> str:
        return ENDS_EARLY if self.at[node] + 2 >= len(self.lines.letters) else "the expression lacks an operand"

    def _operators(self, at: Indices, is_count: Mask) -> tuple[Indices, Indices]:
        """Their codes and their counts of operands. It marks the lines that hold such a count."""
        lines = self.lines
        codes = lines.index(at, "an operator", 2**31)
        counts = _OPERANDS.take(codes, mode="clip")
        lines.refuse(counts < 0, at, lambda k: op.REFUSED.get(codes[k], f"the operator o{codes[k]} is not supported"))
        lists = np.flatnonzero(counts == 0)
        below = at[lists] + 1
        lines.refuse(np.append(lines.letters, 1)[below] > 0, below, lambda _: "the length of a list is missing")
        is_count[below], counts[lists] = True, lines.index(below, "the length of a list", len(lines.letters))
        lines.refuse((counts == 0) & (codes != op.SUM), at, lambda _: "a list that needs a value is empty")
        # A piecewise-linear term has its slopes, the points between them, and its argument.
        return codes, counts * (1 + (codes == op.PIECEWISE))

    def _children(self, awaited: Indices) -> Indices:
        """The places for operands and the nodes that fill them take turns at each count of awaited operands."""
        narrow, is_operand = np.min_scalar_type(awaited.max(initial=0)), np.ones(len(awaited), dtype=np.bool_)
        is_operand[self.roots] = False
        operands = np.flatnonzero(is_operand)
        places = (awaited + self.firsts).repeat(self.counts) - np.arange(len(operands))
        children = np.empty_like(operands)
        children[places.astype(narrow).argsort(kind="stable")] = operands[
            awaited[operands - 1].astype(narrow).argsort(kind="stable")
        ]
        return children

    def operand(self, nodes: Indices, which: int) -> Indices:
        return self.children[self.firsts[nodes] + which]

    def fold(self, definitions: Mapping[int, int]) -> None:
        """Turns each constant branch into a number. `definitions` has the index that some roots stand for."""
        is_number, users = self.codes == op.NUMBER, defaultdict[float, list[int]](list)
        is_open = (self.codes != op.VARIABLE) & (self.codes != op.PIECEWISE) & ~is_number
        unknowns = np.bincount(self.parents[self.children[~is_number[self.children]]], minlength=len(is_number))
        ready = [
            *np.flatnonzero(is_open & (unknowns == 0)).tolist(),
            *(root for root in definitions if is_number[root]),
        ]
        if ready and definitions:
            for node in np.flatnonzero(self.codes == op.VARIABLE).tolist():
                users[self.values[node]].append(node)
        while ready:
            if is_open[node := ready.pop()]:
                self.values[node] = self._value(node)
            self.codes[node], parent = op.NUMBER, self.parents[node]
            unknowns[parent] -= 1
            if node in definitions:
                self.values[users[definitions[node]]] = self.values[node]
                ready += users[definitions[node]]
            elif is_open[parent] and not unknowns[parent]:
                ready.append(parent)

    def _value(self, node: int) -> float:
        function, first = _ON_NUMBERS[self.codes[node]], self.firsts[node]
        operands = self.values[self.children[first : first + self.counts[node]]]
        if not math.isfinite(value := float(function(*operands))):
            name = function.__name__ if isinstance(function, np.ufunc) else "the sum"
            raise self.lines.error(self.at[node], f"{name} of the constant {operands[0]:g} has no value")
        return value
