"""Branch and bound on a `Tableau`: each level fixes one entry, nearest value first (Schnorr and Euchner, 1994)."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.strategies.search.tableau import Tableau

# Stands for the compliance of an entry that a bound holds.
_RIGID = 1e-100


@attrs.define(eq=False, kw_only=True)
class Enumeration:
    """Seeks the least energy plus cost below `cutoff`, with each of a tableau's first entries on one of its values.

    Row i of `values`, `costs` and `is_move` describes the choices for entry i; costs are not negative. Each find
    lowers the cutoff by a further `margin`. The search ends early when it has used up its `nodes`.
    """

    values: Vector
    costs: Vector
    is_move: Mask
    is_barred: Callable[[Indices], bool]
    cutoff: float
    margin: float
    nodes: int
    best: tuple[Indices, Tableau] | None = None

    def run(self, relaxed: Tableau, moves: int) -> None:
        """From the tableau with all those entries free, and with at most this many moves."""
        count = len(self.values)
        self._descend(relaxed, np.zeros(count, dtype=np.intp), list(range(count)), 0.0, moves)

    def _descend(self, tableau: Tableau, chosen: Indices, left: list[int], spent: float, moves: int) -> None:
        if not left:
            if not self.is_barred(chosen):
                self.best, self.cutoff = (chosen.copy(), tableau), tableau.energy + spent - self.margin
            return
        entry, distances, order = self._hardest(tableau, left, moves)
        rest = [other for other in left if other != entry]
        # The least energy is convex in this entry, so each solve gives a tangent that bounds it below, and each one
        # that meets the cutoff rules out all beyond it.
        tangents, low, high = [(0.0, tableau.energy, tableau.force(entry))], -np.inf, np.inf
        for position in order:
            distance, cost = distances[position], spent + self.costs.item(entry, position)
            if not low < distance < high:
                continue
            if max(energy + slope * (distance - at) for at, energy, slope in tangents) + cost >= self.cutoff:
                continue
            if self.nodes <= 0:
                return
            self.nodes -= 1
            child = tableau.copy()
            if not child.fix(entry, self.values.item(entry, position), self.cutoff - spent):
                low, high = (low, distance) if distance > 0 else (distance, high)
                continue
            tangents.append((distance, child.energy, child.force(entry)))
            if child.energy + cost < self.cutoff:
                chosen[entry] = position
                self._descend(child, chosen, rest, cost, moves - self.is_move.item(entry, position))

    def _hardest(self, tableau: Tableau, left: list[int], moves: int) -> tuple[int, list[float], list[int]]:
        """The entry whose best value seems dearest, the distances to its values, and their order of trial."""
        distances = self.values[left] - tableau.values[left, None]
        compliance = np.maximum(tableau.matrix.diagonal()[left], _RIGID)
        estimates = distances**2 / (2 * compliance[:, None]) + self.costs[left]
        if moves <= 0:
            estimates[self.is_move[left]] = np.inf
        pick = int(estimates.min(axis=1).argmax())
        order = estimates[pick].argsort(kind="stable")[: np.count_nonzero(estimates[pick] < np.inf)]
        return left[pick], distances[pick].tolist(), order.tolist()
