"""The power into both ends of every branch, with exact first and second derivatives.

With u = Vf/τ, w = Vt and δ = θf − θt − φ, each flow is linear in five terms: u², w², uw·cos δ, uw·sin δ and Vf².
So is any weighted sum of flows, and one pair of formulas gives the derivatives of them all.
Derivatives are taken in the branch's own variables δ, Vf, Vt and τ, in this order.
"""

from functools import cached_property

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.network.energised import State, System

DELTA, V_FROM, V_TO, RATIO = range(4)
# The entries of a branch's second derivative, in the order in which `Flows.curvatures` gives them.
LOWER_TRIANGLE = np.tril_indices(4)


class BranchModel:
    """`coefficients[term, flow, branch]`, for the flows Pf, Pt, Qf and Qt."""

    def __init__(self, system: System) -> None:
        branches, rows = system.network.branches, system.topology.branches
        self.from_bus, self.to_bus = system.topology.from_bus, system.topology.to_bus
        self.shift = np.radians(branches.shift_deg[rows])
        series = 1 / (branches.r_pu[rows] + 1j * branches.x_pu[rows])
        g, b, zero = series.real, series.imag, np.zeros(len(rows))
        self.g_series, self.g_half = g.copy(), branches.g_pu[rows] / 2
        self.g_from, self.g_to = branches.g_from_pu[rows], self.g_half + branches.g_to_pu[rows]
        charged = b + branches.b_pu[rows] / 2
        self.coefficients = np.array(
            [
                [g + self.g_half, zero, -charged, zero],
                [zero, g + self.g_to, zero, -charged - branches.b_to_pu[rows]],
                [-g, -g, b, b],
                [-b, b, -g, g],
                [self.g_from, zero, -branches.b_from_pu[rows], zero],
            ]
        )
        self.loss_coefficients = self.coefficients[:, 0] + self.coefficients[:, 1]


class Flows:
    """The branches at one operating point. Each quantity is computed once, when first asked for."""

    def __init__(self, model: BranchModel, state: State) -> None:
        self._model, self._ratio = model, state.ratio
        self._vf, self._vt = state.vm[model.from_bus], state.vm[model.to_bus]
        self._u = self._vf / state.ratio
        self._delta = state.va[model.from_bus] - state.va[model.to_bus] - model.shift
        product = self._u * self._vt
        self._cos, self._sin = product * np.cos(self._delta), product * np.sin(self._delta)

    @cached_property
    def values(self) -> Vector:
        """Pf, Pt, Qf and Qt of each branch."""
        terms = np.array([self._u**2, self._vt**2, self._cos, self._sin, self._vf**2])
        values: Vector = np.einsum("tfb,tb->fb", self._model.coefficients, terms)
        return values

    @cached_property
    def losses(self) -> float:
        """ΣPf + Pt, in a form that does not cancel: a line search must see changes of 1e-12."""
        model, u, w = self._model, self._u, self._vt
        squared_drop = (u - w) ** 2 + 4 * u * w * np.sin(self._delta / 2) ** 2
        to_ground = model.g_half @ u**2 + model.g_from @ self._vf**2 + model.g_to @ w**2
        return float(model.g_series @ squared_drop + to_ground)

    @cached_property
    def slopes(self) -> Vector:
        """The first derivatives, as [variable, flow, branch]."""
        return self._slopes(self._model.coefficients)

    @cached_property
    def loss_slopes(self) -> Vector:
        """The first derivatives of Pf + Pt, as [variable, branch]."""
        return self._slopes(self._model.loss_coefficients)

    def _slopes(self, coefficients: Vector) -> Vector:
        of_u, of_w, of_cos, of_sin, of_vf = coefficients
        slopes = np.empty((4, *of_u.shape))
        coupling = of_cos * self._cos + of_sin * self._sin
        u_slope = of_u * (2 * self._u**2) + coupling
        slopes[DELTA] = of_sin * self._cos - of_cos * self._sin
        slopes[V_FROM] = u_slope * (1 / self._vf) + of_vf * (2 * self._vf)
        slopes[V_TO] = coupling * (1 / self._vt) + of_w * (2 * self._vt)
        slopes[RATIO] = u_slope * (-1 / self._ratio)
        return slopes

    def curvatures(self, weights: Vector) -> Vector:
        """The second derivatives of Σ weights[flow, branch]·flow, as [entry of `LOWER_TRIANGLE`, branch]."""
        of_u, of_w, of_cos, of_sin, of_vf = np.einsum("tfb,fb->tb", self._model.coefficients, weights)
        coupling, turned = of_cos * self._cos + of_sin * self._sin, of_sin * self._cos - of_cos * self._sin
        square, per_vf, per_vt, per_ratio = of_u * self._u**2, 1 / self._vf, 1 / self._vt, 1 / self._ratio
        return np.array(
            [
                -coupling,
                turned * per_vf,
                2 * (of_u * per_ratio**2 + of_vf),
                turned * per_vt,
                coupling * per_vf * per_vt,
                2 * of_w,
                -turned * per_ratio,
                -(4 * square + coupling) * per_vf * per_ratio,
                -coupling * per_vt * per_ratio,
                (6 * square + 2 * coupling) * per_ratio**2,
            ]
        )
