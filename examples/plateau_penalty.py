"""A penalty of your own. Try: ipxframe solve ieee30 --search penalty --penalty examples/plateau_penalty.py:Plateau"""

import numpy as np

from ipxframe import DiscretePenalty, DiscreteSets, Vector


class Plateau(DiscretePenalty):
    """2u²/(1 + u²) with u = 4t(1 − t), where t runs from 0 to 1 between neighbours: narrow wells and flat tops."""

    def evaluate(self, values: Vector, sets: DiscreteSets) -> tuple[Vector, Vector, Vector]:
        below, above = sets.interval(values)
        width = np.where(above > below, above - below, 1.0)
        t = (values - below) / width
        u, du, ddu = 4 * t * (1 - t), (4 - 8 * t) / width, -8 / width**2
        slope, curvature = 4 * u / (1 + u**2) ** 2, (4 - 12 * u**2) / (1 + u**2) ** 3
        return 2 * u**2 / (1 + u**2), slope * du, curvature * du**2 + slope * ddu
