"""What a dual proves, whatever the solver said of it.

For multipliers y in the cones, cost·x = y·forms(x) + residual·x. The first term is not negative but for the play of the
equalities, and the second is least at a corner of the box. So any y proves a bound, once it is moved into the cones.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.bound.program import EQUAL, NONNEGATIVE, Dual, Program, as_blocks, as_multipliers, stacked

_EPSILON = float(np.finfo(np.float64).eps)
# The roundings that a coefficient may have been through, and those for each row of a block whose eigenvalues are found.
_ROUNDINGS, _EIGENVALUE_ROUNDINGS = 100, 20
# Larger multipliers could overflow.
_HUGE = 1e100
# It keeps the least squares regular where a column is in no block. More would leave more of the residual.
_RIDGE = 1e-6


class Certificate(NamedTuple):
    """At every point of the program, the cost is at least `bound` plus any of the cones' terms of `dual`."""

    bound: float
    dual: Dual


def certified(program: Program, dual: Dual) -> Certificate:
    """The better of what the dual proves as it is, and with its residual moved into the blocks."""
    trials = dual, _polished(program, dual)
    return max((_checked(program, each) for each in trials), key=lambda each: each.bound)


def _checked(program: Program, dual: Dual) -> Certificate:
    dual = {order: _in_cones(program, order, np.where(np.abs(each) < _HUGE, each, 0.0)) for order, each in dual.items()}
    residual, gross, terms = _residual(program, dual), np.abs(program.cost), np.full(len(program.cost), _ROUNDINGS)
    for order, forms in program.cones.items():
        gross, terms = gross + np.abs(dual[order]) @ abs(forms), terms + np.bincount(forms.indices, None, len(terms))
    least = np.append(np.minimum(residual * program.low, residual * program.high), -np.abs(dual[EQUAL]) * program.play)
    rounding = _EPSILON * ((terms * gross) @ program.sizes + len(least) * np.abs(least).sum())
    # Twice, so that it also covers a sum of the terms that is formed from the certificate.
    bound = float(least.sum() - 2 * rounding)
    return Certificate(bound if np.isfinite(bound) else -np.inf, dual)


def _residual(program: Program, dual: Dual) -> Vector:
    return np.asarray(program.cost - sum(dual[order] @ forms for order, forms in program.cones.items()))


def _in_cones(program: Program, order: int, multipliers: Vector) -> Vector:
    """Each block is scaled by the largest diagonal that it can meet, so that it moves where that costs least."""
    if order <= NONNEGATIVE:
        return multipliers.clip(min=0) if order else multipliers
    largest = (abs(program.cones[order]) @ program.sizes).reshape(-1, order, order).diagonal(0, 1, 2)
    roots = np.sqrt(largest.clip(_EPSILON, 1 / _EPSILON))
    scale = roots[:, :, None] * roots[:, None, :]
    values, vectors = np.linalg.eigh(as_blocks(multipliers, order) * scale)
    values = values.clip(min=0)
    # A product of this form is semidefinite whatever the vectors are. The margin is more than its rounding can take.
    margin = _EIGENVALUE_ROUNDINGS * order * _EPSILON * values.sum(axis=1)[:, None, None] * np.eye(order)
    return as_multipliers(((vectors * values[:, None, :]) @ vectors.conj().mT + margin) / scale)


def _polished(program: Program, dual: Dual) -> Dual:
    """With the least change of the equalities' and the blocks' multipliers that leaves no residual.

    A residual is charged at the far end of a wide range, but a block mostly has the room to take it for nothing.
    """
    if not (orders := [order for order in dual if order > NONNEGATIVE]):
        return dual
    equal, blocks = program.cones[EQUAL][:, 1:], stacked(program.cones[order] for order in orders)[:, 1:]
    normal = blocks.T @ blocks + _RIDGE * scipy.sparse.eye_array(blocks.shape[1])
    # The equalities stay rows of their own: one over many pieces would fill the normal equations.
    system = scipy.sparse.block_array(
        [[normal, equal.T], [equal, -scipy.sparse.eye_array(equal.shape[0])]], format="csc"
    )
    try:
        factors = scipy.sparse.linalg.splu(system, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return dual
    found = factors.solve(np.append(_residual(program, dual)[1:], np.zeros(equal.shape[0])))
    step, of_equalities = np.split(found, [blocks.shape[1]])
    changed = {order: dual[order] + program.cones[order][:, 1:] @ step for order in orders}
    return dual | changed | {EQUAL: dual[EQUAL] + of_equalities}
