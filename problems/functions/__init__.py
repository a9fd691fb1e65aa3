"""A `Problem` from plain functions. Derivatives that are left out are approximated."""

from ipxframe.problems.functions.problem import Constraint, FunctionProblem

__all__ = ["Constraint", "FunctionProblem"]
