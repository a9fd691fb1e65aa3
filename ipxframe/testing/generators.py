"""Hypothesis strategies for the things that the interfaces work on."""

import attrs
import numpy as np
from hypothesis import strategies as st

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.sets import DiscreteSets
from ipxframe.core.interfaces.inertia import Shift
from ipxframe.core.result import Inertia
from ipxframe.testing.planted import PlantedProblem

seeds = st.integers(0, 2**32 - 1)


@st.composite
def planted_problems(draw: st.DrawFn, *, max_variables: int = 8) -> PlantedProblem:
    """Constrained problems with a known optimum."""
    size = draw(st.integers(1, max_variables))
    return PlantedProblem(draw(seeds), size, draw(st.integers(0, size - 1)), draw(st.integers(0, size)))


@st.composite
def discrete_sets(draw: st.DrawFn, *, max_variables: int = 4) -> DiscreteSets:
    """Sets of 1 to 101 values, evenly spaced or not, with steps from 0.001 to 500."""
    allowed = []
    for _ in range(draw(st.integers(1, max_variables))):
        count, step = draw(st.sampled_from([2, 1, 3, 11, 33, 101])), draw(st.sampled_from([1.0, 0.02, 1e-3, 50.0]))
        gaps = np.random.default_rng(draw(seeds)).uniform(1, 10, count) if draw(st.booleans()) else np.ones(count)
        allowed.append(step * (np.cumsum(gaps) + draw(st.integers(-50, 50))))
    return DiscreteSets.of(range(len(allowed)), allowed)


@attrs.frozen(eq=False)
class KktCase:
    """The blocks of a reduced matrix [[`hessian`, `jacobian`ᵀ], [`jacobian`, 0]]."""

    hessian: Vector
    jacobian: Vector

    @property
    def wanted(self) -> Inertia:
        return Inertia(len(self.hessian), len(self.jacobian), 0)

    def matrix(self, shift: Shift) -> Vector:
        n, m, _ = self.wanted
        return np.block(
            [[self.hessian + shift.primal * np.eye(n), self.jacobian.T], [self.jacobian, -shift.dual * np.eye(m)]]
        )

    def inertia(self, shift: Shift) -> Inertia:
        """Counted from the eigenvalues."""
        eigenvalues = np.linalg.eigvalsh(self.matrix(shift))
        rounding = 10 * len(eigenvalues) * np.finfo(float).eps * np.abs(eigenvalues).max()
        positive, negative = int((eigenvalues > rounding).sum()), int((eigenvalues < -rounding).sum())
        return Inertia(positive, negative, len(eigenvalues) - positive - negative)


@st.composite
def kkt_cases(draw: st.DrawFn, *, max_variables: int = 8, singular: bool = False) -> KktCase:
    """Mostly indefinite Hessians. With `singular`, some also have a redundant equality or no curvature at all."""
    n = draw(st.integers(1, max_variables))
    m, random = draw(st.integers(0, n)), np.random.default_rng(draw(seeds))
    root, jacobian = random.normal(size=(n, n)), random.normal(size=(m, n))
    hessian = draw(st.sampled_from([1.0, 0.01, 100.0, 0.0] if singular else [1.0, 0.01, 100.0])) * (root + root.T)
    if singular and m > 1 and draw(st.booleans()):
        jacobian[-1] = 2 * jacobian[0]
    return KktCase(hessian, jacobian)
