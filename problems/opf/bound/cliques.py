"""The sets of buses on which W must be semidefinite."""

import heapq
from collections.abc import Iterable


def cliques_of(size: int, edges: Iterable[tuple[int, int]], largest: int) -> tuple[list[list[int]], bool]:
    """The cliques of three buses or more in a minimum-degree elimination, and whether none was split.

    A clique of more than `largest` buses is split into some that share an edge, so that every loop stays tied.
    """
    if largest <= 2:
        return [], False
    near = [set[int]() for _ in range(size)]
    for a, b in edges:
        near[a] |= {b} - {a}
        near[b] |= {a} - {b}
    waiting = sorted((len(others), bus) for bus, others in enumerate(near))
    found, holding, is_chordal = [], [list[set[int]]() for _ in range(size)], True
    while waiting:
        degree, bus = heapq.heappop(waiting)
        if not degree or degree != len(others := near[bus]):
            continue
        near[bus], is_chordal = set(), is_chordal and degree < largest
        for group in _groups(others, near, largest - 1):
            clique = group | {bus}
            if len(clique) > 2 and not any(clique <= earlier for earlier in holding[bus]):
                found.append(sorted(clique))
                for member in group:
                    holding[member].append(clique)
            for member in group:
                near[member] |= group - {member}
        for member in others:
            near[member].remove(bus)
            heapq.heappush(waiting, (len(near[member]), member))
    return found, is_chordal


def _groups(buses: set[int], near: list[set[int]], most: int) -> list[set[int]]:
    """Each has the best-connected bus, and grows by the bus that is joined to most of it already."""
    if len(buses) <= most:
        return [buses]
    hub = max(sorted(buses), key=lambda bus: len(near[bus] & buses))
    groups, left = [], sorted(buses - {hub})
    while left:
        groups.append(group := {hub})
        while left and len(group) < most:
            left.remove(best := max(left, key=lambda bus: len(near[bus] & group)))
            group.add(best)
    return groups
