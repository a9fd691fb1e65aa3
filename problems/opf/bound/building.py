"""Collects the variables and the cones of a `Program`."""

from collections import defaultdict
from typing import Any

import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.problems.opf.bound.program import EQUAL, NONNEGATIVE, Forms, Program, stacked, times

# A range that is narrower is stated as an equality with some play, since an interior point has no room in it.
_THIN = 4.1e-6


class Builder:
    """Its forms have `width` columns, which must be no fewer than the variables will be."""

    def __init__(self, width: int) -> None:
        self._box, self._homes = np.repeat([[-np.inf], [np.inf]], width, axis=1), np.full((2, width), -1)
        self._box[:, 0], self._count = 1.0, 1
        self._cones, self._play = defaultdict[int, list[Forms]](list), list[Vector]()
        self.equate(self.constants(np.zeros(0)), 0.0)
        self.add(NONNEGATIVE, self.constants(np.zeros(0)))

    def variables(self, low: Vector, high: Any, *homes: Any) -> Forms:
        """As many as `low` has entries. Nothing holds them within this box, which the proof takes as given."""
        columns, self._count = self._count + np.arange(len(low)), self._count + len(low)
        self._box[0, columns], self._box[1, columns] = low, high
        self._homes[0, columns], self._homes[1, columns] = homes
        return self._forms(np.ones(len(low)), columns)

    def constants(self, values: Vector) -> Forms:
        return self._forms(values, np.zeros(len(values), dtype=np.intp))

    def _forms(self, values: Vector, columns: Indices) -> Forms:
        starts = np.arange(len(values) + 1)
        return scipy.sparse.csr_array((values, columns, starts), shape=(len(values), self._box.shape[1]))

    def shares(self, owners: Indices, *homes: Indices) -> Forms:
        """Variables that are not negative, and add up to 1 for each owner."""
        self.restrict(shares := self.variables(np.zeros(len(owners)), 1.0, *homes), 0.0, np.inf)
        named, own = np.unique(owners, return_inverse=True)
        self.restrict(summed(shares, own, len(named)), 1.0, 1.0)
        return shares

    def add(self, order: int, forms: Forms) -> None:
        self._cones[order].append(forms)

    def equate(self, forms: Forms, play: Any) -> None:
        """To zero, in the real and the imaginary part."""
        for part in (stacked([forms.real]), stacked([forms.imag])):
            filled = np.diff(part.indptr) > 0
            self.add(EQUAL, part[filled])
            self._play.append(np.broadcast_to(play, len(filled))[filled])

    def tie(self, forms: Forms, keys: Indices, play: Vector) -> None:
        """Those with the same column of `keys` are equal."""
        _, first, own = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        leaders = first[own.ravel()]
        self.equate(forms - forms[leaders], play + play[leaders])

    def restrict(self, forms: Forms, low: Any, high: Any) -> None:
        low, high = (np.broadcast_to(each, forms.shape[0]) for each in (low, high))
        if (is_thin := (low <= high) & (high < low + _THIN)).any():
            half = (high[is_thin] - low[is_thin]) / 2
            self.equate(forms[is_thin] - self.constants(low[is_thin] + half), half)
        self.mix(forms[~is_thin], self.constants(np.ones(len(low))[~is_thin]), low[~is_thin], high[~is_thin])

    def mix(self, forms: Forms, shares: Forms, low: Any, high: Any) -> None:
        """Each form is its share of a quantity that lies between these limits."""
        for sign, limit in ((1.0, low), (-1.0, high)):
            if (kept := np.isfinite(limit := np.broadcast_to(limit, forms.shape[0]))).any():
                self.add(NONNEGATIVE, sign * (forms[kept] - times(limit[kept], shares[kept])))

    def finished(self, costs: Forms) -> tuple[Program, Indices, Mask]:
        """The program, the homes of its columns, and which they are: one that nothing bounds goes, with its cones."""
        cones, play = (
            {order: stacked(forms) for order, forms in sorted(self._cones.items())},
            np.concatenate(self._play),
        )
        low, high = _bounded(self._box, cones[EQUAL], play)
        program, kept = Program(cost=costs.sum(axis=0), cones=cones, play=play, low=low, high=high), high - low < np.inf
        return program.on(kept), self._homes[:, kept], kept


def summed(forms: Forms, places: Indices | int, count: int = 1) -> Forms:
    """Adds each form, or each number, into its place among `count` new ones."""
    size = forms.shape[0]
    return (
        scipy.sparse.csr_array((np.ones(size), (np.broadcast_to(places, size), np.arange(size))), (count, size)) @ forms
    )


def _bounded(box: Vector, equalities: Forms, play: Vector) -> Vector:
    """A variable with no finite range gets one from each equality in which all the others have one."""
    weights = abs(equalities).tocoo()
    while True:
        is_open = ~np.isfinite(box[1] - box[0])
        others = weights @ np.where(is_open, 0.0, np.abs(box).max(axis=0)) + play
        is_alone = is_open[weights.col] & (np.bincount(weights.row, is_open[weights.col])[weights.row] == 1)
        if not is_alone.any():
            return box
        reach = np.full(len(is_open), np.inf)
        # Doubled, so that no rounding matters.
        np.minimum.at(reach, weights.col[is_alone], 2 * others[weights.row[is_alone]] / weights.data[is_alone])
        box = np.array([np.maximum(box[0], -reach), np.minimum(box[1], reach)])
