"""Nonlinear optimisation with discrete variables, and the reactive optimal power flow.

Each name loads on first use, so importing the package costs nothing.
"""

import importlib
import os
from typing import TYPE_CHECKING

# In a checkout, `strategies/` and `problems/` lie beside this package instead of inside it.
_checkout = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
if not os.path.isdir(os.path.join(__path__[0], "strategies")):
    __path__.append(_checkout)

__all__ = [
    "Answer",
    "BarrierFunction",
    "BarrierState",
    "Constraint",
    "DiscretePenalty",
    "DiscreteSearch",
    "DiscreteSets",
    "Engine",
    "FunctionProblem",
    "Inertia",
    "InertiaCorrector",
    "InputError",
    "Iteration",
    "Line",
    "Mismatch",
    "Moves",
    "Multipliers",
    "Pattern",
    "Problem",
    "Progress",
    "Residuals",
    "Result",
    "SearchState",
    "Shift",
    "ShiftMemory",
    "Solver",
    "Sparse",
    "Status",
    "Step",
    "StepRule",
    "Trial",
    "Variables",
    "Vector",
    "check_derivatives",
    "minimize",
    "preset",
    "read_case",
    "scipy_method",
    "solve_case",
]

if TYPE_CHECKING:
    from ipxframe.core.arrays import Vector
    from ipxframe.core.barrier import BarrierFunction, BarrierState, Progress
    from ipxframe.core.engine import Engine
    from ipxframe.core.errors import InputError
    from ipxframe.core.inertia import InertiaCorrector, Shift, ShiftMemory
    from ipxframe.core.moves import Moves
    from ipxframe.core.penalty import DiscretePenalty
    from ipxframe.core.problem import Problem, Variables
    from ipxframe.core.result import Inertia, Iteration, Multipliers, Residuals, Result, Status
    from ipxframe.core.search import DiscreteSearch, SearchState, Solver
    from ipxframe.core.sets import DiscreteSets
    from ipxframe.core.sparse import Pattern, Sparse
    from ipxframe.core.step import Line, Step, StepRule, Trial
    from ipxframe.derivatives import Mismatch, check_derivatives
    from ipxframe.grid import Answer, solve_case
    from ipxframe.plain import minimize
    from ipxframe.presets import preset
    from ipxframe.problems.functions import Constraint, FunctionProblem
    from ipxframe.problems.opf.files import read_case
    from ipxframe.scipy_interface import scipy_method
else:
    _NAMES_BY_MODULE = {
        "core.arrays": ["Vector"],
        "core.barrier": ["BarrierFunction", "BarrierState", "Progress"],
        "core.engine": ["Engine"],
        "core.errors": ["InputError"],
        "core.inertia": ["InertiaCorrector", "Shift", "ShiftMemory"],
        "core.moves": ["Moves"],
        "core.penalty": ["DiscretePenalty"],
        "core.problem": ["Problem", "Variables"],
        "core.result": ["Inertia", "Iteration", "Multipliers", "Residuals", "Result", "Status"],
        "core.search": ["DiscreteSearch", "SearchState", "Solver"],
        "core.sets": ["DiscreteSets"],
        "core.sparse": ["Pattern", "Sparse"],
        "core.step": ["Line", "Step", "StepRule", "Trial"],
        "derivatives": ["Mismatch", "check_derivatives"],
        "grid": ["Answer", "solve_case"],
        "plain": ["minimize"],
        "presets": ["preset"],
        "problems.functions": ["Constraint", "FunctionProblem"],
        "problems.opf.files": ["read_case"],
        "scipy_interface": ["scipy_method"],
    }

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
