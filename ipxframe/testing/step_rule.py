"""The conformance check of a `StepRule`."""

from typing import Any

import attrs
import numpy as np

from ipxframe.core.interfaces.step import Line, Step, StepRule
from ipxframe.presets import preset
from ipxframe.problems.functions.problem import FunctionProblem
from ipxframe.testing.generators import planted_problems
from ipxframe.testing.planted import PlantedProblem
from ipxframe.testing.rules import for_all, require, require_solves


def check_step_rule(rule: StepRule[Any], *, examples: int = 25) -> None:
    """Its steps stay inside the boundary and where the problem is defined, they grow to full length, and it solves."""
    require(isinstance(rule, StepRule), f"{rule!r} must be an instance of a StepRule")
    engine = preset(step=_Watched(rule)).engine

    def check(problem: PlantedProblem) -> None:
        longest = max(row.primal_step for row in require_solves(engine, problem).history[-3:])
        require(longest >= 0.9, f"steps must tend to 1 near a solution, but the last are at most {longest:.3g}")

    for_all(planted_problems(), check, examples)
    # Newton's first step goes from 10 to −80.
    overshooting = FunctionProblem(lambda x: x[0] - np.log(x[0]) if x[0] > 0 else np.nan, [10.0])
    require(engine.solve(overshooting).solved, "it must back off from a point where the problem is not defined")


@attrs.frozen
class _Watched(StepRule[Any]):
    """Holds every answer of a rule to the contract."""

    rule: StepRule[Any]

    def start(self, violation: float) -> Any:
        return self.rule.start(violation)

    def forget(self, state: Any) -> Any:
        return self.rule.forget(state)

    def choose(self, line: Line, state: Any) -> tuple[Step | None, Any]:
        answer = self.rule.choose(line, state)
        well_formed = isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[0], Step | None)
        require(well_formed, "choose must return a Step or None, and the next state")
        if (step := answer[0]) is not None:
            require(type(step.trial) is type(line.trial(0.0)), "the trial must be one that the line gave")
            lengths, limits = (step.trial.length, step.dual_length), step.trial.line.longest(1 - 1e-12)
            for name, length, limit in zip(("primal", "dual"), lengths, limits, strict=True):
                rule = f"the {name} length must be positive and inside the boundary at {limit:g}, not {length:g}"
                require(0 < length <= limit, rule)
            require(np.isfinite(step.trial.merit), "the trial must have a finite merit")
        return answer
