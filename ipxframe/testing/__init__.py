"""One conformance check for each of the five interfaces and for parts, and the hypothesis strategies behind them.

Call a check on an instance of your class. It returns None, or raises `ConformanceError` with the rule that is broken.
It needs hypothesis, which the extra `testing` installs.
"""

from ipxframe.testing.barrier import check_barrier
from ipxframe.testing.corrector import check_corrector
from ipxframe.testing.generators import KktCase, discrete_sets, kkt_cases, planted_problems
from ipxframe.testing.part import check_part
from ipxframe.testing.penalty import check_penalty
from ipxframe.testing.planted import PlantedProblem
from ipxframe.testing.problem import check_problem
from ipxframe.testing.rules import ConformanceError
from ipxframe.testing.step_rule import check_step_rule

__all__ = [
    "ConformanceError",
    "KktCase",
    "PlantedProblem",
    "check_barrier",
    "check_corrector",
    "check_part",
    "check_penalty",
    "check_problem",
    "check_step_rule",
    "discrete_sets",
    "kkt_cases",
    "planted_problems",
]
