"""The conformance check of a `DiscretePenalty`."""

import numpy as np
from hypothesis import strategies as st

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.sets import DiscreteSets
from ipxframe.core.interfaces.penalty import DiscretePenalty
from ipxframe.testing.generators import discrete_sets, seeds
from ipxframe.testing.rules import checking, evaluated, for_all, require_derivatives, require_each, unchanged

_SAMPLES = 16
_NEAR = 1e-9


def check_penalty(penalty: DiscretePenalty, *, examples: int = 50) -> None:
    """It is zero on the set and positive off it, well scaled and smooth, and its derivatives are right."""
    with checking(penalty, DiscretePenalty):
        for_all(st.tuples(discrete_sets(), seeds), lambda example: _check_sets(penalty, *example), examples)


def _check_sets(penalty: DiscretePenalty, given: DiscreteSets, seed: int) -> None:
    random = np.random.default_rng(seed)
    allowed = [given.allowed(row) for row in range(len(given))] * _SAMPLES
    sets = DiscreteSets.of(range(len(allowed)), allowed)

    def curve(at: Vector) -> tuple[Vector, Vector, Vector]:
        with unchanged("evaluate must not change the sets", sets):
            return penalty.evaluate(at, sets)

    on = sets.at(random.integers(sets.counts))
    below, above = sets.interval(on)
    single = below == above
    width = np.where(single, 1.0, above - below)
    middle, off = below + width / 2, below + width * random.uniform(0.02, 0.98, len(sets))

    value = evaluated(curve, on)[0]
    require_each(np.abs(value) <= 1e-12, "the penalty must be zero on an allowed value", on, value=value)
    value = evaluated(curve, off)[0]
    require_each(single | (value > 0), "the penalty must be positive between allowed values", off, value=value)
    peak = evaluated(curve, middle)[0]
    scaled = single | ((peak >= 0.01) & (peak <= 100))
    require_each(scaled, "the penalty must be of the order of 1 midway between neighbours", middle, value=peak)
    for at in (off, sets.lowest - (off - below), sets.highest + (off - below)):
        require_derivatives(curve, at, width)
    for at in (on, middle):
        left, right = (evaluated(curve, at + side * _NEAR * width)[1] for side in (-1, 1))
        require_each(np.abs(right - left) * width <= 1e-3, "the slope must be continuous", at, left=left, right=right)
