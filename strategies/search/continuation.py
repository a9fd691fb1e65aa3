"""Penalty continuation: the paper's outer loop."""

import itertools

import attrs
import numpy as np
from attrs.validators import ge, gt, lt, optional

from ipxframe.core.arrays import Vector, largest
from ipxframe.core.discrete.sets import DiscreteSets
from ipxframe.core.discrete.state import SearchState
from ipxframe.core.fields import LATER_FIELD
from ipxframe.core.interfaces.penalty import DiscretePenalty
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.core.result import Result, Status
from ipxframe.strategies.search.local import SETTLING_ITERATIONS

# Fixing the variables takes a longer step than a round does.
_ROUNDS_PER_SETTLING = 4
_FAILED_ROUNDS = 3
# A free variable's distance falls as 1/γ. A blocked one keeps this share of it while γ grows by the second factor.
_STALLED, _WAIT = 0.8, 2.5
# A distance below this many steps is rounding.
_TOUCHING = 1e-6
# This share of a negative curvature counts as positive. Less lets a variable in a flat valley leap over its neighbours.
_MIRRORED = 0.1


@attrs.frozen(kw_only=True)
class PenaltyContinuation(DiscreteSearch):
    """Raises the penalty weight γ until the variables reach allowed values, then fixes them exactly and solves again.

    A variable that the constraints keep from its nearest value is sent to its other neighbour, unless `spread` is set.

    Attributes:
        initial_weight, growth, precision: γ, κ and ε₂ of the paper's Table 1. The rounds end when every variable is
            within `precision` of an allowed value.
        largest_weight: they also end when γ has reached this.
        spread: they also end when the root mean square of those distances, counted in steps, is below this.
        from_relaxed: start from the relaxed optimum, not from the problem's own start as the paper does.
        round_tolerance, round_iterations: make each round cheaper than a full solve. An unfinished round hands on its
            last point.
        round_first: first try the nearest setting to the relaxed optimum, and keep it if the rounds find no better.
        convexified: give Newton's method no negative curvature of the penalty. The rounds then need no inertia
            correction, which slows all variables down, but commit each variable to a side sooner.
    """

    initial_weight: float = attrs.field(default=1e-5, validator=gt(0))
    growth: float = attrs.field(default=1.3, validator=gt(1))
    precision: float = attrs.field(default=1e-4, validator=gt(0))
    largest_weight: float = attrs.field(default=1e6, validator=[gt(0), lt(np.inf)])
    spread: float = attrs.field(default=0.0, validator=ge(0))
    from_relaxed: bool = True
    round_tolerance: float = attrs.field(default=0.0, validator=ge(0))
    round_iterations: int | None = attrs.field(default=None, validator=optional(gt(0)))
    round_first: bool = attrs.field(default=False, metadata=LATER_FIELD)
    convexified: bool = attrs.field(default=False, metadata=LATER_FIELD)

    def explore(self, state: SearchState) -> None:
        if self.from_relaxed and state.is_hopeless():
            return
        most = self.round_iterations and max(_ROUNDS_PER_SETTLING * self.round_iterations, SETTLING_ITERATIONS)
        if self.round_first and (relaxed := state.relaxed()).solved:
            state.settle(state.choices.rounded(state.values(relaxed)), relaxed, max_iterations=most)
        if last := self._last_round(state):
            state.settle(state.choices.rounded(state.values(last)), last, max_iterations=most)

    def _last_round(self, state: SearchState) -> Result | None:
        """None if no round succeeded. One that fails is passed over, and any bound that it tried is taken back."""
        start, last = state.relaxed() if self.from_relaxed else state.warm_start, None
        bounds = tried = np.array([state.sets.lowest, state.sets.highest])
        watch, failures = _BlockWatch(state), 0
        for count in itertools.count():
            weight = min(self.initial_weight * self.growth**count, self.largest_weight * self.growth)
            result = state.solve(
                state.within(*tried),
                last or start,
                penalty_weight=weight,
                penalty=_Convexified(state.engine.penalty) if self.convexified else None,
                tolerance=self.round_tolerance,
                max_iterations=self.round_iterations,
            )
            if result.solved or (self.round_iterations and result.status is Status.ITERATION_LIMIT):
                last, bounds, failures = result, tried, 0
                if self._has_arrived(state, last):
                    break
            elif last is None or (failures := failures + (tried is bounds)) > _FAILED_ROUNDS:
                break
            tried = bounds if self.spread else watch.freeing(bounds, last, weight, weight >= self.largest_weight)
            if tried is bounds and weight >= self.largest_weight:
                break
        return last

    def _has_arrived(self, state: SearchState, result: Result) -> bool:
        values = state.values(result)
        distances = np.abs(values - state.sets.nearest(values))
        spread = np.sqrt(np.mean((distances / state.choices.spacing) ** 2))
        return bool(distances.max() <= self.precision or spread < self.spread)


@attrs.frozen
class _Convexified(DiscretePenalty):
    inner: DiscretePenalty

    def evaluate(self, values: Vector, sets: DiscreteSets) -> tuple[Vector, Vector, Vector]:
        value, slope, curvature = self.inner.evaluate(values, sets)
        return value, slope, np.maximum(curvature, -_MIRRORED * curvature)


class _BlockWatch:
    """Finds a variable that the constraints keep from its nearest value, which no weight can overcome."""

    def __init__(self, state: SearchState) -> None:
        self._state = state
        self._earlier: list[tuple[float, Vector]] = []
        self._tried: set[tuple[int, float]] = set()

    def freeing(self, bounds: Vector, result: Result, weight: float, is_last: bool) -> Vector:
        """Bounds that send the most blocked variable to its other neighbour, or `bounds` itself if none is blocked."""
        state, values = self._state, self._state.values(result)
        nearest, (below, above) = state.sets.nearest(values), state.sets.interval(values)
        distances = np.abs(values - nearest) / np.where(below < above, above - below, np.inf)
        before = next((old for at, old in reversed(self._earlier) if at * _WAIT <= weight), None)
        self._earlier.append((weight, distances))
        pull = weight * distances / state.choices.spacing
        is_blocked = distances > _TOUCHING
        if not is_last:
            if before is None or not (is_blocked := is_blocked & (distances > _STALLED * before)).any():
                return bounds
            is_blocked &= pull > largest(state.problem.gradient(result.x))
        for k in np.flatnonzero(is_blocked)[np.argsort(-distances[is_blocked], kind="stable")].tolist():
            side = int(nearest[k] == above[k])
            other = (above, below)[side][k]
            if (k, other) not in self._tried and bounds[0, k] <= other <= bounds[1, k]:
                self._tried.add((k, other))
                freed = bounds.copy()
                freed[side, k] = other
                return freed
        return bounds
