"""The semidefinite relaxation in W = V·Vᴴ, with each branch as the convex hull of the circuits that it can be."""

import itertools
from collections import defaultdict
from typing import Any

import attrs
import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Indices, Vector
from ipxframe.problems.opf.answer.settings import SAME
from ipxframe.problems.opf.bound.building import Builder, summed
from ipxframe.problems.opf.bound.circuits import Domains
from ipxframe.problems.opf.bound.coverage import Coverage, Term
from ipxframe.problems.opf.bound.program import Forms, pairs, stacked, times

# Neighbours' voltages differ by about one part in this many. A power of two, so that scaling by it is exact.
_ZOOM = 4.0


@attrs.frozen(eq=False)
class Region:
    """Where an answer is sought. `ranges` has a lowest and a highest value for each of the watched quantities.

    Those are the buses' squared voltages, and then the active and the reactive power into the series impedances.
    """

    domains: Domains
    ranges: Vector

    @staticmethod
    def whole(coverage: Coverage) -> "Region":
        squared = np.array([coverage.low, coverage.high])[:, coverage.voltages].clip(min=0) ** 2
        free = np.repeat([[-np.inf], [np.inf]], coverage.circuits.ends.size, axis=1)
        return Region(coverage.domains, np.hstack([squared, free]))


class Relaxation:
    """The `program` whose cost is the losses in per unit. `homes` has the two buses of each of its columns, or −1.

    `watched` are the forms of the quantities that a `Region` has ranges for.
    """

    def __init__(self, coverage: Coverage, cliques: list[list[int]], region: Region) -> None:
        self._coverage, self._region, self._pieces = coverage, region, coverage.circuits.pieces(region.domains)
        width = 1 + 2 * len(coverage.voltages) + 5 * len(self._pieces.branch) + sum(len(each) ** 2 for each in cliques)
        places = [*region.domains, *(term.place for term in coverage.others)]
        self._build = Builder(width + sum(len(region.domains.get(place, [0])) for place in places))
        build, buses = self._build, np.arange(len(coverage.voltages))
        self._low, self._high = region.ranges[:, buses]
        self._w = build.variables(self._low, self._high, buses, buses)
        build.restrict(self._w, self._low, self._high)
        self._add_settings()
        flows = self._add_branches()
        self._add_cliques(cliques)
        self._products = dict[tuple[int, int, int], Forms]()
        others = [self._other(term) for term in coverage.others]
        terms = stacked([build.constants(np.ones(1)), self._w, *(times(coverage.base, each) for each in flows), *others])
        build.restrict(coverage.rows @ terms, coverage.lower, coverage.upper)
        if coverage.discs:
            (p, q), (p_weight, q_weight), within = (np.transpose(each) for each in zip(*coverage.discs, strict=True))
            power = times(p_weight, terms[p]) + times(1j * q_weight, terms[q])
            build.add(2, pairs(build.constants(np.ones(len(p))), terms[within], power))
        self.program, self.homes, self._columns = build.finished(flows[-1])
        self.watched = self._narrowed(stacked([self._w, self._power.real, self._power.imag]))

    def _narrowed(self, forms: Forms) -> Forms:
        return forms[:, self._columns]

    def _add_settings(self) -> None:
        """Each setting has a share, which is 1 where it is taken. The ends of a range are mixed."""
        build, coverage, domains = self._build, self._coverage, self._region.domains
        counts = np.array([*map(len, domains.values())], dtype=np.intp)
        self._first = dict(zip(domains, (np.cumsum(counts) - counts).tolist(), strict=True))
        self._settings, self._owner = np.concatenate([[], *domains.values()]), np.repeat(np.arange(len(counts)), counts)
        home = {term.place: term.bus for term in coverage.others if term.power}
        home |= {p: coverage.circuits.ends[0, k] for k, places in coverage.circuits.controls.items() for p in places}
        homes = np.repeat(np.array([home.get(place, -1) for place in domains], dtype=np.intp), counts)
        self._shares = build.variables(np.zeros(len(homes)), 1.0, homes, homes)
        build.restrict(self._shares, 0.0, np.inf)
        build.restrict(summed(self._shares, self._owner, len(counts)), 1.0, 1.0)
        if coverage.max_moves is not None:
            present = np.repeat([coverage.staying.get(place, np.nan) for place in domains], counts)
            moved = self._shares[np.abs(self._settings - present) > 2 * SAME]
            build.restrict(summed(moved, 0), -np.inf, coverage.max_moves)

    def _add_branches(self) -> list[Forms]:
        """The branch flow model of each piece, and the `FLOWS`. U is the voltage behind the ratio, and I the current.

        u, S and l stand for |U|², U·I* and |I|² where the piece is taken, and for zero elsewhere.
        """
        build, pieces, ends = self._build, self._pieces, self._coverage.circuits.ends
        (start, end), z, size = ends[:, pieces.branch], pieces.impedance, np.abs(pieces.impedance)
        least_u, most_u = self._low[start] / pieces.ratios[:, 1] ** 2, self._high[start] / pieces.ratios[:, 0] ** 2
        # The variables are √|z|·S and |z|·l, which are of one size in all branches.
        most_l = (np.sqrt(most_u) + np.sqrt(self._high[end])) ** 2 / size
        most_s, none = np.sqrt(most_u * most_l), np.zeros(len(z))
        boxes = (none, most_u), (-most_s, most_s), (-most_s, most_s), (none, most_l)
        u, real, imaginary, scaled_l = (build.variables(*box, start, end) for box in boxes)
        build.add(2, pairs(u, scaled_l, real + 1j * imaginary))
        power, current = times(size**-0.5, real + 1j * imaginary), times(1 / size, scaled_l)
        drop = times(z.conj(), power)
        w_from, w_to = times(pieces.squared, u), u - 2 * drop.real + times(size, scaled_l)
        across = times(pieces.turns, u - drop)

        def whole(forms: Forms) -> Forms:
            return summed(forms, pieces.branch, ends.shape[1])

        # An accepted setting may be this far off its position.
        self._play = np.zeros(ends.shape[1])
        np.maximum.at(self._play, pieces.branch, 2 * SAME * most_u * (1 + pieces.ratios[:, 1]) ** 2)
        self._play *= np.isin(np.arange(ends.shape[1]), [*self._coverage.circuits.controls])
        build.equate(whole(w_from) - self._w[ends[0]], self._play)
        build.equate(whole(w_to) - self._w[ends[1]], 0.0)
        self._power, self._across, self._u, self._flow, self._current = whole(power), whole(across), u, power, scaled_l
        mixed = np.flatnonzero(np.bincount(pieces.branch, minlength=1)[pieces.branch] > 1)
        shares = self._shares_of(mixed)
        build.mix(u[mixed], shares, least_u[mixed], most_u[mixed])
        build.mix(w_to[mixed], shares, self._low[end[mixed]], self._high[end[mixed]])
        self._cut(pieces.branch[mixed], shares, power[mixed], times(least_u[mixed], current[mixed]))
        self._tie(stacked([w_from, w_to]), across)
        from_end = times(pieces.half_shunt.conj(), u) + times(pieces.from_shunt.conj(), w_from)
        to_end = times(z, current) + times((pieces.half_shunt + pieces.to_shunt).conj(), w_to)
        sent, returned = whole(from_end + power), whole(to_end - power)
        return [sent.real, sent.imag, returned.real, returned.imag, whole(from_end + to_end).real]

    def _slots(self) -> Indices:
        """The setting of each piece among all settings, or −1."""
        pieces = self._pieces
        _, first, own = np.unique(pieces.branch, return_index=True, return_inverse=True)
        starts = np.array([self._first.get(place, 0) for place in pieces.control.tolist()], dtype=np.intp)
        return np.where(pieces.control < 0, -1, starts + np.arange(len(own)) - first[own])

    def _shares_of(self, chosen: Indices) -> Forms:
        """Pieces that follow no one setting have shares of their own."""
        build, slots, branches = self._build, self._slots()[chosen], self._pieces.branch[chosen]
        loose = branches[slots < 0]
        own = build.variables(np.zeros(len(loose)), 1.0, *self._coverage.circuits.ends[:, loose])
        build.restrict(own, 0.0, np.inf)
        named, branch = np.unique(loose, return_inverse=True)
        build.restrict(summed(own, branch, len(named)), 1.0, 1.0)
        return stacked([self._shares, own])[np.where(slots < 0, len(self._settings) + np.cumsum(slots < 0) - 1, slots)]

    def _cut(self, branches: Indices, shares: Forms, power: Forms, least_product: Forms) -> None:
        """Each piece keeps to its branch's ranges of P and Q, and their secants hold u·l = P² + Q² from above."""
        ranges = self._region.ranges[:, len(self._low) :].reshape(2, 2, -1)[:, :, branches]
        known, room = np.isfinite(ranges).all(axis=(0, 1)), -least_product
        for part, (low, high) in zip((power.real, power.imag), ranges.swapaxes(0, 1), strict=True):
            self._build.mix(part, shares, low, high)
            low, high = np.where(known, [low, high], 0.0)
            room = room + times(low + high, part) - times(low * high, shares)
        self._build.restrict(room[known], 0.0, np.inf)

    def _tie(self, squares: Forms, across: Forms) -> None:
        """Branches that move as one see the same voltages in the same position."""
        slots, ends = self._slots(), self._coverage.circuits.ends[:, self._pieces.branch]
        play = self._play[self._pieces.branch]
        for forms, keys, room in (
            (squares, [np.tile(slots, 2), ends.ravel()], np.tile(play, 2)),
            (across, [slots, *ends], play),
        ):
            rows = np.flatnonzero(keys[0] >= 0)
            _, first, own = np.unique(np.array(keys)[:, rows], axis=1, return_index=True, return_inverse=True)
            leaders = rows[first[own.ravel()]]
            rows, leaders = rows[rows != leaders], leaders[rows != leaders]
            self._build.equate(forms[rows] - forms[leaders], room[rows] + room[leaders])

    def _add_cliques(self, cliques: list[list[int]]) -> None:
        """A block is the Gram matrix of its first voltage and the others' differences from that, zoomed in.

        So its entries are of one size. Each pair of buses has the variables |Vi − Vj|² and Im Wij, zoomed likewise.
        """
        by_order, count, build = defaultdict[int, list[list[int]]](list), len(self._low), self._build
        for clique in cliques:
            by_order[len(clique)].append(clique)
        keys = np.unique(
            np.array([i * count + j for c in cliques for i, j in itertools.combinations(c, 2)], np.intp)
        )
        first, second = np.divmod(keys, count)
        a, b = np.sqrt(self._high[first]), np.sqrt(self._high[second])
        distance = build.variables(np.zeros(len(keys)), (_ZOOM * (a + b)) ** 2, first, second)
        turn = build.variables(-_ZOOM * a * b, _ZOOM * a * b, first, second)
        above = (self._w[first] + self._w[second] - distance / _ZOOM**2) / 2 + turn * (1j / _ZOOM)
        entries = stacked([self._w, above, above.conj()])

        def w(i: Indices, j: Indices) -> Forms:
            pair = count + np.searchsorted(keys, np.minimum(i, j) * count + np.maximum(i, j))
            return entries[np.where(i == j, i, pair + len(keys) * (i > j))]

        ends = self._coverage.circuits.ends
        held = np.isin(ends.min(axis=0) * count + ends.max(axis=0), keys) | (ends[0] == ends[1])
        build.equate(self._across[held] - w(*ends[:, held]), self._play[held])
        self._tie_parallel(np.flatnonzero(~held))
        for order, members in sorted(by_order.items()):
            if True:
                row, column = np.tile(np.indices((order, order)).reshape(2, -1), len(members))
                own, (i, j) = np.repeat(np.arange(len(members)), order**2), np.sort([row, column], axis=0)
                base, left, right = (np.array(members)[own, at] for at in (0, i, j))
                gram = w(left, right) - times(i > 0, w(base, right) - times(j > 0, w(base, base)))
                gram -= times(j > 0, w(left, base))
                zoom = _ZOOM ** (np.sign(i) + np.sign(j))
                build.add(order, times(zoom * np.where(row > column, -1j, 1), gram).real)

    def _tie_parallel(self, branches: Indices) -> None:
        """Those between two buses that are in no block together still have one entry of W."""
        ends = self._coverage.circuits.ends[:, branches]
        _, first, own = np.unique(np.sort(ends, axis=0), axis=1, return_index=True, return_inverse=True)
        forms, leaders, play = self._across[branches], first[own.ravel()], self._play[branches]
        forms = forms.real + times(np.where(ends[0] < ends[1], 1j, -1j), forms.imag)
        self._build.equate(forms - forms[leaders], play + play[leaders])

    def _other(self, term: Term) -> Forms:
        coverage, build = self._coverage, self._build
        if coverage.is_plain(term):
            low, high = coverage.low[[term.place]], coverage.high[[term.place]]
            build.restrict(variable := build.variables(low, high, -1, -1), low, high)
            return variable
        forms = self._product(term.place, term.bus, term.power)
        values = coverage.expansion.value({term.factor: 1.0}, self._region.domains)
        return summed(times(values, forms), 0)

    def _product(self, place: int, bus: int, power: int) -> Forms:
        """The power of the bus's voltage times the share of each setting, or by itself for the place −1."""
        if (key := (place, bus, power)) in self._products:
            return self._products[key]
        build, one = self._build, self._build.constants(np.ones(1))
        if not power:
            return self._shares[self._first[place] + np.arange(len(self._region.domains[place]))]
        low, high = self._low[[bus]] ** (power / 2), self._high[[bus]] ** (power / 2)
        if place >= 0:
            shares = self._product(place, -1, 0)
            forms = build.variables(np.zeros(shares.shape[0]), high, bus, bus)
            build.mix(forms, shares, low, high)
            build.equate(summed(forms, 0) - self._product(-1, bus, power), 0.0)
        elif power == 2:
            forms = self._w[[bus]]
        else:
            forms = build.variables(low, high, bus, bus)
            build.add(2, pairs(one, self._w[[bus]], forms))
            build.restrict(times(low + high, forms) - self._w[[bus]], low * high, np.inf)
        return self._products.setdefault(key, forms)

    def doubts(self, x: Vector) -> Vector:
        """For each branch, how far its ratio and its current vary together over its pieces, as no real branch can."""
        pieces, count = self._pieces, self._coverage.circuits.ends.shape[1]
        u, power, scaled_l = (self._narrowed(forms) @ x for forms in (self._u, self._flow, self._current))

        def total(values: Any) -> Any:
            return summed(values, pieces.branch, count)

        weight, size = total(u), total(u * np.abs(pieces.impedance))
        ratio = total(u * pieces.squared) / weight - np.abs(total(u * pieces.turns) / weight) ** 2
        current = total(scaled_l) - np.abs(total(power * np.abs(pieces.impedance) ** 0.5)) ** 2 / weight
        self.ratio_variance = np.nan_to_num(np.abs(ratio))
        return np.asarray(np.nan_to_num(np.sqrt(np.abs(ratio * current))))

    def spreads(self, x: Vector) -> dict[int, tuple[float, float]]:
        """For each control that can be split: where, and how much its settings are mixed, from 0 to 1."""
        coverage, domains, shares = self._coverage, self._region.domains, (self._narrowed(self._shares) @ x).clip(0, 1)
        mean = np.bincount(self._owner, shares * self._settings)
        deviation = np.bincount(self._owner, shares * np.abs(self._settings - mean[self._owner]))
        found = {place: (mean[k], deviation[k]) for k, place in enumerate(domains) if place in coverage.discrete}
        self.doubts(x)
        for branch in set(self._pieces.branch[self._pieces.control < 0].tolist()) & coverage.circuits.controls.keys():
            for place in coverage.circuits.controls[branch]:
                found[place] = domains[place][[0, -1]].mean(), min(self.ratio_variance[branch] ** 0.5, np.ptp(domains[place]))
        return {
            place: (float(at), float(spread / np.ptp(coverage.domains[place])))
            for place, (at, spread) in found.items()
            if len(domains[place]) > 1
        }
