"""Power flows of many networks that each differ from one solved network in a few branches or generators.

They all iterate with its Jacobian (the chord method). That is changed only at the ends of a lost branch and at plants
that switch between PV and PQ, and factorised again only as far as those changes reach.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.compiled import kernel
from ipxframe.core.linear.paired import ChangingLu
from ipxframe.problems.opf.flow.power_flow import Admittances, Operation, Phasors
from ipxframe.problems.opf.flow.reactive_limits import MOST_ROUNDS, Plants

_TOLERANCE = 1e-6
# Plants switch once the mismatch is below this, since the last digits seldom change who does.
_SWITCHING = 1e-3
# At an optimum many plants stand at their limits, and a far outage takes them just beyond. They go on holding while
# that moves their voltage by about the first of these, and their output by no more than the second, in per unit.
_UNNOTICED_PU, _MOST_PLAY = 2e-6, 3e-4
_MOST_STEPS = 20
# Times a usual bus's admittance. A stiffer spring holds better in one step, and leaves the factors fewer digits.
_STIFFER = 1e7
_NONE = np.zeros(0, np.intp)


class Dependence(NamedTuple):
    """What each bus draws beyond its load, in per unit: `linear`·(V − `vm`) + `squared`·(V² − `vm`²)."""

    vm: Vector
    linear: Phasors
    squared: Phasors

    def at(self, vm: Vector) -> Phasors:
        drawn: Phasors = (vm - self.vm) * (self.linear + self.squared * (vm + self.vm))
        return drawn


class Variation(NamedTuple):
    """`opened` are places among the energised branches.

    `scheduled` is the generation less load of each bus, without the reactive power of the plants that regulate.
    The buses at the places `dead` are cut off. They keep their voltages, which mean nothing, and their plants no range.
    """

    opened: Indices
    scheduled: Phasors
    plants: Plants
    dead: Indices = _NONE


class Solution(NamedTuple):
    """`currents` has a row for each end of the branches."""

    vm: Vector
    va: Vector
    q_generated: Vector
    currents: Vector


class NearbyFlows:
    """Each bus has the equations P and Q, and the unknowns θ and V.

    In the Jacobian, a stiff spring ties the output of a plant to the voltage that it holds, and another pins the angle
    of a reference, or a dead bus. So switching changes one number and never the pattern. The mismatch is exact.
    """

    def __init__(self, intact: Operation, dependence: Dependence | None) -> None:
        system, state, plants = intact.system, intact.state, Plants.of(intact.system)
        found, size, count = Admittances(system, state), len(state.vm), len(system.topology.branches)
        self._ends = np.column_stack([system.topology.from_bus, system.topology.to_bus])
        q_set = np.where(system.regulation.regulates, 0.0, intact.q_generated)
        self.unvaried = Variation(_NONE, system.p_net + 1j * (q_set - system.q_load), plants)
        dependence = dependence or Dependence(state.vm, *np.zeros((2, size), complex))
        self._branches, self._drawn_at_0 = np.column_stack(found.of_branches).view(float), dependence.at(np.zeros(size))
        self._loads = np.column_stack([dependence.linear, dependence.squared + found.values[-size:].conj()]).view(float)
        self._start = np.array([state.va, state.vm, np.cos(state.va), np.sin(state.va)])
        self._is_free = np.array([~system.topology.is_reference, np.ones(size, np.bool_)])
        self._places = np.array([plants.at, plants.target, plants.group])

        own = np.where(found.rows == found.columns, found.values, 0.0)
        sizes = np.hypot(np.bincount(found.rows, own.real), np.bincount(found.rows, own.imag))
        self._play = np.minimum(_MOST_PLAY, _UNNOTICED_PU * sizes[plants.at])
        self._stiffness = _STIFFER * (float(np.median(sizes)) or 1.0)
        self._group_weight = np.bincount(plants.group, plants.weight)[plants.group]
        self._side = plants.sides(intact.q_generated, state.vm)
        self._table = self._table_of(plants)
        self._springs = self._table[0] * (self._side == 0)

        # The Jacobian has four blocks for each branch, which are all that it adds; then one for each bus and plant.
        self._blocks = np.pad(_blocks(found, intact, dependence), ((0, 0), (0, len(plants.at))))
        self._of_branch, self._first_bus, self._first_plant = count * np.arange(4)[:, None], 4 * count, len(found.rows)
        self._blocks[0, self._first_bus : self._first_plant] += self._stiffness * system.topology.is_reference
        self._blocks[3, self._first_plant :] = self._springs
        self._lu = ChangingLu(np.r_[found.rows, plants.at], np.r_[found.columns, plants.target], size, self._blocks)

    def solve(self, variation: Variation) -> Solution | None:
        """None where the shared Jacobian does not lead to a solution, although one may exist."""
        plants, x, is_free = variation.plants, self._start.copy(), self._is_free.copy()
        side, releases = np.where(plants.low == plants.high, 1.0, self._side), np.zeros(len(plants.at), np.intp)
        table = self._table if plants is self.unvaried.plants else self._table_of(plants)
        is_closed, may_switch = np.ones(len(self._ends), np.bool_), np.zeros(1, np.bool_)
        is_closed[variation.opened], is_free[:, variation.dead] = False, False
        fixed = (self._drawn_at_0 - variation.scheduled).view(float)
        work, squares, (va, vm) = np.empty((2, len(x[0]), 2)), np.zeros(self._ends.shape), x[:2]
        network, q = (self._ends, self._branches, is_closed, self._loads, fixed, is_free), work[0, :, 1]

        def advance(step: Vector) -> float:
            return _advance(*network, self._places, table, side, x, step, work, squares, may_switch)

        for _ in range(MOST_ROUNDS):
            self._lu.change(*self._changes(variation, table[0] * (side == 0)))
            advance(mismatch := np.zeros(is_free.shape))
            previous = np.inf
            for _ in range(_MOST_STEPS):
                size = advance(mismatch := self._lu.solve(mismatch))
                if not size < max(previous, _TOLERANCE):
                    return None
                is_due = size < _SWITCHING and may_switch[0]
                if is_due and (sides := plants.switched(side, releases, q, vm, self._play)) is not None:
                    break
                if size < _TOLERANCE:
                    return Solution(vm, va, q, np.sqrt(squares.T, order="C"))
                previous = size
            else:
                return None
            side = sides
        return None

    def _table_of(self, plants: Plants) -> Vector:
        """The springs of one group are in proportion to their shares."""
        whole = self._group_weight
        springs = self._stiffness * np.divide(plants.weight, whole, out=np.ones(len(whole)), where=whole > 0)
        return np.array([springs, plants.v_set, plants.q_fixed, plants.low, plants.high, self._play])

    def _changes(self, variation: Variation, springs: Vector) -> tuple[Indices, Vector]:
        """The blocks that differ from those of the intact Jacobian, and by how much."""
        lost, switched = (self._of_branch + variation.opened).ravel(), np.flatnonzero(springs != self._springs)
        places = np.concatenate([lost, self._first_bus + variation.dead, self._first_plant + switched])
        blocks, first_plant = np.zeros((4, len(places))), len(places) - len(switched)
        blocks[:, : len(lost)] = -self._blocks[:, lost]
        blocks[::3, len(lost) : first_plant] = self._stiffness
        blocks[3, first_plant:] = (springs - self._springs)[switched]
        return places, blocks


def _blocks(found: Admittances, intact: Operation, dependence: Dependence) -> Vector:
    """∂P/∂θ, ∂P/∂V, ∂Q/∂θ and ∂Q/∂V for each entry of the admittances."""
    terms, vm = found.injections(intact.state)[0], intact.state.vm
    own = np.concatenate([intact.sent, np.zeros(2 * len(intact.sent)), intact.returned, terms[-len(vm) :]])
    by_angle, by_voltage = 1j * (own - terms), (own + terms) / vm[found.columns]
    by_voltage[-len(vm) :] += dependence.linear + 2 * dependence.squared * vm
    return np.array([by_angle.real, by_voltage.real, by_angle.imag, by_voltage.imag])


@kernel
def _advance(
    ends: Indices,
    branches: Vector,
    is_closed: Mask,
    loads: Vector,
    fixed: Vector,
    is_free: Mask,
    places: Indices,
    plants: Vector,
    side: Vector,
    x: Vector,
    step: Vector,
    work: Vector,
    squares: Vector,
    may_switch: Mask,
) -> float:
    """Subtracts the `step` from `x`, and puts the mismatch in its place. Returns the largest error, or NaN.

    `x` has θ, V, cos θ and sin θ. `work` begins with the power that each bus lacks, and `squares` gets those of the
    currents. A complex number is two in a row.
    """
    size = len(loads)
    needs, voltages, vm, of_q = work, work[2 * size :], x[size:], step[size:]
    for bus in range(size):
        vm[bus] -= of_q[bus] * is_free[size + bus]
        _turn(x[bus:], size, -step[bus] * is_free[bus])
        voltages[2 * bus], voltages[2 * bus + 1] = vm[bus] * x[2 * size + bus], vm[bus] * x[3 * size + bus]
        needs[2 * bus] = needs[2 * bus + 1] = 0.0
    for k in range(len(ends)):
        if is_closed[k]:
            start, end = 2 * ends[2 * k], 2 * ends[2 * k + 1]
            pair = voltages[start:]
            squares[2 * k] = _draw(needs[start:], branches[8 * k :], pair, voltages[end:])
            squares[2 * k + 1] = _draw(needs[end:], branches[8 * k + 4 :], pair, voltages[end:])
    for bus in range(size):
        own, load, real, imaginary = voltages[2 * bus :], loads[4 * bus :], needs[2 * bus], needs[2 * bus + 1]
        p = own[0] * real + own[1] * imaginary + fixed[2 * bus] + vm[bus] * (load[0] + vm[bus] * load[2])
        q = own[1] * real - own[0] * imaginary + fixed[2 * bus + 1] + vm[bus] * (load[1] + vm[bus] * load[3])
        needs[2 * bus], needs[2 * bus + 1], step[bus], of_q[bus] = p, q, p * is_free[bus], q * is_free[size + bus]
    may_switch[0] = _share_out(places, plants, side, is_free[size:], vm, of_q, voltages)
    largest, total, v_set = 0.0, 0.0, plants[len(side) :]
    for bus in range(size):
        largest, total = max(largest, max(abs(step[bus]), abs(of_q[bus]))), total + (step[bus] + of_q[bus])
    for k in range(len(side)):
        if side[k] == 0:
            off = vm[places[len(side) + k]] - v_set[k]
            largest, of_q[places[k]] = max(largest, abs(off)), of_q[places[k]] + plants[k] * off
    return largest + 0.0 * total


def _turn(x: Vector, stride: int, angle: float) -> None:
    """A kernel has no sine. Padé's tangent of half the angle keeps the phasor's length, and misses 0.5 rad by 1e-7."""
    over, under = angle * (60 - angle * angle), 120 - 12 * angle * angle
    scale = 1 / (under * under + over * over)
    cos, sin = (under * under - over * over) * scale, 2 * over * under * scale
    x[0] += angle
    x[2 * stride], x[3 * stride] = x[2 * stride] * cos - x[3 * stride] * sin, x[3 * stride] * cos + x[2 * stride] * sin


def _draw(total: Vector, y: Vector, start: Vector, end: Vector) -> float:
    """Adds the current into one end of a branch to the total, and returns its square."""
    real = (y[0] * start[0] - y[1] * start[1]) + (y[2] * end[0] - y[3] * end[1])
    imaginary = (y[0] * start[1] + y[1] * start[0]) + (y[2] * end[1] + y[3] * end[0])
    total[0], total[1] = total[0] + real, total[1] + imaginary
    return float(real * real + imaginary * imaginary)


def _share_out(
    places: Indices, plants: Vector, side: Vector, is_live: Mask, vm: Vector, q: Vector, sums: Vector
) -> bool:
    """Takes from `q` what the plants give: a limit, or their share of what their group needs.

    False only if none can be due to switch, which spares most calls of `Plants.switched`.
    """
    count, may_switch = len(side), False
    at, target, group = places, places[count:], places[2 * count :]
    springs, v_set, q_fixed, low = plants, plants[count:], plants[2 * count :], plants[3 * count :]
    high, play = plants[4 * count :], plants[5 * count :]
    for k in range(2 * count):
        sums[k] = 0.0
    for k in range(count):
        if side[k] == 0:
            sums[2 * group[k]] += q[at[k]] - q_fixed[k]
            sums[2 * group[k] + 1] += springs[k]
    for k in range(count):
        needed, holding = sums[2 * group[k]], sums[2 * group[k] + 1]
        if side[k] == 0:
            may_switch = may_switch or not low[k] - play[k] <= q[at[k]] <= high[k] + play[k]
            q[at[k]] -= q_fixed[k] + springs[k] / holding * needed
        elif is_live[at[k]]:
            may_switch = may_switch or (low[k] < high[k] and (holding > 0 or side[k] * (v_set[k] - vm[target[k]]) < 0))
            q[at[k]] -= high[k] if side[k] > 0 else low[k]
    return may_switch
