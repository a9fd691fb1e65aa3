"""Random problems whose optimum is known."""

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.interfaces.problem import Problem, Variables

_RIPPLE = 0.3


@attrs.define(eq=False)
class PlantedProblem(Problem):
    """A problem in `size` variables, drawn from `seed`, whose only KKT point is `solution`, with objective 0.

    The objective and the inequalities are convex. Each equality is a nonlinear but monotone function of a plane.
    Some inequalities and bounds bind, as far as the variables allow, and the start may break any of them.
    """

    seed: int
    size: int
    equality_count: int
    inequality_count: int

    solution: Vector = attrs.field(init=False, repr=False)
    _variables: Variables = attrs.field(init=False, repr=False)
    _curvature: Vector = attrs.field(init=False, repr=False)
    _slope: Vector = attrs.field(init=False, repr=False)
    _planes: Vector = attrs.field(init=False, repr=False)
    _normals: Vector = attrs.field(init=False, repr=False)
    _margins: Vector = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        random, n, m, p = np.random.default_rng(self.seed), self.size, self.equality_count, self.inequality_count
        self.solution = random.uniform(-2, 2, n)
        root = random.normal(size=(n, n))
        self._curvature = root @ root.T / n + np.eye(n) / 2
        binding_bounds = int(random.integers(n - m + 1))
        binding_rows = int(random.integers(min(p, n - m - binding_bounds) + 1))
        # Binding gradients that are far from dependent keep the multipliers unique and moderate.
        free = np.linalg.qr(random.normal(size=(n - binding_bounds,) * 2))[0][: m + binding_rows]
        rows = random.normal(size=(m + p, n))
        rows[: m + binding_rows, binding_bounds:] = free
        self._planes, self._normals = rows[:m], rows[m:]
        self._margins = np.where(np.arange(p) < binding_rows, 0.0, random.uniform(0.5, 2, p))

        gaps = np.where(random.random((2, n)) < 0.5, np.inf, random.uniform(0.5, 3, (2, n)))
        sides = random.integers(2, size=binding_bounds)
        gaps[sides, np.arange(binding_bounds)] = 0.0
        start = self.solution + random.uniform(-2, 2, n)
        self._variables = Variables(start, self.solution - gaps[0], self.solution + gaps[1])

        multipliers = np.concatenate([random.normal(size=m), random.uniform(0.5, 2, binding_rows)])
        self._slope = -multipliers @ rows[: m + binding_rows]
        self._slope[:binding_bounds] += (1 - 2 * sides) * random.uniform(0.5, 2, binding_bounds)

    @property
    def variables(self) -> Variables:
        return self._variables

    def objective(self, x: Vector) -> float:
        d = x - self.solution
        return float(self._slope @ d + d @ self._curvature @ d / 2 + (d**4).sum() / 12)

    def gradient(self, x: Vector) -> Vector:
        d = x - self.solution
        return self._slope + self._curvature @ d + d**3 / 3

    def equalities(self, x: Vector) -> Vector:
        height = self._planes @ (x - self.solution)
        return height + _RIPPLE * np.sin(height)

    def equality_jacobian(self, x: Vector) -> Vector:
        height = self._planes @ (x - self.solution)
        return (1 + _RIPPLE * np.cos(height))[:, None] * self._planes

    def inequalities(self, x: Vector) -> Vector:
        d = x - self.solution
        return self._normals @ d + _RIPPLE * (d @ d) / (2 * self.size) - self._margins

    def inequality_jacobian(self, x: Vector) -> Vector:
        return self._normals + _RIPPLE * (x - self.solution) / self.size

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Vector:
        d = x - self.solution
        bends = -_RIPPLE * np.sin(self._planes @ d) * equality_weights
        return np.asarray(
            objective_weight * (self._curvature + np.diag(d**2))
            + self._planes.T @ (bends[:, None] * self._planes)
            + _RIPPLE * inequality_weights.sum() * np.eye(self.size) / self.size
        )
