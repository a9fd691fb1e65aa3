"""The reactive OPF with every limit made soft, to find what stands in the way of an answer."""

from functools import cached_property

import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.reformulations.checked import checked
from ipxframe.core.result import Multipliers
from ipxframe.core.sparse import Pattern, Sparse
from ipxframe.problems.opf.model.assembly import ABSENT
from ipxframe.problems.opf.model.problem import ReactiveOpf, taken

# What a violation of 1 pu costs. Active power is the last resort.
_VOLTAGE_PRICE, _RATING_PRICE, _ACTIVE_PRICE = 10.0, 10.0, 100.0
# Among equal violations the OPF's own objective decides; it is too slight to buy a violation.
_OBJECTIVE_WEIGHT = 1e-4
_HARD_VOLTAGE_LIMITS = 0.5, 1.5


class LeastViolation(Problem):
    """Minimises the priced sum of all violations. A sum, unlike a sum of squares, lays the blame on few limits.

    The variables are the OPF's, then the surplus and the lack of each balance, then the excess of each inequality.
    The voltage limits join the inequalities. `reactive_price` is that of 1 pu of reactive power, against 1 pu of
    voltage. With `settings`, the controls are fixed.
    """

    def __init__(self, opf: ReactiveOpf, reactive_price: float, settings: Vector | None = None) -> None:
        self._opf, self._inner, self._settings = opf, checked(opf), settings
        system, layout = opf.system, opf.layout
        limits = np.concatenate([system.vmin, system.vmax])
        self._soft = np.flatnonzero(np.isfinite(limits))
        self._soft_column, self._soft_limit = np.tile(layout.vm, 2)[self._soft], limits[self._soft]
        self._soft_sign = np.repeat([-1.0, 1.0], len(layout.vm))[self._soft]
        self._n, self._m, self._p = layout.size, layout.equality_count, 2 * len(layout.rated)
        balance_prices = np.full(self._m, _ACTIVE_PRICE)
        balance_prices[layout.q_row[layout.q_row != ABSENT]] = self._reactive_price = reactive_price * _VOLTAGE_PRICE
        excess_prices = np.repeat([_RATING_PRICE, _VOLTAGE_PRICE], [self._p, len(self._soft)])
        self._prices = np.concatenate([balance_prices, balance_prices, excess_prices])
        self._size = self._n + len(self._prices)

    @cached_property
    def variables(self) -> Variables:
        given, layout = self._opf.variables, self._opf.layout
        start, lower, upper = given.start.copy(), given.lower.copy(), given.upper.copy()
        lower[layout.vm] = np.minimum(lower[layout.vm], _HARD_VOLTAGE_LIMITS[0])
        upper[layout.vm] = np.maximum(upper[layout.vm], _HARD_VOLTAGE_LIMITS[1])
        if self._settings is not None:
            start[layout.devices] = lower[layout.devices] = upper[layout.devices] = self._settings
        g = self._inner.equalities(start)
        violations, extra = np.maximum(np.concatenate([-g, g, self._hard(start)]), 0.0), (0, len(self._prices))
        return Variables(
            np.append(start, violations), np.pad(lower, extra), np.pad(upper, extra, constant_values=np.inf)
        )

    def pressing(self, multipliers: Multipliers) -> dict[str, Mask]:
        """For each kind of limit, those whose widening would lessen the violation noticeably."""
        layout, least = self._opf.layout, 1e-3 * min(_VOLTAGE_PRICE, self._reactive_price)
        of_voltages, of_ratings = np.zeros(2 * len(layout.vm)), np.zeros(len(self._opf.system.rating))
        of_voltages[self._soft] = multipliers.inequality[self._p :]
        of_ratings[layout.rated] = multipliers.inequality[: self._p].reshape(2, -1).sum(axis=0)
        of_lack = taken(multipliers.equality, layout.q_row, 0.0)
        found = (*of_voltages.reshape(2, -1), -of_lack, of_lack, of_ratings)
        return {kind: y > least for kind, y in zip(("vmin", "vmax", "qmin", "qmax", "rating"), found, strict=True)}

    def objective(self, x: Vector) -> float:
        return _OBJECTIVE_WEIGHT * self._inner.objective(x[: self._n]) + float(self._prices @ x[self._n :])

    def gradient(self, x: Vector) -> Vector:
        return np.append(_OBJECTIVE_WEIGHT * self._inner.gradient(x[: self._n]), self._prices)

    def equalities(self, x: Vector) -> Vector:
        surplus, lack = x[self._n : self._n + 2 * self._m].reshape(2, -1)
        return self._inner.equalities(x[: self._n]) + surplus - lack

    def _hard(self, x: Vector) -> Vector:
        return np.append(self._inner.inequalities(x), self._soft_sign * (x[self._soft_column] - self._soft_limit))

    def inequalities(self, x: Vector) -> Vector:
        return self._hard(x[: self._n]) - x[self._n + 2 * self._m :]

    def equality_jacobian(self, x: Vector) -> Sparse:
        rows, columns = np.tile(np.arange(self._m), 2), self._n + np.arange(2 * self._m)
        jacobian = self._inner.equality_jacobian(x[: self._n])
        return self._extended(jacobian, self._m, rows, columns, np.repeat([1.0, -1.0], self._m))

    def inequality_jacobian(self, x: Vector) -> Sparse:
        each = np.arange(self._p + len(self._soft))
        rows, columns = np.append(each[self._p :], each), np.append(self._soft_column, self._n + 2 * self._m + each)
        jacobian = self._inner.inequality_jacobian(x[: self._n])
        return self._extended(jacobian, len(each), rows, columns, np.append(self._soft_sign, -np.ones(len(each))))

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        weights = _OBJECTIVE_WEIGHT * objective_weight, equality_weights, inequality_weights[: self._p]
        none = np.zeros(0, dtype=np.intp)
        return self._extended(self._inner.hessian(x[: self._n], *weights), self._size, none, none, np.zeros(0))

    def _extended(self, matrix: Sparse, height: int, rows: Indices, columns: Indices, values: Vector) -> Sparse:
        inner = matrix.pattern
        pattern = inner.derived(
            LeastViolation,
            lambda: Pattern(np.append(inner.rows, rows), np.append(inner.columns, columns), (height, self._size)),
        )
        return Sparse(pattern, np.append(matrix.values, values))
