"""A `Problem` from plain functions. Derivatives that are left out are approximated."""

from ipxframe.problems.constraints import Constraint
from ipxframe.problems.functions.problem import FunctionProblem

__all__ = ["Constraint", "FunctionProblem"]
