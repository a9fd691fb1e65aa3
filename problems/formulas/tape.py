"""Simplified formulas as a list of NumPy calls, and their results as vectors and sparse matrices."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from operator import getitem
from typing import Any

import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.sparse import Pattern, Sparse
from ipxframe.problems.formulas.algebra import WEIGHT, Node
from ipxframe.problems.formulas.derivatives import Entries
from ipxframe.problems.formulas.formula import CONSTANT, GATHER, TOTAL, VARIABLE
from ipxframe.problems.formulas.graph import inputs_first

# The slots of the variables and of the weights. Each array ends with the zero that the place −1 stands for.
POINT, WEIGHTS = 0, 1

# A function, the slots of its one or two arguments, and that of its result.
Call = tuple[Callable[..., Any], int, int | None, int]


class Tape:
    """Each stage computes its outputs, and may use what earlier stages computed at the same point.

    A slot whose value no other stage needs is used again, which keeps the arrays few and in the cache.
    """

    def __init__(self, stages: Sequence[Sequence[Node]]) -> None:
        self.blank: list[Any] = [None, None]
        self.slots: dict[Node, int] = {}
        orders: list[list[Node]] = []
        stage_of: dict[Node, int] = {}
        for stage, outputs in enumerate(stages):
            orders.append(inputs_first(outputs, lambda needing: needing.inputs, stage_of))
            stage_of |= dict.fromkeys(orders[-1], stage)
        last_user = {each: node for order in orders for node in order for each in node.inputs}
        kept = {node for outputs in stages for node in outputs}
        kept |= {each for each, node in last_user.items() if stage_of[each] != stage_of[node] or not each.size}
        self._calls = [self._compiled(order, last_user, kept) for order in orders]

    def _slot(self, value: object = None) -> int:
        self.blank.append(value)
        return len(self.blank) - 1

    def _compiled(self, order: list[Node], last_user: dict[Node, Node], kept: set[Node]) -> list[Call]:
        calls, free = [], []
        for node in order:
            if node.operation is CONSTANT:
                self.slots[node] = self._slot(node.data)
                continue
            done = (each for each in dict.fromkeys(node.inputs) if last_user[each] is node and each not in kept)
            free += [self.slots[each] for each in done if each.operation is not CONSTANT]
            self.slots[node] = free.pop() if free else self._slot()
            calls.append((*self._call(node), self.slots[node]))
        return calls

    def _call(self, node: Node) -> tuple[Callable[..., Any], int, int | None]:
        operation, inputs = node.operation, [self.slots[each] for each in node.inputs]
        if operation is TOTAL:
            if node.size == 1 and not node.data.any():
                return partial(np.add.reduce, keepdims=True), inputs[0], None
            return partial(_total, node.data + 1, node.size + 1), inputs[0], None
        if isinstance(operation, str):
            source = inputs[0] if operation is GATHER else {VARIABLE: POINT, WEIGHT: WEIGHTS}[operation]
            return getitem, source, self._slot(node.data)
        return operation, inputs[0], inputs[1] if len(inputs) > 1 else None

    def run(self, stage: int, slots: list[Any]) -> None:
        with np.errstate(all="ignore"):
            for function, first, second, result in self._calls[stage]:
                slots[result] = function(slots[first]) if second is None else function(slots[first], slots[second])


def _total(shifted_places: Indices, size: int, values: Vector) -> Any:
    return np.bincount(shifted_places, values, size)[1:]


class Assembly:
    """Sorts and merges the entries once, so that a matrix then costs a single sparse product.

    `columns` gives the column of each variable, or −1, and ends with −1. The rows of a `square` matrix are variables.
    """

    def __init__(self, blocks: Iterable[Entries], columns: Indices, shape: tuple[int, int], square: bool) -> None:
        starts: dict[Node, int] = {}
        # The values of the nodes are laid end to end, after a 1 that serves the constants.
        count, nothing = 1, np.zeros(0, dtype=np.intp)
        pieces = [(nothing, nothing, nothing, np.zeros(0))]
        for rows, at, term in blocks:
            rows, at = columns[rows] if square else rows, columns[at]
            counts = np.minimum(rows, at) >= 0
            if term.is_constant:
                kept = np.flatnonzero(counts & (term.value != 0))
                pieces.append((rows[kept], at[kept], 0 * kept, np.broadcast_to(term.value, len(rows))[kept]))
            elif (kept := np.flatnonzero(counts)).size:
                if term.node not in starts:
                    starts[term.node], count = count, count + term.node.size
                pieces.append((rows[kept], at[kept], starts[term.node] + kept, np.full(len(kept), term.factor)))
        rows, at, sources, weights = map(np.concatenate, zip(*pieces, strict=True))
        self.nodes = [*starts]
        self._pattern, slots = Pattern.merged(rows, at, shape)
        self._map = Sparse(Pattern(slots, sources, (len(self._pattern), count)), weights)
        self._slots: list[int] = []

    def bind(self, tape: Tape) -> None:
        """Takes the nodes' slots, and lets go of the graph."""
        self._slots, self.nodes = [tape.slots[node] for node in self.nodes], []

    def __call__(self, slots: list[Any]) -> Sparse:
        return Sparse(self._pattern, self._map.times(np.concatenate([_ONE, *(slots[k] for k in self._slots)])))


_ONE = np.ones(1)
