"""The load margin as a power flow with reactive limits finds it. It shares no equations with the optimiser."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.answer.tables import active_outputs
from ipxframe.problems.opf.flow.as_filed import limited_power_flow
from ipxframe.problems.opf.flow.compensators import Compensators, compensator_rows
from ipxframe.problems.opf.flow.power_flow import Operation, Reaction
from ipxframe.problems.opf.flow.reactive_limits import Plants
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.energised import System

# The search for the nose ends within this of it. Each halving costs a power flow that fails.
PRECISION = 2e-4
# A network that has no load to speak of never collapses, so the search ends here.
GREATEST_SHARE = 100.0
# The first step, and later ones as a share of the way so far. Longer ones save time, and draw coarser curves.
_FIRST_STEP, _LATER_STEPS = 0.02, 0.2
# Past a limit-induced bifurcation the switching of plants fails here and there. As shares of the load, these are the
# steps that look for solutions, and the widest gap that they cross. Both cost power flows.
_STEP_PAST_TURN, _WIDEST_GAP = 0.003, 0.013
# A plant within the first of a reactive limit is at it, and a voltage within the second is at its setpoint.
_AT_LIMIT, _AT_SETPOINT = 1e-5, 1e-4


class Growth(NamedTuple):
    """What a share of 1 adds, by the rows of the case: its own loads at constant power, and its generation."""

    p_load_mw: Vector
    q_load_mvar: Vector
    p_mw: Vector


class Curve(NamedTuple):
    """The PV curves: the voltages of the energised buses at each share, and the last flow that a grid could run at.

    Beyond `limit_induced`, if there is such a share, the solutions have a plant at a limit on the wrong side of its
    setpoint, where its regulator would not stay.
    """

    shares: list[float]
    vm: list[Vector]
    nose: Operation
    growth: Growth
    limit_induced: float | None

    @property
    def margin(self) -> float:
        return self.shares[-1]


class Continuation:
    """From a solution `start` of the `case`, with its taps and banks. The reference bus takes up the balance."""

    def __init__(self, case: Network, start: Operation, plants: Plants, react: Reaction | None) -> None:
        system, topology, units = start.system, start.system.topology, case.generators
        self._start, self._plants, self._react = start, plants, react
        self._compensators = Compensators.of(system, compensator_rows(case.parts), plants)
        p = units.p_mw.copy()
        p[topology.generators] = active_outputs(system, start)
        self._growth = Growth(case.buses.p_load_mw, case.buses.q_load_mvar, np.where(units.is_dc_terminal, 0.0, p))
        # What a distributed slack gives at the start becomes part of the schedule.
        shared = system.by_bus(system.share) * start.state.slack[topology.island]
        self._p_dispatched = system.p_net + shared - (react(start) if react else system).p_net

    def curve(self, required: float = 0.0) -> Curve | None:
        """None if even the start has no solution. It passes the `required` share only with a solution at just that."""
        if (now := self._solved(0.0, self._start)) is None:
            return None
        flows = {0.0: now}
        has_more = self._advance(flows, np.inf, self._is_regulated)
        turn = max(flows)
        if has_more:
            share, step = turn, _STEP_PAST_TURN * (1 + turn)
            while (share := share + step) < min(max(flows) + _WIDEST_GAP * (1 + turn), GREATEST_SHARE):
                if found := self._solved(share, flows[max(flows)]):
                    flows[share] = found
            self._advance(flows, step / 2, lambda _: True)
        below = {share: flow for share, flow in flows.items() if share < required}
        if below and max(flows) > required and not self._solved(required, below[max(below)]):
            flows, turn = below, min(turn, max(below))
        vm = [flow.state.vm for flow in flows.values()]
        return Curve([*flows], vm, flows[turn], self._growth, turn if max(flows) > turn else None)

    def _advance(self, flows: dict[float, Operation], longest: float, accepts: Callable[[Operation], bool]) -> bool:
        """Adds flows by their shares, halving a step that fails. Whether the last such step did have a solution."""
        has_more = False
        while longest > PRECISION / 2 and (share := max(flows)) < GREATEST_SHARE:
            step = min(max(_FIRST_STEP, _LATER_STEPS * share), longest)
            found = self._solved(further := min(share + step, GREATEST_SHARE), flows[share])
            if found and accepts(found):
                flows[further] = found
            else:
                longest, has_more = step / 2, found is not None
        return has_more

    def _is_regulated(self, now: Operation) -> bool:
        plants = self._plants
        q, excess = now.q_generated[plants.at], now.state.vm[plants.target] - plants.v_set
        could_lower, could_raise = q > plants.low + _AT_LIMIT, q < plants.high - _AT_LIMIT
        is_stuck = np.where(excess > 0, could_lower & ~could_raise, could_raise & ~could_lower)
        return not (is_stuck & (np.abs(excess) > _AT_SETPOINT)).any()

    def _solved(self, share: float, near: Operation) -> Operation | None:
        """Every plant starts by holding its voltage, as in a power flow that someone runs on the grown case."""
        system, react = self._grown(self._start.system, share), self._react
        start = attrs.evolve(near, system=system, state=attrs.evolve(near.state, slack=system.present.slack))
        grown = react and (lambda now: self._grown(react(now), share))
        side = 1.0 * (self._plants.low == self._plants.high)
        return self._compensators.followed(
            self._plants,
            lambda plants: limited_power_flow(start, grown, plants, side),
            lambda found: (found.state.vm, found.q_generated),
        )

    def _grown(self, system: System, share: float) -> System:
        (p_load, q_load, p), topology = self._growth, system.topology
        more = system.by_bus(p[topology.generators]) - p_load[topology.buses]
        return attrs.evolve(
            system,
            p_net=system.p_net + self._p_dispatched + share * more / system.base,
            q_load=system.q_load + share * q_load[topology.buses] / system.base,
            share=np.zeros(len(system.share)),
        )
