"""The settings that a search may choose from, and what each costs in moves."""

from __future__ import annotations

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.errors import InputError
from ipxframe.core.moves import Moves
from ipxframe.core.sets import DiscreteSets

# A present value this close to an allowed one, relative to the size of the set's values, is that value.
_SAME = 1e-9


@attrs.frozen(eq=False)
class Choices:
    """A setting is one position in `sets` for each discrete variable.

    Under a move limit the sets also hold the present values. `steps` is shaped like `sets.table`, and counts the steps
    from the present value to each allowed one. `home` is the position that takes the fewest.
    """

    sets: DiscreteSets
    steps: Vector
    home: Indices
    limit: int | None = None
    step_cost: float = 0.0

    @classmethod
    def of(cls, sets: DiscreteSets, moves: Moves | None) -> Choices:
        if moves is None:
            return cls(sets, np.zeros(sets.table.shape), np.zeros(len(sets), dtype=np.intp))
        if moves.present.shape != (len(sets),) or not np.isfinite(moves.present).all():
            raise InputError(f"moves.present must hold one finite value for each of the {len(sets)} discrete variables")
        nearest = sets.nearest(moves.present)
        same = np.abs(nearest - moves.present) <= _SAME * np.maximum(np.abs(sets.lowest), np.abs(sets.highest))
        present = np.where(same, nearest, moves.present)
        if moves.limit is not None:
            allowed = [np.union1d(sets.allowed(row), value) for row, value in enumerate(present)]
            sets = DiscreteSets.of(sets.indices.tolist(), allowed)
        above, below = sets.table > present[:, None], sets.table < present[:, None]
        steps = above.cumsum(axis=1) + below[:, ::-1].cumsum(axis=1)[:, ::-1]
        return cls(sets, steps.astype(np.float64), sets.nearest_position(present), moves.limit, moves.step_cost)

    def steps_to(self, positions: Indices) -> Vector:
        return self.steps[np.arange(len(positions)), positions]

    def cost(self, positions: Indices) -> float:
        return self.step_cost * float(self.steps_to(positions).sum())

    def permits(self, positions: Indices) -> bool:
        return self.limit is None or np.count_nonzero(self.steps_to(positions)) <= self.limit
