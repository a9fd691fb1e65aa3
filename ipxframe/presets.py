"""Ready solvers. Each is plain composition, so any part can be replaced."""

from typing import Any

import attrs

from ipxframe.core.discrete.solver import Solver
from ipxframe.core.engine import Engine
from ipxframe.core.errors import InputError
from ipxframe.core.interfaces.barrier import BarrierFunction
from ipxframe.core.interfaces.inertia import InertiaCorrector
from ipxframe.core.interfaces.penalty import DiscretePenalty
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.core.interfaces.step import StepRule
from ipxframe.names import resolve
from ipxframe.strategies.barriers import LogBarrier, ModifiedBarrier
from ipxframe.strategies.correctors import GeometricCorrection, WachterBiegler
from ipxframe.strategies.penalties import SinusoidalPenalty
from ipxframe.strategies.search import AutomaticSearch, PenaltyContinuation
from ipxframe.strategies.step_rules import FilterLineSearch, FractionToBoundary

_PRESETS = {
    "default": Solver(
        engine=Engine(
            barrier=LogBarrier(), penalty=SinusoidalPenalty(), corrector=WachterBiegler(), step_rule=FilterLineSearch()
        ),
        search=AutomaticSearch(),
    ),
    # The paper's Table 1, with γ in per unit. Its ε₁ = 1e-3 is too loose to vouch for a power flow, so the Engine
    # keeps its own tolerance, and only the rounds are looser.
    "paper": Solver(
        engine=Engine(
            barrier=ModifiedBarrier(reduction=0.25),
            penalty=SinusoidalPenalty(),
            corrector=GeometricCorrection(initial=0.01, growth=1.5),
            step_rule=FractionToBoundary(),
            initial_mu=0.005,
        ),
        search=PenaltyContinuation(
            initial_weight=1e-5,
            growth=1.3,
            precision=1e-4,
            from_relaxed=False,
            round_tolerance=1e-6,
            round_iterations=60,
            round_first=True,
        ),
    ),
}


def preset(
    name: str = "default",
    *,
    barrier: BarrierFunction | str | None = None,
    penalty: DiscretePenalty | str | None = None,
    inertia: InertiaCorrector | str | None = None,
    step: StepRule[Any] | str | None = None,
    search: DiscreteSearch | str | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
) -> Solver:
    """The solver `default` or `paper`, with the given parts replaced.

    A part is an instance, a shipped name, `module:Class`, `file.py:Class`, or the name of an entry point.
    `tolerance` and `max_iterations` replace the Engine's.
    """
    if name not in _PRESETS:
        raise InputError(f"unknown preset {name!r}; choose {', '.join(_PRESETS)}")
    solver = _PRESETS[name]

    def chosen(kind: str, given: object, present: object) -> Any:
        return present if given is None else resolve(kind, given)

    engine = attrs.evolve(
        solver.engine,
        barrier=chosen("barrier", barrier, solver.engine.barrier),
        penalty=chosen("penalty", penalty, solver.engine.penalty),
        corrector=chosen("inertia", inertia, solver.engine.corrector),
        step_rule=chosen("step", step, solver.engine.step_rule),
        tolerance=solver.engine.tolerance if tolerance is None else tolerance,
        max_iterations=solver.engine.max_iterations if max_iterations is None else max_iterations,
    )
    return Solver(engine=engine, search=chosen("search", search, solver.search))
