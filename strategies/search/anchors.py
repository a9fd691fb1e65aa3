"""Settings held by stiff springs."""

from __future__ import annotations

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector, largest
from ipxframe.core.discrete.state import Candidate, SearchState
from ipxframe.core.interfaces.problem import Problem
from ipxframe.core.reformulations.springs import Anchored
from ipxframe.core.result import Result

# A force as large as the objective's gradient stretches a spring by this share of a step.
_STRETCH = 1e-3
_TOLERANCE = 1e-6
_ITERATIONS = 100


def anchor_stiffness(state: SearchState, x: Vector) -> Vector:
    return max(1.0, largest(state.problem.gradient(x))) / (_STRETCH * state.choices.spacing)


def pull(state: SearchState, problem: Problem, anchors: Vector, tied: Mask | bool, warm_start: Result) -> Result:
    """Solves with the `tied` discrete variables on springs."""
    x = warm_start.x.copy()
    anchored = Anchored(problem, state.sets.indices, anchors, anchor_stiffness(state, x) * tied)
    # A stretched spring at the start would make the Engine scale the whole objective down.
    x[state.sets.indices] = np.where(tied, anchors, state.values(warm_start))
    return state.solve(anchored, attrs.evolve(warm_start, x=x), tolerance=_TOLERANCE, max_iterations=_ITERATIONS)


def anchor(state: SearchState, positions: Indices, warm_start: Result) -> Candidate:
    """Solves with the discrete variables tied to their positions by springs. The merit includes the springs' energy."""
    result = pull(state, state.problem, state.sets.at(positions), True, warm_start)
    return Candidate(positions.copy(), result, state.choices.merit(result.objective, positions))
