"""Power flows of many networks that each differ from one solved network in a few branches or generators.

They all iterate with its Jacobian (the chord method). That is changed only at the ends of a lost branch and at plants
that switch between PV and PQ, and factorised again only as far as those changes reach.
"""

from __future__ import annotations

from math import sqrt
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
        self._state, self._dependence, self._topology, size = state, dependence, system.topology, len(state.vm)
        found, count = Admittances(system, state), len(system.topology.branches)
        self._branches, self._shunts = np.column_stack(found.of_branches).view(float), found.values[-size:].view(float)
        q_set = np.where(system.regulation.regulates, 0.0, intact.q_generated)
        self.unvaried = Variation(_NONE, system.p_net + 1j * (q_set - system.q_load), plants)
        self._directions = np.exp(1j * state.va)
        self._is_free = np.array([~system.topology.is_reference, np.ones(size, np.bool_)])

        own = np.where(found.rows == found.columns, found.values, 0.0)
        sizes = np.hypot(np.bincount(found.rows, own.real), np.bincount(found.rows, own.imag))
        self._play = np.minimum(_MOST_PLAY, _UNNOTICED_PU * sizes[plants.at])
        self._stiffness = _STIFFER * (float(np.median(sizes)) or 1.0)
        self._group_weight = np.bincount(plants.group, plants.weight)[plants.group]
        self._side = plants.sides(intact.q_generated, state.vm)
        self._springs = self._springs_of(plants) * (self._side == 0)

        # The Jacobian has four blocks for each branch, which are all that it adds; then one for each bus and plant.
        self._blocks = np.pad(_blocks(found, intact, dependence), ((0, 0), (0, len(plants.at))))
        self._of_branch, self._first_bus, self._first_plant = count * np.arange(4)[:, None], 4 * count, len(found.rows)
        self._blocks[0, self._first_bus : self._first_plant] += self._stiffness * system.topology.is_reference
        self._blocks[3, self._first_plant :] = self._springs
        self._lu = ChangingLu(np.r_[found.rows, plants.at], np.r_[found.columns, plants.target], size, self._blocks)

    def solve(self, variation: Variation) -> Solution | None:
        """None where the shared Jacobian does not lead to a solution, although one may exist."""
        plants, vm, directions = variation.plants, self._state.vm.copy(), self._directions.copy()
        side, releases = np.where(plants.low == plants.high, 1.0, self._side), np.zeros(len(plants.at), np.intp)
        springs, is_free, branches = self._springs_of(plants), self._is_free.copy(), self._branches
        is_closed, currents = np.ones(len(branches), np.bool_), np.empty((2, len(branches)))
        is_closed[variation.opened], is_free[:, variation.dead] = False, False
        needs, mismatch, work = np.empty(len(vm), complex), np.zeros((2, len(vm))), np.empty(2 * len(vm))
        network = self._topology.from_bus, self._topology.to_bus, is_closed, branches, self._shunts
        scheduled, pairs, q = variation.scheduled.view(float), needs.view(float), needs.imag
        groups = plants.at, plants.target, plants.group, plants.v_set, plants.q_fixed

        def move(step: Vector) -> None:
            _move(step, is_free, vm, directions.view(float), work)
            _balance(*network, scheduled, work, pairs, currents)
            if self._dependence:
                np.add(needs, self._dependence.at(vm), out=needs)

        with np.errstate(all="ignore"):
            move(mismatch)
            for _ in range(MOST_ROUNDS):
                holding, previous = side == 0, np.inf
                regulation = *groups, holding, plants.limit(side), springs
                self._lu.change(*self._changes(variation, springs * holding))
                _mismatch(*regulation, is_free, vm, pairs, mismatch, work)
                for _ in range(_MOST_STEPS):
                    move(self._lu.solve(mismatch))
                    size = _mismatch(*regulation, is_free, vm, pairs, mismatch, work)
                    if not size < max(previous, _TOLERANCE):
                        return None
                    is_due = size < _TOLERANCE or size < _SWITCHING <= previous
                    if is_due and (sides := plants.switched(side, releases, q, vm, self._play)) is not None:
                        break
                    if size < _TOLERANCE:
                        return Solution(
                            vm, self._state.va + np.angle(directions * self._directions.conj()), q, currents
                        )
                    previous = size
                else:
                    return None
                side = sides
        return None

    def _springs_of(self, plants: Plants) -> Vector:
        """Those of one group are in proportion to their shares."""
        whole = self._group_weight
        return self._stiffness * np.divide(plants.weight, whole, out=np.ones(len(whole)), where=whole > 0)

    def _changes(self, variation: Variation, springs: Vector) -> tuple[Indices, Vector]:
        """The blocks that differ from those of the intact Jacobian, and by how much."""
        lost, switched = (self._of_branch + variation.opened).ravel(), np.flatnonzero(springs != self._springs)
        places = np.concatenate([lost, self._first_bus + variation.dead, self._first_plant + switched])
        blocks, first_plant = np.zeros((4, len(places))), len(places) - len(switched)
        blocks[:, : len(lost)] = -self._blocks[:, lost]
        blocks[::3, len(lost) : first_plant] = self._stiffness
        blocks[3, first_plant:] = (springs - self._springs)[switched]
        return places, blocks


def _blocks(found: Admittances, intact: Operation, dependence: Dependence | None) -> Vector:
    """∂P/∂θ, ∂P/∂V, ∂Q/∂θ and ∂Q/∂V for each entry of the admittances."""
    terms, vm = found.injections(intact.state)[0], intact.state.vm
    own = np.concatenate([intact.sent, np.zeros(2 * len(intact.sent)), intact.returned, terms[-len(vm) :]])
    by_angle, by_voltage = 1j * (own - terms), (own + terms) / vm[found.columns]
    if dependence:
        by_voltage[-len(vm) :] += dependence.linear + 2 * dependence.squared * vm
    return np.array([by_angle.real, by_voltage.real, by_angle.imag, by_voltage.imag])


@kernel
def _move(step: Vector, is_free: Mask, vm: Vector, directions: Vector, voltages: Vector) -> None:
    """Takes the step back. A phasor turns by 2·atan(step / 2), which is the step to second order and needs no sine."""
    for bus in range(len(vm)):
        half, cos, sin = -0.5 * step[bus] * is_free[bus], directions[2 * bus], directions[2 * bus + 1]
        scale = 2 / (1 + half * half)
        cos, sin = cos * (scale - 1) - sin * half * scale, sin * (scale - 1) + cos * half * scale
        vm[bus] -= step[len(vm) + bus] * is_free[len(vm) + bus]
        directions[2 * bus], directions[2 * bus + 1] = cos, sin
        voltages[2 * bus], voltages[2 * bus + 1] = vm[bus] * cos, vm[bus] * sin


@kernel
def _balance(
    from_bus: Indices,
    to_bus: Indices,
    is_closed: Mask,
    branches: Vector,
    shunts: Vector,
    scheduled: Vector,
    voltages: Vector,
    needs: Vector,
    currents: Vector,
) -> None:
    """The power that each bus lacks, and the currents of the closed branches. A complex number is two in a row."""
    for k in range(0, len(needs), 2):
        needs[k], needs[k + 1] = _real(shunts[k:], voltages[k:]), _imaginary(shunts[k:], voltages[k:])
    for k in range(len(from_bus)):
        if is_closed[k]:
            start, end, own = voltages[2 * from_bus[k] :], voltages[2 * to_bus[k] :], branches[8 * k :]
            currents[k] = _draw(needs[2 * from_bus[k] :], own, start, end)
            currents[len(from_bus) + k] = _draw(needs[2 * to_bus[k] :], own[4:], start, end)
    for k in range(0, len(needs), 2):
        real, imaginary = needs[k], needs[k + 1]
        needs[k] = voltages[k] * real + voltages[k + 1] * imaginary - scheduled[k]
        needs[k + 1] = voltages[k + 1] * real - voltages[k] * imaginary - scheduled[k + 1]


def _draw(total: Vector, admittances: Vector, start: Vector, end: Vector) -> float:
    real = _real(admittances, start) + _real(admittances[2:], end)
    imaginary = _imaginary(admittances, start) + _imaginary(admittances[2:], end)
    total[0], total[1] = total[0] + real, total[1] + imaginary
    return sqrt(real * real + imaginary * imaginary)


def _real(a: Vector, b: Vector) -> float:
    return float(a[0] * b[0] - a[1] * b[1])


def _imaginary(a: Vector, b: Vector) -> float:
    return float(a[0] * b[1] + a[1] * b[0])


@kernel
def _mismatch(
    at: Indices,
    target: Indices,
    group: Indices,
    v_set: Vector,
    q_fixed: Vector,
    holding: Mask,
    limit: Vector,
    springs: Vector,
    is_free: Mask,
    vm: Vector,
    needs: Vector,
    mismatch: Vector,
    sums: Vector,
) -> float:
    """Fills in the right side of a step. Returns the largest error of a power, a share or a held voltage, or NaN."""
    size, largest, total, of_q = len(vm), 0.0, 0.0, mismatch[len(vm) :]
    for bus in range(size):
        mismatch[bus], of_q[bus] = needs[2 * bus] * is_free[bus], needs[2 * bus + 1] * is_free[size + bus]
    for k in range(2 * len(at)):
        sums[k] = 0.0
    for k in range(len(at)):
        if holding[k]:
            sums[2 * group[k]] += of_q[at[k]] - q_fixed[k]
            sums[2 * group[k] + 1] += springs[k]
    for k in range(len(at)):
        if holding[k]:
            of_q[at[k]] -= q_fixed[k] + springs[k] / sums[2 * group[k] + 1] * sums[2 * group[k]]
        elif is_free[size + at[k]]:
            of_q[at[k]] -= limit[k]
    for bus in range(size):
        largest, total = max(largest, max(abs(mismatch[bus]), abs(of_q[bus]))), total + (mismatch[bus] + of_q[bus])
    for k in range(len(at)):
        if holding[k]:
            largest = max(largest, abs(vm[target[k]] - v_set[k]))
            of_q[at[k]] += springs[k] * (vm[target[k]] - v_set[k])
    return largest + 0.0 * total
