"""The quadratic model of a problem at a solution, on which moves are tried without a new solve."""

from __future__ import annotations

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector, largest
from ipxframe.core.discrete.state import Candidate, SearchState
from ipxframe.core.engine.kkt import KktLayout
from ipxframe.core.interfaces.inertia import ShiftMemory
from ipxframe.core.reformulations.logarithmic import in_logarithms
from ipxframe.core.result import Multipliers, Result
from ipxframe.strategies.search.anchors import anchor_stiffness
from ipxframe.strategies.search.response import LocalResponse, Response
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


@attrs.frozen(eq=False)
class Coordinates:
    """x₀·ln x, which near x₀ moves as x does, for the variables that the Engine takes in logarithms; else x."""

    origin: Vector
    is_logarithmic: Mask

    def of(self, values: Vector, columns: Indices) -> Vector:
        is_bent = self.is_logarithmic[columns]
        return np.where(is_bent, self.origin[columns] * np.log(np.where(is_bent, values, 1.0)), values)

    def moved(self, step: Vector) -> Vector:
        bent, x = self.is_logarithmic, self.origin + step
        x[bent] = self.origin[bent] * np.exp(np.clip(step[bent] / self.origin[bent], -1.0, 1.0))
        return x


class QuadraticModel:
    """The Lagrangian's Hessian and the linearised constraints, reduced to the *quantities* that can be held.

    These are the discrete variables, then the bounded continuous ones, then the inequalities. `forces` are the slopes
    of the objective in them, and `lower` and `upper` their bounds, all measured from the model's present point. The
    model holds only until the Engine's next solve, which takes over its factorisation. Moves need a `focus` first.
    """

    local: LocalResponse

    def __init__(
        self,
        response: Response,
        coordinates: Coordinates,
        forces: Vector,
        room: tuple[Vector, Vector],
        discrete: int,
        least_curvature: float,
    ) -> None:
        self.response, self._coordinates, self.forces, (self._lower, self._upper) = response, coordinates, forces, room
        self.discrete, self.least_curvature, self._inputs = discrete, least_curvature, np.zeros(len(forces))
        self._untold = np.zeros(len(forces))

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
        coordinates = Coordinates(x, np.isin(np.arange(len(x)), in_logarithms(problem)) & (x > 0))
        origin = coordinates.of(np.concatenate([state.sets.at(candidate.positions), x[bounded]]), listed)
        lower = np.concatenate([coordinates.of(variables.lower[listed], listed) - origin, np.full(p, -np.inf)])
        upper = np.concatenate([coordinates.of(variables.upper[listed], listed) - origin, -problem.inequalities(x)])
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
        diagonal[coordinates.is_logarithmic] += slopes[coordinates.is_logarithmic] / x[coordinates.is_logarithmic]
        layout = KktLayout.shared(hessian.pattern, jg.pattern, jh.pattern, state.engine.linear_solver, discrete)
        matrix = layout.assemble(hessian, jg, jh, diagonal, 1 / springs[len(listed) :])
        factors = matrix.corrected(state.engine.corrector, ShiftMemory())
        if factors is None or factors.inertia.negative != jg.shape[0]:
            return None
        return cls(Response(factors, listed, jh, held, stiffness), coordinates, forces, (lower, upper), k, _FLAT * unit)

    def focus(self, near: Mask) -> None:
        """Moves are then followed only in the quantities of these variables. The others catch up at the next call."""
        if self._untold.any():
            outputs, held = self.response.outputs(self._untold), self.response.held
            outputs[self.local.quantities] = self._untold[:] = 0.0
            self._shift(slice(None), outputs * ~held, -outputs * held)
        self.local = LocalResponse(self.response, near)
        self._measure_room()

    def scale(self, values: Vector, rows: Indices) -> Vector:
        """Values of these discrete variables, on the scale on which the model measures their moves."""
        return self._coordinates.of(values, self.response.variables[rows])

    def predicted(self, start: Result) -> Result:
        """The solution at which the model was built, moved to the model's present point: a warm start for that."""
        listed, (n, m) = self.response.variables, (len(start.x), len(start.multipliers.equality))
        step, forces = self.response.step(self._inputs), np.zeros(n)
        forces[listed] = self.forces[: len(listed)]
        inequality, lower, upper = (np.maximum(each, 0.0) for each in (-self.forces[len(listed) :], forces, -forces))
        multipliers = Multipliers(start.multipliers.equality + step[n : n + m], inequality, lower, upper)
        return attrs.evolve(start, x=self._coordinates.moved(step[:n]), multipliers=multipliers)

    def curvatures(self, rows: Indices) -> Vector:
        """Of these discrete variables, each on its own, while no constraint switches."""
        parts = np.array_split(rows, 1 + len(rows) // 64)
        return -np.concatenate([np.diag(self.local.block(part)) for part in parts])

    def confine(self, lower: Vector, upper: Vector) -> None:
        """Keeps the discrete variables within these offsets from the present point."""
        self._lower[: self.discrete], self._upper[: self.discrete] = lower, upper

    def patch(self, quantities: Indices, fixed: int, tolerance: float) -> Patch | None:
        """Its tableau is at the minimum with the first `fixed` quantities where they are."""
        try:
            hessian = -swept(self.local.block(quantities), ~self.response.held[quantities])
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
        """The local response's outputs for each row of values of the patch's quantities."""
        inputs = np.where(self.response.held[patch.quantities], trials, trials @ patch.hessian)
        used = np.flatnonzero(np.abs(inputs).max(axis=0) > _NO_INPUT)
        return inputs[:, used] @ self.local.rows(patch.quantities[used])

    def apply(self, patch: Patch, values: Vector) -> None:
        """Moves the model's present point: the patch's quantities by these values, and the rest in answer."""
        near, places = self.local.quantities, self.local.places[patch.quantities]
        held, outputs = self.local.held, self._outputs(patch, values[None])[0]
        travel, pushes = outputs * ~held, -outputs * held
        travel[places], pushes[places] = values, patch.hessian @ values
        for inputs in (self._inputs, self._untold):
            inputs[patch.quantities] += np.where(held[places], values, pushes[places])
        self._shift(near, travel, pushes)
        self._measure_room()

    def _shift(self, quantities: Indices | slice, travel: Vector, pushes: Vector) -> None:
        self.forces[quantities] += pushes
        self._lower[quantities] -= travel
        self._upper[quantities] -= travel

    def _measure_room(self) -> None:
        """Sets the reciprocals of how far each constraint's output may rise and fall before the constraint switches."""
        near = self.local.quantities
        held, forces, lower, upper = self.local.held, self.forces[near], self._lower[near], self._upper[near]
        side = np.sign(forces) * np.where(forces > 0, lower > -_SLIGHT_EXCESS, upper < _SLIGHT_EXCESS)
        grip = (lower < upper) / (np.abs(forces) + _SLIGHT_FORCE)
        self._rise = np.where(held, (side >= 0) * grip, 1 / (_SLIGHT_EXCESS + np.maximum(upper, 0.0)))
        self._fall = np.where(held, (side <= 0) * grip, 1 / (_SLIGHT_EXCESS - np.minimum(lower, 0.0)))
        self._rise[near < self.discrete] = self._fall[near < self.discrete] = 0.0

    def strain(self, patch: Patch, trials: Vector) -> Vector:
        """How far the worst of the trials takes each local constraint outside the patch towards switching.

        At 1 it meets its bound, or loses its force.
        """
        outputs = self._outputs(patch, trials)
        strain: Vector = np.maximum(outputs.max(axis=0) * self._rise, -outputs.min(axis=0) * self._fall)
        strain[self.local.places[patch.quantities]] = 0.0
        return strain

    def exposure(self, rows: Indices, spacing: Vector) -> Vector:
        """The greatest strain from one step, up or down, of any one of these discrete variables."""
        reach: Vector = np.abs(self.local.rows(rows) * spacing[:, None]).max(axis=0)
        return reach * np.maximum(self._rise, self._fall)
