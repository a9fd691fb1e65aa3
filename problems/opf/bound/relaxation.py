"""The semidefinite relaxation of the reactive OPF in W = V·Vᴴ, as a conic program."""

import itertools

import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.problems.opf.bound.branches import Branches
from ipxframe.problems.opf.bound.building import Builder, summed
from ipxframe.problems.opf.bound.coverage import Coverage, Region
from ipxframe.problems.opf.bound.program import Forms, pairs, stacked, times
from ipxframe.problems.opf.bound.settings import Settings

# Differences of voltages are magnified so much. More speeds the solver up, but widens the box that its residual is
# charged against. It is a power of two, so that what should cancel does so exactly.
_ZOOM = 4.0


class Relaxation:
    """The `program` whose cost is the losses in per unit. `homes` has the two buses of each of its columns, or −1.

    `watched` are the forms of the quantities that a `Region` has ranges for.
    """

    def __init__(self, coverage: Coverage, cliques: list[list[int]], region: Region) -> None:
        self._coverage, self._domains, buses = coverage, region.domains, np.arange(len(coverage.voltages))
        pieces, places = (
            coverage.circuits.pieces(region.domains),
            [*region.domains, *(t.place for t in coverage.others)],
        )
        width = 1 + 2 * len(buses) + 5 * len(pieces.branch) + sum(len(each) ** 2 for each in cliques)
        build = Builder(width + sum(len(region.domains.get(place, [0])) for place in places))
        low, high = region.ranges[:, buses]
        build.restrict(w := build.variables(low, high, buses, buses), low, high)
        self._settings = Settings(build, coverage, region, w)
        self._branches = branches = Branches(build, coverage, region, w, self._settings, pieces)
        _add_cliques(build, cliques, w, np.sqrt(high), branches, coverage.circuits.ends)
        flows, others = (coverage.base * each for each in branches.flows), map(self._settings.form_of, coverage.others)
        known = stacked([build.constants(np.ones(1)), w, *flows, *others])
        places = [*range(known.shape[0] - len(coverage.others)), *coverage.others.values()]
        terms = summed(known, np.array(places), coverage.rows.shape[1])
        build.restrict(coverage.rows @ terms, coverage.lower, coverage.upper)
        if coverage.discs:
            (p, q), (p_weight, q_weight), within = (np.transpose(each) for each in zip(*coverage.discs, strict=True))
            power = times(p_weight, terms[p]) + times(1j * q_weight, terms[q])
            build.add(2, pairs(build.constants(np.ones(len(p))), terms[within], power))
        self.program, self.homes, self._is_kept = build.finished(branches.flows[-1])
        self.watched = stacked([w, branches.power.real, branches.power.imag])[:, self._is_kept]

    def _widened(self, x: Vector) -> Vector:
        whole = np.zeros(len(self._is_kept))
        whole[self._is_kept] = x
        return whole

    def doubts(self, x: Vector) -> Vector:
        """For each branch, how far this point of the program shifts its phase, and how much power it wastes in it."""
        ratio, current = self._branches.deviations(self._widened(x))
        return np.array([ratio * current, current**2])

    def spreads(self, x: Vector) -> dict[int, tuple[float, float]]:
        """For each control that can be split: where, and over what share of its whole range this point mixes it."""
        coverage, domains, whole = self._coverage, self._domains, self._widened(x)
        found, deviations = self._settings.spreads(whole), self._branches.deviations(whole)[0]
        for branch, places in coverage.circuits.controls.items():
            for place in places if coverage.circuits.control_of(branch, domains) < 0 else ():
                found[place] = domains[place][[0, -1]].mean(), min(deviations[branch], np.ptp(domains[place]))
        return {
            place: (float(at), float(spread / np.ptp(coverage.domains[place])))
            for place, (at, spread) in found.items()
            if len(domains[place]) > 1
        }


def _add_cliques(
    build: Builder, cliques: list[list[int]], w: Forms, highest: Vector, branches: Branches, ends: Indices
) -> None:
    """A block is the Gram matrix of its first voltage and of the others' differences from that, magnified.

    So its entries are of one size. Each pair of buses in a block has the variables |Vi − Vj|² and Im Wij, likewise.
    """
    count = w.shape[0]
    keys = np.unique(np.array([i * count + j for each in cliques for i, j in itertools.combinations(each, 2)], np.intp))
    first, second = np.divmod(keys, count)
    a, b = highest[first], highest[second]
    distance = build.variables(np.zeros(len(keys)), (_ZOOM * (a + b)) ** 2, first, second)
    turn = build.variables(-_ZOOM * a * b, _ZOOM * a * b, first, second)
    above = (w[first] + w[second] - distance / _ZOOM**2) / 2 + turn * (1j / _ZOOM)
    entries = stacked([w, above, above.conj()])

    def entry(i: Indices, j: Indices) -> Forms:
        pair = count + np.searchsorted(keys, np.minimum(i, j) * count + np.maximum(i, j))
        return entries[np.where(i == j, i, pair + len(keys) * (i > j))]

    rising, across = np.sort(ends, axis=0), branches.across
    has_entry = np.isin(rising[0] * count + rising[1], keys) | (ends[0] == ends[1])
    build.equate(across[has_entry] - entry(*ends[:, has_entry]), branches.play[has_entry])
    # Parallel branches share an entry of W, even where no block has it.
    upwards = across.real + times(np.where(ends[0] < ends[1], 1j, -1j), across.imag)
    build.tie(upwards[~has_entry], rising[:, ~has_entry], branches.play[~has_entry])
    for order in sorted({*map(len, cliques)}):
        members = np.array([each for each in cliques if len(each) == order])
        own, row, column = np.indices((len(members), order, order)).reshape(3, -1)
        i, j = np.sort([row, column], axis=0)
        base, left, right = members[own, 0], members[own, i], members[own, j]
        gram = entry(left, right) - times(j > 0, entry(left, base))
        gram -= times(i > 0, entry(base, right) - times(j > 0, entry(base, base)))
        build.add(order, times(_ZOOM ** (np.sign(i) + np.sign(j)) * np.where(row > column, -1j, 1), gram).real)
