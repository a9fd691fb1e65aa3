"""Branch and bound on a `Tableau`."""

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.strategies.search import pivots
from ipxframe.strategies.search.tableau import Tableau


@attrs.define(eq=False, kw_only=True)
class Enumeration:
    """Seeks the least energy plus cost below `cutoff`, with each of a tableau's first entries on one of its values.

    Row i of `values`, `costs`, `is_move` and `keys` describes the choices for entry i; costs are not negative. A
    setting is passed over if the exclusive or of its keys is `barred`. Each find lowers the cutoff by a further
    `margin`. The search ends early when it has used up its `nodes`.
    """

    values: Vector
    costs: Vector
    is_move: Mask
    keys: Indices
    barred: Indices
    cutoff: float
    margin: float
    nodes: int

    def run(self, relaxed: Tableau, moves: int) -> tuple[Indices, Tableau] | None:
        """From the tableau with all those entries free, and with at most this many moves."""
        (count, width), best = self.values.shape, relaxed.copy()
        # Each level has its tableau, an estimate for each value, and the three numbers of each tangent.
        stack = np.empty((count + 1) * (len(best.data) + 4 * width + 3))
        stack[: len(best.data)] = best.data
        options = np.stack([self.values, self.costs, self.is_move], axis=2).ravel()
        # The present choices, and then the best ones.
        chosen, limits = np.full(2 * count, -1), np.array([self.cutoff, self.margin, self.nodes])
        pivots.descend(
            stack, best.size, width, options, self.keys.ravel(), self.barred, chosen, limits, best.data, 0.0, moves
        )
        self.nodes = int(limits[2])
        return (chosen[count:], best) if chosen[count] >= 0 else None
