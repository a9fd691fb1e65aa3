"""The primal-dual predictor-corrector interior/exterior point method."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from attrs.validators import ge, gt, instance_of

from ipxframe.core.arrays import Vector, largest
from ipxframe.core.barrier import BarrierFunction
from ipxframe.core.checked import checked
from ipxframe.core.elastic import Elastic
from ipxframe.core.errors import InputError
from ipxframe.core.formulation import Formulation
from ipxframe.core.inertia import InertiaCorrector, ShiftMemory
from ipxframe.core.iterate import Iterate, Model, Point
from ipxframe.core.line import Advance, advance, candidate_lines
from ipxframe.core.linear import AutomaticSolver, LinearSolver
from ipxframe.core.monitor import INFEASIBLE, STOPPED, STUCK, Monitor, Verdict
from ipxframe.core.newton import Barrier, NewtonSystem, kkt_matrix
from ipxframe.core.penalty import DiscretePenalty
from ipxframe.core.problem import Problem
from ipxframe.core.result import Callback, Result
from ipxframe.core.start import K, centred_iterate, cold_iterate, warm_iterate
from ipxframe.core.step import StepRule
from ipxframe.core.wrappers import Penalised

E = dict(short=1e-3, nshort=8, gain=0.1, pull=1e-4, rmu=1e-2)


@attrs.frozen(kw_only=True)
class Engine:
    """Solves a continuous problem with the strategies that it is given.

    A result is solved when its unscaled residuals are within `tolerance`, or within `leniency` times that once no
    more progress can be made. `initial_mu` is the first μ of a cold start.
    """

    barrier: BarrierFunction = attrs.field(validator=instance_of(BarrierFunction))  # type: ignore[type-abstract]
    penalty: DiscretePenalty = attrs.field(validator=instance_of(DiscretePenalty))  # type: ignore[type-abstract]
    corrector: InertiaCorrector = attrs.field(validator=instance_of(InertiaCorrector))  # type: ignore[type-abstract]
    step_rule: StepRule[Any] = attrs.field(validator=instance_of(StepRule))  # type: ignore[type-abstract]
    linear_solver: LinearSolver = AutomaticSolver()
    tolerance: float = attrs.field(default=1e-8, validator=gt(0))
    leniency: float = attrs.field(default=100.0, validator=ge(1))
    max_iterations: int = attrs.field(default=1000, validator=ge(0))
    initial_mu: float = attrs.field(default=0.1, validator=gt(0))

    def solve(
        self,
        problem: Problem,
        *,
        warm_start: Result | None = None,
        penalty_weight: float | Vector = 0.0,
        time_limit: float | None = None,
        callback: Callback | None = None,
    ) -> Result:
        """Finds a local minimum, with the discrete variables free within their range.

        A positive `penalty_weight` γ, one for all or one for each, pulls them towards their sets. Ctrl-C ends the
        solve with the last iterate.
        """
        deadline = np.inf if time_limit is None else time.monotonic() + time_limit
        penalised = Penalised(problem, self.penalty, penalty_weight) if np.any(penalty_weight) else None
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
        )
        try:
            verdict = monitor.exhausted() or self._minimise(iterate, mu, monitor)
        except KeyboardInterrupt:
            verdict = STOPPED
        return monitor.result(verdict)

    def _steps(self, iterate: Iterate, mu: float, least_mu: float) -> Iterator[Advance]:
        """The method. It yields each step, and ends when it finds none."""
        barrier = Barrier(self.barrier, self.barrier.start(mu, iterate.nu), iterate.point.guarded)
        shifts, rule_state = ShiftMemory(), self.step_rule.start(iterate.violation)
        terms = barrier.terms(iterate.s)
        while factors := kkt_matrix(iterate, terms, self.linear_solver).corrected(self.corrector, shifts):
            system = NewtonSystem(iterate, barrier, terms, factors)
            taken, rule_state = advance(candidate_lines(system), self.step_rule, rule_state)
            if taken is None:
                return
            yield taken
            iterate, terms, shifts = taken.iterate, taken.terms, shifts.after(factors.shift)
            barrier = barrier.updated(iterate, terms, taken.shorter_length, least_mu)
            if barrier is not system.barrier:
                terms, rule_state = barrier.terms(iterate.s), self.step_rule.forget(rule_state)

    def _minimise(self, iterate: Iterate, mu: float, monitor: Monitor) -> Verdict:
        """Takes steps, and restores feasibility whenever they give out."""
        formulation = monitor.formulation
        least_mu = self.tolerance * formulation.objective_scale / 10
        goal, restarts = np.inf, 0
        while True:
            short = 0
            for taken in self._steps(iterate, mu, least_mu):
                if verdict := monitor.judge(taken):
                    return verdict
                mu = taken.system.barrier.state.mu
                short = short + 1 if taken.step.trial.length < E["short"] else 0
                if short >= E["nshort"] and formulation.feasibility(taken.iterate.point) > monitor.lenient_tolerance:
                    break
            point = monitor.iterate.point
            if formulation.feasibility(point) > monitor.lenient_tolerance:
                goal = E["gain"] * min(goal, _violation(point))
                if verdict := self._restore(point, goal, monitor):
                    return verdict
            elif (restarts := restarts + 1) > 3:
                return STUCK
            mu = min(self.initial_mu, max(100 * mu, _violation(monitor.iterate.point)))
            iterate = centred_iterate(monitor.iterate.point, mu, self.linear_solver)

    def _restore(self, point: Point, goal: float, monitor: Monitor) -> Verdict | None:
        """Lowers the violation to `goal`, or says why it can't."""
        model, n = point.model, len(point.x)
        pull = E["pull"]
        while True:
            before = _violation(point)
            elastic = Elastic(model.problem, point.x, pull * min(1.0, before))
            start = elastic.variables.start
            first = Model(elastic, np.pad(model.inside, (0, len(start) - n))).point(start)
            mu, converged = E["rmu"] * min(1.0, before), False
            least_mu = 1e-9 * min(1.0, before)
            for taken in self._steps(centred_iterate(first, mu, self.linear_solver), mu, least_mu):
                point = model.point(taken.iterate.point.x[:n])
                if verdict := monitor.judge_restoring(taken, point):
                    return verdict
                feasible = monitor.formulation.feasibility(point) <= self.tolerance
                if (feasible or _violation(point) <= goal) and not point.undefined():
                    return None
                it = taken.iterate
                converged = (
                    max(largest(it.lagrangian_gradient), largest(it.point.g) / before) <= 1e-6
                    and largest(it.nu * it.point.c) <= 1e-6 * before
                    and it.point.c.max(initial=0.0) <= 1e-6 * before
                )
                if converged:
                    break
            if _violation(point) > 0.99 * before:
                if monitor.formulation.feasibility(point) <= monitor.lenient_tolerance and not point.undefined():
                    return None
                return INFEASIBLE if converged else STUCK
            pull /= 100

    def _start(self, problem: Problem, warm: Result | None) -> tuple[Formulation, Iterate, float]:
        variables = problem.variables
        interior = self.barrier.floor(self.barrier.start(self.initial_mu, np.ones(1))) >= 0
        inside = variables.keep_inside | bool(interior and K["tied"])
        x, push = (variables.start, K["push"]) if warm is None else (warm.x, K["wpush"])
        formulation = Formulation(checked(problem), x, inside, push)
        point = formulation.first
        if name := point.undefined():
            raise InputError(f"{name} is NaN or infinite at the start; give a start at which it is defined")
        if warm is None:
            mu = self.initial_mu
            iterate = cold_iterate(point, mu, self.linear_solver)
        else:
            lam, nu = formulation.scaled_multipliers(warm.multipliers)
            kept = Iterate(point, np.maximum(-point.c, 0.0), lam, nu)
            error = max(largest(point.g), largest(kept.slack_residual), largest(kept.lagrangian_gradient))
            mu = max(self.tolerance * formulation.objective_scale / 10, min(K["wmu"] * error, K["wmax"]))
            iterate = warm_iterate(point, lam, nu, mu)
        if name := iterate.undefined():
            raise InputError(f"{name} is NaN or infinite at the start; give a start at which it is defined")
        return formulation, iterate, mu


def _violation(point: Point) -> float:
    return float(np.hypot(np.linalg.norm(point.g), np.linalg.norm(np.maximum(point.c, 0.0))))
