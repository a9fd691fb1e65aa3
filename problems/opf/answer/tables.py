"""The tables of buses, generators and iterations."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.result import Iteration
from ipxframe.problems.opf.answer.rows import Bus, Generator, HistoryRow
from ipxframe.problems.opf.flow.power_flow import Operation
from ipxframe.problems.opf.network.energised import System
from ipxframe.problems.opf.network.topology import listed

Row = TypeVar("Row", bound=NamedTuple)


def rows_of(kind: type[Row], *columns: Any) -> tuple[Row, ...]:
    lists = (column.tolist() if isinstance(column, np.ndarray) else column for column in columns)
    return tuple(map(kind._make, zip(*lists, strict=True)))


def or_none(values: Vector) -> list[Any]:
    return [*np.where(np.isfinite(values), values, None).tolist()]  # type: ignore[call-overload]


def bus_table(now: Operation, before: Sequence[Operation | None]) -> tuple[Bus, ...]:
    """`before` has the power flows without reactive limits and with them."""
    system, buses = now.system, now.system.network.buses
    names = [buses.name[row] for row in system.topology.buses.tolist()]
    initial, limited = ([None] * len(names) if flow is None else flow.state.vm for flow in before)
    base_kv = or_none(np.where(buses.base_kv > 0, buses.base_kv, np.nan)[system.topology.buses])
    limits, voltages = (or_none(system.vmin), or_none(system.vmax)), (now.state.vm, np.degrees(now.state.va))
    prices = [None] * len(names)
    return rows_of(Bus, system.number, names, *voltages, initial, *limits, ~system.is_real, base_kv, limited, prices)


def generator_table(now: Operation, before: Sequence[Operation | None]) -> tuple[Generator, ...]:
    system, regulation = now.system, now.system.regulation
    generators, rows, at = system.network.generators, system.topology.generators, system.topology.generator_bus
    qmin, qmax = generators.qmin_mvar[rows], generators.qmax_mvar[rows]
    q, initial_q, limited_q = (
        [None] * len(rows)
        if flow is None
        else split_among_generators(system, system.base * flow.q_generated, qmin, qmax)
        for flow in (now, *before)
    )
    held, names = regulation.target[at], [system.network.names.of("generator", row + 1) for row in rows.tolist()]
    is_remote, keeps = regulation.regulates[at] & (held != at), (system.is_held & regulation.regulates)[at]
    aims = np.where(keeps, regulation.v_set[at], now.state.vm[held])
    own = np.where(keeps & ~is_remote, aims, now.state.vm[at])
    limits, setpoints = (or_none(qmin), or_none(qmax)), (own, generators.v_set_pu[rows])
    remote = (
        np.where(is_remote, column, None)  # type: ignore[call-overload]
        for column in (system.number[held], aims, regulation.v_set[at])
    )
    place, p = (rows + 1, system.number[at]), active_outputs(system, now)
    return rows_of(Generator, *place, p, q, *limits, *setpoints, initial_q, names, limited_q, *remote, keeps)


def active_outputs(system: System, now: Operation) -> Vector:
    """As in a power flow, the first generator of a reference bus takes up its balance."""
    generators, rows, at = system.network.generators, system.topology.generators, system.topology.generator_bus
    extra = system.share * now.state.slack[system.topology.island[at]]
    balancing = np.flatnonzero(system.balancing[at] & ~generators.is_dc_terminal[rows])
    first = balancing[np.unique(at[balancing], return_index=True)[1]]
    extra[first] += now.p_extra[at[first]]
    return generators.p_mw[rows] + system.base * extra


def split_among_generators(system: System, total: Vector, low: Vector, high: Vector) -> Vector:
    """Puts the generators of a bus equally far along their ranges. An infinite range is cut to one that suffices."""
    at = system.topology.generator_bus
    finite = np.abs(np.where(np.isfinite([low, high]), [low, high], 0.0)).sum(axis=0)
    ample = (np.abs(total) + system.by_bus(finite))[at]
    low, high = np.maximum(low, -ample), np.minimum(high, ample)
    weight = np.where(system.by_bus(high - low)[at] > 0, high - low, 1.0)
    return low + (total - system.by_bus(low))[at] * weight / system.by_bus(weight)[at]


def dispatch_warnings(system: System, now: Operation) -> tuple[str, ...]:
    """Names the generators that the slack drives past their active limits, which the model does not hold."""
    generators, rows, p = system.network.generators, system.topology.generators, active_outputs(system, now)
    low, high, scheduled = generators.pmin_mw[rows], generators.pmax_mw[rows], generators.p_mw[rows]
    beyond = np.maximum(low - p, p - high)
    outside = np.flatnonzero((p != scheduled) & (low < high) & (beyond > 1e-3 * np.maximum(np.abs(p), 1)))
    if not outside.size:
        return ()
    units = (f"{p[k]:.1f} MW at bus {generators.bus[rows[k]]} ({low[k]:g} to {high[k]:g})" for k in outside)
    return (f"the slack takes a generator outside its active limits: {listed(units, 3)}",)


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
