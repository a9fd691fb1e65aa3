"""Prices from the multipliers of the last solve, once it is checked that they belong to the answer's point."""

from collections.abc import Callable

import attrs
import numpy as np

from ipxframe.core.arrays import Mask, Vector, largest
from ipxframe.core.result import Result
from ipxframe.core.sparse import Pattern, Sparse, stacked
from ipxframe.problems.formulas import Formula, Restriction, Values
from ipxframe.problems.formulas.formula import VARIABLE
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.limit_rows import AnyLimit
from ipxframe.problems.opf.answer.limits import BINDS, Margins, margins_of
from ipxframe.problems.opf.answer.rows import Bus
from ipxframe.problems.opf.answer.tables import or_none, rows_of
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.model.stated import bus_places
from ipxframe.problems.opf.pricing.degeneracy import Corners, corners_of, suspect_rows
from ipxframe.problems.opf.pricing.slopes import Slopes

# The most for a multiplier times the room that its limit has left, or for a penalty: 100 times what a solve leaves.
_RESIDUAL = 1e-6
# A price has no lower end if multipliers far out lower it by this much, in per unit, and by this share.
_UNBOUNDED = 1e-5, 1e-3

OTHER_OBJECTIVE = "the objective is not the losses alone"
STILL_BROKEN = "the solve trades losses against the limits that are still broken"
NO_MULTIPLIERS = "no exact solve for the least losses ended at these settings"


def with_prices(answer: Answer, problem: ReactiveOpf, result: Result, values: Values | None = None) -> Answer:
    """The solved answer with its prices, or the reason for having none. `values` are those at the result's point."""
    if not minimises_losses_alone(problem):
        return attrs.evolve(answer, prices_withheld=OTHER_OBJECTIVE)
    if _penalty(problem, result.x) > _RESIDUAL:
        return attrs.evolve(answer, prices_withheld=STILL_BROKEN)
    if (fitting := _fitting_multipliers(problem, result)) is None:
        return attrs.evolve(answer, prices_withheld=NO_MULTIPLIERS)
    savings = _Savings(problem, result.x, values or Values(problem.point(result.x)))
    least = np.min([*map(savings, fitting.near)], axis=0)
    far = np.min([least, *map(savings, fitting.far)], axis=0)
    least[far < least - _UNBOUNDED[0] - _UNBOUNDED[1] * np.abs(least)] = np.nan
    of_buses, of_limits = np.split(least, [len(answer.buses)])
    by_key = dict(zip(savings.keys, or_none(of_limits * savings.units), strict=True))
    return attrs.evolve(
        answer,
        prices_withheld="",
        buses=_with_column(answer.buses, "price_mw_per_mvar", or_none(of_buses)),
        binding=tuple(limit._replace(price_mw_per_unit=by_key.get(_key(limit))) for limit in answer.binding),
    )


def _with_column(buses: tuple[Bus, ...], name: str, values: list[float | None]) -> tuple[Bus, ...]:
    columns = dict(zip(Bus._fields, zip(*buses, strict=True), strict=True))
    return rows_of(Bus, *(columns | {name: values}).values())


def minimises_losses_alone(problem: ReactiveOpf) -> bool:
    costs = [(cost.name, cost.added) for cost in problem.statements.costs]
    return costs == [("losses", False)] and type(problem).objective is ReactiveOpf.objective


def _penalty(problem: ReactiveOpf, x: Vector) -> float:
    """What the objective pays for broken limits. The reluctance of controls is nil where they started."""
    model, point = problem.statements.model, problem.point(x)
    if model.objective is problem.costs:
        return 0.0
    point[[*model.allowed]] = model.start[[*model.allowed]]
    return float(Values(point)(model.objective - problem.costs).item())


def _key(limit: AnyLimit) -> AnyLimit:
    """The same for both ends of a branch, which one rating limits."""
    return limit._replace(value=0.0, price_mw_per_unit=None)


def _fitting_multipliers(problem: ReactiveOpf, result: Result) -> Corners | None:
    """Of the equalities and then the inequalities. None unless the result's own show that its point is a minimum.

    The minimum may be one with some controls and setpoints held, by bounds or by springs.
    """
    x, given, variables = result.x, result.multipliers, problem.variables
    slack, jacobians = -problem.inequalities(x), (problem.equality_jacobian(x), problem.inequality_jacobian(x))
    if [len(given.equality), len(given.inequality)] != [jacobian.shape[0] for jacobian in jacobians]:
        return None
    multipliers, gradient = np.append(given.equality, given.inequality), problem.gradient(x)
    is_active = np.append(np.ones(len(given.equality), np.bool_), slack <= BINDS)
    forces = gradient + jacobians[0].transposed_times(given.equality) + jacobians[1].transposed_times(given.inequality)
    below, above, tolerance = x - variables.lower, variables.upper - x, _RESIDUAL * max(1.0, largest(gradient))
    is_held = ~(np.abs(forces) * np.minimum(np.where(forces > 0, below, above), 1.0) <= tolerance)
    if not (largest(given.inequality * slack) <= tolerance and _are_settings(problem, is_held)):
        return None
    is_held[variables.discrete.indices] |= not problem.options.continuous
    is_held |= np.maximum(below, above) <= BINDS
    sides: Vector = np.select([is_held, below <= BINDS, above <= BINDS], [0.0, 1.0, -1.0])
    is_free = ~is_held & (sides == 0)
    suspects = suspect_rows(problem, x, is_free, is_active)
    rows, is_signed = _kept_rows(stacked(*jacobians), suspects), np.flatnonzero(suspects) >= len(given.equality)
    changes = corners_of(rows, is_free, multipliers[suspects], is_signed, sides, forces)
    corners = Corners(*(np.tile(multipliers, (len(each), 1)) for each in changes))
    for corner, change in zip(corners, changes, strict=True):
        corner[:, suspects] += change
    return corners


def _are_settings(problem: ReactiveOpf, chosen: Mask) -> bool:
    """Whether someone can hold these variables: as controls, voltages that plants regulate, or their outputs."""
    regulation, others = problem.system.regulation, np.append(chosen, False)
    for control in problem.statements.controls.values():
        others[problem.columns(control.places)] = False
    if others.any():
        others[problem.columns(bus_places(problem, "vm_pu")[regulation.target[regulation.regulates]])] = False
        others[problem.columns(bus_places(problem, "q_generated_mvar"))] = False
    return not others.any()


def _kept_rows(matrix: Sparse, is_kept: Mask) -> Sparse:
    rows, columns = matrix.pattern.rows, matrix.pattern.columns
    chosen, shape = is_kept[rows], (int(is_kept.sum()), matrix.shape[1])
    return Sparse(Pattern((is_kept.cumsum() - 1)[rows[chosen]], columns[chosen], shape), matrix.values[chosen])


class _Savings:
    """What given multipliers promise, in per unit: for each energised bus, and then for each binding limit of `keys`.

    `units` turn those of the limits into MW for one of their own unit. They are NaN for a limit that the solve was free
    to break, where the multiplier is that of another row.
    """

    def __init__(self, problem: ReactiveOpf, x: Vector, values: Values) -> None:
        self._problem, self._x, self.keys = problem, x, dict[AnyLimit, int]()
        self._binding, units = list[tuple[Margins, Mask, list[int]]](), dict[int, float]()
        enforced = (each for each in problem.statements.limits if each.enforced and not each.is_equation)
        for each in margins_of(enforced, values, as_stated=True):
            binds = np.abs(each.excess) <= BINDS
            places = [self.keys.setdefault(_key(row), len(self.keys)) for row in each.rows(binds)]
            is_widened = getattr(each.limits.restriction, each.side)[binds] != each.limit[binds]
            units.update(
                zip(places, np.where(is_widened, np.nan, problem.objective_unit / each.limits.scale), strict=True)
            )
            self._binding += [(each, binds, places)] * bool(places)
        self.units = np.array([*units.values()])
        self._is_sole = self._sole_bounds()
        self._demands = dict.fromkeys(grid.tables["buses"].results["q_demand_mvar"] for grid in problem.grids)
        self._is_fixed = problem.columns(np.arange(len(self._is_sole[0]))) < 0
        roots = [problem.statements.model.objective, *(each.formula for each in problem.statements.model.restrictions)]
        self._slopes = Slopes(values, roots, self._wanted())

    def _sole_bounds(self) -> Vector:
        """Whether just one limit keeps each variable from falling, and from rising. Easing one of two saves nothing."""
        model, point = self._problem.statements.model, self._problem.point(self._x)[:-1]
        counts = 2.0 * (np.abs([model.lower, model.upper] - point) <= BINDS)
        for restriction, entries, places, factor in self._problem.bounds:
            edges = np.sort([restriction.lower[entries] / factor, restriction.upper[entries] / factor], axis=0)
            for count, is_tight in zip(counts, np.abs(edges - point[places]) <= BINDS, strict=True):
                np.add.at(count, places[is_tight], 1)
        return np.asarray(counts == 1)

    def _wanted(self) -> Callable[[Formula], bool]:
        """The demands, and the variables that a limit fixes, for which the problem has no multipliers."""
        is_wanted = self._is_fixed & self._is_sole.any(axis=0)
        return lambda node: bool(is_wanted[node.data].any()) if node.operation is VARIABLE else node in self._demands

    def __call__(self, multipliers: Vector) -> Vector:
        problem, x = self._problem, self._x
        weights, pulls, end = (
            {problem.statements.model.objective: np.ones(1)},
            dict[tuple[Restriction, int], Vector](),
            0,
        )
        for restriction, entries, side in problem.rows:
            own, end = np.zeros(len(restriction.formula)), end + len(entries)
            own[entries] = multipliers[end - len(entries) : end]
            weights[restriction.formula] = weights.get(restriction.formula, 0.0) + (side or 1) * own
            for each in (side,) if side else (-1, 1):
                pulls[restriction, each] = pulls.get((restriction, each), 0.0) + own * (1 if side else each)
        slopes, forces = self._slopes(weights), np.zeros(len(self._is_fixed))
        for node in (node for node in slopes if node.operation is VARIABLE):
            np.add.at(forces, node.data, slopes[node])
        equality, inequality = np.split(multipliers, [(jacobian := problem.equality_jacobian(x)).shape[0]])
        forces[~self._is_fixed] = (
            problem.gradient(x)
            + jacobian.transposed_times(equality)
            + problem.inequality_jacobian(x).transposed_times(inequality)
        )
        for restriction, entries, places, factor in problem.bounds:
            for side in (-1, 1):
                own = np.zeros(len(restriction.formula))
                own[entries] = -side * forces[places] / factor * self._is_sole[int(side * factor > 0), places]
                pulls[restriction, side] = pulls.get((restriction, side), 0.0) + own
        of_limits = np.zeros(len(self.keys))
        for margins, binds, keys in self._binding:
            if (pull := pulls.get((margins.limits.restriction, 1 if margins.side == "upper" else -1))) is not None:
                np.add.at(of_limits, keys, pull[binds])
        of_buses = sum(slopes.get(demand, np.zeros(demand.size)) for demand in self._demands)
        return np.append(
            problem.objective_unit * np.asarray(of_buses)[problem.system.topology.buses], of_limits.clip(min=0)
        )
