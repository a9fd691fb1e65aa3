"""The conformance check of a `BarrierFunction`."""

from functools import partial

import numpy as np
from hypothesis import strategies as st

from ipxframe.core.arrays import Vector
from ipxframe.core.interfaces.barrier import BarrierFunction, BarrierState, Progress
from ipxframe.presets import preset
from ipxframe.testing.generators import planted_problems, seeds
from ipxframe.testing.rules import evaluated, for_all, require, require_derivatives, require_each, require_solves

_SLACKS = 12


def check_barrier(barrier: BarrierFunction, *, examples: int = 25) -> None:
    """It falls and is convex on its domain, its derivatives are right, its updates hold the slacks, and it solves."""
    require(isinstance(barrier, BarrierFunction), f"{barrier!r} must be an instance of a BarrierFunction")
    for_all(st.tuples(st.sampled_from([0.1, 1.0, 1e-3, 1e-7]), seeds), lambda e: _check_states(barrier, *e), examples)
    for_all(planted_problems(), partial(require_solves, preset(barrier=barrier).engine), examples)


def _check_states(barrier: BarrierFunction, mu: float, seed: int) -> None:
    random = np.random.default_rng(seed)
    state = barrier.start(mu, 10 ** random.uniform(-3, 2, _SLACKS))
    for error in (mu * 1e3, 0.0, mu / 10):
        floor = _checked_floor(barrier, state)
        slacks = state.mu * 10 ** random.uniform(-2, 2, _SLACKS)
        if floor < 0:
            slacks[::3] = max(floor, -3 * state.mu) * random.uniform(0, 0.99, len(slacks[::3]))
        multipliers = -_checked_slope(barrier, state, slacks)
        progress = Progress(
            slacks=slacks, multipliers=multipliers, error=error, infeasibility=error, newton_share=1.0, least_mu=1e-9
        )
        state = barrier.update(state, progress)
        floors = np.full(_SLACKS, _checked_floor(barrier, state))
        require_each(slacks > floors, "an update must keep every slack above the floor", slacks, floor=floors)


def _checked_floor(barrier: BarrierFunction, state: BarrierState) -> float:
    require(isinstance(state, BarrierState), "start and update must return a BarrierState")
    require(0 < state.mu < np.inf and np.all(state.estimates > 0), f"μ and δ must stay positive, not {state}")
    floor = barrier.floor(state)
    require(floor <= 0, f"the floor must not be positive, but is {floor:g}")
    return floor


def _checked_slope(barrier: BarrierFunction, state: BarrierState, slacks: Vector) -> Vector:
    def curve(at: Vector) -> tuple[Vector, Vector, Vector]:
        return barrier.evaluate(at, state)

    _, slope, curvature = evaluated(curve, slacks)
    require_each(slope < 0, "the slope must be negative", slacks, slope=slope)
    require_each(curvature > 0, "the curvature must be positive", slacks, curvature=curvature)
    require_derivatives(curve, slacks, np.minimum(slacks - barrier.floor(state), np.abs(slacks) + state.mu))
    return slope
