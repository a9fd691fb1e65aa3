"""The power flow after each outage."""

from typing import NamedTuple

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector, largest
from ipxframe.problems.opf.flow.as_filed import limited_power_flow, regulated_flow
from ipxframe.problems.opf.flow.compensators import Compensators
from ipxframe.problems.opf.flow.nearby import Dependence, NearbyFlows, Variation
from ipxframe.problems.opf.flow.power_flow import Operation, Reaction, operation_at
from ipxframe.problems.opf.flow.reactive_limits import Plants
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.aftermath import Aftermath, Aftermaths
from ipxframe.problems.opf.network.energised import State, System, build_system
from ipxframe.problems.opf.network.outages import Outage
from ipxframe.problems.opf.network.tables import REFERENCE_BUS
from ipxframe.problems.opf.options import Options
from ipxframe.problems.opf.parts.response import Relief
from ipxframe.problems.opf.security.intact import Intact

# The secant steps that bring a remote bus to its setpoint, and how near.
_MOST_AIMS, _AIMED_PU = 12, 1e-6
# Each costs a power flow, and brings the start of a state nearer to the nose of its PV curve.
_HALVINGS = 3


class After(NamedTuple):
    """A solution by the rows of the network, NaN where they are dead.

    `carried_mva` has a row for each end of the branches, in the sense of their ratings. `of_parts` has the excess over
    each limit of the parts.
    """

    vm_pu: Vector
    va_deg: Vector
    q_generated_mvar: Vector
    carried_mva: Vector
    of_parts: Vector


class OutageFlows:
    def __init__(self, intact: Intact) -> None:
        self.intact, self._system = intact, build_system(intact.network, Options())
        topology = self._system.topology
        self._regulates = self._system.regulation.regulates
        self._aftermaths = Aftermaths(
            intact.network, topology, is_distributed=intact.is_distributed, skips_splits=intact.skips_splits
        )
        vm = intact.network.buses.vm_pu
        # What a load of 1 at 1 pu draws at the intact voltages, for P and for Q.
        self._level = 1 + (intact.load_shares * [vm - 1, vm**2 - 1]).sum(axis=1)
        self._nearby = NearbyFlows(operation_at(self._system, self._system.stored()), self._dependence(self._system))

    def aftermath(self, outage: Outage) -> Aftermath:
        network = self.intact.network
        if not ((outage.injections or outage.changes) and self.intact.load_shares.any()):
            return self._aftermaths.of(outage, outage.applied_to(network))
        at_1_pu = _with_loads(network, _loads(network) / self._level)
        applied = outage.applied_to(at_1_pu)
        changed = _loads(network) + (_loads(applied) - _loads(at_1_pu)) * self._level
        return self._aftermaths.of(outage, _with_loads(applied, changed))

    def after(self, left: Aftermath) -> After | None:
        """None where there is no solution."""
        if left.island.max() < 0:
            return None
        return self._from_nearby(left) or self._anew(left)

    def relieved(self, left: Aftermath) -> tuple[Relief, After]:
        """For an outage with no solution: a relief that starts at about the least share that gives it one, and that."""
        system, start = self.start_of(left)
        now, lack = operation_at(system, start), np.zeros_like(loads := _loads(left.network))
        lack[:, system.topology.buses] = p, q = system.base * np.array([now.p_extra, now.q_generated - system.q_set])
        too_little, enough, found = 0.0, 1.0, self._of_operation(now, system.q_set)
        for _ in range(_HALVINGS):
            share = (too_little + enough) / 2
            trial = self.after(left._replace(network=_with_loads(left.network, loads - share * lack), is_plain=False))
            too_little, enough, found = (too_little, share, trial) if trial else (share, enough, found)
        return Relief(system.number, p, q, enough), found

    def _from_nearby(self, left: Aftermath) -> After | None:
        nearby = None if self.intact.limits.of_parts else self._nearby
        if not (nearby and (varied := self._varied(nearby.unvaried, left))):
            return None
        variation, system = varied
        solution = self._compensators(system, variation.plants).followed(
            variation.plants,
            lambda plants: nearby.solve(variation._replace(plants=plants)),
            lambda found: (found.vm, found.q_generated),
        )
        if solution is None:
            return None
        vm, va, q, currents = solution
        vm[variation.dead] = va[variation.dead] = currents[:, left.opened] = np.nan
        return self._by_rows(self._system, vm, va, np.where(self._regulates, q, system.q_set), currents)

    def _anew(self, left: Aftermath) -> After | None:
        """A new reference that held a remote bus goes on doing so: its own voltage follows, round by round."""
        found, network = self._from_intact(left), left.network
        units, regulation, island = network.generators, self._system.regulation, left.island
        is_new = (
            (network.buses.kind == REFERENCE_BUS)[self._system.topology.buses] & regulation.regulates & (island >= 0)
        )
        at = np.flatnonzero(
            is_new & (regulation.target != np.arange(len(island))) & (island[regulation.target] == island)
        )
        at = at[np.isin(self._system.number[at], units.bus[units.in_service])]
        short, step = np.zeros(len(at)), np.zeros(len(at))
        for _ in range(_MOST_AIMS):
            if found is None:
                break
            last, short = short, regulation.v_set[at] - found.vm_pu[self._system.topology.buses[regulation.target[at]]]
            if largest(short) < _AIMED_PU:
                break
            step = short / np.divide(last - short, step, out=np.ones(len(at)), where=step != 0).clip(0.1, 10)
            units = attrs.evolve(
                units, v_set_pu=units.v_set_pu + (units.bus[:, None] == self._system.number[at]) @ step
            )
            found = self._from_intact(left._replace(network=attrs.evolve(network, generators=units)))
        return found

    def _from_intact(self, left: Aftermath) -> After | None:
        system, start = self.start_of(left)
        react, plants = self._reaction(system), Plants.of(system)
        if (flow := regulated_flow(system, start, system.q_set, react)) is None:
            return None
        now = self._compensators(system, plants).followed(
            plants,
            lambda limited: limited_power_flow(flow.operation, react, limited),
            lambda found: (found.state.vm, found.q_generated),
        )
        return self._of_operation(now, now.q_generated) if now else None

    def _compensators(self, system: System, plants: Plants) -> Compensators:
        if not self.intact.compensators.size:
            return Compensators(np.zeros((2, 0)))
        return Compensators(
            Compensators.of(system, self.intact.compensators, plants).rated * (plants.low < plants.high)
        )

    def start_of(self, left: Aftermath) -> tuple[System, State]:
        system = build_system(left.network, Options())
        return system, system.stored()

    def _varied(self, unvaried: Variation, left: Aftermath) -> tuple[Variation, System] | None:
        """With the intact network under the generators that run. None where a variation cannot hold the change."""
        own, network, plants, island = self._system, left.network, unvaried.plants, left.island
        before, rows, is_dead = own.network, own.topology.generators, island < 0
        if left.is_plain:
            return unvaried._replace(opened=left.opened), own
        draws_alike = all(
            np.array_equal(getattr(network.buses, name), getattr(before.buses, name))
            for name in ("g_shunt_mw", "b_shunt_mvar", *("p_load_mw", "q_load_mvar") * bool(self.intact.dependence))
        )
        if (
            left.has_new_reference
            or not draws_alike
            or ((island[plants.at] != island[plants.target]) & ~is_dead[plants.at]).any()
        ):
            return None
        in_service, system = network.generators.in_service.copy(), own
        in_service[rows] |= is_dead[own.topology.generator_bus]
        if not (in_service[rows].all() and np.array_equal(network.generators.q_mvar, before.generators.q_mvar)):
            units = attrs.evolve(network.generators, in_service=in_service)
            system = build_system(attrs.evolve(before, generators=units), Options())
        if not np.array_equal(system.topology.is_reference, own.topology.is_reference):
            return None
        kept, is_kept = plants if system is own else Plants.of(system), system.regulation.regulates[plants.at]
        if not (np.array_equal(kept.at, plants.at[is_kept]) and np.array_equal(kept.target, plants.target[is_kept])):
            return None
        # A bus that has lost its last regulating unit is a plant with no range.
        low, high, q_fixed = np.tile(system.q_set[plants.at], (3, 1))
        columns = {"low": low, "high": high, "q_fixed": q_fixed, "weight": np.zeros(len(is_kept))}
        is_live = is_kept & ~is_dead[plants.at]
        for name, values in columns.items():
            values[is_live] = getattr(kept, name)[is_live[is_kept]]
        powers = own.with_network(network)
        scheduled = powers.p_net + 1j * (np.where(own.regulation.regulates, 0.0, system.q_set) - powers.q_load)
        return Variation(left.opened, scheduled, attrs.evolve(plants, **columns), np.flatnonzero(is_dead)), system

    def _dependence(self, system: System) -> Dependence | None:
        """A load that an outage changes follows the voltage as its bus does."""
        if (whole := self.intact.dependence) is None:
            return None
        more = (_loads(system.network) - _loads(self.intact.network)) / self._level / system.base
        linear, squared = more[0] * self.intact.load_shares[0] + 1j * more[1] * self.intact.load_shares[1]
        columns = whole.vm, whole.linear + linear, whole.squared + squared
        return Dependence._make(column[system.topology.buses] for column in columns)

    def _reaction(self, system: System) -> Reaction | None:
        if (dependence := self._dependence(system)) is None:
            return None

        def react(now: Operation) -> System:
            drawn = dependence.at(now.state.vm)
            return attrs.evolve(system, p_net=system.p_net - drawn.real, q_load=system.q_load + drawn.imag)

        return react

    def _of_operation(self, now: Operation, q: Vector) -> After:
        topology, vm = now.system.topology, now.state.vm
        currents = np.abs([now.sent / vm[topology.from_bus], now.returned / vm[topology.to_bus]])
        found = self._by_rows(now.system, vm, now.state.va, q, currents)
        parts, values = self.intact.limits.of_parts, self.intact.values
        return found._replace(of_parts=parts.excesses(values, now)) if parts and values else found

    def _by_rows(self, system: System, vm: Vector, va: Vector, q: Vector, currents: Vector) -> After:
        topology, limits = system.topology, self.intact.limits
        at_ends = np.array([vm[topology.from_bus], vm[topology.to_bus]])
        if limits.is_current.any():
            # The sign keeps the NaN of a dead bus.
            at_ends = np.where(limits.is_current[topology.branches], np.sign(at_ends), at_ends)
        buses = _spread(np.array([vm, np.degrees(va), system.base * q]), topology.buses, len(limits.vmin_pu))
        carried = _spread(system.base * currents * at_ends, topology.branches, len(limits.is_current))
        return After(buses[0], buses[1], buses[2], carried, np.zeros(0))


def _spread(values: Vector, columns: Indices, count: int) -> Vector:
    if len(columns) == count:
        return values
    spread = np.full((len(values), count), np.nan)
    for row, own in zip(spread, values, strict=True):
        row[columns] = own
    return spread


def _loads(network: Network) -> Vector:
    return np.array([network.buses.p_load_mw, network.buses.q_load_mvar])


def _with_loads(network: Network, loads: Vector) -> Network:
    return attrs.evolve(network, buses=attrs.evolve(network.buses, p_load_mw=loads[0], q_load_mvar=loads[1]))
