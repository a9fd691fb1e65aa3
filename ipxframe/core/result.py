"""What a solve returns, and what it tells a callback on the way."""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import attrs

from ipxframe.core.arrays import Vector


class Status(enum.StrEnum):
    """How a solve ended. Only `SOLVED` vouches for the point."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_FAILURE = "numerical_failure"


class Inertia(NamedTuple):
    """How many eigenvalues of a symmetric matrix have each sign."""

    positive: int
    negative: int
    zero: int


@attrs.frozen
class Residuals:
    """The KKT residuals of the unscaled problem, each an infinity norm.

    `feasibility` is the largest violation of an equality, inequality or bound. `stationarity` (the gradient of the
    Lagrangian) is divided by max(1, ‖∇f‖∞), and `complementarity` (each multiplier times its constraint's room) by
    max(1, ‖∇f‖∞/100).
    """

    feasibility: float
    stationarity: float
    complementarity: float

    @property
    def worst(self) -> float:
        """The largest of the three; NaN if any is, so that it then meets no tolerance."""
        three = self.feasibility, self.stationarity, self.complementarity
        return math.nan if any(map(math.isnan, three)) else float(max(three))


@attrs.frozen(eq=False)
class Multipliers:
    """At a solution ∇f + Jgᵀ`equality` + Jhᵀ`inequality` − `lower` + `upper` = 0; the last three are not negative."""

    equality: Vector
    inequality: Vector
    lower: Vector
    upper: Vector


@attrs.frozen(kw_only=True)
class Iteration:
    """One row of the history: a step, and the point that it reached.

    `mu` is the barrier parameter μ, `penalty_weight` the largest γ, and `shift` the largest correction β. `inertia` is
    that of the reduced matrix after correction. `objective` leaves the penalty out. `number` counts from 1 in each
    run of the Engine, and `restoring` marks a step that only sought feasibility.
    """

    number: int
    objective: float
    residuals: Residuals
    mu: float
    penalty_weight: float
    shift: float
    inertia: Inertia
    primal_step: float
    dual_step: float
    restoring: bool = False


# Called with each row of the history and its point. Returning True stops the solve, as `Status.INTERRUPTED`.
Callback: TypeAlias = Callable[[Iteration, Vector], bool | None]


@attrs.frozen(eq=False, kw_only=True)
class Result:
    """The end of a solve. Whatever the status, `x` is the best or the last point; `message` says what to try next.

    `objective` leaves the penalty out. `relaxed_objective` is that of the problem without its discrete sets, or None
    when no relaxation was solved. It is a local minimum, so `gap` is a guide and no proof. `stopped` says that a time
    limit, Ctrl-C or the callback ended the solve; a search may still have found a feasible setting by then.
    `bound` is proved: no feasible point has a lower objective. It is None where nothing was proved. `exhausted` says
    that the bound has reached the objective, or that no point is feasible.
    """

    status: Status
    message: str
    x: Vector
    objective: float
    multipliers: Multipliers = attrs.field(repr=False)
    residuals: Residuals
    history: tuple[Iteration, ...] = attrs.field(repr=False)
    relaxed_objective: float | None = None
    stopped: bool = False
    exhausted: bool = False
    bound: float | None = None

    @property
    def solved(self) -> bool:
        return self.status is Status.SOLVED

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def gap(self) -> float | None:
        """How far the objective lies above the relaxed one."""
        return None if self.relaxed_objective is None else self.objective - self.relaxed_objective

    @property
    def bound_gap(self) -> float | None:
        """The most that any point can gain on a solved result: its objective less the proved bound."""
        return self.objective - self.bound if self.solved and self.bound is not None else None
