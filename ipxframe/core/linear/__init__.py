"""Symmetric indefinite factorisations that report the inertia."""

from ipxframe.core.linear.automatic import AutomaticSolver, StaticSolver
from ipxframe.core.linear.dense import DenseSolver
from ipxframe.core.linear.interface import Analysis, Factorisation, LinearSolver, Structure
from ipxframe.core.linear.pivoting import PivotingSolver

__all__ = [
    "Analysis",
    "AutomaticSolver",
    "DenseSolver",
    "Factorisation",
    "LinearSolver",
    "PivotingSolver",
    "StaticSolver",
    "Structure",
]
