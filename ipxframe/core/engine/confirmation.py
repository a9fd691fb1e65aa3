"""Holds a verdict against the problem's own sizes, and solves on in units of those until it stands."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np

from ipxframe.core.engine.monitor import ABOVE_CUTOFF, UNBOUNDED, Monitor, Verdict
from ipxframe.core.engine.sizes import Floors, sizes_at, sizes_at_start
from ipxframe.core.reformulations.checked import SparseProblem
from ipxframe.core.reformulations.rescaled import Rescaled, Units
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.result import Result, Status

# One more run of the Engine, from a warm start or none, after so many iterations.
Run: TypeAlias = Callable[[Rescaled, Result | None, int], tuple[Result, Monitor] | None]

_ROUNDS, _FAILED_ROUNDS = 6, 2
# Shares of the problem's own sizes. Below the first a verdict stands. Below the second it also stands if the next
# round fails. That round starts warm from a feasible point whose objective may fall by no more than the third.
_SURE, _MILD, _NEAR = 1e-6, 1e-4, 1e-2
# An objective that tends to zero counts as at least the first share of its size at the start, or of 1 if that is less.
# Where no further round succeeds, it counts as the second.
_OF_START, _MILD_OF_START = 1e-9, 1e-4
# A row that has no slope at the solution counts as at least this share of its size at the start.
_OF_FIRST_ROW = 0.03
# A failure is blamed on the units if one of them is off by this factor.
_ODD = 2.0**10
# A variable this near to zero may be at a pole.
POLE = 1e-20
_RETRIED = (Status.INFEASIBLE, Status.NUMERICAL_FAILURE, Status.UNBOUNDED)

UNCONFIRMED = Verdict(
    Status.NUMERICAL_FAILURE,
    "The residuals are small only because of the units. Rescale the variables and functions to sizes near 1.",
)
RAN_AWAY = Verdict(
    Status.NUMERICAL_FAILURE, "The numbers have grown too large to go on. Narrow the bounds, or check the signs."
)


def confirmed(problem: SparseProblem, result: Result, monitor: Monitor, run: Run) -> Result:
    """`result` is what the `monitor` made of the first run."""
    formulation, sure = monitor.formulation, max(_SURE, monitor.lenient_tolerance)
    start = sizes_at_start(formulation)
    floors = Floors(_OF_START * start.objective, _OF_FIRST_ROW * start.rows)
    outer = Units(np.ones(len(result.x)), 1.0, np.ones(len(formulation.row_scales)))
    # What to answer if no later round is solved, and the objectives of the rounds that ended feasible.
    fallback, last_solved, values, failures = result, None, list[float](), 0
    for count in range(_ROUNDS):
        if not (result.solved or result.status in _RETRIED) or result.message == ABOVE_CUTOFF.message:
            break
        with np.errstate(all="ignore"):
            sizes = sizes_at(monitor.formulation, monitor.iterate, floors, outer, result.solved)
        is_mild, is_endless_way = sizes.breach <= max(_MILD, sure), _has_no_end(monitor, outer)
        change = abs(result.objective - last_solved.objective) if last_solved else np.inf
        if result.solved and (
            change <= sure * sizes.objective or max(sizes.breach, sizes.gain / sizes.objective) <= sure
        ):
            return result
        values += [result.objective] * is_mild
        if is_endless_way and is_endless(values):
            return _judged(result, UNBOUNDED)
        if result.solved:
            is_feasible = is_mild
            is_mild &= sizes.gain <= _MILD * max(sizes.objective, _MILD_OF_START * start.objective)
            fallback = result if is_mild else _judged(result, UNCONFIRMED)
            last_solved = result if is_feasible else _judged(result, UNCONFIRMED)
        else:
            if result.status is Status.UNBOUNDED:
                fallback = result if is_mild and is_endless_way else fallback if count else _judged(result, RAN_AWAY)
            elif is_mild and last_solved and change <= _MILD * _MILD_OF_START * start.objective:
                # It has come to the same value, and only failed to polish it.
                fallback = last_solved
            failures += not (is_mild and is_endless_way and result.status is Status.NUMERICAL_FAILURE)
            if fallback.solved or failures > _FAILED_ROUNDS or not _is_odd(sizes.units, outer):
                break
        outer, equalities = sizes.units, len(result.multipliers.equality)
        rescaled = Rescaled(Wrapper(problem, problem.variables.replace(start=result.x)), outer, equalities)
        is_near = is_mild or (sizes.breach <= _MILD and sizes.gain <= _NEAR * sizes.objective)
        warm_start = rescaled.reduced(result) if result.solved and is_near else None
        if (found := run(rescaled, warm_start, result.iterations)) is None:
            break
        before, (result, monitor) = result.history, found
        result = rescaled.restored(result)
        rows = (attrs.evolve(row, number=len(before) + row.number) for row in result.history)
        residuals = attrs.evolve(result.residuals, feasibility=_violation(rescaled, monitor))
        result = attrs.evolve(result, history=(*before, *rows), residuals=residuals)
    is_out_of_steps = result.status is Status.ITERATION_LIMIT and fallback.message == UNCONFIRMED.message
    if is_out_of_steps or (result.stopped and not fallback.solved):
        return result
    return attrs.evolve(fallback, history=result.history, stopped=result.stopped)


def is_endless(values: list[float]) -> bool:
    """Whether the objective has fallen three times in a row, each time by at least half as much as before."""
    falls = -np.diff(values[-4:])
    return len(falls) == 3 and falls[0] > 0 and bool((falls[1:] >= falls[:-1] / 2).all())


def _has_no_end(monitor: Monitor, outer: Units) -> bool:
    """Whether a variable that matters to the objective has no bound on its way down, or is at a pole."""
    point = monitor.iterate.point
    slopes, variables = point.derivatives.gradient, point.model.problem.variables
    is_free = np.isinf(np.where(slopes > 0, variables.lower, variables.upper)) | (
        np.abs(point.x * outer.variables) < POLE
    )
    terms = np.abs(slopes * point.x)
    return bool((is_free & (terms >= _MILD * terms.max())).any())


def _is_odd(units: Units, present: Units) -> bool:
    ratios = np.concatenate(
        [units.variables / present.variables, [units.objective / present.objective], units.rows / present.rows]
    )
    return bool(np.maximum(ratios, 1 / ratios).max() >= _ODD)


def _violation(rescaled: Rescaled, monitor: Monitor) -> float:
    point, units = monitor.iterate.point, rescaled.units
    broken = np.append(np.abs(point.g), point.c + point.model.margins)
    scales = np.append(units.rows / monitor.formulation.row_scales, units.variables[point.model.bounded])
    return float((broken * scales).max(initial=0.0))


def _judged(result: Result, verdict: Verdict) -> Result:
    return attrs.evolve(result, status=verdict.status, message=verdict.message)
