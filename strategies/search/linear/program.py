"""A mixed-integer linear programme that grows, and its solve by SciPy's HiGHS."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.lifted.form import Products, RowMatrix
from ipxframe.core.linear.highs import quietly

# A row with a larger number is left out, since the solver could not honour it.
_HUGE = 1e10
# To presolve a programme costs about as much as the first number of nodes, and all else at its root as the second.
_START_NODES, _ROOT_NODES = 50, 500
# The most that HiGHS can count.
_MOST_NODES = 2**31 - 1
_OPTIMAL, _INFEASIBLE = 0, 2
# Trial branchings cost more than they save in trees this small.
_OPTIONS = {"mip_rel_gap": 1e-5, "mip_pscost_minreliable": 0}
# HiGHS's own neighbourhoods only slow down the solve of one of ours.
_LIGHT = {
    **{f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rens", "rins", "root_reduced_cost")},
    "mip_detect_symmetry": False,
    "mip_pool_soft_limit": 20,
}


class Rows(NamedTuple):
    """`lower` ≤ `matrix`·z ≤ `upper`. The matrix may be narrower than z."""

    matrix: RowMatrix
    lower: Vector
    upper: Vector


def rows_of(terms: list[tuple[ArrayLike, ArrayLike]], upper: Vector) -> Rows:
    """Σ coefficient·z[column] ≤ upper, from pairs of columns and coefficients that broadcast to `upper`."""
    columns, values = (np.array([np.broadcast_to(term[k], upper.shape).ravel() for term in terms]).T for k in (0, 1))
    kept = (np.abs(values) < _HUGE).all(axis=1) & (np.abs(upper.ravel()) < _HUGE)
    starts, shape = len(terms) * np.arange(kept.sum() + 1), (int(kept.sum()), int(columns.max(initial=0)) + 1)
    matrix = scipy.sparse.csr_array((values[kept].ravel(), columns[kept].ravel(), starts), shape=shape)
    return Rows(matrix, np.full(shape[0], -np.inf), upper.ravel()[kept])


def product_planes(products: Products, sign: float, low: Vector, high: Vector) -> Rows:
    """The two planes of McCormick (1976) below each product if `sign` is 1, and above it if that is −1."""
    a, b = products.left, products.right
    at_a, at_b = np.array([low[a], high[a]]), np.array([low[b], high[b]])[:: int(sign)]
    return rows_of([(products.columns, -sign), (a, sign * at_b), (b, sign * at_a)], sign * at_a * at_b)


class Budget(NamedTuple):
    """With no `nodes`, the integers are relaxed. `work` is nodes times the matrix's entries."""

    nodes: int
    work: float = np.inf
    seconds: float = np.inf
    is_light: bool = False


class Found(NamedTuple):
    """`z` beats the cutoff, or is None. `is_complete` says that nothing better is left."""

    z: Vector | None
    objective: float
    is_complete: bool
    is_unbounded: bool = False
    work: float = 0.0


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

    def solve(self, lower: Vector, upper: Vector, more: list[Rows], cutoff: float, budget: Budget) -> Found:
        """With other bounds and more rows."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        self._rows = [self._stacked(self._rows)]
        matrix, least, most = self._stacked([*self._rows, *more])
        if budget.work < _ROOT_NODES * matrix.nnz:
            return Found(None, np.inf, False, work=budget.work)
        most_nodes = int(min(budget.nodes, budget.work / max(matrix.nnz, 1), _MOST_NODES))
        options: Any = {"time_limit": max(budget.seconds, 0.0)}
        if budget.nodes:
            options |= (
                _OPTIONS | (_LIGHT if budget.is_light else {}) | {"node_limit": most_nodes, "objective_bound": cutoff}
            )
        with quietly():
            found = milp(
                self.costs,
                integrality=(self.is_integer & (budget.nodes > 0)).astype(np.uint8),
                bounds=Bounds(lower, upper),
                constraints=LinearConstraint(matrix, least, most),
                options=options,
            )
        objective = np.inf if found.x is None else float(self.costs @ found.x)
        is_complete = found.status == _OPTIMAL or (found.status == _INFEASIBLE and "nfeasible" in found.message)
        nodes = found.get("mip_node_count") or (0 if is_complete else most_nodes)
        work = matrix.nnz * (nodes + (_ROOT_NODES if nodes > 1 else _START_NODES))
        return Found(found.x if objective < cutoff else None, objective, is_complete, "nbounded" in found.message, work)

    def _stacked(self, blocks: list[Rows]) -> Rows:
        blocks = [self.row([], [], -np.inf, np.inf), *blocks]
        matrices, lowers, uppers = zip(*blocks, strict=True)
        starts = np.concatenate([[0], *(np.diff(each.indptr) for each in matrices)]).cumsum()
        values, columns = (np.concatenate([getattr(each, name) for each in matrices]) for name in ("data", "indices"))
        matrix = scipy.sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, len(self.lower)))[1:]
        matrix.sum_duplicates()
        return Rows(matrix, np.concatenate(lowers)[1:], np.concatenate(uppers)[1:])
