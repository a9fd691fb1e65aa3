"""Compares a problem's derivatives with finite differences, and names each entry that is wrong."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ipxframe.core.arrays import Vector
from ipxframe.core.errors import InputError
from ipxframe.core.interfaces.problem import Problem
from ipxframe.core.reformulations.checked import SparseProblem, checked
from ipxframe.problems.functions.differences import RELATIVE_STEP, Colouring, near_start

_ROUNDING = 100 * float(np.finfo(float).eps)


@attrs.frozen
class Mismatch:
    """The `entry` of a derivative, such as "gradient" or "hessian of equality 2", that differences contradict."""

    derivative: str
    entry: tuple[int, ...]
    given: float
    estimated: float

    def __str__(self) -> str:
        return f"{self.derivative} {list(self.entry)} is {self.given:.8g}, but differences give {self.estimated:.8g}"


def check_derivatives(problem: Problem, x: ArrayLike | None = None, *, tolerance: float = 1e-5) -> list[Mismatch]:
    """The entries that are off by more than `tolerance`, relative to max(1, their size). Empty if all are right.

    Without `x` it looks at a point near the start, since a start of zeros and ones hides many mistakes. Second
    derivatives are checked where the first ones are right, and up to the first wrong constraint of each kind.
    """
    sparse, variables = checked(problem), problem.variables
    point = near_start(variables) if x is None else np.array(x, dtype=np.float64, ndmin=1)
    if point.shape != variables.start.shape:
        raise InputError(f"x has shape {point.shape}, but there are {len(variables)} variables")
    checker = _Checker(sparse, point, tolerance)
    groups: list[tuple[str, Callable[[Vector], Vector], Vector]] = [
        ("gradient", lambda at: np.array([sparse.objective(at)]), sparse.gradient(point)[None]),
        ("equality_jacobian", sparse.equalities, sparse.equality_jacobian(point).toarray()),
        ("inequality_jacobian", sparse.inequalities, sparse.inequality_jacobian(point).toarray()),
    ]
    labels = ["the objective"]
    labels += [f"equality {row}" for row in range(len(groups[1][2]))]
    labels += [f"inequality {row}" for row in range(len(groups[2][2]))]
    found, first = [], 0
    for name, function, given in groups:
        rows = range(first, first + len(given))
        found += checker.compare(name, function, given) or checker.first_wrong_hessian(rows, labels)
        first = rows.stop
    return [attrs.evolve(each, entry=each.entry[1:]) if each.derivative == "gradient" else each for each in found]


@attrs.frozen(eq=False)
class _Checker:
    problem: SparseProblem
    x: Vector
    tolerance: float

    def compare(self, name: str, function: Callable[[Vector], Vector], given: Vector) -> list[Mismatch]:
        variables = self.problem.variables
        centre = function(self.x)
        estimated = (
            Colouring.full((len(centre), len(self.x)))
            .slopes(function, self.x, centre, variables, RELATIVE_STEP)
            .jacobian.toarray()
        )
        noise = _ROUNDING * np.abs(centre)[:, None] / (RELATIVE_STEP * np.maximum(1.0, np.abs(self.x)))
        wrong = ~(np.abs(given - estimated) <= self.tolerance * np.maximum(1.0, np.abs(estimated)) + noise)
        wrong[:, variables.keep_inside & (variables.lower == variables.upper)] = False
        return [Mismatch(name, (i, j), given[i, j], estimated[i, j]) for i, j in np.argwhere(wrong).tolist()]

    def first_wrong_hessian(self, rows: range, labels: list[str]) -> list[Mismatch]:
        """Checks a weighted sum of these rows of (f, g, h) at once, and halves it until one function is to blame."""
        if not rows:
            return []
        problem, weights = self.problem, np.zeros(len(labels))
        weights[rows] = np.linspace(2.0, 3.0, len(rows))
        (sigma,), lam, nu = np.split(weights, [1, 1 + len(problem.equalities(self.x))])

        def slope(x: Vector) -> Vector:
            jg, jh = problem.equality_jacobian(x), problem.inequality_jacobian(x)
            return np.asarray(sigma * problem.gradient(x) + jg.transposed_times(lam) + jh.transposed_times(nu))

        given = problem.hessian(self.x, sigma, lam, nu).toarray()
        name = f"hessian of {labels[rows[0]]}" + (f" to {labels[rows[-1]]}" if len(rows) > 1 else "")
        # A weight other than 1 shows up a Hessian that ignores it; dividing it out reports the function's own entry.
        found = self.compare(name, lambda x: slope(x) / weights[rows[0]], given / weights[rows[0]])
        found = [each for each in found if each.entry[0] >= each.entry[1]]
        if not found or len(rows) == 1:
            return found
        half = len(rows) // 2
        return self.first_wrong_hessian(rows[:half], labels) or self.first_wrong_hessian(rows[half:], labels) or found
