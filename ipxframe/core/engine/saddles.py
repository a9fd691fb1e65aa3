"""The last look at a point that meets the tolerance: is it a minimum of the problem's own functions?"""

import attrs
import numpy as np

from ipxframe.core.arrays import Vector, largest
from ipxframe.core.engine.curvature import downward_force
from ipxframe.core.engine.iterate import Point
from ipxframe.core.engine.newton import NewtonSystem

# With an approximate Hessian the factors know nothing of the true curvature, so the search for it is long: as
# many steps as the first number, but fewer as steps times variables pass the second, down to the third.
_THOROUGH_STEPS, _THOROUGH_WORK, _LEAST_STEPS = 120, 12_000, 5
# Long enough to rise above the noise of gradients that are differences themselves.
_DIFFERENCE = 1e-4
_TRIAL_SHARES = 0.25 ** np.arange(6)


def lower_point(system: NewtonSystem, least_gain: float) -> Point | None:
    """A point along a direction of negative curvature at which the Lagrangian really is lower, if there is one."""
    iterate = system.iterate
    point = iterate.point
    if point.model.problem.has_exact_hessian:
        force = downward_force(system.factors, system.shape)
    else:
        steps = max(_LEAST_STEPS, min(_THOROUGH_STEPS, _THOROUGH_WORK // len(point.x)))
        force = downward_force(system.factors, system.shape, lambda step: _surplus(system, step), steps, 0.0)
    if force is None:
        return None
    away, length = system.moderate(force)
    goal = iterate.lagrangian_at(point) - least_gain - 100 * np.spacing(abs(point.f))
    for share in _TRIAL_SHARES:
        trials = (point.model.point(point.x + side * share * length * away.dx) for side in (1, -1))
        for trial in trials:
            if iterate.lagrangian_at(trial) < goal and not attrs.evolve(iterate, point=trial).undefined():
                return trial
    return None


def _surplus(system: NewtonSystem, step: Vector) -> Vector:
    """What the factorised Hessian times the step has beyond the change that the step makes in the gradients."""
    iterate, x = system.iterate, system.iterate.point.x
    length = _DIFFERENCE / largest(step / np.maximum(1.0, np.abs(x)))
    moved = attrs.evolve(iterate, point=iterate.point.model.point(x + length * step))
    change = (moved.lagrangian_gradient - iterate.lagrangian_gradient) / length
    return iterate.hessian.symmetric_times(step) + system.factors.primal_shift * step - change
