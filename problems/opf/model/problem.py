"""The reactive optimal power flow as a `Problem`."""

from functools import cached_property

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.discrete.moves import Moves
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.sparse import Pattern, Sparse, sum_by
from ipxframe.problems.opf.model.assembly import ABSENT
from ipxframe.problems.opf.model.devices import find_devices
from ipxframe.problems.opf.model.flows import LOWER_TRIANGLE, BranchModel, Flows
from ipxframe.problems.opf.model.layout import Layout
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.energised import State, System, build_system
from ipxframe.problems.opf.options import Options

_ONE = np.ones(1)


def taken(values: Vector, places: Indices, otherwise: Vector | float) -> Vector:
    """values[places], with `otherwise` where a place is `ABSENT`."""
    return np.where(places == ABSENT, otherwise, np.append(values, 0.0)[places])


class ReactiveOpf(Problem):
    """Minimises the branch losses over voltages, reactive generation, taps and shunts, all in per unit.

    Active generation is fixed, except for the slack. The equalities are the power balances of the buses, and the
    inequalities are the branch ratings, as (|S|²/rating − rating)/2 ≤ 0, which near the limit is the excess in pu.
    The objective times `objective_unit` is in MW, or in pu² for the voltage deviation.
    """

    def __init__(self, network: Network, options: Options | None = None) -> None:
        self.options = options = options or Options()
        self.system: System = build_system(network, options)
        system = self.system
        self.devices = find_devices(system, options)
        self.layout = Layout(system, self.devices, options.ratings)
        self._branches = BranchModel(system)
        self._loss_weight = float(options.objective == "losses")
        self._deviation_weights = system.is_real * (options.voltage_weight / system.base if self._loss_weight else 1.0)
        self.objective_unit = system.base if self._loss_weight else 1.0
        self._rating, self._share = system.rating[self.layout.rated], system.by_bus(system.share)
        self._balance_rows = np.flatnonzero(np.concatenate([self.layout.p_row, self.layout.q_row]) != ABSENT)
        ends = np.concatenate([system.topology.from_bus, system.topology.to_bus])
        self._flow_bus = np.concatenate([ends, ends + len(system.number)])
        self._no_inequalities = Sparse(Pattern([], [], (0, self.layout.size)), np.zeros(0))
        self._last: tuple[Vector, State, Flows] | None = None

    @cached_property
    def variables(self) -> Variables:
        system, layout, flat = self.system, self.layout, self.options.flat_start
        state = system.flat() if flat else system.present
        # One more entry takes whatever is `ABSENT`.
        start, lower, upper = np.array([[0.0], [-np.inf], [np.inf]]).repeat(layout.size + 1, axis=1)
        start[layout.va], start[layout.vm], start[layout.devices] = state.va, state.vm, self.devices.present
        start[layout.q] = np.clip(0.0 if flat else system.q_set, system.qmin, system.qmax)
        lower[layout.vm], upper[layout.vm] = system.vmin, system.vmax
        lower[layout.q], upper[layout.q] = system.qmin, system.qmax
        sets = attrs.evolve(self.devices.sets, indices=layout.devices)
        lower[layout.devices], upper[layout.devices] = sets.lowest, sets.highest
        return Variables(start[:-1], lower[:-1], upper[:-1]).replace(discrete=sets)

    @property
    def moves(self) -> Moves:
        """The present settings, the move limit and the step cost, for a discrete search."""
        return Moves(self.devices.present, self.options.max_moves, self.options.step_cost / self.objective_unit)

    def state(self, x: Vector) -> State:
        """The operating point that `x` stands for."""
        layout, devices, present = self.layout, self.devices, self.system.present
        ratio = present.ratio.copy()
        ratio[devices.tap_branch] = x[layout.taps]
        switched = x[layout.shunts] - devices.present[devices.shunt_variable]
        return attrs.evolve(
            present,
            vm=x[layout.vm],
            va=taken(x, layout.va, present.va),
            b_shunt=present.b_shunt + sum_by(devices.shunt_bus, switched, len(layout.vm)),
            ratio=ratio,
            slack=taken(x, layout.slack, 0.0),
        )

    def reactive_outputs(self, x: Vector) -> Vector:
        """What the generators of each bus give: where they have no limits, whatever the bus needs."""
        limited = taken(x, self.layout.q, self.system.qmin)
        return np.where(self.layout.q_row == ABSENT, self._needs(x)[len(limited) :], limited)

    def _at(self, x: Vector) -> tuple[State, Flows]:
        last = self._last
        if last is None or not np.array_equal(last[0], x):
            state = self.state(x)
            last = self._last = x.copy(), state, Flows(self._branches, state)
        return last[1:]

    def objective(self, x: Vector) -> float:
        state, flows = self._at(x)
        return self._loss_weight * flows.losses + float(self._deviation_weights @ (state.vm - 1) ** 2)

    def gradient(self, x: Vector) -> Vector:
        state, flows = self._at(x)
        gradient = self._loss_weight * self.layout.gradient(flows.loss_slopes)
        gradient[self.layout.vm] += 2 * self._deviation_weights * (state.vm - 1)
        return gradient

    def _needs(self, x: Vector) -> Vector:
        """The active power that each bus needs beyond its schedule, then the reactive power that it needs."""
        (state, flows), system = self._at(x), self.system
        squared = state.vm**2
        p = system.g_shunt * squared - system.p_net - self._share * state.slack[system.topology.island]
        q = system.q_load - state.b_shunt * squared
        needs = sum_by(self._flow_bus, flows.values.ravel(), 2 * len(p))
        needs += np.concatenate([p, q])
        return needs

    def equalities(self, x: Vector) -> Vector:
        balances = self._needs(x)
        balances[len(self.layout.q) :] -= taken(x, self.layout.q, self.system.qmin)
        return balances[self._balance_rows]

    def equality_jacobian(self, x: Vector) -> Sparse:
        state, flows = self._at(x)
        by_vm = 2 * self.system.g_shunt * state.vm, -2 * state.b_shunt * state.vm
        return self.layout.equality_jacobian(flows.slopes, *by_vm, -(state.vm[self.devices.shunt_bus] ** 2), _ONE)

    def inequalities(self, x: Vector) -> Vector:
        if not self._rating.size:
            return np.zeros(0)
        rated = self._at(x)[1].values[:, self.layout.rated]
        return ((rated[:2] ** 2 + rated[2:] ** 2) / self._rating - self._rating).ravel() / 2

    def inequality_jacobian(self, x: Vector) -> Sparse:
        if not self._rating.size:
            return self._no_inequalities
        flows, rated = self._at(x)[1], self.layout.rated
        products = flows.slopes[:, :, rated] * (flows.values[:, rated] / self._rating)
        return self.layout.inequality_jacobian(products[:, :2] + products[:, 2:])

    def hessian(
        self, x: Vector, objective_weight: float, equality_weights: Vector, inequality_weights: Vector
    ) -> Sparse:
        (state, flows), rated, shunt_bus = self._at(x), self.layout.rated, self.devices.shunt_bus
        of_balances = np.zeros(2 * len(state.vm))
        of_balances[self._balance_rows] = equality_weights
        of_p, of_q = of_balances.reshape(2, -1)
        of_flows = of_balances[self._flow_bus].reshape(4, -1)
        of_flows[:2] += objective_weight * self._loss_weight
        if rated.size:
            of_squares = np.tile(inequality_weights.reshape(2, -1) / self._rating, (2, 1))
            of_flows[:, rated] += of_squares * flows.values[:, rated]
        curvatures = flows.curvatures(of_flows)
        if rated.size:
            left, right = (flows.slopes[:, :, rated][side] for side in LOWER_TRIANGLE)
            curvatures[:, rated] += np.einsum("efb,efb,fb->eb", left, right, of_squares)
        by_vm = 2 * (of_p * self.system.g_shunt - of_q * state.b_shunt + objective_weight * self._deviation_weights)
        return self.layout.hessian(curvatures, by_vm, -2 * (of_q * state.vm)[shunt_bus])
