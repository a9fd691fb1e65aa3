"""Feasibility restoration: the method itself, run on the elastic relaxation."""

from collections.abc import Callable, Iterator

import numpy as np

from ipxframe.core.arrays import largest
from ipxframe.core.engine.formulation import pushed_inside
from ipxframe.core.engine.iterate import Iterate, Model, Point
from ipxframe.core.engine.line import Advance
from ipxframe.core.engine.monitor import INFEASIBLE, STUCK, Monitor, Verdict
from ipxframe.core.engine.sizes import hessian_diagonal
from ipxframe.core.engine.start import centred_iterate
from ipxframe.core.reformulations.elastic import Elastic

Steps = Callable[[Iterate, float, float], Iterator[Advance]]

# These five are relative to the violation at the centre, where that is below 1.
_FIRST_MU, _LEAST_MU = 1e-2, 1e-9
_FIRST_PULL = 1e-4
# The steps that gave out may have left a variable on its bound, where the barrier admits no step.
_PUSH = 1e-5
_STATIONARY = 1e-6
# In very large units a slope never vanishes. It is noise if its curvature leaves this share of the violation to gain.
_NO_DESCENT = 1e-24
_ROUND_ITERATIONS = 100
# A round that leaves this share of the violation has found nothing.
_NO_GAIN = 0.99
_FAILED_ROUNDS = 3


def restore(point: Point, goal: float, steps: Steps, monitor: Monitor) -> Point | Verdict:
    """A point whose violation is down to `goal` or within the tolerance, or the reason why there is none.

    Each round is centred on the best point so far. Its pull weakens after a round that converges, so that only a true
    minimum of the violation is called infeasible, and stiffens after one that does not.
    """
    model, n, pull, failures = point.model, len(point.x), _FIRST_PULL, 0
    while True:
        before, converged = point.violation, False
        size = min(1.0, before)
        elastic = Elastic(model.problem, point.x, pull * size)
        variables, inside = elastic.variables, np.pad(model.inside, (0, len(elastic.variables) - n))
        first = Model(elastic, inside).point(pushed_inside(variables.start, variables, inside, _PUSH * size))
        run = steps(centred_iterate(first, _FIRST_MU * size), _FIRST_MU * size, _LEAST_MU * size)
        for _, taken in zip(range(_ROUND_ITERATIONS), run, strict=False):
            reached = model.point(taken.iterate.point.x[:n])
            if not reached.undefined():
                if verdict := monitor.judge_restoring(taken, reached):
                    return verdict
                if reached.violation <= goal or monitor.formulation.feasibility(reached) <= monitor.tolerance:
                    return reached
                point = min(point, reached, key=lambda candidate: candidate.violation)
            if converged := _is_stationary(taken.iterate, before):
                break
        gained = point.violation < _NO_GAIN * before
        failures += not converged
        if not gained and monitor.nearly_feasible(point):
            return point
        if not gained and (converged or failures >= _FAILED_ROUNDS):
            monitor.move_to(point)
            return INFEASIBLE if converged else STUCK
        pull = pull / 100 if converged else max(_FIRST_PULL, pull) * 100


def _is_stationary(iterate: Iterate, violation: float) -> bool:
    point, noise = iterate.point, np.sqrt(_NO_DESCENT * violation * np.maximum(hessian_diagonal(iterate), 0.0))
    return bool((np.abs(iterate.lagrangian_gradient) <= np.maximum(_STATIONARY, noise)).all()) and (
        max(point.violation, largest(iterate.nu * point.c)) <= _STATIONARY * violation
    )
