"""A mixed-integer linear programme that grows, and its solve by SciPy's HiGHS."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.lifted.form import Products
from ipxframe.core.linear.highs import run_highs
from ipxframe.core.reformulations.rescaled import powers_of_two
from ipxframe.strategies.search.linear.conditioning import ROUNDING, Conditioned, Rows as Rows, least_of
from ipxframe.strategies.search.linear.duality import solve_linear

# A row with a larger number is left out, as its products could overflow.
_HUGE = 1e100
# HiGHS's absolute tolerance. The objective is scaled so that the least gain is in the first range, and each cost in the
# second. A column is scaled down as far as the size that it is likely to reach, until its bounds are within the last.
_TOLERANCE, _GAINS, _COSTS, _RANGE = 1e-6, (1e-5, 10.0), (1e-6, 1e7), 1024.0
# To presolve a programme costs about as much as the first number of nodes, and all else at its root as the second.
_START_NODES, _ROOT_NODES = 50, 500
# The most that HiGHS can count.
_MOST_NODES = 2**31 - 1
_OPTIMAL, _INFEASIBLE = 0, 2
# Trial branchings cost more than they save in trees this small.
_OPTIONS = {"mip_rel_gap": 1e-5, "mip_pscost_minreliable": 0}
_SECOND = {"mip_feasibility_tolerance": 1e-7, "random_seed": 1}
# HiGHS's own neighbourhoods only slow down the solve of one of ours.
_LIGHT = {
    **{f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rens", "rins", "root_reduced_cost")},
    "mip_detect_symmetry": False,
    "mip_pool_soft_limit": 20,
}


def rows_of(terms: list[tuple[ArrayLike, ArrayLike]], upper: Vector) -> Rows:
    """Σ coefficient·z[column] ≤ upper, from pairs of columns and coefficients that broadcast to `upper`."""
    columns, values = (np.array([np.broadcast_to(term[k], upper.shape).ravel() for term in terms]).T for k in (0, 1))
    kept = (np.abs(values) < _HUGE).all(axis=1) & (np.abs(upper.ravel()) < _HUGE)
    starts, shape = len(terms) * np.arange(kept.sum() + 1), (int(kept.sum()), int(columns.max(initial=0)) + 1)
    matrix = scipy.sparse.csr_array((values[kept].ravel(), columns[kept].ravel(), starts), shape=shape)
    limits = upper.ravel()[kept]
    return Rows(matrix, np.full(shape[0], -np.inf), limits + ROUNDING * np.abs(limits))


def product_planes(products: Products, sign: float, low: Vector, high: Vector) -> Rows:
    """The two planes of McCormick (1976) below each product if `sign` is 1, and above it if that is −1."""
    a, b = products.left, products.right
    at_a, at_b = np.array([low[a], high[a]]), np.array([low[b], high[b]])[:: int(sign)]
    # With one factor fixed, the planes are exact whatever the other is.
    at_a, at_b = (
        np.where((low == high)[b] & (low < high)[a], 0.0, at_a),
        np.where((low == high)[a] & (low < high)[b], 0.0, at_b),
    )
    return rows_of([(products.columns, -sign), (a, sign * at_b), (b, sign * at_a)], sign * at_a * at_b)


class Budget(NamedTuple):
    """With no `nodes`, the integers are relaxed. `work` is nodes times the matrix's entries.

    A second solve checks a first one, and so takes another way. Unless it `has_costs`, any point will do.
    """

    nodes: int
    work: float = np.inf
    seconds: float = np.inf
    is_light: bool = False
    is_second: bool = False
    has_costs: bool = True


class Found(NamedTuple):
    """`z` beats the cutoff, or is None. `is_complete` says that HiGHS came to its end. No point is below `bound`."""

    z: Vector | None
    objective: float
    is_complete: bool
    is_unbounded: bool = False
    work: float = 0.0
    bound: float = -np.inf
    forces: Vector | None = None
    rests_on_highs: bool = False


class Goal(NamedTuple):
    """A point must be below the `cutoff`, which is `least_gain` below the best one. That one's columns are `near`."""

    cutoff: float
    least_gain: float
    near: Vector


class Program:
    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper, self.is_integer = lower.copy(), upper.copy(), np.zeros(len(lower), dtype=np.bool_)
        self.costs = np.zeros(len(lower))
        self._rows: list[Rows] = []

    def columns(self, lower: ArrayLike, upper: ArrayLike, *, integer: bool = False) -> Indices:
        """New ones, as many as `lower` has entries."""
        count, first = np.size(lower), len(self.lower)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, np.broadcast_to(upper, count))
        self.is_integer, self.costs = (
            np.append(self.is_integer, np.full(count, integer)),
            np.pad(self.costs, (0, count)),
        )
        return first + np.arange(count)

    def add(self, rows: Rows) -> None:
        if len(rows.upper):
            self._rows.append(rows)

    def row(self, columns: ArrayLike, values: ArrayLike, lower: float, upper: float) -> Rows:
        parts = np.asarray(values, dtype=np.float64), np.asarray(columns, dtype=np.intp), [0, np.size(columns)]
        return Rows(scipy.sparse.csr_array(parts, shape=(1, len(self.lower))), np.array([lower]), np.array([upper]))

    def add_row(self, columns: ArrayLike, values: ArrayLike, lower: float, upper: float) -> None:
        self.add(self.row(columns, values, lower, upper))

    def solve(self, lower: Vector, upper: Vector, more: list[Rows], goal: Goal, budget: Budget) -> Found:
        """With other bounds and more rows."""
        self._rows = [self._stacked(self._rows)]
        rows = self._stacked([*self._rows, *more])
        if budget.work < _ROOT_NODES * rows.matrix.nnz:
            return Found(None, np.inf, False, work=budget.work)
        near = np.nan_to_num(np.pad(goal.near, (0, len(lower) - len(goal.near))), posinf=0.0, neginf=0.0)
        sizes = np.maximum(1.0, np.abs(np.clip(near, lower, upper)))
        with np.errstate(all="ignore"):
            if budget.nodes and self.is_integer.any():
                return self._solve_mixed(rows, lower, upper, sizes, goal, budget)
            z, bound, forces, is_unbounded = solve_linear(self.costs, rows, lower, upper, sizes, budget.seconds)
        objective, work = np.inf if z is None else float(self.costs @ z), _START_NODES * rows.matrix.nnz
        is_complete = z is not None or bound >= goal.cutoff
        return Found(z if bound < goal.cutoff else None, objective, is_complete, is_unbounded, work, bound, forces)

    def _solve_mixed(
        self, rows: Rows, lower: Vector, upper: Vector, sizes: Vector, goal: Goal, budget: Budget
    ) -> Found:
        from scipy.optimize import Bounds, LinearConstraint, milp

        reach = np.maximum(np.abs(lower), np.abs(upper))
        units = np.where(reach < 1 / 8, reach, np.clip(reach / _RANGE, 1.0, sizes))
        form = Conditioned(
            rows, lower, upper, np.zeros(len(lower)), np.where(self.is_integer, 1.0, powers_of_two(units))
        )
        costs = self.costs * form.units
        largest = float(np.abs(costs[form.is_open]).max(initial=0.0)) or 1.0
        gain = goal.least_gain or _OPTIONS["mip_rel_gap"] * largest
        scale = float(powers_of_two(min(np.clip(gain, *_GAINS) / gain, _COSTS[1] / largest)))
        kept = np.where(budget.has_costs & form.is_open & (np.abs(costs) * scale >= _COSTS[0]), costs, 0.0)
        rest = float(least_of(costs - kept, form.low, form.high).sum())
        entries = max(rows.matrix.nnz, 1)
        most_nodes = int(min(budget.nodes, budget.work / entries, _MOST_NODES))
        options: Any = _OPTIONS | (_LIGHT if budget.is_light else {}) | (_SECOND if budget.is_second else {})
        options |= {"time_limit": max(budget.seconds, 0.0), "node_limit": most_nodes}
        if (limit := (goal.cutoff - rest) * scale) < np.inf:
            options |= {"objective_bound": limit, "mip_rel_gap": 0.0, "mip_abs_gap": gain * scale / 2}
        found = run_highs(
            lambda: milp(
                kept * scale,
                integrality=self.is_integer.astype(np.uint8),
                bounds=Bounds(form.lower, form.upper),
                constraints=LinearConstraint(*form.rows),
                options=options,
            )
        )
        z = None if found.x is None else form.point(found.x)
        objective = np.inf if z is None else float(self.costs @ z)
        is_empty = found.status == _INFEASIBLE and "nfeasible" in found.message
        least = np.inf if is_empty else found.get("mip_dual_bound")
        bound = -np.inf if least is None or np.isnan(least) else (min(least, limit) - _TOLERANCE) / scale
        is_complete = found.status == _OPTIMAL or is_empty
        nodes = found.get("mip_node_count") or (0 if is_complete else most_nodes)
        return Found(
            z if objective < goal.cutoff else None,
            objective,
            is_complete,
            "nbounded" in found.message,
            entries * (nodes + (_ROOT_NODES if nodes > 1 else _START_NODES)),
            bound + rest if bound < np.inf else bound,
            rests_on_highs=True,
        )

    def _stacked(self, blocks: list[Rows]) -> Rows:
        blocks = [self.row([], [], -np.inf, np.inf), *blocks]
        matrices, lowers, uppers = zip(*blocks, strict=True)
        starts = np.concatenate([[0], *(np.diff(each.indptr) for each in matrices)]).cumsum()
        values, columns = (np.concatenate([getattr(each, name) for each in matrices]) for name in ("data", "indices"))
        matrix = scipy.sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, len(self.lower)))[1:]
        matrix.sum_duplicates()
        return Rows(matrix, np.concatenate(lowers)[1:], np.concatenate(uppers)[1:])
