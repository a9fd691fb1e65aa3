"""Where each quantity of the reactive OPF lies among its variables and equations, and so in its matrices."""

import math
from functools import cached_property
from itertools import accumulate, combinations_with_replacement

import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.sparse import sum_by
from ipxframe.problems.opf.model.assembly import ABSENT, Assembly, Entries
from ipxframe.problems.opf.model.devices import Devices
from ipxframe.problems.opf.model.flows import DELTA, LOWER_TRIANGLE, RATIO, V_FROM, V_TO
from ipxframe.problems.opf.network.energised import System


def _numbered(*masks: Mask) -> tuple[list[Indices], int]:
    """Counts through the true entries of all masks; the false ones are `ABSENT`."""
    numbers, count = [], 0
    for mask in masks:
        numbers.append(np.where(mask, count + mask.cumsum() - 1, ABSENT))
        count += int(np.count_nonzero(mask))
    return numbers, count


def _blocks(*shapes: tuple[int, ...]) -> tuple[list[Indices], int]:
    """The place of each value when arrays of these shapes are laid end to end."""
    ends = [0, *accumulate(map(math.prod, shapes))]
    return [np.arange(ends[k], ends[k + 1]).reshape(shape) for k, shape in enumerate(shapes)], ends[-1]


class Layout:
    """The variables are θ, V and Q by bus, the shared imbalance by island, and the devices; the equalities P and Q.

    What would be vacuous is `ABSENT`: the angle and the P balance of a reference bus, the Q of a bus whose limits leave
    it no freedom, and both the Q and its balance where there are no limits. `rated` holds the branches whose ratings
    are inequalities, at the from ends and then at the to ends.
    """

    def __init__(self, system: System, devices: Devices, ratings: bool) -> None:
        self._system, self._devices = system, devices
        topology, every_bus = system.topology, np.ones(len(system.number), dtype=np.bool_)
        q_is_limited = np.isfinite(system.qmin) | np.isfinite(system.qmax)
        (self.va, self.vm, self.q, self.slack, self.devices), self.size = _numbered(
            ~topology.is_reference,
            every_bus,
            q_is_limited & (system.qmin < system.qmax),
            np.full(len(system.present.slack), system.distributed),
            np.ones(len(devices.present), dtype=np.bool_),
        )
        (self.p_row, self.q_row), self.equality_count = _numbered(~system.balancing, q_is_limited)
        self.taps, self.shunts = self.devices[devices.tap_variable], self.devices[devices.shunt_variable]
        self.rated = np.flatnonzero(np.isfinite(system.rating) & ratings)

        start, end = topology.from_bus, topology.to_bus
        tap = np.full(len(start), ABSENT)
        tap[devices.tap_branch] = self.taps
        # Each of the five variables of a branch: its columns, the branch's own variable that it moves, and which way.
        self._branch_variables = (
            (self.va[start], DELTA, 1.0),
            (self.va[end], DELTA, -1.0),
            (self.vm[start], V_FROM, 1.0),
            (self.vm[end], V_TO, 1.0),
            (tap, RATIO, 1.0),
        )
        self._branches, self._buses = len(start), len(every_bus)

    def _first_derivatives(self, rows: Indices, sources: Indices, of: Indices | slice = slice(None)) -> list[Entries]:
        return [Entries(rows, columns[of], sources[own], sign) for columns, own, sign in self._branch_variables]

    def gradient(self, slopes: Vector) -> Vector:
        """Of a sum over the branches, from its slopes as [variable, branch]."""
        # Shifted by one, so that the first entry takes whatever is `ABSENT`.
        parts = (sign * sum_by(at + 1, slopes[own], self.size + 1) for at, own, sign in self._branch_variables)
        return sum(parts, np.zeros(self.size + 1))[1:]

    @cached_property
    def equality_jacobian(self) -> Assembly:
        """Takes `Flows.slopes`, the slopes of the shunts' P and Q by V, those of Q by switched shunt, and a 1."""
        system, shunt_bus = self._system, self._devices.shunt_bus
        start, end, island = system.topology.from_bus, system.topology.to_bus, system.topology.island
        (slopes, by_vm, by_shunt, last), count = _blocks(
            (4, 4, self._branches), (2, self._buses), shunt_bus.shape, (1,)
        )
        rows = np.array([self.p_row[start], self.p_row[end], self.q_row[start], self.q_row[end]])
        share, one = system.by_bus(system.share), last.repeat(self._buses)
        blocks = [
            *self._first_derivatives(rows, slopes),
            Entries(np.array([self.p_row, self.q_row]), self.vm, by_vm),
            Entries(self.q_row[shunt_bus], self.shunts, by_shunt),
            Entries(self.q_row, self.q, one, -1.0),
            Entries(np.where(share > 0, self.p_row, ABSENT), self.slack[island], one, -share),
        ]
        return Assembly(blocks, (self.equality_count, self.size), count)

    @cached_property
    def inequality_jacobian(self) -> Assembly:
        """Takes the slopes as [variable, end, rated branch]."""
        (slopes,), count = _blocks((4, 2, len(self.rated)))
        (rows,), height = _blocks((2, len(self.rated)))
        return Assembly(self._first_derivatives(rows, slopes, self.rated), (height, self.size), count)

    @cached_property
    def hessian(self) -> Assembly:
        """Takes `Flows.curvatures`, the curvatures in V, and the mixed ones in each switched shunt and its V."""
        shunt_bus = self._devices.shunt_bus
        (curvatures, by_vm, by_shunt), count = _blocks((10, self._branches), (self._buses,), shunt_bus.shape)
        entry = np.zeros((4, 4), dtype=np.intp)
        entry[LOWER_TRIANGLE] = np.arange(10)
        blocks = [Entries(self.vm, self.vm, by_vm), Entries(self.shunts, self.vm[shunt_bus], by_shunt)]
        for first, second in combinations_with_replacement(self._branch_variables, 2):
            block = Entries(second[0], first[0], curvatures[entry[second[1], first[1]]], first[2] * second[2])
            blocks.append(block if first is second else block.folded())
        return Assembly(blocks, (self.size, self.size), count)
