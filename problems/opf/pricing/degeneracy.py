"""The multipliers that fit a solution when its active constraints are dependent, as twin limits are.

They then form a polyhedron, and an interior point method ends somewhere inside it. What a change really saves is the
least that any of them promises, which is found at a corner.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ipxframe.core.arrays import Mask, Vector
from ipxframe.core.engine.kkt import KktLayout
from ipxframe.core.interfaces.inertia import Shift
from ipxframe.core.interfaces.problem import Problem
from ipxframe.core.linear import AutomaticSolver
from ipxframe.core.reformulations.checked import checked
from ipxframe.core.sparse import Sparse, sum_by

# Gradients that cancel to within this, in per unit, are dependent. It lies between a solve's error and a weak line.
_DEPENDENT = 1e-7
# In a vector of unit size, less than the first is rounding. A probe that keeps the second is in the null space.
_NOISE, _KEPT = 1e-9, 1e-4
# A cluster with so many dependencies, or so many candidates for its corners, has its prices withheld to save time.
_PROBES, _MOST_CANDIDATES = 8, 15_000
# The size, in per unit, of the simplex that cuts off an unbounded polyhedron.
_FAR = 1e3
# Stiffer springs leave fewer suspects after each round, but cost the factorisation more digits.
_STIFF, _ROUNDS = 1e10, 3


class Corners(NamedTuple):
    """Each row is a change of the multipliers: to a corner of their polyhedron, or `far` out where it has no end."""

    near: Vector
    far: Vector


def suspect_rows(problem: Problem, x: Vector, is_free: Mask, is_active: Mask) -> Mask:
    """The active constraints that may be dependent: all, unless the Engine's own analysis can quickly tell.

    Stiff springs hold the variables that are not free. Forces on those pass wholly to the multipliers along each
    dependency, and hardly at all to the others, so a few rounds leave only the first.
    """
    problem, n = checked(problem), len(x)
    jg, jh = problem.equality_jacobian(x), problem.inequality_jacobian(x)
    m, hessian = jg.shape[0], problem.hessian(x, 0.0, np.zeros(jg.shape[0]), np.zeros(jh.shape[0]))
    sizes = 1 + sum_by(jg.pattern.columns, jg.values**2, n)
    springs, give = sizes * np.where(is_free, 1.0, _STIFF), np.where(is_active[m:], 1 / _STIFF, _STIFF**2)
    solver, discrete = AutomaticSolver(static_from=0), problem.variables.discrete.indices
    layout = KktLayout.shared(hessian.pattern, jg.pattern, jh.pattern, solver, discrete)
    factors = layout.assemble(hessian, jg, jh, springs, give).factorise(Shift())
    if factors.inertia != (n, m, 0):
        return is_active
    # Any fixed numbers with no structure will do.
    probe = np.cos(np.arange(len(is_active), dtype=np.float64) ** 2) * is_active
    for _ in range(_ROUNDS):
        forces = (jg.transposed_times(probe[:m]) + jh.transposed_times(probe[m:])) * ~is_free
        probe = factors.factorisation.solve(np.concatenate([forces, np.zeros(m), -give * probe[m:]]))[n:] * is_active
    return np.asarray(is_active & ~(np.abs(probe) <= _NOISE / 10))


def corners_of(
    rows: Sparse, is_free: Mask, multipliers: Vector, is_signed: Mask, sides: Vector, forces: Vector
) -> Corners:
    """`rows` are the gradients of the active constraints, and those that are `is_signed` are inequalities.

    `forces` is the gradient of the Lagrangian. It stays zero where a variable `is_free`, and keeps the sign of `sides`
    where one is at a bound.
    """
    probes, count = _null_probes(rows, is_free), rows.shape[0]
    if probes is None:
        return Corners(np.zeros((1, count)), np.zeros((0, count)))
    support = np.flatnonzero(np.abs(probes).max(axis=1) > _NOISE)
    gradients = rows.compressed()[support]
    cluster_of = connected_components(abs(gradients) @ abs(gradients).T, directed=False)[1]
    found = []
    for members in (np.flatnonzero(cluster_of == cluster) for cluster in range(cluster_of.max() + 1)):
        own = support[members]
        basis, sizes, _ = np.linalg.svd(probes[own], full_matrices=False)
        if (basis := basis[:, sizes > _KEPT]).size:
            slopes = np.vstack([basis[is_signed[own]], sides[:, None] * (gradients[members].T @ basis)])
            room = np.append(multipliers[own][is_signed[own]], sides * forces).clip(min=0)
            matters = np.abs(slopes).max(axis=1) > _DEPENDENT * 10
            found.append((own, [each @ basis.T for each in _vertices(slopes[matters], room[matters])]))
    # The clusters share no variable, so one row can hold a corner of each.
    near, far = (np.zeros((max((len(each[k]) for _, each in found), default=1 - k), count)) for k in (0, 1))
    for own, (of_near, of_far) in found:
        near[:, own] = np.resize(of_near, (len(near), len(own)))
        far[:, own] = np.resize(of_far if len(of_far) else of_near, (len(far), len(own)))
    return Corners(near, far)


def _null_probes(rows: Sparse, is_free: Mask) -> Vector | None:
    """Random combinations of the rows that vanish on the free variables, by inverse iteration, if there are any."""
    is_free = is_free & (np.bincount(rows.pattern.columns, minlength=len(is_free)) > 0)
    count, width, kept = rows.shape[0], int(is_free.sum()), is_free[rows.pattern.columns]
    row, column = width + rows.pattern.rows[kept], (is_free.cumsum() - 1)[rows.pattern.columns[kept]]
    diagonal, values = np.arange(width + count), rows.values[kept]
    entries = np.concatenate([values, values, np.where(diagonal < width, _DEPENDENT, -_DEPENDENT)])
    places = np.concatenate([row, column, diagonal]), np.concatenate([column, row, diagonal])
    if not count:
        return None
    factors: Any = splu(scipy.sparse.csc_matrix((entries, places)), relax=1, panel_size=1)

    def projected(probes: Vector) -> Vector:
        return np.asarray(-_DEPENDENT * factors.solve(np.vstack([np.zeros((width, probes.shape[1])), probes]))[width:])

    probes = np.random.default_rng(0).normal(size=(count, _PROBES))
    return projected(projected(probes)) if np.abs(projected(probes[:, :1])).max() > _KEPT else None


def _vertices(slopes: Vector, room: Vector) -> tuple[Vector, Vector]:
    """Those of the polyhedron `room` + `slopes`·t ≥ 0, or else t = 0; and those where a large simplex cuts it off."""
    count, size = slopes.shape
    simplex = np.vstack([np.eye(size), -np.ones(size)])
    if size == _PROBES or math.comb(count + size + 1, size) > _MOST_CANDIDATES:
        return np.zeros((1, size)), _FAR * simplex
    norms = np.linalg.norm(slopes, axis=1)
    normals, offsets = np.vstack([slopes / norms[:, None], simplex]), np.append(room / norms, np.full(size + 1, _FAR))
    faces = np.array([*itertools.combinations(range(len(offsets)), size)])
    faces = faces[np.abs(np.linalg.det(normals[faces])) > _NOISE]
    points = np.linalg.solve(normals[faces], -offsets[faces][..., None])[..., 0]
    fits = (points @ normals.T + offsets >= -_NOISE * (1 + np.abs(points).max(axis=1, keepdims=True))).all(axis=1)
    is_far = faces.max(axis=1) >= count
    near, far = (np.unique(points[fits & chosen].round(12), axis=0) for chosen in (~is_far, is_far))
    return near if len(near) else np.zeros((1, size)), far
