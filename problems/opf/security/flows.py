"""The power flow after each outage, and the limits that it breaks."""

import contextlib
from typing import NamedTuple

import attrs
import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.errors import InputError
from ipxframe.problems.opf.answer.rows import Limit, Screened
from ipxframe.problems.opf.flow.as_filed import limited_power_flow, regulated_flow
from ipxframe.problems.opf.flow.nearby import Dependence, NearbyFlows, Variation
from ipxframe.problems.opf.flow.power_flow import Admittances, Operation, Reaction, operation_at
from ipxframe.problems.opf.flow.reactive_limits import Plants
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.dispatch import dispatch_after
from ipxframe.problems.opf.network.energised import State, System, build_system
from ipxframe.problems.opf.network.outages import Outage
from ipxframe.problems.opf.options import Options
from ipxframe.problems.opf.security.intact import Intact

# After an outage, a limit is broken when it is passed by more than this, in per unit.
TOLERANCE = 1e-4
_MOST_LISTED = 20


class After(NamedTuple):
    """A solution by the rows of the network, NaN where they are dead.

    `carried_mva` has a row for each end of the branches, in the sense of their ratings.
    """

    vm_pu: Vector
    va_deg: Vector
    q_generated_mvar: Vector
    carried_mva: Vector


class Finding(NamedTuple):
    """`reach` is the largest excess over a limit that counts, in per unit, and negative where all have room."""

    row: Screened
    reach: float = -np.inf


class OutageFlows:
    def __init__(self, intact: Intact) -> None:
        self._intact, self._system = intact, build_system(intact.network, Options())
        topology, size = self._system.topology, len(self._system.number)
        start = attrs.evolve(self._system.present, va=np.radians(intact.network.buses.va_deg[topology.buses]))
        self._state, self._place = (
            start,
            dict(zip((topology.branches + 1).tolist(), range(len(topology.branches)), strict=True)),
        )
        self._nearby: NearbyFlows | None = None
        with contextlib.suppress(RuntimeError):  # a singular Jacobian, which leaves the slower way
            self._nearby = NearbyFlows(operation_at(self._system, start), self._dependence(self._system))
        order = np.argsort(topology.from_bus, kind="stable")
        self._link_of, starts = np.argsort(order), np.searchsorted(topology.from_bus[order], np.arange(size + 1))
        self._links: scipy.sparse.csr_array[np.float64] = scipy.sparse.csr_array(
            (np.ones(len(order)), topology.to_bus[order], starts), shape=(size, size)
        )

    def finding(self, outage: Outage) -> Finding:
        named = outage_row(outage, "splits")
        if self._splits(outage):
            return Finding(named)
        if (after := self.after(outage)) is None:
            return Finding(named._replace(status="no_solution"))
        limits, numbers = self._intact.limits, self._intact.network.buses.number
        low, high = limits.vmin_pu - after.vm_pu, after.vm_pu - limits.vmax_pu
        excess = np.nan_to_num(np.maximum(low, high), nan=-np.inf, neginf=-np.inf)
        violations = tuple(
            Limit(
                "vmax" if high[k] > 0 else "vmin",
                int(numbers[k]),
                float(after.vm_pu[k]),
                round(float((limits.vmax_pu if high[k] > 0 else limits.vmin_pu)[k]), 10),
            )
            for k in _worst(excess)
        )
        over = np.nan_to_num(after.carried_mva - limits.rating_mva, nan=-np.inf, neginf=-np.inf) / self._system.base
        end, over = over.argmax(axis=0), over.max(axis=0)
        overloads = tuple(
            Limit("rating", k + 1, float(after.carried_mva[end[k], k]), float(limits.rating_mva[end[k], k]))
            for k in _worst(over)
        )
        reach = worst = float(excess.max())
        if limits.enforces_ratings:
            violations, overloads, reach = violations + overloads, (), max(worst, over.max(initial=-np.inf))
        status, bus = "broken" if violations else "holds", int(numbers[excess.argmax()])
        row = named._replace(
            status=status, excess_pu=max(worst, 0.0), bus=bus, violations=violations, overloads=overloads
        )
        return Finding(row, reach)

    def network_after(self, outage: Outage) -> Network:
        """With the lost power shared out."""
        network = self._intact.network
        after = outage.applied_to(network)
        if not (outage.generators or outage.buses):
            return after
        return attrs.evolve(after, generators=attrs.evolve(after.generators, p_mw=dispatch_after(network, after)))

    def after(self, outage: Outage) -> After | None:
        """None where there is no solution."""
        opened = self._opened(outage)
        try:
            system = build_system(self.network_after(outage), Options()) if outage.generators or outage.buses else None
        except InputError:  # no generator is left
            return None
        nearby = self._nearby
        variation = self._variation(nearby.unvaried, opened, system) if nearby else None
        if nearby and variation and (solution := nearby.solve(variation)):
            state = attrs.evolve(self._state, vm=solution.vm, va=solution.va)
            q = np.where(self._system.regulation.regulates, solution.q_generated, (system or self._system).q_set)
            return self._by_rows(self._system, nearby.admittances, state, q, opened)
        system = system or build_system(self.network_after(outage), Options())
        react, start = self._reaction(system), np.radians(system.network.buses.va_deg[system.topology.buses])
        flow = regulated_flow(system, attrs.evolve(system.present, va=start), system.q_set, react)
        now = limited_power_flow(flow.operation, react) if flow else None
        if now is None:
            return None
        return self._by_rows(system, Admittances(system, now.state), now.state, now.q_generated, opened[:0])

    def _opened(self, outage: Outage) -> Indices:
        return np.array([self._place[row] for row in outage.branches if row in self._place], dtype=np.intp)

    def _splits(self, outage: Outage) -> bool:
        """Whether buses of the file that stay in service are parted. A star point that is left alone does not count."""
        topology, is_kept, opened = self._system.topology, self._system.is_real, self._opened(outage)
        if outage.buses:
            is_out = np.isin(self._system.number, outage.buses)
            at_them = np.flatnonzero(is_out[topology.from_bus] | is_out[topology.to_bus])
            is_kept, opened = is_kept & ~is_out, np.append(opened, at_them)
        # A branch that leads back to its own bus joins nothing.
        self._links.indices[self._link_of[opened]] = topology.from_bus[opened]
        count, island = connected_components(self._links, directed=False)
        self._links.indices[self._link_of[opened]] = topology.to_bus[opened]
        return count > len(self._state.slack) and len(np.unique(island[is_kept])) > len(
            np.unique(topology.island[is_kept])
        )

    def _variation(self, unvaried: Variation, opened: Indices, system: System | None) -> Variation | None:
        """None where the outage changes more than a variation can hold."""
        own = self._system
        if system is None:
            return unvaried._replace(opened=opened)
        plants, regulation, old = unvaried.plants, system.regulation, own.regulation
        if not np.array_equal(system.topology.is_reference, own.topology.is_reference):
            return None
        left = Plants.of(system)
        is_left = regulation.regulates[plants.at]
        if not (np.array_equal(left.at, plants.at[is_left]) and np.array_equal(left.target, plants.target[is_left])):
            return None
        # A bus that has lost its last regulating unit is a plant with no range.
        low, high, q_fixed = np.tile(system.q_set[plants.at], (3, 1))
        columns = {"low": low, "high": high, "q_fixed": q_fixed, "weight": np.zeros(len(is_left))}
        for name, values in columns.items():
            values[is_left] = getattr(left, name)
        scheduled = system.p_net + 1j * (np.where(old.regulates, 0.0, system.q_set) - system.q_load)
        return Variation(opened, scheduled, attrs.evolve(plants, **columns))

    def _dependence(self, system: System) -> Dependence | None:
        whole = self._intact.dependence
        return whole and Dependence._make(column[system.topology.buses] for column in whole)

    def _reaction(self, system: System) -> Reaction | None:
        if (dependence := self._dependence(system)) is None:
            return None

        def react(now: Operation) -> System:
            drawn = dependence.at(now.state.vm)
            return attrs.evolve(system, p_net=system.p_net - drawn.real, q_load=system.q_load + drawn.imag)

        return react

    def _by_rows(self, system: System, admittances: Admittances, state: State, q: Vector, opened: Indices) -> After:
        topology, limits = system.topology, self._intact.limits
        buses, carried = np.full((3, len(limits.vmin_pu)), np.nan), np.full(limits.rating_mva.shape, np.nan)
        buses[:, topology.buses] = state.vm, np.degrees(state.va), system.base * q
        at_ends = np.where(limits.is_current[topology.branches], state.vm[[topology.from_bus, topology.to_bus]], 1.0)
        carried[:, topology.branches] = system.base * np.abs(admittances.flows(state)) / at_ends
        carried[:, topology.branches[opened]] = np.nan
        return After(buses[0], buses[1], buses[2], carried)


def outage_row(outage: Outage, status: str) -> Screened:
    is_single = len(outage.branches) + len(outage.generators) + len(outage.buses) == 1
    branch, generator = (rows[0] if rows and is_single else None for rows in (outage.branches, outage.generators))
    return Screened(outage.name, branch, generator, status)


def _worst(excess: Vector) -> list[int]:
    beyond = np.flatnonzero(excess > TOLERANCE)
    return [*beyond[np.argsort(-excess[beyond], kind="stable")[:_MOST_LISTED]].tolist()]
