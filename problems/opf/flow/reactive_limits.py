"""When a plant lets its voltage go at a reactive limit, and when it takes hold again."""

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.problems.opf.network.energised import System

MOST_ROUNDS = 60
# A plant that has left a limit this often stays at the next one, so that the rounds end.
_MOST_RELEASES = 3
_BEYOND = 1e-6


@attrs.frozen(eq=False, kw_only=True)
class Plants:
    """The buses that regulate, with the fields of their `Regulation` and the file's limits. A reference has none.

    Plants of one `group` hold the same bus. A plant's *side* is 1 at its upper limit, −1 at its lower one, or else 0.
    """

    at: Indices
    target: Indices
    group: Indices
    v_set: Vector
    weight: Vector
    q_fixed: Vector
    low: Vector
    high: Vector

    @classmethod
    def of(cls, system: System) -> "Plants":
        regulation, units, rows = system.regulation, system.network.generators, system.topology.generators
        at = np.flatnonzero(regulation.regulates)
        low, high = (system.by_bus(limits[rows])[at] / system.base for limits in (units.qmin_mvar, units.qmax_mvar))
        is_reference = system.topology.is_reference[at]
        return cls(
            at=at,
            target=regulation.target[at],
            group=np.unique(regulation.target[at], return_inverse=True)[1],
            v_set=regulation.v_set[at],
            weight=regulation.filed_weight[at],
            q_fixed=regulation.q_fixed[at],
            low=np.where(is_reference, -np.inf, low),
            high=np.where(is_reference, np.inf, high),
        )

    def limit(self, side: Vector) -> Vector:
        return np.where(side > 0, self.high, self.low)

    def sides(self, q: Vector, vm: Vector) -> Vector:
        """Those of a solution. A plant that has only just reached its limit still holds."""
        at_limit = np.select([q[self.at] >= self.high - _BEYOND, q[self.at] <= self.low + _BEYOND], [1.0, -1.0])
        has_let_go = (at_limit * self._wish(q[self.at], vm, at_limit == 0) > _BEYOND) | (self.low == self.high)
        return np.asarray(np.where(self.low == self.high, 1.0, at_limit) * has_let_go)

    def switched(
        self, side: Vector, releases: Indices, q: Vector, vm: Vector, play: Vector | float = _BEYOND
    ) -> Vector | None:
        """The sides that a solution with these outputs and voltages by bus calls for, or None if they stay.

        It counts the `releases` in place. An output may pass its limit by `play`.
        """
        q, is_free = q[self.at], side == 0
        reached = is_free * ((q > self.high + play) * 1.0 - (q < self.low - play))
        released: Mask = (side * self._wish(q, vm, is_free) < -_BEYOND) & (self.low < self.high)
        released &= releases < _MOST_RELEASES
        releases += released
        return np.where(released, 0.0, side + reached) if reached.any() or released.any() else None

    def _wish(self, q: Vector, vm: Vector, is_free: Mask) -> Vector:
        """Positive where a plant would give more: to raise its voltage or, if others hold that, to do its share."""
        own = q - self.q_fixed
        weight, given = (np.bincount(self.group, values * is_free)[self.group] for values in (self.weight, own))
        due = self.weight * given / np.where(weight > 0, weight, 1.0)
        return np.where(weight > 0, due - own, self.v_set - vm[self.target])
