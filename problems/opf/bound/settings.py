"""The settings of the controls in the relaxation, and the terms that banks, compensators and loads make of them."""

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.answer.settings import SAME
from ipxframe.problems.opf.bound.building import Builder, summed
from ipxframe.problems.opf.bound.coverage import Coverage, Region, Term
from ipxframe.problems.opf.bound.program import Forms, pairs, times


class Settings:
    """Each has one of the `shares`, which is 1 where it is taken. A continuous control is a mixture of its two ends.

    `first` has the first share of each control. `w` are the buses' squared voltages.
    """

    def __init__(self, build: Builder, coverage: Coverage, region: Region, w: Forms) -> None:
        self._build, self._coverage, self._region = build, coverage, region
        self._powers = {1: self._magnitudes(w), 2: w}
        self._products = dict[tuple[int, int, int], Forms]()
        domains, circuits = region.domains, coverage.circuits
        counts = np.array([*map(len, domains.values())], dtype=np.intp)
        self.first = dict(zip(domains, (np.cumsum(counts) - counts).tolist(), strict=True))
        self._values, self._owner = np.concatenate([[], *domains.values()]), np.repeat(np.arange(len(counts)), counts)
        home = {term.place: term.bus for term in coverage.others if term.power}
        home |= {place: circuits.ends[0, branch] for branch, places in circuits.controls.items() for place in places}
        homes = np.array([home.get(place, -1) for place in domains], dtype=np.intp)[self._owner]
        self.shares = build.shares(self._owner, homes, homes)
        if coverage.max_moves is not None:
            present = np.array([coverage.staying.get(place, np.nan) for place in domains])[self._owner]
            moved = self.shares[np.abs(self._values - present) > 2 * SAME]
            build.restrict(summed(moved, 0), -np.inf, coverage.max_moves)

    def _magnitudes(self, w: Forms) -> Forms:
        """Where a voltage itself is needed, it lies between the root of its square and that root's secant."""
        buses = np.unique(np.array([term.bus for term in self._coverage.others if term.power == 1], dtype=np.intp))
        build, (low, high) = self._build, np.sqrt(self._region.ranges[:, buses])
        v = build.variables(low, high, buses, buses)
        build.add(2, pairs(build.constants(np.ones(len(buses))), w[buses], v))
        build.restrict(times(low + high, v) - w[buses], low * high, np.inf)
        return summed(v, buses, w.shape[0])

    def form_of(self, term: Term) -> Forms:
        coverage = self._coverage
        if coverage.is_plain(term):
            low, high = coverage.low[[term.place]], coverage.high[[term.place]]
            self._build.restrict(variable := self._build.variables(low, high, -1, -1), low, high)
            return variable
        values = coverage.expansion.value({term.factor: 1.0}, self._region.domains)
        return summed(times(values, self._product(term.place, term.bus, term.power)), 0)

    def _product(self, place: int, bus: int, power: int) -> Forms:
        """The power of the bus's voltage times the share of each setting, or by itself for the place −1."""
        if (key := (place, bus, power)) in self._products:
            return self._products[key]
        if not power:
            return self.shares[self.first[place] + np.arange(len(self._region.domains[place]))]
        if place < 0:
            return self._powers[power][[bus]]
        build, (low, high) = self._build, self._region.ranges[:, [bus]] ** (power / 2)
        shares = self._product(place, -1, 0)
        forms = self._products[key] = build.variables(np.zeros(shares.shape[0]), high, bus, bus)
        build.mix(forms, shares, low, high)
        build.equate(summed(forms, 0) - self._powers[power][[bus]], 0.0)
        return forms

    def spreads(self, x: Vector) -> dict[int, tuple[float, float]]:
        """The mean of each discrete control, and its mean distance from that."""
        shares = (self.shares @ x).clip(0, 1)
        mean = np.bincount(self._owner, shares * self._values)
        deviation = np.bincount(self._owner, shares * np.abs(self._values - mean[self._owner]))
        return {p: (mean[k], deviation[k]) for k, p in enumerate(self.first) if p in self._coverage.discrete}
