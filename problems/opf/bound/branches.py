"""Each branch in the relaxation: the convex hull of its pieces, in the branch flow model."""

from typing import Any

import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.problems.opf.answer.settings import SAME
from ipxframe.problems.opf.bound.building import Builder, summed
from ipxframe.problems.opf.bound.circuits import NotCovered, Pieces
from ipxframe.problems.opf.bound.coverage import Coverage, Region
from ipxframe.problems.opf.bound.program import Forms, pairs, stacked, times
from ipxframe.problems.opf.bound.settings import Settings


class Branches:
    """U is the voltage behind the ratio, and I the current in the series impedance z.

    The variables u, S and l of a piece stand for |U|², U·I* and |I|² where it is taken, and for zero elsewhere.
    `flows` are the `FLOWS` and `power` is S, for whole branches. `across` is V_from · V_to*, to within `play`.
    """

    def __init__(
        self, build: Builder, coverage: Coverage, region: Region, w: Forms, settings: Settings, pieces: Pieces
    ) -> None:
        self._build, self._pieces, self._count = build, pieces, coverage.circuits.ends.shape[1]
        ends, (low, high) = coverage.circuits.ends, region.ranges[:, : w.shape[0]]
        self._ends = start, end = ends[:, pieces.branch]
        z, size = pieces.impedance, np.abs(pieces.impedance)
        least_u, most_u = low[start] / pieces.ratios[:, 1] ** 2, high[start] / pieces.ratios[:, 0] ** 2
        # S and l are scaled by √|z| and |z|, which makes them of one size in all branches.
        most_l = (np.sqrt(most_u) + np.sqrt(high[end])) ** 2 / size
        most_s, none = np.sqrt(most_u * most_l), np.zeros(len(z))
        if not np.isfinite(most_s).all():
            raise NotCovered("the voltage limits, ratios or admittances are too large to compute with")
        boxes = (none, most_u), (-most_s, most_s), (-most_s, most_s), (none, most_l)
        u, real, imaginary, scaled_l = (build.variables(*box, start, end) for box in boxes)
        self._variables = u, real + 1j * imaginary, scaled_l
        build.add(2, pairs(u, scaled_l, real + 1j * imaginary))
        power, current = times(size**-0.5, real + 1j * imaginary), times(1 / size, scaled_l)
        drop = times(z.conj(), power)
        w_from, w_to = times(pieces.squared, u), u - 2 * drop.real + times(size, scaled_l)
        across = times(pieces.turns, u - drop)
        from_end = times(pieces.half_shunt.conj(), u) + times(pieces.from_shunt.conj(), w_from)
        to_end = times(z, current) + times((pieces.half_shunt + pieces.to_shunt).conj(), w_to)
        sent, returned = self._whole(from_end + power), self._whole(to_end - power)
        self.flows = sent.real, sent.imag, returned.real, returned.imag, self._whole(from_end + to_end).real
        self.power, self.across = self._whole(power), self._whole(across)

        # An accepted setting may be a trace off its position.
        self.play, is_set = np.zeros(self._count), np.isin(pieces.branch, [*coverage.circuits.controls])
        error = SAME * (1 + pieces.ratios[:, 1]) ** 2 * np.maximum(most_u, high[end])
        np.maximum.at(self.play, pieces.branch, is_set * error)
        build.equate(self._whole(w_from) - w[ends[0]], self.play)
        build.equate(self._whole(w_to) - w[ends[1]], 0.0)

        slots, is_mixed = self._slots(settings), np.bincount(pieces.branch)[pieces.branch] > 1
        shares = self._shares(is_mixed, slots, settings)
        for forms, least, most in ((u, least_u, most_u), (w_to, low[end], high[end])):
            build.mix(forms[is_mixed], shares[is_mixed], least[is_mixed], most[is_mixed])
        ranges = region.ranges[:, w.shape[0] :].reshape(2, 2, -1)[:, :, pieces.branch]
        self._cut(ranges, shares, power, times(least_u, current))

        # Branches that move as one see the same voltages in the same position.
        own, play = np.flatnonzero(slots >= 0), self.play[pieces.branch]
        keys = np.array([np.tile(slots[own], 2), self._ends[:, own].ravel()])
        build.tie(stacked([w_from[own], w_to[own]]), keys, np.tile(play[own], 2))
        build.tie(across[own], np.array([slots, start, end])[:, own], play[own])

    def _whole(self, of_pieces: Any) -> Any:
        return summed(of_pieces, self._pieces.branch, self._count)

    def _slots(self, settings: Settings) -> Indices:
        """Which of the settings' shares each piece has, or −1."""
        _, first, own = np.unique(self._pieces.branch, return_index=True, return_inverse=True)
        starts = np.array([settings.first.get(place, 0) for place in self._pieces.control.tolist()], dtype=np.intp)
        return np.where(self._pieces.control < 0, -1, starts + np.arange(len(own)) - first[own])

    def _shares(self, is_mixed: Mask, slots: Indices, settings: Settings) -> Forms:
        """That of a branch's only piece is 1. Other pieces that follow no one setting have shares of their own."""
        is_loose = is_mixed & (slots < 0)
        own = self._build.shares(self._pieces.branch[is_loose], *self._ends[:, is_loose])
        rows = np.where(is_loose, settings.shares.shape[0] + np.cumsum(is_loose), is_mixed * (1 + slots))
        return stacked([self._build.constants(np.ones(1)), settings.shares, own])[rows]

    def _cut(self, ranges: Vector, shares: Forms, power: Forms, least_product: Forms) -> None:
        """Each piece keeps to its branch's ranges of P and Q, and their secants hold u·l = P² + Q² from above."""
        is_known, room = np.isfinite(ranges).all(axis=(0, 1)), -least_product
        for part, ends in zip((power.real, power.imag), ranges.swapaxes(0, 1), strict=True):
            self._build.mix(part, shares, *ends)
            low, high = np.where(is_known, ends, 0.0)
            room = room + times(low + high, part) - times(low * high, shares)
        self._build.restrict(room[is_known], 0.0, np.inf)

    def deviations(self, x: Vector) -> Vector:
        """How much each branch's ratio varies over its pieces, and how much its scaled current. A real one's do not."""
        pieces, (u, power, current) = self._pieces, (forms @ x for forms in self._variables)
        weight = self._whole(u)
        squares = self._whole(u * pieces.squared) / weight, self._whole(current) / weight
        means = self._whole(u * pieces.turns) / weight, self._whole(power) / weight
        return np.asarray(np.nan_to_num(np.sqrt(np.abs(squares - np.abs(means) ** 2))))
