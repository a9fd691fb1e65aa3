"""Watches a solve: keeps the history and the last iterate, decides when to stop, and writes the result."""

from __future__ import annotations

import time

import attrs
import numpy as np

from ipxframe.core.arrays import largest
from ipxframe.core.engine.formulation import Formulation
from ipxframe.core.engine.iterate import Iterate, Point
from ipxframe.core.engine.line import Advance
from ipxframe.core.reformulations.wrappers import Penalised
from ipxframe.core.result import Callback, Iteration, Result, Status

# A variable past this, or an objective below minus its square, counts as having no bound.
_HUGE = 1e15
# This many iterations within the lenient tolerance, and still not within the strict one, mean that rounding rules.
_LENIENT_ITERATIONS = 15


@attrs.frozen
class Verdict:
    status: Status
    message: str


SOLVED = Verdict(Status.SOLVED, "The KKT residuals meet the tolerance.")
SOLVED_LENIENTLY = Verdict(Status.SOLVED, "Progress stopped short of the tolerance, but within its leniency.")
NOT_A_MINIMUM = Verdict(
    Status.NUMERICAL_FAILURE, "The point is stationary, but a maximum or a saddle. Use an inertia corrector."
)
ON_A_SADDLE = Verdict(
    Status.NUMERICAL_FAILURE, "The steps keep ending on saddles. Give an exact Hessian, or start from another point."
)
INFEASIBLE = Verdict(
    Status.INFEASIBLE,
    "The constraints' violation is at a local minimum above the tolerance. Loosen them, or try another start.",
)
ABOVE_CUTOFF = Verdict(Status.INFEASIBLE, "No point near here meets the constraints and is below the cutoff.")
UNBOUNDED = Verdict(Status.UNBOUNDED, "The objective falls without limit. Add bounds, or check its sign.")
STUCK = Verdict(
    Status.NUMERICAL_FAILURE, "No step makes progress. Check the derivatives and the scaling, or loosen the tolerance."
)
OUT_OF_ITERATIONS = Verdict(
    Status.ITERATION_LIMIT, "Out of iterations. Raise max_iterations (--max-iterations), or warm start from here."
)
OUT_OF_TIME = Verdict(Status.TIME_LIMIT, "Out of time. Raise time_limit (--time-limit), or warm start from here.")
STOPPED = Verdict(Status.INTERRUPTED, "Stopped on request. Warm start from here to go on.")


@attrs.define(eq=False, kw_only=True)
class Monitor:
    formulation: Formulation
    iterate: Iterate
    tolerance: float
    lenient_tolerance: float
    max_iterations: int
    deadline: float
    callback: Callback | None
    penalised: Penalised | None
    cutoff: float
    is_cold: bool
    history: list[Iteration] = attrs.Factory(list)
    _lenient_count: int = 0
    _best: Advance | None = None
    _best_error: float = np.inf

    @property
    def has_lenient_point(self) -> bool:
        return self._best is not None

    def nearly_feasible(self, point: Point) -> bool:
        return self.formulation.feasibility(point) <= self.lenient_tolerance

    def move_to(self, point: Point) -> None:
        self.iterate = attrs.evolve(self.iterate, point=point)

    def judge(self, taken: Advance) -> Verdict | None:
        """Records a step, and says whether it ends the solve."""
        row, stop = self._record(taken, taken.iterate, restoring=False)
        point, error = taken.iterate.point, row.residuals.worst
        at_minimum = row.inertia.negative <= len(point.g)
        if error <= self.tolerance:
            self._best = taken if at_minimum else None
            return SOLVED if at_minimum else NOT_A_MINIMUM
        if error <= self.lenient_tolerance and at_minimum:
            self._lenient_count += 1
            if error < self._best_error:
                self._best, self._best_error = taken, error
            if self._lenient_count >= _LENIENT_ITERATIONS:
                return STUCK
        if (
            self.cutoff < np.inf
            and not stop
            and _least_objective(taken.iterate) > self.cutoff * self.formulation.objective_scale
        ):
            return ABOVE_CUTOFF
        size, variables = largest(point.x), point.model.problem.variables
        ran_away = (
            size > _HUGE and largest(point.x[np.isinf(np.where(point.x > 0, variables.upper, variables.lower))]) > _HUGE
        )
        ran_away |= row.objective < -(_HUGE**2)
        if ran_away and row.residuals.feasibility <= self.tolerance * max(1.0, size):
            return UNBOUNDED if row.objective < 0 and row.objective <= self.history[0].objective else STUCK
        return stop

    def judge_restoring(self, taken: Advance, point: Point) -> Verdict | None:
        """Records a step of the restoration, which has reached `point` of the problem itself."""
        return self._record(taken, attrs.evolve(self.iterate, point=point), restoring=True)[1]

    def _record(self, taken: Advance, iterate: Iterate, restoring: bool) -> tuple[Iteration, Verdict | None]:
        row = Iteration(
            number=len(self.history) + 1,
            objective=self._objective(iterate.point),
            residuals=self.formulation.residuals(iterate),
            mu=taken.system.barrier.state.mu,
            penalty_weight=self.penalised.largest_weight if self.penalised else 0.0,
            shift=float(np.max(taken.system.factors.primal_shift)),
            inertia=taken.system.factors.inertia,
            primal_step=taken.step.trial.length,
            dual_step=taken.step.dual_length,
            restoring=restoring,
        )
        self.iterate = iterate
        self.history.append(row)
        if self.callback is not None and self.callback(row, self.formulation.variables_at(iterate.point).copy()):
            return row, STOPPED
        return row, self.exhausted()

    def exhausted(self) -> Verdict | None:
        if len(self.history) >= self.max_iterations:
            return OUT_OF_ITERATIONS
        return OUT_OF_TIME if time.monotonic() >= self.deadline else None

    def _objective(self, point: Point) -> float:
        penalty = self.penalised.penalty(self.formulation.variables_at(point)) if self.penalised else 0.0
        return point.f / self.formulation.objective_scale - penalty

    def concluded(self, verdict: Verdict) -> tuple[Verdict, Advance | None]:
        """The verdict on a run of steps, and the step that solved it, if one did. Another run may follow."""
        best, self._best, self._best_error, self._lenient_count = self._best, None, np.inf, 0
        if best is None or verdict not in (SOLVED, STUCK, INFEASIBLE, OUT_OF_ITERATIONS):
            return verdict, None
        self.iterate = best.iterate
        return SOLVED if verdict is SOLVED else SOLVED_LENIENTLY, best

    def result(self, verdict: Verdict) -> Result:
        iterate = self.iterate
        x, multipliers = self.formulation.variables_at(iterate.point), self.formulation.multipliers(iterate)
        # After Ctrl-C, the user's functions are not called again.
        if verdict is not STOPPED:
            multipliers = self.formulation.with_fixed_restored(x, multipliers)
        with np.errstate(all="ignore"):
            residuals = self.formulation.residuals(iterate)
        return Result(
            status=verdict.status,
            message=verdict.message,
            x=x,
            objective=self._objective(iterate.point),
            multipliers=multipliers,
            residuals=residuals,
            history=tuple(self.history),
            stopped=verdict in (OUT_OF_TIME, STOPPED),
        )


def _least_objective(iterate: Iterate) -> float:
    """The least of the Lagrangian's tangent plane within the bounds, or within a variable's size where it has none."""
    point, variables = iterate.point, iterate.point.model.problem.variables
    slopes = iterate.lagrangian_gradient
    room = np.where(slopes > 0, point.x - variables.lower, variables.upper - point.x)
    room = np.where(np.isfinite(room), np.abs(room), np.maximum(1.0, np.abs(point.x)))
    return iterate.lagrangian_at(point) - float(np.abs(slopes) @ room)
