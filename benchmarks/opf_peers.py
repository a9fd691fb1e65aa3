"""Ipopt, three searches built on it, and Bonmin, on the reference model. Their times leave out building it."""

import math
import os
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import casadi
import numpy as np

from benchmarks.capped import Row, repeated, run_capped
from benchmarks.reference_opf import GRID, STEP, ReferenceOpf, nearest

_IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 1000}
# Without these a penalty round would push the point off its bounds, and lose the valley that the last one found.
_NEARBY = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-6} | {
    f"warm_start_{name}_push": 1e-8 for name in ("bound", "slack_bound", "mult_bound")
}
_FIRST_WEIGHT_MW, _MOST_ROUNDS, _ON_GRID = 1e-6, 40, 1e-4


class Point(NamedTuple):
    status: str
    x: Any
    losses: float
    iterations: int
    multipliers: Any = None


class Ipopt:
    """Each method but `solve` is one peer."""

    def __init__(self, model: ReferenceOpf, peers: list[str]) -> None:
        self._model = model
        x, weight = casadi.SX.sym("x", len(model.start)), casadi.SX.sym("weight")
        losses, needs = model.equations(x)
        penalty = casadi.sumsqr(casadi.sin(np.pi * (x[model.taps] - GRID[0]) / STEP))
        problem = {"x": x, "p": weight, "f": losses + weight * penalty, "g": needs}
        options = {"ipopt": _IPOPT, "print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
        self._plain = casadi.nlpsol("plain", "ipopt", problem | {"f": losses}, options)
        if "dive" in peers:
            self._warm = casadi.nlpsol("warm", "ipopt", problem | {"f": losses}, options | {"ipopt": _IPOPT | _WARM})
        if "logs" in peers:
            self._is_log = np.arange(len(model.start)) >= model.taps.start // 2
            f, g = model.equations(casadi.vertcat(x[: model.taps.start // 2], casadi.exp(x[model.taps.start // 2 :])))
            self._in_logs = casadi.nlpsol("logs", "ipopt", {"x": x, "f": f, "g": g}, options)
        if "sine" in peers:
            self._penalised = casadi.nlpsol("penalised", "ipopt", problem, options | {"ipopt": _IPOPT | _NEARBY})

    def solve(self, start: Any, fixed: Any = np.nan, weight: float = 0.0, multipliers: Any = None) -> Point:
        """`fixed` holds the ratio of each tap, or NaN for a free one. With `multipliers` the start is warm."""
        model = self._model
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[model.taps], upper[model.taps] = np.fmax(GRID[0], fixed), np.fmin(GRID[-1], fixed)
        solver = self._penalised if weight else self._warm if multipliers else self._plain
        found = solver(
            x0=start, p=weight, lbx=lower, ubx=upper, lbg=model.row_lower, ubg=model.row_upper, **multipliers or {}
        )
        stats = solver.stats()
        multipliers = {"lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        return Point(_status(stats), found["x"].full().ravel(), float(found["f"]), stats["iter_count"], multipliers)

    def ipopt(self) -> Point:
        """The relaxed problem."""
        return self.solve(self._model.start)

    def logs(self) -> Point:
        """The relaxed problem in ln V and ln t."""
        model = self._model
        start, lower, upper = (
            np.log(x, out=x.copy(), where=self._is_log) for x in (model.start, model.lower, model.upper)
        )
        found = self._in_logs(x0=start, lbx=lower, ubx=upper, lbg=model.row_lower, ubg=model.row_upper)
        stats = self._in_logs.stats()
        return Point(_status(stats), None, float(found["f"]), stats["iter_count"])

    def _rounded(self, point: Point) -> Point:
        return self.solve(point.x, nearest(point.x[self._model.taps])) if point.status == "solved" else point

    def round(self) -> Point:
        """Relax, round every tap, and solve again."""
        return self._rounded(self.ipopt())

    def dive(self) -> Point:
        """Fix the fifth of the free taps that lie nearest to a position, solve again warm, and repeat."""
        point = self.ipopt()
        fixed = np.full(len(point.x[self._model.taps]), np.nan)
        while point.status == "solved" and np.isnan(fixed).any():
            point, fixed = self._fix_some(point, fixed)
        return point

    def _fix_some(self, point: Point, fixed: Any) -> tuple[Point, Any]:
        """When that is infeasible, half as many; in the end the nearest tap alone, on its other side."""
        ratios, free = point.x[self._model.taps], np.flatnonzero(np.isnan(fixed))
        rounded = nearest(ratios)
        order = free[np.argsort(np.abs(rounded - ratios)[free], kind="stable")]
        tries, count = [], math.ceil(len(free) / 5)
        while count:
            tries.append((order[:count], rounded))
            count //= 2
        tries.append((order[:1], nearest(rounded + np.copysign(STEP, ratios - rounded))))
        for chosen, values in tries:
            wider = fixed.copy()
            wider[chosen] = values[chosen]
            if (found := self.solve(point.x, wider, multipliers=point.multipliers)).status == "solved":
                break
        return found, wider

    def sine(self) -> Point:
        """From the relaxed optimum, the sinusoidal penalty with a weight that doubles each round; then round."""
        point = self.ipopt()
        for count in range(_MOST_ROUNDS):
            ratios = point.x[self._model.taps]
            if point.status != "solved" or np.abs(ratios - nearest(ratios)).max(initial=0) <= _ON_GRID:
                break
            point = self.solve(point.x, weight=_FIRST_WEIGHT_MW * 2**count)
        return self._rounded(point)


class Bonmin:
    """Branch and bound on the taps' positions, asked to stop after `seconds`."""

    def __init__(self, model: ReferenceOpf, seconds: float) -> None:
        self._model, self._is_tap = model, np.arange(len(model.start)) >= model.taps.start
        self._origin, self._unit = GRID[0] * self._is_tap, np.where(self._is_tap, STEP, 1.0)
        y = casadi.SX.sym("y", len(model.start))
        losses, needs = model.equations(casadi.DM(self._origin) + casadi.DM(self._unit) * y)
        settings = {"time_limit": seconds, "print_level": 0, "sb": "yes", "bb_log_level": 0, "nlp_log_level": 0}
        options = {"discrete": self._is_tap.tolist(), "bonmin": settings, "print_time": False, "calc_lam_p": False}
        self._solver = casadi.nlpsol("bonmin", "bonmin", {"x": y, "f": losses, "g": needs}, options)

    def bonmin(self) -> Point:
        model = self._model
        start, lower, upper = (
            np.round((x - self._origin) / self._unit, 12) for x in (model.start, model.lower, model.upper)
        )
        found = self._solver(x0=start, lbx=lower, ubx=upper, lbg=model.row_lower, ubg=model.row_upper)
        # At its time limit it reports no success, but still holds its best setting. Without one the losses are huge.
        losses = float(found["f"])
        return Point("solved" if abs(losses) < 1e20 else "none found", None, losses, 0)


def run_peers(path: Path, peers: list[str], repeats: int, seconds: float, bonmin_seconds: float) -> Row:
    """A row for each peer, with `seconds` of CPU time for each. It mutes the output of its process for good."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    model = ReferenceOpf(path)
    ipopt = Ipopt(model, peers) if set(peers) - {"bonmin"} else None
    rows = {}
    for peer in peers:
        method = getattr(Bonmin(model, bonmin_seconds) if peer == "bonmin" else ipopt, peer)
        rows[peer] = run_capped(partial(repeated, partial(_timed, method), repeats), seconds)
    return rows


def _status(stats: dict[str, Any]) -> str:
    return "solved" if stats["success"] else stats["return_status"].replace("_", " ").lower()


def _timed(method: Any) -> Row:
    started = time.perf_counter()
    point = method()
    seconds = time.perf_counter() - started
    return {"status": point.status, "losses": point.losses, "iterations": point.iterations, "seconds": seconds}
