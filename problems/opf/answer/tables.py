"""The tables of an answer, read off an operating point."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.result import Iteration
from ipxframe.problems.opf.answer.rows import Bus, Generator, HistoryRow, Limit, Shunt, Tap
from ipxframe.problems.opf.flow.power_flow import Operation
from ipxframe.problems.opf.model.devices import Devices
from ipxframe.problems.opf.network.energised import System
from ipxframe.problems.opf.network.topology import listed

Row = TypeVar("Row", bound=NamedTuple)

# A limit is met when it is broken by no more than this, in per unit.
TOLERANCE = 1e-6
# Settings this close are the same.
SAME = 1e-9


def _rows(kind: type[Row], *columns: Any) -> tuple[Row, ...]:
    lists = (column.tolist() if isinstance(column, np.ndarray) else column for column in columns)
    return tuple(map(kind._make, zip(*lists, strict=True)))


def _or_none(values: Vector) -> list[Any]:
    return [*np.where(np.isfinite(values), values, None).tolist()]  # type: ignore[call-overload]


def bus_table(system: System, now: Operation, before: Operation | None) -> tuple[Bus, ...]:
    names = [system.network.buses.name[row] for row in system.topology.buses.tolist()]
    initial = [None] * len(names) if before is None else before.state.vm
    limits = _or_none(system.vmin), _or_none(system.vmax)
    return _rows(Bus, system.number, names, now.state.vm, np.degrees(now.state.va), initial, *limits, ~system.is_real)


def generator_table(system: System, now: Operation, before: Operation | None) -> tuple[Generator, ...]:
    generators, rows, at = system.network.generators, system.topology.generators, system.topology.generator_bus
    qmin, qmax = generators.qmin_mvar[rows], generators.qmax_mvar[rows]
    p, q = _active_outputs(system, now), _split(system, system.base * now.q_generated, qmin, qmax)
    initial_q = [None] * len(rows) if before is None else _split(system, system.base * before.q_generated, qmin, qmax)
    limits, setpoints = (_or_none(qmin), _or_none(qmax)), (now.state.vm[at], generators.v_set_pu[rows])
    return _rows(Generator, rows + 1, system.number[at], p, q, *limits, *setpoints, initial_q)


def _active_outputs(system: System, now: Operation) -> Vector:
    """As in a power flow, the first generator of a reference bus takes up its balance."""
    generators, rows, at = system.network.generators, system.topology.generators, system.topology.generator_bus
    extra = system.share * now.state.slack[system.topology.island[at]]
    balancing = np.flatnonzero(system.balancing[at] & ~generators.is_dc_terminal[rows])
    first = balancing[np.unique(at[balancing], return_index=True)[1]]
    extra[first] += now.p_extra[at[first]]
    return generators.p_mw[rows] + system.base * extra


def _split(system: System, total: Vector, low: Vector, high: Vector) -> Vector:
    """Puts the generators of a bus equally far along their ranges. An infinite range is cut to one that suffices."""
    at = system.topology.generator_bus
    finite = np.abs(np.where(np.isfinite([low, high]), [low, high], 0.0)).sum(axis=0)
    ample = (np.abs(total) + system.by_bus(finite))[at]
    low, high = np.maximum(low, -ample), np.minimum(high, ample)
    weight = np.where(system.by_bus(high - low)[at] > 0, high - low, 1.0)
    return low + (total - system.by_bus(low))[at] * weight / system.by_bus(weight)[at]


def dispatch_warnings(system: System, now: Operation) -> tuple[str, ...]:
    """Names the generators that the slack drives past their active limits, which the model does not hold."""
    generators, rows, p = system.network.generators, system.topology.generators, _active_outputs(system, now)
    low, high, scheduled = generators.pmin_mw[rows], generators.pmax_mw[rows], generators.p_mw[rows]
    beyond = np.maximum(low - p, p - high)
    outside = np.flatnonzero((p != scheduled) & (low < high) & (beyond > 1e-3 * np.maximum(np.abs(p), 1)))
    if not outside.size:
        return ()
    units = (f"{p[k]:.1f} MW at bus {generators.bus[rows[k]]} ({low[k]:g} to {high[k]:g})" for k in outside)
    return (f"the slack takes a generator outside its active limits: {listed(units, 3)}",)


def _steps(allowed: Vector, present: Vector, settings: Vector) -> Indices:
    """`allowed` has a row for each control."""
    rounding = np.where(settings > present, SAME, -SAME)
    start, end = ((allowed < (at + rounding)[:, None]).sum(axis=1) for at in (present, settings))
    steps: Indices = end - start
    return steps


def _stated(values: Vector, initial: Vector) -> Vector:
    """Without the rounding that the change to per unit and back leaves."""
    return np.where(
        np.abs(values - initial) <= SAME * np.maximum(1.0, np.abs(initial)), initial, values.round(12) + 0.0
    )


def tap_table(system: System, devices: Devices, settings: Vector) -> tuple[Tap, ...]:
    branches, rows, of = system.network.branches, system.topology.branches[devices.tap_branch], devices.tap_variable
    ends, initial = (branches.from_bus[rows], branches.to_bus[rows]), branches.ratio[rows]
    span = devices.sets.lowest[of], devices.sets.highest[of]
    steps = _steps(devices.sets.table[of], initial, settings[of])
    groups = [tap.group for tap in devices.taps]
    return _rows(Tap, rows + 1, *ends, initial, _stated(settings[of], initial), *span, steps, groups)


def shunt_table(system: System, devices: Devices, settings: Vector) -> tuple[Shunt, ...]:
    initial, of = np.array([shunt.initial_mvar for shunt in devices.shunts], dtype=np.float64), devices.shunt_variable
    in_mvar = (_stated(system.base * row[of], initial) for row in (settings, devices.sets.lowest, devices.sets.highest))
    steps = _steps(devices.sets.table[of], devices.present[of], settings[of])
    return _rows(Shunt, system.number[devices.shunt_bus], initial, *in_mvar, steps)


class Margins(NamedTuple):
    """The limits of one kind, in per unit. `sign` is 1 for upper limits, and `unit` converts to the user's unit."""

    kind: str
    element: Indices
    value: Vector
    limit: Vector
    sign: Vector | float
    unit: float

    @property
    def excess(self) -> Vector:
        return self.sign * (self.value - self.limit)

    def records(self, chosen: Mask) -> tuple[Limit, ...]:
        """The chosen limits, worst first."""
        if not chosen.any():
            return ()
        rows = np.flatnonzero(chosen)[np.argsort(-self.excess[chosen].round(4), kind="stable")]
        values, limits = self.unit * self.value[rows], (self.unit * self.limit[rows]).round(10)
        return _rows(Limit, [self.kind] * len(rows), self.element[rows], values, limits)


def margins(system: System, now: Operation) -> dict[str, Margins]:
    """Every limit and balance, by kind."""
    number, base, vm, q = system.number, system.base, now.state.vm, now.q_generated
    q_lacking, p_lacking = np.where(system.has_generator, 0.0, q), np.where(system.balancing, 0.0, now.p_extra)
    kinds = (
        Margins("p_balance", number, p_lacking, np.zeros(len(q)), np.sign(p_lacking), base),
        Margins("vmin", number, vm, system.vmin, -1.0, 1.0),
        Margins("vmax", number, vm, system.vmax, 1.0, 1.0),
        Margins("qmin", number, q, np.where(system.has_generator, system.qmin, -np.inf), -1.0, base),
        Margins("qmax", number, q, np.where(system.has_generator, system.qmax, np.inf), 1.0, base),
        Margins("q_balance", number, q_lacking, np.zeros(len(q)), np.sign(q_lacking), base),
        Margins("rating", system.topology.branches + 1, now.loading, system.rating, 1.0, base),
    )
    return {margin.kind: margin for margin in kinds}


def broken(limits: Iterable[Margins], by: float = TOLERANCE) -> tuple[Limit, ...]:
    return tuple(limit for kind in limits for limit in kind.records(kind.excess > by))


def binding(limits: Iterable[Margins]) -> tuple[Limit, ...]:
    """An interior point stops a little short of a limit that binds only weakly."""
    inequalities = (kind for kind in limits if not kind.kind.endswith("balance"))
    return tuple(limit for kind in inequalities for limit in kind.records(np.abs(kind.excess) <= 10 * TOLERANCE))


def history_table(history: Iterable[Iteration], unit: float) -> tuple[HistoryRow, ...]:
    return tuple(
        HistoryRow(
            row.number,
            row.objective * unit,
            row.residuals.feasibility,
            row.residuals.stationarity,
            row.residuals.complementarity,
            row.mu,
            row.penalty_weight,
            row.shift,
            row.primal_step,
            row.dual_step,
            bool(row.restoring),
        )
        for row in history
    )
