"""Optimisation-based bound tightening: how far can a branch's flows and voltages go, at no greater losses?

Each extreme is sought in the branch's neighbourhood alone. The dual of the whole program stands in for the rest.
"""

import attrs
import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.problems.opf.bound.certificate import Certificate
from ipxframe.problems.opf.bound.program import EQUAL, NONNEGATIVE, Program, stacked
from ipxframe.problems.opf.bound.relaxation import Relaxation
from ipxframe.problems.opf.bound.solving import Clock, solved

# An extreme need not be exact, and this spares a third of the iterations.
_TOLERANCE = 1e-5
# No range gets narrower than this, which would gain nothing and leave the interior point no room.
_ROOM = 1e-4


def neighbourhood(ends: Indices, cliques: list[list[int]], branch: int, count: int) -> Indices:
    """The buses that are fewest branches away, at least `count` if there are as many, and the rest of their cliques."""
    near = np.unique(ends[:, branch])
    while len(near) < count and len(wider := np.unique(ends[:, np.isin(ends, near).any(axis=0)])) > len(near):
        near = wider
    inner = set(near.tolist())
    return np.array(sorted(inner.union(*(each for each in cliques if not inner.isdisjoint(each)))))


def extremes(
    relaxation: Relaxation, proof: Certificate, cutoff: float, buses: Indices, watched: Indices, clock: Clock
) -> Vector:
    """A lowest and a highest value for these watched quantities, where the losses are not above `cutoff`."""
    columns = np.logical_and(*np.isin(relaxation.homes, [-1, *buses]))
    program, found = _local(relaxation.program, columns, proof, cutoff), np.full((2, len(watched)), -np.inf)
    for k, form in enumerate(relaxation.watched[watched][:, columns].toarray()):
        for side, sign in enumerate((1, -1)):
            if not clock.is_up() and (solution := solved(attrs.evolve(program, cost=sign * form), clock, _TOLERANCE)):
                found[side, k] = solution.certificate.bound - _ROOM
    return found * [[1], [-1]]


def _local(program: Program, columns: Mask, proof: Certificate, cutoff: float) -> Program:
    """The terms of the proof are not negative, and add up to no more than the gap. So those of a part do too."""
    local, kept = program.on(columns), program.cones_within(columns)
    if not 0 < (gap := cutoff - proof.bound) < np.inf:
        return local
    left = -sum(proof.dual[order][kept[order]] @ forms for order, forms in local.cones.items() if order != EQUAL) / gap
    left[0] += 1
    limits = stacked([local.cones[NONNEGATIVE], scipy.sparse.csr_array(left[None])])
    return attrs.evolve(local, cones=local.cones | {NONNEGATIVE: limits})
