"""Penalty continuation: the paper's outer loop."""

import itertools

import attrs
import numpy as np
from attrs.validators import ge, gt, lt, optional

from ipxframe.core.discrete.state import SearchState
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.core.result import Result, Status

# Fixing the variables takes a longer step than a round does.
_ROUNDS_PER_SETTLING = 4


@attrs.frozen(kw_only=True)
class PenaltyContinuation(DiscreteSearch):
    """Raises the penalty weight γ until the variables reach allowed values, then fixes them exactly and solves again.

    Attributes:
        initial_weight, growth, precision: γ, κ and ε₂ of the paper's Table 1. The rounds end when every variable is
            within `precision` of an allowed value.
        largest_weight: they also end when γ has reached this.
        spread: they also end when the root mean square of those distances, counted in steps, is below this.
        from_relaxed: start from the relaxed optimum, not from the problem's own start as the paper does.
        round_tolerance, round_iterations: make each round cheaper than a full solve. An unfinished round hands on its
            last point.
    """

    initial_weight: float = attrs.field(default=1e-5, validator=gt(0))
    growth: float = attrs.field(default=1.3, validator=gt(1))
    precision: float = attrs.field(default=1e-4, validator=gt(0))
    largest_weight: float = attrs.field(default=1e6, validator=[gt(0), lt(np.inf)])
    spread: float = attrs.field(default=0.0, validator=ge(0))
    from_relaxed: bool = True
    round_tolerance: float = attrs.field(default=0.0, validator=ge(0))
    round_iterations: int | None = attrs.field(default=None, validator=optional(gt(0)))

    def explore(self, state: SearchState) -> None:
        if self.from_relaxed and state.is_hopeless():
            return
        start = state.relaxed() if self.from_relaxed else state.warm_start
        for count in itertools.count():
            weight = self.initial_weight * self.growth**count
            start = result = state.solve(
                state.problem,
                start,
                penalty_weight=weight,
                tolerance=self.round_tolerance,
                max_iterations=self.round_iterations,
            )
            if not result.solved and not (self.round_iterations and result.status is Status.ITERATION_LIMIT):
                return
            if weight >= self.largest_weight or self._has_arrived(state, result):
                break
        most = self.round_iterations and _ROUNDS_PER_SETTLING * self.round_iterations
        state.settle(state.choices.rounded(state.values(result)), result, max_iterations=most)

    def _has_arrived(self, state: SearchState, result: Result) -> bool:
        values = state.values(result)
        distances = np.abs(values - state.sets.nearest(values))
        spread = np.sqrt(np.mean((distances / state.choices.spacing) ** 2))
        return bool(distances.max() <= self.precision or spread < self.spread)
