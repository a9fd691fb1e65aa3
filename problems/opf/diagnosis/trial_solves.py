"""The further solves that a diagnosis makes, all within the time that is left."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.result import Callback, Iteration
from ipxframe.problems.opf.answer import tables as findings
from ipxframe.problems.opf.answer.rows import Advice, Limit
from ipxframe.problems.opf.answer.solving import enforced_margins, solve_opf
from ipxframe.problems.opf.diagnosis.least_violation import LeastViolation
from ipxframe.problems.opf.flow.power_flow import operation_at
from ipxframe.problems.opf.model.problem import ReactiveOpf

# The barrier leaves traces of violation, up to this many pu, on limits that only just hold.
_TRACE = 5e-5
# The default solver has a feasible setting well within this many iterations, unless the limits are still too tight.
_PATIENCE = 400


@attrs.frozen(eq=False, kw_only=True)
class Nearest:
    """The point of least violation. `size` is the priced sum of the violations."""

    x: Vector
    size: float
    violations: tuple[Limit, ...]
    conflicts: tuple[Limit, ...]


@attrs.define
class Trials:
    """`solver` is the user's. The `default` one looks for the cause, since the user's may be what failed.

    Once a time limit or Ctrl-C has `stopped` one trial, no other starts.
    """

    solver: Solver
    default: Solver
    time_left: Callable[[], float | None]
    callback: Callback | None
    stopped: bool = False

    def nearest(self, opf: ReactiveOpf, reactive_price: float = 1.0, settings: Vector | None = None) -> Nearest | None:
        """None when it was not found."""
        if self.stopped:
            return None
        problem = LeastViolation(opf, reactive_price, settings)
        result = self.default.engine.solve(problem, time_limit=self.time_left(), callback=self.callback)
        self.stopped = result.stopped
        if not result.solved:
            return None
        x, pressing = result.x[: opf.layout.size], problem.pressing(result.multipliers)
        margins = enforced_margins(opf, operation_at(opf.system, opf.state(x)))
        conflicts = [
            limit
            for kind in margins
            if kind.kind in pressing
            for limit in kind.records(pressing[kind.kind] & np.isfinite(kind.limit) & (kind.excess <= _TRACE))
        ]
        violations = findings.broken(margins, _TRACE) or findings.broken(margins)
        return Nearest(x=x, size=result.objective, violations=violations, conflicts=tuple(conflicts))

    def tested(self, opf: ReactiveOpf, advice: Advice) -> Advice:
        """The advice with the losses that following it gives, if it gives any."""
        if self.stopped:
            return advice
        changes = dict(advice.options)
        solver = self.default if changes.pop("solver", None) else self.solver
        problem = ReactiveOpf(opf.system.network, attrs.evolve(opf.options, **changes))
        left = _PATIENCE if solver == self.default else math.inf

        def counting(row: Iteration, x: Vector) -> bool:
            nonlocal left
            if self.callback is not None and self.callback(row, x):
                return True
            left -= 1
            return left < 0

        answer = solve_opf(problem, solver, self.time_left(), counting)
        self.stopped = answer.stopped and left >= 0
        return advice._replace(losses_mw=answer.losses_mw)
