"""Directions of negative curvature, which lead away from a saddle where the gradient alone would not."""

from collections.abc import Callable

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.engine.kkt import KktFactors

# A curvature must be below minus this share of what the factors put in its place, to be told from rounding.
_LEAST_SHARE = 0.01


def downward_force(
    factors: KktFactors,
    shape: tuple[int, int],
    surplus: Callable[[Vector], Vector] | None = None,
    steps: int = 10,
    share: float = _LEAST_SHARE,
) -> Vector | None:
    """A right side for the variables' rows whose solution curves downward, or None if none is found.

    `shape` counts the variables and all rows. On the constraints' null space the factors invert M = W + D, where W is
    the true Hessian and D their `surplus`, by default the shift. So an eigenvalue of M⁻¹D above 1 belongs to a negative
    one of W. Arnoldi steps find the largest.
    """
    variables, size = shape
    surplus = surplus or (lambda step: factors.primal_shift * step)

    def inverse(force: Vector) -> Vector:
        return factors.factorisation.solve_many(np.pad(force, (0, size - variables))[None])[0, :variables]

    # Any fixed vector with no symmetry will do.
    vector = inverse(np.cos(np.arange(variables, dtype=np.float64) ** 2))
    basis, forces, images = np.zeros((3, 0, variables))
    for _ in range(steps):
        before = np.linalg.norm(vector)
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        length = np.linalg.norm(vector)
        if not 1e-6 * before < length < np.inf or not np.isfinite(force := surplus(vector / length)).all():
            break
        basis, forces = np.vstack([basis, vector / length]), np.vstack([forces, force])
        vector = inverse(force)
        images = np.vstack([images, vector])
    if not len(basis) or not np.isfinite(images).all():
        return None
    values, vectors = np.linalg.eig(basis @ images.T)
    top = values.real.argmax()
    return np.asarray(vectors[:, top].real @ forces) if values[top].real > 1 + share else None
