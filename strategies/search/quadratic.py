"""The quadratic model of a problem at a solution, on which moves are tried without a new solve."""

from __future__ import annotations

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector, largest
from ipxframe.core.discrete.state import Candidate, SearchState
from ipxframe.core.engine.kkt import KktLayout
from ipxframe.core.interfaces.inertia import ShiftMemory
from ipxframe.strategies.search.anchors import anchor_stiffness
from ipxframe.strategies.search.response import Response
from ipxframe.strategies.search.tableau import Tableau, guess_sides, swept

# Curvatures, as multiples of max(1, ‖∇f‖∞): that of a constraint, and the least that any direction is given.
_STIFF, _FLAT = 1e6, 1e-6
# A bound broken by less than this, or a force of the wrong sign below that, is within the model's own error.
_SLIGHT_EXCESS, _SLIGHT_FORCE = 1e-4, 1e-3
_NO_INPUT = 1e-9


@attrs.frozen(eq=False)
class Patch:
    """The model in a few quantities, while no other constraint switches on or off."""

    quantities: Indices
    hessian: Vector
    tableau: Tableau


class QuadraticModel:
    """The Lagrangian's Hessian and the linearised constraints, reduced to the *quantities* that can be held.

    These are the discrete variables, then the bounded continuous ones, then the inequalities. `forces` are the slopes
    of the objective in them, and `lower` and `upper` their bounds, all measured from the model's present point. The
    model holds only until the Engine's next solve, which takes over its factorisation.
    """

    def __init__(
        self, response: Response, forces: Vector, lower: Vector, upper: Vector, discrete: int, least_curvature: float
    ) -> None:
        self.response, self.forces, self._lower, self._upper = response, forces, lower, upper
        self.discrete, self.least_curvature = discrete, least_curvature
        self._measure_room()

    @classmethod
    def at(cls, state: SearchState, candidate: Candidate) -> QuadraticModel | None:
        """None where the derivatives are not finite, or the Engine's corrector finds no minimum."""
        problem, x, multipliers = state.problem, candidate.result.x, candidate.result.multipliers
        variables, discrete = problem.variables, state.sets.indices
        gradient, jg, jh = problem.gradient(x), problem.equality_jacobian(x), problem.inequality_jacobian(x)
        hessian = problem.hessian(x, 1.0, multipliers.equality, multipliers.inequality)
        bounded = np.setdiff1d(np.flatnonzero(np.isfinite(variables.lower) | np.isfinite(variables.upper)), discrete)
        listed, k, p = np.concatenate([discrete, bounded]), len(discrete), jh.shape[0]

        slopes = gradient + jg.transposed_times(multipliers.equality) + jh.transposed_times(multipliers.inequality)
        forces = np.concatenate([slopes[listed], -multipliers.inequality])
        origin = np.concatenate([state.sets.at(candidate.positions), x[bounded]])
        lower = np.concatenate([variables.lower[listed] - origin, np.full(p, -np.inf)])
        upper = np.concatenate([variables.upper[listed] - origin, -problem.inequalities(x)])
        side = guess_sides(forces, lower, upper)
        side[:k] = 0.0
        held = (side != 0) | (lower == upper)
        held[:k] = True
        # The barrier left each active constraint a little room, and each other one a little force.
        lower, upper = np.minimum(lower, 0.0), np.maximum(upper, 0.0)
        lower[side > 0], upper[side < 0], forces[~held] = 0.0, 0.0, 0.0

        unit, sizes = max(1.0, largest(gradient)), np.maximum(1.0, np.abs(x))
        stiffness = np.concatenate(
            [anchor_stiffness(state, x), _STIFF * unit / sizes[bounded], np.full(p, _STIFF * unit)]
        )
        springs = np.where(held, stiffness, _FLAT**2 * unit)
        diagonal = _FLAT / 100 * unit / sizes**2
        diagonal[listed] += springs[: len(listed)]
        layout = KktLayout.shared(hessian.pattern, jg.pattern, jh.pattern, state.engine.linear_solver, discrete)
        matrix = layout.assemble(hessian, jg, jh, diagonal, 1 / springs[len(listed) :])
        factors = matrix.corrected(state.engine.corrector, ShiftMemory())
        if factors is None or factors.inertia.negative != jg.shape[0]:
            return None
        return cls(Response(factors, listed, jh, held, stiffness), forces, lower, upper, k, _FLAT * unit)

    def confine(self, lower: Vector, upper: Vector) -> None:
        """Keeps the discrete variables within these offsets from the present point."""
        self._lower[: self.discrete], self._upper[: self.discrete] = lower, upper

    def patch(self, quantities: Indices, fixed: int, tolerance: float) -> Patch | None:
        """Its tableau is at the minimum with the first `fixed` quantities where they are."""
        try:
            hessian = -swept(self.response.block(quantities), ~self.response.held[quantities])
            bounds = self._lower[quantities], self._upper[quantities]
            tableau = Tableau.minimum(self._convex(hessian), self.forces[quantities], *bounds, fixed, tolerance)
        except np.linalg.LinAlgError:
            return None
        return None if tableau is None else Patch(quantities, hessian, tableau)

    def _convex(self, hessian: Vector) -> Vector:
        lifted = hessian + self.least_curvature * np.eye(len(hessian))
        try:
            np.linalg.cholesky(lifted)
        except np.linalg.LinAlgError:
            eigenvalues, vectors = np.linalg.eigh(lifted)
            lifted += (vectors * np.maximum(self.least_curvature - eigenvalues, 0.0)) @ vectors.T
        return lifted

    def _outputs(self, patch: Patch, trials: Vector) -> Vector:
        """The response's outputs for each row of values of the patch's quantities."""
        inputs = np.where(self.response.held[patch.quantities], trials, trials @ patch.hessian)
        used = np.flatnonzero(np.abs(inputs).max(axis=0) > _NO_INPUT)
        return inputs[:, used] @ self.response.rows(patch.quantities[used])

    def apply(self, patch: Patch, values: Vector) -> None:
        """Moves the model's present point: the patch's quantities by these values, and the rest in answer."""
        held, outputs = self.response.held, self._outputs(patch, values[None])[0]
        travel, pushes = outputs * ~held, -outputs * held
        travel[patch.quantities], pushes[patch.quantities] = values, patch.hessian @ values
        self.forces += pushes
        self._lower -= travel
        self._upper -= travel
        self._measure_room()

    def _measure_room(self) -> None:
        """Sets the reciprocals of how far each constraint's output may rise and fall before the constraint switches."""
        held, forces = self.response.held, self.forces
        side = np.sign(forces) * np.where(forces > 0, self._lower > -_SLIGHT_EXCESS, self._upper < _SLIGHT_EXCESS)
        grip = (self._lower < self._upper) / (np.abs(forces) + _SLIGHT_FORCE)
        self._rise = np.where(held, (side >= 0) * grip, 1 / (_SLIGHT_EXCESS + np.maximum(self._upper, 0.0)))
        self._fall = np.where(held, (side <= 0) * grip, 1 / (_SLIGHT_EXCESS - np.minimum(self._lower, 0.0)))
        self._rise[: self.discrete] = self._fall[: self.discrete] = 0.0

    def strain(self, patch: Patch, trials: Vector) -> Vector:
        """How far the worst of the trials takes each constraint outside the patch towards switching.

        At 1 it meets its bound, or loses its force.
        """
        outputs = self._outputs(patch, trials)
        strain: Vector = np.maximum(outputs.max(axis=0) * self._rise, -outputs.min(axis=0) * self._fall)
        strain[patch.quantities] = 0.0
        return strain

    def exposure(self, rows: Indices, spacing: Vector) -> Vector:
        """The greatest strain from one step, up or down, of any one of these discrete variables."""
        reach: Vector = np.abs(self.response.rows(rows) * spacing[:, None]).max(axis=0)
        return reach * np.maximum(self._rise, self._fall)
