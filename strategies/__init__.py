"""The shipped barriers, penalties, inertia correctors and step rules. The discrete searches are in `search`."""

from ipxframe.strategies.barriers import ExtrapolatedBarrier, LogBarrier, ModifiedBarrier
from ipxframe.strategies.correctors import GeometricCorrection, NoCorrection, WachterBiegler
from ipxframe.strategies.penalties import PolynomialPenalty, SinusoidalPenalty
from ipxframe.strategies.step_rules import FilterLineSearch, FractionToBoundary

__all__ = [
    "ExtrapolatedBarrier",
    "FilterLineSearch",
    "FractionToBoundary",
    "GeometricCorrection",
    "LogBarrier",
    "ModifiedBarrier",
    "NoCorrection",
    "PolynomialPenalty",
    "SinusoidalPenalty",
    "WachterBiegler",
]
