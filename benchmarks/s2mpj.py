"""The small constrained CUTEst problems, from the S2MPJ translation (Gratton and Toint) that optiprofiler ships."""

import csv
import importlib
import importlib.util
import sys
from collections.abc import Callable
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls

from ipxframe import Constraint, FunctionProblem
from ipxframe.core.arrays import Vector

_LARGEST = 20
_INFINITY = 1e20


def _folder() -> Path:
    spec = importlib.util.find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        sys.exit("This benchmark needs optiprofiler: pip install -e '.[benchmark]'")
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


def names() -> list[str]:
    """The problems with an objective, constraints, and at most 20 real variables and 20 constraints."""
    with open(_folder() / "probinfo_python.csv", newline="") as file:
        return [
            row["problem_name"]
            for row in csv.DictReader(file)
            if row["ptype"] in ("l", "n")
            and (row["xtype"], row["isfeasibility"]) == ("r", "0")
            and max(int(row["dim"]), int(row["mcon"])) <= _LARGEST
        ]


class _Dense(np.ndarray):
    """Stands in for S2MPJ's sparse matrices, which at these sizes take half of every evaluation."""

    def toarray(self) -> Vector:
        return np.asarray(self).reshape(-1, 1)


@cache
def _use_dense_matrices() -> None:
    sys.path.append(str(_folder() / "src"))
    library: Any = importlib.import_module("s2mpjlib")
    library.lil_matrix = lambda given: np.zeros(given) if isinstance(given, tuple) else given


def _bounds(given: Vector) -> Vector:
    values = np.ravel(given).astype(float)
    return np.where(np.abs(values) >= _INFINITY, np.copysign(np.inf, values), values)


class CutestProblem(FunctionProblem):
    """One problem, both as a `Problem` and in the form `row_lower` ≤ c(x) ≤ `row_upper` that other solvers take.

    `f(x, order)` and `c(x, order)` give the value or a derivative. Each is computed once for each point.
    """

    def __init__(self, name: str) -> None:
        _use_dense_matrices()
        native = getattr(importlib.import_module(f"python_problems.{name}"), name)()
        if hasattr(native, "A"):
            native.A = native.A.toarray().view(_Dense)
        if hasattr(native, "H"):
            native.H = native.H.toarray()
        self.row_lower, self.row_upper = _bounds(native.clower), _bounds(native.cupper)
        self.f = _cached([native.fx, native.fgx, native.fgHx], (), native.n)
        self.c = _cached([native.cx, native.cJx, native.cJHx], (native.m,), native.n)
        rows = Constraint(
            partial(self.c, order=0),
            lower=self.row_lower,
            upper=self.row_upper,
            jacobian=partial(self.c, order=1),
            hessian=lambda x, weights: self.weighted_hessian(x, 0.0, weights),
        )
        super().__init__(
            partial(self.f, order=0),
            np.ravel(native.x0),
            gradient=partial(self.f, order=1),
            hessian=partial(self.f, order=2),
            constraints=rows,
            lower=_bounds(native.xlower),
            upper=_bounds(native.xupper),
        )

    def violation(self, x: Vector) -> float:
        """The largest violation of a bound or a constraint, each divided by max(1, |its limit|). NaN stays NaN."""
        values = np.concatenate([x, self.c(x, 0)])
        lower = np.concatenate([self.variables.lower, self.row_lower])
        upper = np.concatenate([self.variables.upper, self.row_upper])
        nearest = np.clip(values, lower, upper)
        return float(np.max(np.abs(values - nearest) / np.maximum(1.0, np.abs(nearest))))

    def stationarity(self, x: Vector) -> float:
        """The least residual of the KKT conditions that any multipliers leave, over max(1, ‖∇f‖∞).

        It takes nothing from a solver but x. Each limit's multiplier, times the limit's room, is a residual too.
        """
        values, gradient = np.concatenate([x, self.c(x, 0)]), self.f(x, 1)
        slopes = np.vstack([np.eye(len(x)), self.c(x, 1)])
        rooms = np.concatenate(
            [
                values - np.append(self.variables.lower, self.row_lower),
                np.append(self.variables.upper, self.row_upper) - values,
            ]
        )
        is_equal = np.tile(rooms.reshape(2, -1).sum(axis=0) == 0, 2)
        limited = np.isfinite(rooms)
        rooms = np.where(is_equal, 0.0, np.maximum(rooms, 0.0))[limited]
        matrix = np.vstack([np.vstack([-slopes, slopes])[limited].T, np.diag(rooms)])
        if not (np.isfinite(matrix).all() and np.isfinite(gradient).all()):
            return np.nan
        matrix /= np.maximum(np.abs(matrix).max(axis=0), 1e-300)
        target = np.pad(-gradient, (0, len(rooms))) / max(1.0, np.abs(gradient).max())
        return float(np.abs(matrix @ nnls(matrix, target, maxiter=10_000)[0] - target).max())

    def weighted_hessian(self, x: Vector, objective_weight: float, row_weights: Vector) -> Vector:
        used = row_weights != 0
        rows = np.tensordot(row_weights[used], self.c(x, 2)[used], 1)
        return objective_weight * self.f(x, 2) + rows if objective_weight else rows


def _cached(by_order: list[Callable[[Vector], Any]], shape: tuple[int, ...], n: int) -> Callable[..., Vector]:
    @lru_cache(maxsize=16)
    def evaluate(point: bytes, order: int) -> Vector:
        try:
            with np.errstate(all="ignore"):
                found = by_order[order](np.frombuffer(point).copy())
        except (ArithmeticError, ValueError):
            return np.full(shape + (n,) * order, np.nan)
        return np.array(found[order] if order else found, dtype=float).reshape(shape + (n,) * order)

    return lambda x, order: evaluate(np.asarray(x, dtype=float).tobytes(), order).copy()
