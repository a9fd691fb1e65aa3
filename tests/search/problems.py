"""Small random mixed-discrete problems, and their best settings by enumeration."""

import itertools

import numpy as np

from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.presets import preset
from ipxframe.strategies.search import MultiStart, NeighbourhoodSearch, TabuSearch

ENGINE = preset().engine


class Convex(Problem):
    """A correlated quadratic plus exponentials, with one equality, a ball, a half-space and uneven sets.

    A planted setting is feasible; many others are not. The discrete variables come last.
    """

    def __init__(self, seed, discrete=3, values=4, bend=0.1):
        rng = np.random.default_rng(seed)
        n = 2 + discrete
        sets = {2 + i: np.cumsum(rng.uniform(0.3, 1.0, values)) - 0.3 * values for i in range(discrete)}
        self.planted = planted = np.array([*rng.uniform(-1, 1, 2), *map(rng.choice, sets.values())])
        factor = rng.normal(size=(n - 1, n))
        self.quadratic, self.centre, self.bend = factor.T @ factor + 0.05 * np.eye(n), rng.normal(size=n), bend
        self.plane, self.wall = np.append(1.0, rng.normal(size=n - 1)), rng.normal(size=n)
        self.ball = planted + rng.normal(size=n)
        self.radius_squared = ((planted - self.ball) ** 2).sum() + 2 if bend else 1e3
        self._variables = Variables(np.zeros(n), [-2, -2] + [-np.inf] * discrete, [2, 2] + [np.inf] * discrete, sets)

    @property
    def variables(self):
        return self._variables

    def objective(self, x):
        return (x - self.centre) @ self.quadratic @ (x - self.centre) / 2 + self.bend * np.exp(x).sum()

    def gradient(self, x):
        return self.quadratic @ (x - self.centre) + self.bend * np.exp(x)

    def equalities(self, x):
        return np.array([self.plane @ (x - self.planted)])

    def equality_jacobian(self, x):
        return self.plane[None]

    def inequalities(self, x):
        return np.array([((x - self.ball) ** 2).sum() - self.radius_squared, self.wall @ (x - self.planted) - 0.3])

    def inequality_jacobian(self, x):
        return np.array([2 * (x - self.ball), self.wall])

    def hessian(self, x, objective_weight, equality_weights, inequality_weights):
        objective = self.quadratic + np.diag(self.bend * np.exp(x))
        return objective_weight * objective + 2 * inequality_weights[0] * np.eye(len(x))


def fixed(problem, values):
    variables = problem.variables
    lower, upper = variables.lower.copy(), variables.upper.copy()
    lower[variables.discrete.indices] = upper[variables.discrete.indices] = values
    return Wrapper(problem, variables.replace(lower=lower, upper=upper))


def least_objective(problem, values):
    """With the discrete variables fixed, a `Convex` problem has one degree of freedom. No solver of ours is used."""
    from scipy.optimize import minimize_scalar

    def point(y):
        x = np.array([0.0, y, *values])
        x[0] = -problem.equalities(x)[0]
        return x

    # Every constraint is a quadratic in y, so its roots are the only possible ends of the feasible interval.
    def constraints(y):
        return np.append(problem.inequalities(point(y)), [point(y)[0] ** 2 - 4, y**2 - 4])

    fits = np.polyfit([-1, 0, 1], [constraints(y) for y in (-1, 0, 1)], 2).T
    roots = np.concatenate([np.roots(np.where(np.abs(fit) < 1e-12, 0, fit)) for fit in fits])
    ends = [y for y in roots[np.isreal(roots)].real if constraints(y).max() <= 1e-9]
    if not ends:
        return np.inf
    found = minimize_scalar(lambda y: problem.objective(point(y)), bounds=(min(ends), max(ends)))
    return min(found.fun, *(problem.objective(point(y)) for y in ends))


def steps(allowed, present, value):
    return np.count_nonzero(((present < allowed) & (allowed <= value)) | ((value <= allowed) & (allowed < present)))


def cost_of_moves(problem, moves, values):
    """Infinite for a setting that the sets or the limit do not allow."""
    sets = problem.variables.discrete
    rows = [sets.allowed(row) for row in range(len(sets))]
    stays = np.zeros(len(sets), bool) if moves is None or moves.limit is None else np.equal(values, moves.present)
    if not all(stay or value in row for stay, value, row in zip(stays, values, rows, strict=True)):
        return np.inf
    if moves is None:
        return 0.0
    if moves.limit is not None and np.count_nonzero(~stays) > moves.limit:
        return np.inf
    return moves.step_cost * sum(map(steps, rows, moves.present, values))


def enumerated(problem, moves=None):
    """The least objective plus cost of moves."""
    sets = problem.variables.discrete
    rows = [{*sets.allowed(row), *([] if moves is None else [moves.present[row]])} for row in range(len(sets))]
    costs = {values: cost_of_moves(problem, moves, values) for values in itertools.product(*rows)}
    return min(
        (least_objective(problem, values) + cost for values, cost in costs.items() if cost < np.inf), default=np.inf
    )


# Alone, these searches would spend seconds on a budget that a tiny problem does not need.
QUICK = {
    "tabu": TabuSearch(max_settings=2000),
    "neighbourhoods": NeighbourhoodSearch(effort=0.05),
    "multistart": MultiStart(patience=4),
}
