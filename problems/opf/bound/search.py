"""Ever better bounds: the second-order cone relaxation, cliques, tighter ranges, and then branch and bound."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator

import attrs
import numpy as np

from ipxframe.problems.opf.bound.cliques import cliques_of
from ipxframe.problems.opf.bound.coverage import Coverage, Region, whole_region
from ipxframe.problems.opf.bound.relaxation import Relaxation
from ipxframe.problems.opf.bound.solving import Clock, Solution, solved
from ipxframe.problems.opf.bound.tightening import extremes, neighbourhood

# A gap is closed at this share of the losses, or this many per unit. Nearer, the tolerances of an answer take over.
_CLOSED, _TRACE = 5e-5, 1e-8
# The largest clique for up to so many buses. One bus more can triple the time, and mostly gains under 0.1%.
_CLIQUES = (1500, 5), (20_000, 4), (math.inf, 3)
# A stage is repeated for as long as it closes this share of the gap. With no incumbent, the second is the gap.
_WORTHWHILE, _USUAL_GAP = 0.1, 0.1
# The share of the gap that a child counts as gaining at least, so that its sibling's gain still tells.
_LEAST_GAIN = 1e-3
# Larger cliques are tried if the time left is this many solves with the present ones, and if their blocks put no more
# entries than this into the solver's matrix. Its factors have some ten times as many.
_SOLVES_FOR_LARGER, _MOST_ENTRIES = 12, 4e6
# Ranges are tightened where a branch has this share of the greatest doubt, on about so many buses around it.
_DOUBTFUL, _NEIGHBOURS = 0.02, 15
# A control whose settings are mixed less than this is settled. So many untried ones are compared at a node.
_SETTLED, _MOST_TRIED = 1e-4, 8


@attrs.frozen(eq=False)
class _Node:
    """No answer in the `region` has losses below the `bound`, unless they are above the incumbent's too."""

    bound: float
    region: Region
    largest: int
    spreads: dict[int, tuple[float, float]] = attrs.Factory(dict)

    def __lt__(self, other: "_Node") -> bool:
        return self.bound < other.bound


class Search:
    """`bound` holds at every moment, in per unit, for the answers whose losses are not above the `cutoff`.

    `untightened` is the best bound that does not rest on the cutoff. `largest`, `rounds` and `splits` say what it took.
    """

    def __init__(self, coverage: Coverage, cutoff: float, clock: Clock) -> None:
        self.coverage, self._cutoff, self._clock = coverage, cutoff, clock
        self.bound = self.untightened = -math.inf
        self.largest, self.rounds, self.splits = 2, 0, 0
        self._root = _Node(-math.inf, whole_region(coverage), 2)
        self._last: tuple[_Node, Relaxation, Solution] | None = None
        self._cliques, self._seconds = dict[int, tuple[list[list[int]], bool]](), 0.0
        self._gains = defaultdict[int, list[float]](list)

    @property
    def is_closed(self) -> bool:
        return self.bound + _TRACE >= self._cutoff * (1 - math.copysign(_CLOSED, self._cutoff))

    def _goes_on(self) -> bool:
        return not (self.is_closed or self._clock.is_up())

    def relax(self) -> None:
        """A fixed amount of work. The quick relaxation comes first, in case the other is cut short."""
        usual = next(size for most, size in _CLIQUES if len(self.coverage.voltages) <= most)
        for largest in (2, usual) if self._cliques_of(usual)[0] else (usual,):
            if self._goes_on():
                self._take(self._solved(self._root, self._root.region, largest))
                self.untightened = self.bound

    def improve(self) -> None:
        """Until the gap is closed, the time is up, or nothing is left to try."""
        for is_thorough in (False, True):
            while self._goes_on() and self._take(self._tightened(self._root, is_thorough)):
                pass
        while self._goes_on() and self._can_grow(root := self._root):
            if not self._take(self._solved(root, root.region, root.largest + 1)):
                self._root = attrs.evolve(self._root, largest=root.largest)
                break
        waiting = [self._root]
        while self._goes_on() and (children := self._children(heapq.heappop(waiting))):
            for child in children:
                heapq.heappush(waiting, child)
            self.bound, self.splits = waiting[0].bound, self.splits + len(children) - 1

    def _take(self, root: _Node) -> bool:
        """Returns whether the new root was worth its solve."""
        before, self._root, self.bound = self._root, root, root.bound
        return self._is_progress(before, root)

    def _is_progress(self, before: _Node, after: _Node) -> bool:
        return after.bound - before.bound > _WORTHWHILE * self._gap(before)

    def _gap(self, node: _Node) -> float:
        return self._cutoff - node.bound if self._cutoff < math.inf else _USUAL_GAP * abs(node.bound)

    def _cliques_of(self, largest: int) -> tuple[list[list[int]], bool]:
        if largest not in self._cliques:
            edges = self.coverage.circuits.ends.T.tolist()
            self._cliques[largest] = cliques_of(len(self.coverage.voltages), edges, largest)
        return self._cliques[largest]

    def _can_grow(self, node: _Node) -> bool:
        if self._cliques_of(node.largest)[1] or self._clock.left() <= _SOLVES_FOR_LARGER * self._seconds:
            return False
        return sum(2 * len(each) ** 4 for each in self._cliques_of(node.largest + 1)[0]) <= _MOST_ENTRIES

    def _solved(self, parent: _Node, region: Region, largest: int) -> _Node:
        """It has its parent's bound at least."""
        if self._clock.is_up():
            return parent
        started, cliques = self._clock.spent(), self._cliques_of(largest)[0]
        relaxation = Relaxation(self.coverage, cliques, region)
        if (solution := solved(relaxation.program, self._clock)) is None:
            return _Node(parent.bound, region, largest)
        if solution.certificate.bound > parent.bound:
            self.largest = max([self.largest, *map(len, cliques)])
        node = _Node(max(parent.bound, solution.certificate.bound), region, largest, relaxation.spreads(solution.x))
        self._last, self._seconds = (node, relaxation, solution), self._clock.spent() - started
        return node

    def _tightened(self, node: _Node, is_thorough: bool) -> _Node:
        """In the active power, by which a mixture of taps shifts the phase; thoroughly, also in Q and the voltages."""
        if self._last is None or self._last[0] is not node:
            node = self._solved(node, node.region, node.largest)
        if self._last is None or self._last[0] is not node:
            return node
        (_, relaxation, solution), ends, buses = self._last, self.coverage.circuits.ends, len(self.coverage.voltages)
        doubts, ranges = relaxation.doubts(solution.x)[: 1 + is_thorough].sum(axis=0), node.region.ranges.copy()
        count = np.sum(doubts > max(_DOUBTFUL * doubts.max(initial=0), _SETTLED))
        # Time is kept for the solve that turns the ranges into a bound.
        kept = max(self._clock.left() / 2, 2 * self._seconds)
        for branch in np.argsort(-doubts)[:count].tolist():
            if self._clock.is_up() or self._clock.left() < kept:
                break
            watched = np.array([buses + branch, *[buses + ends.shape[1] + branch, *ends[:, branch]] * is_thorough])
            near = neighbourhood(ends, self._cliques_of(node.largest)[0], branch, _NEIGHBOURS)
            low, high = extremes(relaxation, solution.certificate, self._cutoff, near, watched, self._clock)
            # Where they cross there is no answer, and any range will do.
            low = low.clip(*ranges[:, watched])
            ranges[:, watched] = low, high.clip(low, ranges[1, watched])
        if np.array_equal(ranges, node.region.ranges):
            return node
        self.rounds += 1
        return self._solved(node, node.region._replace(ranges=ranges), node.largest)

    def _children(self, node: _Node) -> list[_Node]:
        """By reliability branching: a control is tried out the first time, and then judged by what it has gained."""
        spreads = {place: spread for place, (_, spread) in node.spreads.items() if spread > _SETTLED}
        if not spreads:
            if self._is_progress(node, tighter := self._tightened(node, is_thorough=True)):
                return [tighter]
            return [self._solved(tighter, tighter.region, node.largest + 1)] if self._can_grow(node) else []
        untried = sorted(spreads.keys() - self._gains.keys(), key=lambda place: (-spreads[place], place))[:_MOST_TRIED]
        tried = {place: self._split(node, place) for place in untried}
        known = [place for place in spreads if place in self._gains]
        best = max(known, key=lambda place: float(np.mean(self._gains[place])) * spreads[place])
        return tried.get(best) or self._split(node, best)

    def _split(self, node: _Node, place: int) -> list[_Node]:
        children = [self._solved(node, region, node.largest) for region in self._halves(node, place)]
        gains = np.clip(
            [child.bound - node.bound for child in children], _LEAST_GAIN * self._gap(node), self._gap(node)
        )
        self._gains[place].append(math.sqrt(gains.prod()) / node.spreads[place][1])
        return children

    def _halves(self, node: _Node, place: int) -> Iterator[Region]:
        domains, (at, _) = node.region.domains, node.spreads[place]
        values = domains[place]
        if place in self.coverage.discrete:
            halves = np.split(values, [np.searchsorted(values, at).clip(1, len(values) - 1)])
        else:
            halves = [np.array([values[0], at]), np.array([at, values[1]])]
        return (node.region._replace(domains=domains | {place: half}) for half in halves)
