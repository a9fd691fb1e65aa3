"""A linear programme's bound from its multipliers, which holds whatever error they have.

The method is that of Neumaier and Shcherbina (2004).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Vector
from ipxframe.core.linear.highs import run_highs
from ipxframe.core.reformulations.rescaled import powers_of_two
from ipxframe.strategies.search.linear.conditioning import ROUNDING, Conditioned, Rows, least_of

# A reduced cost is zero if it is this share of its terms: on a side that has a bound, and on one that has none.
_CANCELLED, _CANCELLED_IF_ENDLESS = 1e-13, 1e-9
_LARGEST_COST, _WIDEST = 1e3, 1e4
# A programme of fewer entries ends within about a second, and is not worth a thread.
_FEW_ENTRIES = 20_000
_OPTIMAL, _INFEASIBLE, _UNBOUNDED = 0, 2, 3


class Linear(NamedTuple):
    """`forces` says how hard the rows press on each column. An infinite `bound` proves that there is no point."""

    z: Vector | None
    bound: float
    forces: Vector | None = None
    is_unbounded: bool = False


def solve_linear(costs: Vector, rows: Rows, lower: Vector, upper: Vector, sizes: Vector, seconds: float) -> Linear:
    """`sizes` are what the columns are likely to reach."""
    origin, width = np.clip(0.0, lower, upper), upper - lower
    sizes = np.maximum.reduce([sizes, np.abs(origin), np.where(width < np.inf, width / _WIDEST, 0.0)])
    form = Conditioned(rows, lower, upper, origin, powers_of_two(np.minimum(width, sizes)))
    scaled = costs * form.units * form.is_open
    worth = float(powers_of_two(np.abs(scaled).max() / _LARGEST_COST))
    status, x, y = _highs(scaled / worth, form.rows, form.lower, form.upper, seconds)
    if status == _OPTIMAL:
        y, z = y * form.scales * worth, np.clip(form.point(x), lower, upper)
        return Linear(z, _bound(costs, rows, lower, upper, y, z), abs(rows.matrix).T @ np.abs(y) + np.abs(costs))
    if status == _INFEASIBLE:
        # The multipliers of the least violation show it.
        (matrix, least, most), endless = form.rows, np.full(len(rows.upper), np.inf)
        ones: Any = scipy.sparse.csr_array(np.ones((len(most), 1)))
        both = scipy.sparse.vstack([scipy.sparse.hstack([matrix, sign * ones]) for sign in (-1, 1)], format="csr")
        elastic = Rows(both, np.append(-endless, least), np.append(most, endless))
        bounds = np.append(form.lower, 0.0), np.append(form.upper, np.inf)
        found, x, y = _highs(np.append(0 * costs, 1.0), elastic, *bounds, seconds)
        if found == _OPTIMAL:
            y, z = y.reshape(2, -1).sum(axis=0) * form.scales, np.clip(form.point(x[:-1]), lower, upper)
            if _bound(0 * costs, rows, lower, upper, y, z) > 0:
                return Linear(None, np.inf)
    return Linear(
        None, _bound(costs, rows, lower, upper, np.zeros(len(rows.upper)), origin), None, status == _UNBOUNDED
    )


def _highs(costs: Vector, rows: Rows, lower: Vector, upper: Vector, seconds: float) -> tuple[int, Vector, Vector]:
    """The status, the point, and multipliers that are positive on upper limits."""
    from scipy.optimize import linprog

    matrix, least, most = rows
    equal = least == most
    above, below = np.flatnonzero(~equal & (most < np.inf)), np.flatnonzero(~equal & (least > -np.inf))
    sides, signs = np.append(above, below), np.append(np.ones(len(above)), -np.ones(len(below)))
    limited, y = matrix[sides], np.zeros(len(most))
    limited.data *= np.repeat(signs, np.diff(limited.indptr))
    # HiGHS's presolve cannot tell infeasible from unbounded, and its multipliers are less exact.
    options: Any = {"time_limit": max(seconds, 0.0), "presolve": False}
    bounds: Any = np.array([lower, upper]).T
    given = costs, limited, np.append(most[above], -least[below]), matrix[np.flatnonzero(equal)], most[equal], bounds
    found: Any = run_highs(lambda: linprog(*given, options=options), is_short=matrix.nnz < _FEW_ENTRIES)
    if found.status == _OPTIMAL:
        y[equal] = -found.eqlin.marginals
        np.add.at(y, sides, -signs * found.ineqlin.marginals)
    return found.status, found.x, y


def _bound(costs: Vector, rows: Rows, lower: Vector, upper: Vector, y: Vector, z: Vector) -> float:
    """The least of the Lagrangian within the bounds, less its rounding."""
    y = np.where(np.isfinite(np.where(y > 0, rows.upper, rows.lower)), y, 0.0)
    reduced, terms = costs + rows.matrix.T @ y, np.abs(costs) + abs(rows.matrix).T @ np.abs(y)
    ends = np.where(reduced > 0, lower, upper)
    ends = np.where(np.abs(reduced) <= np.where(np.isfinite(ends), _CANCELLED, _CANCELLED_IF_ENDLESS) * terms, z, ends)
    of_rows = least_of(-y, rows.lower, rows.upper)
    bound = reduced @ ends + of_rows.sum() - ROUNDING * (terms @ np.abs(ends) + np.abs(of_rows).sum())
    return float(bound) if np.isfinite(bound) else -np.inf
