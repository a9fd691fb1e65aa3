"""The conformance check of a `StepRule`."""

from typing import Any

import attrs
import numpy as np

from ipxframe.core.interfaces.step import Line, Step, StepRule, Trial
from ipxframe.presets import preset
from ipxframe.problems.functions.problem import FunctionProblem
from ipxframe.testing.generators import planted_problems
from ipxframe.testing.planted import PlantedProblem
from ipxframe.testing.rules import checking, for_all, require, require_solves, unchanged


def check_step_rule(rule: StepRule[Any], *, examples: int = 25) -> None:
    """Its steps stay inside the boundary and where the problem is defined, they grow to full length, it forgets old
    merits when told to, and it solves."""
    with checking(rule, StepRule):
        engine = preset(step=_Watched(rule)).engine

        def check(problem: PlantedProblem) -> None:
            longest = max(row.primal_step for row in require_solves(engine, problem).history[-3:])
            require(longest >= 0.9, f"steps must tend to 1 near a solution, but the last are at most {longest:.3g}")

        same, raised = (_length_after_forgetting(rule, merit) for merit in (-10.0, 1000.0))
        require(
            raised >= same / 2 or same <= 0,
            "forget must drop earlier merits, which a change of the barrier makes incomparable",
        )
        for_all(planted_problems(), check, examples)
        # Newton's first step goes from 10 to −80.
        overshooting = FunctionProblem(lambda x: x[0] - np.log(x[0]) if x[0] > 0 else np.nan, [10.0])
        require(engine.solve(overshooting).solved, "it must back off from a point where the problem is not defined")


def _length_after_forgetting(rule: StepRule[Any], merit: float) -> float:
    """Three good steps, then a change of the barrier that leads to this merit."""
    state = rule.start(1.0)
    for count in range(3):
        state = _answer(rule, _Downhill(0.5**count, -count), state)[1]
    step = _answer(rule, _Downhill(1.0, merit), rule.forget(state))[0]
    return step.trial.length if step else 0.0


def _answer(rule: StepRule[Any], line: Line, state: Any) -> tuple[Step | None, Any]:
    with unchanged("choose must return a new state, and not change the one that it is given", state):
        answer = rule.choose(line, state)
    well_formed = isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[0], Step | None)
    require(well_formed, "choose must return a Step or None, and the next state")
    return answer


@attrs.frozen
class _Downhill(Line):
    """A full step halves the violation, and lowers the merit by 1."""

    violation: float
    merit: float
    slope, mu, negligible = -1.0, 0.01, False

    @property
    def origin(self) -> Trial:
        return self.trial(0.0)

    def longest(self, fraction: float) -> tuple[float, float]:
        return 1.0, 1.0

    def trial(self, length: float) -> Trial:
        return Trial(self, length, self.violation * (1 - length / 2), self.merit - length)

    def corrected(self, trial: Trial) -> Line:
        return self


@attrs.frozen
class _Watched(StepRule[Any]):
    """Holds every answer of a rule to the contract."""

    rule: StepRule[Any]

    def start(self, violation: float) -> Any:
        return self.rule.start(violation)

    def forget(self, state: Any) -> Any:
        with unchanged("forget must return a new state, and not change the one that it is given", state):
            return self.rule.forget(state)

    def choose(self, line: Line, state: Any) -> tuple[Step | None, Any]:
        answer = _answer(self.rule, line, state)
        if (step := answer[0]) is not None:
            require(type(step.trial) is type(line.trial(0.0)), "the trial must be one that the line gave")
            lengths, limits = (step.trial.length, step.dual_length), step.trial.line.longest(1 - 1e-12)
            for name, length, limit in zip(("primal", "dual"), lengths, limits, strict=True):
                rule = f"the {name} length must be positive and inside the boundary at {limit:g}, not {length:g}"
                require(0 < length <= limit, rule)
            require(np.isfinite(step.trial.merit), "the trial must have a finite merit")
        return answer
