"""Directions of negative curvature, which lead away from a saddle where the gradient alone would not."""

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.engine.kkt import KktFactors

_LANCZOS_STEPS = 10
# A curvature must be below minus this share of the shift to be told from rounding.
_LEAST_SHARE = 0.01


def downward_force(factors: KktFactors, variables: int, size: int) -> Vector | None:
    """A right side for the variables' rows whose solution curves downward, or None if none is found.

    On the constraints' null space the factors apply (W + βI)⁻¹, so an eigenvalue above 1/β belongs to a negative one
    of the reduced Hessian W. A few Lanczos steps find the largest.
    """

    def inverse(force: Vector) -> Vector:
        return factors.factorisation.solve_many(np.pad(force, (0, size - variables))[None])[0, :variables]

    # Any fixed vector with no symmetry will do.
    vector = inverse(np.cos(np.arange(variables, dtype=np.float64) ** 2))
    basis, images = np.zeros((0, variables)), np.zeros((0, variables))
    for _ in range(_LANCZOS_STEPS):
        before = np.linalg.norm(vector)
        vector = vector - (basis @ vector) @ basis
        length = np.linalg.norm(vector)
        if not 1e-6 * before < length < np.inf:
            break
        basis = np.vstack([basis, vector / length])
        vector = inverse(basis[-1])
        images = np.vstack([images, vector])
    if not len(basis) or not np.isfinite(images).all():
        return None
    values, vectors = np.linalg.eigh(basis @ images.T)
    return vectors[:, -1] @ basis if values[-1] * factors.shift.primal > 1 + _LEAST_SHARE else None
