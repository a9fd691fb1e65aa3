"""The settings that a search may choose from, and what each costs in moves."""

from __future__ import annotations

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.discrete.moves import Moves
from ipxframe.core.discrete.sets import DiscreteSets
from ipxframe.core.errors import InputError

# A present value this close to an allowed one, relative to the size of the set's values, is that value.
_SAME = 1e-9
# A smaller share of the objective than this is lost in the noise of a solve.
_NO_GAIN = 3e-8


@attrs.frozen(eq=False)
class Choices:
    """A setting is one position in `sets` for each discrete variable.

    Under a move limit the sets also hold the present values. `home` is the position that takes the fewest steps. The
    positions `below` and `above` are one step from the present value; with no present values, nothing is a step.
    """

    sets: DiscreteSets
    below: Indices
    above: Indices
    home: Indices
    limit: int | None = None
    step_cost: float = 0.0

    @classmethod
    def of(cls, sets: DiscreteSets, moves: Moves | None) -> Choices:
        if moves is None:
            return cls(sets, np.full(len(sets), -1), sets.counts, sets.nearest_position(np.zeros(len(sets))))
        if moves.present.shape != (len(sets),) or not np.isfinite(moves.present).all():
            raise InputError(f"moves.present must hold one finite value for each of the {len(sets)} discrete variables")
        nearest = sets.nearest(moves.present)
        sizes = np.where(sets.is_even, sets.spacing, np.maximum(np.abs(sets.lowest), np.abs(sets.highest)))
        same = np.abs(nearest - moves.present) <= _SAME * sizes
        present = np.where(same, nearest, moves.present)
        if moves.limit is not None:
            sets, same = sets.including(present), np.ones(len(sets), dtype=np.bool_)
        above = sets.count_up_to(present)
        return cls(sets, above - 1 - same, above, sets.nearest_position(present), moves.limit, moves.step_cost)

    @property
    def spacing(self) -> Vector:
        return self.sets.spacing

    @property
    def counts_steps(self) -> bool:
        return bool((self.below >= 0).any() or (self.above < self.sets.counts).any())

    def steps_to(self, positions: Indices, rows: Indices | slice = slice(None)) -> Vector:
        """From the present values of all variables, or of these rows."""
        beyond = np.maximum(self.below[rows] - positions, positions - self.above[rows])
        return np.asarray(np.maximum(beyond + 1, 0), dtype=np.float64)

    def step_price(self, objective: float) -> float:
        """What one step must gain near this objective. It is never 0, so that ties go to the setting that stays."""
        return self.step_cost + _NO_GAIN * max(1.0, abs(objective))

    def merit(self, objective: float, positions: Indices) -> float:
        return objective + self.step_price(objective) * float(self.steps_to(positions).sum())

    def moves_left(self, positions: Indices) -> int:
        """How many more variables may move; negative when too many have."""
        return len(positions) if self.limit is None else self.limit - int(np.count_nonzero(self.steps_to(positions)))

    def rounded(self, values: Vector) -> Indices:
        """The nearest positions. Under a limit, only the variables that are farthest from home leave it."""
        positions = self.sets.nearest_position(values)
        if self.limit is not None:
            distances = np.abs(values - self.sets.at(self.home)) / self.spacing
            staying = np.argsort(-distances, kind="stable")[self.limit :]
            positions[staying] = self.home[staying]
        return positions
