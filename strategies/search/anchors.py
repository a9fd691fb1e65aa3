"""Settings held by stiff springs, so that a solve succeeds even where the setting is infeasible, and shows why."""

from __future__ import annotations

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector, largest
from ipxframe.core.discrete.state import Candidate, SearchState
from ipxframe.core.interfaces.problem import Problem
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.result import Result
from ipxframe.core.sparse import Sparse

# A force as large as the objective's gradient stretches a spring by this share of a step.
_STRETCH = 1e-3
_TOLERANCE = 1e-6
_ITERATIONS = 100


class Anchored(Wrapper):
    """Adds ½ Σ stiffness·(x − anchor)² over the discrete variables to the objective."""

    def __init__(self, inner: Problem, anchors: Vector, stiffness: Vector) -> None:
        super().__init__(inner)
        self._indices, self._anchors, self._stiffness = self.variables.discrete.indices, anchors, stiffness

    def objective(self, x: Vector) -> float:
        return self.inner.objective(x) + float(self._stiffness @ (x[self._indices] - self._anchors) ** 2) / 2

    def gradient(self, x: Vector) -> Vector:
        gradient = self.inner.gradient(x)
        gradient[self._indices] += self._stiffness * (x[self._indices] - self._anchors)
        return gradient

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        hessian = self.inner.hessian(x, objective_weight, equality_weights, inequality_weights)
        hessian.values[-len(x) :][self._indices] += objective_weight * self._stiffness
        return hessian


def anchor_stiffness(state: SearchState, x: Vector) -> Vector:
    return max(1.0, largest(state.problem.gradient(x))) / (_STRETCH * state.choices.spacing)


def pull(state: SearchState, problem: Problem, anchors: Vector, tied: Mask | bool, warm_start: Result) -> Result:
    """Solves with the `tied` discrete variables on springs."""
    x = warm_start.x.copy()
    anchored = Anchored(problem, anchors, anchor_stiffness(state, x) * tied)
    # A stretched spring at the start would make the Engine scale the whole objective down.
    x[state.sets.indices] = np.where(tied, anchors, state.values(warm_start))
    return state.solve(anchored, attrs.evolve(warm_start, x=x), tolerance=_TOLERANCE, max_iterations=_ITERATIONS)


def anchor(state: SearchState, positions: Indices, warm_start: Result) -> Candidate:
    """Solves with the discrete variables tied to their positions by springs. The merit includes the springs' energy."""
    result = pull(state, state.problem, state.sets.at(positions), True, warm_start)
    return Candidate(positions.copy(), result, state.choices.merit(result.objective, positions))
