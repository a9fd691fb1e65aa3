"""Formulas over arrays, with exact sparse first and second derivatives. Nothing here knows of grids.

A `Formula` records what a user wrote. `algebra` brings it to a simple form, `derivatives` differentiates that once, and
`tape` turns all of it into a list of NumPy calls, so that an iteration computes only values.
"""

from ipxframe.problems.formulas.formula import Formula as Formula, Later as Later, as_formula as as_formula
from ipxframe.problems.formulas.model import Model as Model, Restriction as Restriction
from ipxframe.problems.formulas.problem import ModelProblem as ModelProblem
from ipxframe.problems.formulas.values import Values as Values
