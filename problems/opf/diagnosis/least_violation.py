"""The reactive OPF with every limit made soft, to find what stands in the way of an answer."""

import attrs
import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.core.result import Multipliers
from ipxframe.problems.formulas import ModelProblem
from ipxframe.problems.opf.answer.limits import Margins
from ipxframe.problems.opf.model.problem import ReactiveOpf

# Among equal violations the OPF's own objective decides; at this slope it is too slight to buy a violation.
_OBJECTIVE_WEIGHT = 1e-4
# A limit presses when its multiplier is above this, or above less where reactive power is cheap.
_NOTICEABLE = 1e-2


class LeastViolation(ModelProblem):
    """Minimises the priced sum of all violations. A sum, unlike a sum of squares, lays the blame on few limits.

    The prices of limits in MVAr are multiplied by `reactive_price`. With `settings`, the discrete controls are fixed.
    """

    def __init__(self, opf: ReactiveOpf, reactive_price: float, settings: Vector | None = None) -> None:
        model, self._reactive_price = opf.statements.model, reactive_price
        start, lower, upper = model.start.copy(), model.lower.copy(), model.upper.copy()
        if settings is not None:
            start[[*model.allowed]] = lower[[*model.allowed]] = upper[[*model.allowed]] = settings
        prices = {
            limits.restriction: limits.prices * (reactive_price if limits.unit == "MVAr" else 1.0)
            for limits in opf.statements.limits
        }
        # A part's costs may be in any unit, so they count only as far as their slope allows.
        has_costs = any(cost.added for cost in opf.statements.costs)
        slope = np.abs(opf.gradient(opf.variables.start)).max() if has_costs else 1.0
        objective = _OBJECTIVE_WEIGHT / np.fmax(1.0, slope) * model.objective
        soft = attrs.evolve(model, start=start, lower=lower, upper=upper, allowed={}, objective=objective)
        super().__init__(soft, prices)

    def presses(self, margins: Margins, multipliers: Multipliers) -> Mask:
        """The limits whose widening would lessen the violation noticeably."""
        forces = self.forces(margins.limits.restriction, multipliers)[int(margins.side == "upper")]
        return np.asarray(forces > _NOTICEABLE * min(1.0, self._reactive_price))
