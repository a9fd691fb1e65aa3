"""Sends home the discrete variables that gain nothing by being away."""

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.state import Candidate, SearchState
from ipxframe.strategies.search.cluster import Mover
from ipxframe.strategies.search.regions import regions_of

# It gets this many solves. Solves of one setting differ by this share of the objective.
# One return may use up at most the third number's part of what is left of that.
_RETURN_SOLVES, _SOLVE_NOISE, _NOISE_SHARES = 3, 5e-7, 4


def return_idle(state: SearchState, best: Candidate, mover: Mover, max_iterations: int) -> None:
    """The `mover` is at the best setting. Its model chooses, and a real solve has the last word."""
    choices = state.choices
    saved = choices.step_price(best.merit) * (choices.steps_to(best.positions) - choices.steps_to(choices.home))
    noise, slopes = _SOLVE_NOISE * abs(best.merit), mover.model.forces[: len(saved)].copy()
    _send_idle_home(state, mover, saved, noise)
    rows, warm_start = np.flatnonzero(mover.positions != best.positions), mover.model.predicted(best.result)
    for _ in range(_RETURN_SOLVES):
        positions = best.positions.copy()
        positions[rows] = choices.home[rows]
        found = state.settle(positions, warm_start, max_iterations=max_iterations, favour=noise)
        if found is state.best:
            return
        # The slopes at both ends of each way show which returns the model got wrong.
        forces = (found.result.multipliers.lower - found.result.multipliers.upper)[state.sets.indices]
        costs = ((slopes + forces) / 2 * (state.sets.at(positions) - state.values(best.result)) - saved)[rows]
        order = np.argsort(np.abs(costs), kind="stable")[:-1]
        rows, warm_start = rows[order[np.abs(costs[order]).cumsum() <= noise + saved[rows].sum()]], best.result


def _send_idle_home(state: SearchState, mover: Mover, saved: Vector, noise: float) -> None:
    """On the model: those whose return costs no more than it saves in steps, but for `noise` in all."""
    distances = mover.distances(mover.choices.home, np.arange(len(saved)))
    # The model sees some curvature even where there is none.
    enough = saved + mover.model.least_curvature * distances**2
    # By convexity, a return costs at least its slope times its distance.
    least_costs, spare = mover.model.forces[: len(saved)] * distances, noise
    for core, near in state.shared(regions_of):
        if len(rows := core[((distances != 0) & (least_costs <= saved + noise))[core]]):
            mover.model.focus(near)
            # Where the slope points home, it is mostly the curvature that holds a variable away.
            costs = least_costs[rows] + mover.model.curvatures(rows) * distances[rows] ** 2 / 2
            for row in rows[(least_costs[rows] >= -noise) | (costs <= enough[rows] + noise)].tolist():
                state.check_stop()
                spare -= max(0.0, mover.send_home(row, enough[row] + spare / _NOISE_SHARES) - enough[row])
