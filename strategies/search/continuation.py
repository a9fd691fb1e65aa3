"""Penalty continuation: the paper's outer loop."""

import attrs
import numpy as np
from attrs.validators import gt

from ipxframe.core.search import DiscreteSearch, SearchState


@attrs.frozen(kw_only=True)
class PenaltyContinuation(DiscreteSearch):
    """Multiplies the penalty weight γ by `growth` until every variable is within `precision` of an allowed value.

    It then fixes them exactly and solves again. The first solve starts from the relaxed optimum if `from_relaxed` is
    set, and from the problem's own start if not. The defaults are γ, κ and ε₂ of the paper's Table 1.
    """

    initial_weight: float = attrs.field(default=1e-5, validator=gt(0))
    growth: float = attrs.field(default=1.3, validator=gt(1))
    precision: float = attrs.field(default=1e-4, validator=gt(0))
    from_relaxed: bool = True
    max_rounds: int = attrs.field(default=200, validator=gt(0))

    def explore(self, state: SearchState) -> None:
        result = state.relaxed() if self.from_relaxed else state.warm_start
        if self.from_relaxed and not state.relaxed().solved:
            return
        for count in range(self.max_rounds):
            result = state.solve(state.problem, result, penalty_weight=self.initial_weight * self.growth**count)
            if not result.solved:
                return
            values = state.values(result)
            if np.abs(values - state.sets.nearest(values)).max() <= self.precision:
                break
        state.settle(state.sets.nearest_position(values), result)
