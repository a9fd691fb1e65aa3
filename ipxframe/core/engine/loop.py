"""The primal-dual predictor-corrector interior/exterior point method."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from attrs.validators import ge, gt, instance_of

from ipxframe.core.arrays import Vector
from ipxframe.core.engine.calibration import calibrated
from ipxframe.core.engine.confirmation import confirmed
from ipxframe.core.engine.directions import candidate_lines
from ipxframe.core.engine.formulation import Formulation
from ipxframe.core.engine.iterate import Iterate, Point
from ipxframe.core.engine.line import Advance, advance
from ipxframe.core.engine.monitor import ON_A_SADDLE, STOPPED, STUCK, Monitor, Verdict
from ipxframe.core.engine.newton import Barrier, NewtonSystem, kkt_matrix
from ipxframe.core.engine.redundancy import Redundancy
from ipxframe.core.engine.restoration import restore
from ipxframe.core.engine.saddles import lower_point
from ipxframe.core.engine.stall import StallWatch
from ipxframe.core.engine.start import (
    centred_iterate,
    cold_iterate,
    warm_iterate,
    wider_start,
    with_estimated_multipliers,
)
from ipxframe.core.errors import UndefinedStartError
from ipxframe.core.interfaces.barrier import BarrierFunction
from ipxframe.core.interfaces.inertia import InertiaCorrector, ShiftMemory
from ipxframe.core.interfaces.penalty import DiscretePenalty
from ipxframe.core.interfaces.problem import Problem
from ipxframe.core.interfaces.step import StepRule
from ipxframe.core.linear import AutomaticSolver, LinearSolver
from ipxframe.core.reformulations.checked import checked
from ipxframe.core.reformulations.logarithmic import in_logarithms
from ipxframe.core.reformulations.rescaled import Rescaled
from ipxframe.core.reformulations.wrappers import Penalised
from ipxframe.core.result import Callback, Result, Status

_RESTARTS, _ESCAPES = 3, 20
# A restart that lowers the objective by this share is not counted.
_REAL_GAIN = 0.01
# A restoration must leave at most this share of the violation.
_RESTORED_SHARE = 0.1


@attrs.frozen(kw_only=True)
class Engine:
    """Solves a continuous problem with the strategies that it is given.

    A result is solved when its unscaled residuals are within `tolerance`, or within `leniency` times that once no
    more progress can be made, and when they are also small beside the problem's own sizes. `initial_mu` is the
    first μ of a cold start.
    """

    barrier: BarrierFunction = attrs.field(validator=instance_of(BarrierFunction))  # type: ignore[type-abstract]
    penalty: DiscretePenalty = attrs.field(validator=instance_of(DiscretePenalty))  # type: ignore[type-abstract]
    corrector: InertiaCorrector = attrs.field(validator=instance_of(InertiaCorrector))  # type: ignore[type-abstract]
    step_rule: StepRule[Any] = attrs.field(validator=instance_of(StepRule))  # type: ignore[type-abstract]
    linear_solver: LinearSolver = attrs.Factory(lambda: AutomaticSolver(static_from=0))
    tolerance: float = attrs.field(default=1e-8, validator=gt(0))
    leniency: float = attrs.field(default=100.0, validator=ge(1))
    max_iterations: int = attrs.field(default=1000, validator=ge(0))
    initial_mu: float = attrs.field(default=0.01, validator=gt(0))

    def solve(
        self,
        problem: Problem,
        *,
        warm_start: Result | None = None,
        penalty_weight: float | Vector = 0.0,
        time_limit: float | None = None,
        callback: Callback | None = None,
        cutoff: float = np.inf,
        confirm: bool = True,
    ) -> Result:
        """Finds a local minimum, with the discrete variables free within their range.

        A positive `penalty_weight` γ, one for all or one for each, pulls them towards their sets. Ctrl-C ends the
        solve with the last iterate. It ends as infeasible once its multipliers show that no point is below `cutoff`.
        Without `confirm`, or with a penalty, the verdict is not held against the problem's own sizes.
        """
        deadline = np.inf if time_limit is None else time.monotonic() + time_limit
        problem = checked(problem)
        penalised = Penalised(problem, self.penalty, penalty_weight) if np.any(penalty_weight) else None
        result, monitor = self._run(problem, penalised, warm_start, deadline, callback, cutoff)
        if penalised or not confirm or problem.has_fine_steps:
            return result

        def again(rescaled: Rescaled, warm: Result | None, done: int) -> tuple[Result, Monitor] | None:
            engine = attrs.evolve(self, max_iterations=self.max_iterations - done)
            try:
                with np.errstate(over="ignore"):
                    return engine._run(rescaled, None, warm, deadline, rescaled.watched(callback, done), np.inf)
            except UndefinedStartError:
                return None

        return confirmed(problem, result, monitor, again)

    def _run(
        self,
        problem: Problem,
        penalised: Penalised | None,
        warm_start: Result | None,
        deadline: float,
        callback: Callback | None,
        cutoff: float,
    ) -> tuple[Result, Monitor]:
        formulation, iterate, mu = self._start(penalised or problem, warm_start)
        monitor = Monitor(
            formulation=formulation,
            iterate=iterate,
            tolerance=self.tolerance,
            lenient_tolerance=self.tolerance * self.leniency,
            max_iterations=self.max_iterations,
            deadline=deadline,
            callback=callback,
            penalised=penalised,
            cutoff=cutoff,
            is_cold=warm_start is None,
        )
        try:
            verdict = monitor.exhausted() or self._earned(iterate, mu, monitor)
        except KeyboardInterrupt:
            verdict = STOPPED
        except RuntimeError as error:
            # Python wraps a user's StopIteration on its way out of the generator of steps.
            if isinstance(error.__cause__, StopIteration):
                raise error.__cause__ from None
            raise
        return monitor.result(verdict), monitor

    def _steps(self, iterate: Iterate, mu: float, least_mu: float, locally: bool = False) -> Iterator[Advance]:
        """The method. It yields each step, and ends when it finds none."""
        barrier = Barrier(calibrated(self.barrier), self.barrier.start(mu, iterate.nu), iterate.point.guarded)
        shifts, rule_state = ShiftMemory(), self.step_rule.start(iterate.violation)
        terms, creeping, corrector = barrier.terms(iterate.s), False, Redundancy(self.corrector)
        while factors := kkt_matrix(iterate, terms, self.linear_solver).corrected(corrector, shifts, locally):
            system = NewtonSystem(iterate, barrier, terms, factors)
            taken, rule_state = advance(candidate_lines(system, creeping), self.step_rule, rule_state)
            if taken is None:
                return
            yield taken
            iterate, terms, shifts = taken.iterate, taken.terms, factors.remembered(shifts)
            creeping, corrector = shifts.streak >= 2 and taken.step.trial.length == 1, corrector.after(factors.shift)
            barrier = barrier.updated(iterate, terms, taken.newton_share, least_mu)
            if barrier is not system.barrier:
                iterate = iterate.with_slacks_from(self.barrier.least_slack(barrier.state))
                terms, rule_state = barrier.terms(iterate.s), self.step_rule.forget(rule_state)

    def _earned(self, iterate: Iterate, mu: float, monitor: Monitor) -> Verdict:
        """Minimises, and questions the verdict: it goes on from a saddle, and hears the problem's own doubts."""
        verdict, last = monitor.concluded(self._minimise(iterate, mu, monitor))
        gain, previous = monitor.lenient_tolerance * monitor.formulation.objective_scale, np.inf
        for escapes in itertools.count():
            # A run that comes back to the same value has shown that the way down leads nowhere.
            if last is None or last.iterate.point.f > previous - gain or not (lower := self._below(last, gain)):
                break
            if stop := monitor.exhausted() or (escapes == _ESCAPES and ON_A_SADDLE):
                return stop
            previous, least_mu = last.iterate.point.f, monitor.formulation.least_mu(self.tolerance)
            iterate, mu = warm_iterate(lower, last.iterate.lam, last.iterate.nu, least_mu, self._is_interior)
            verdict, last = monitor.concluded(self._minimise(iterate, mu, monitor))
        problem = iterate.point.model.problem
        if (last or verdict is STUCK) and (doubt := problem.doubt(monitor.iterate.point.x, problem.variables)):
            return Verdict(Status.NUMERICAL_FAILURE, doubt)
        return verdict

    def _below(self, last: Advance, gain: float) -> Point | None:
        """An exact Hessian that needed no shift has vouched for the curvature already."""
        iterate, system = last.iterate, last.system
        if iterate.point.model.problem.has_exact_hessian and not system.factors.is_shifted:
            return None
        matrix = kkt_matrix(iterate, last.terms, self.linear_solver)
        factors = matrix.corrected(self.corrector, ShiftMemory().after(system.factors.shift))
        if factors is None:
            return None
        return lower_point(NewtonSystem(iterate, system.barrier, last.terms, factors), gain)

    @property
    def _is_interior(self) -> bool:
        return self.barrier.floor(self.barrier.start(self.initial_mu, np.ones(1))) >= 0

    def _minimise(self, iterate: Iterate, mu: float, monitor: Monitor) -> Verdict:
        """Takes steps. Whenever they give out, restores feasibility and starts afresh."""
        goal, restarts, stalled_at = np.inf, 0, np.inf
        while restarts <= _RESTARTS:
            watch, wider = StallWatch(), None
            # A penalty's negative curvature is meant to act slowly, and a warm start to stay in its valley.
            locally = monitor.is_cold and not monitor.penalised
            for taken in self._steps(iterate, mu, monitor.formulation.least_mu(self.tolerance), locally):
                if verdict := monitor.judge(taken):
                    return verdict
                if locally and len(monitor.history) == 1 and (wider := wider_start(taken, self.linear_solver)):
                    break
                iterate, mu = taken.iterate, taken.system.barrier.state.mu
                if watch.stalled(taken, monitor.nearly_feasible(iterate.point)):
                    break
            if wider:
                iterate, mu = wider
                continue
            point = iterate.point
            if monitor.nearly_feasible(point):
                # Steps that give out at a feasible point mostly mean that the constraints have no interior.
                restarts = 1 if point.f + _REAL_GAIN * max(1.0, abs(point.f)) < stalled_at else restarts + 1
                point, stalled_at = monitor.formulation.loosened(point.x, self.tolerance / 2), min(point.f, stalled_at)
            elif monitor.has_lenient_point:
                # A restoration would start all over, for the last two digits.
                return STUCK
            else:
                # Each restoration must beat all earlier ones, which rules out cycling.
                goal = _RESTORED_SHARE * min(goal, point.violation)
                restored = restore(point, goal, self._steps, monitor)
                if isinstance(restored, Verdict):
                    return restored
                point = restored
            mu = min(self.initial_mu, max(100 * mu, point.violation))
            iterate = with_estimated_multipliers(centred_iterate(point, mu), self.linear_solver)
        return STUCK

    def _start(self, problem: Problem, warm: Result | None) -> tuple[Formulation, Iterate, float]:
        interior = self._is_interior
        inside = np.full(len(problem.variables), interior)
        # Logarithms keep these positive anyway. Pushed off their bounds one by one, their ratios would jump.
        inside[in_logarithms(problem)] = False
        inside |= problem.variables.keep_inside
        formulation = Formulation(checked(problem), None if warm is None else warm.x, inside)
        point = formulation.first
        _require_defined(point)
        if warm is None:
            iterate, mu = cold_iterate(point, self.initial_mu, self.linear_solver), self.initial_mu
        else:
            lam, nu = formulation.scaled_multipliers(warm.multipliers)
            iterate, mu = warm_iterate(point, lam, nu, formulation.least_mu(self.tolerance), interior)
        _require_defined(iterate)
        return formulation, iterate, mu


def _require_defined(start: Point | Iterate) -> None:
    if name := start.undefined():
        raise UndefinedStartError(f"{name} is NaN or infinite at the start; give a start at which it is defined")
