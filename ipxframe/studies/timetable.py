"""The positions of all devices in all hours, from planes that lie under each hour's objective."""

import itertools
import time
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import attrs
import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.linear.highs import run_highs

# The energy of a block counts as this much, which suits the tolerances of HiGHS.
_SCALE = 1e4
# Even a free step must gain this much of that.
_LEAST_PRICE = 1e-3
# Each programme ends at a count, never at a time, so that a schedule is the same on a slow machine.
_NODES, _GAP = 10, 0.3
# The time of an integer programme grows much faster than its size. A block is whole days of at least the first number
# of rows. In one of more positions than the second, only so many are left open of those that the relaxation splits.
_BLOCK_ROWS, _MOST_OPEN = 24, 300


class Plane(NamedTuple):
    """An hour's energy is at least `offset` + `slopes`·positions; or, for a `wall`, that sum is at most 0."""

    offset: float
    slopes: Vector
    wall: bool


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Timetable:
    """Positions count from 0 to `highest`, with a row for each hour. `day` has the day of each hour, from 0.

    A device starts between the positions `below` and `above`, which are the same unless it is off its steps.
    `energy` is roughly that of all hours.
    """

    below: Indices
    above: Indices
    highest: Indices
    budgets: Vector
    day: Indices
    step_cost: float = 0.0
    energy: float = 1.0

    def steps(self, positions: Indices) -> Indices:
        """For each day and device."""
        first = np.maximum(positions[0] - self.below, self.above - positions[0])
        steps = np.zeros((self.day[-1] + 1, len(first)), np.intp)
        np.add.at(steps, self.day, np.vstack([first, np.abs(np.diff(positions, axis=0))]))
        return steps

    def excess(self, positions: Indices) -> float:
        return float((self.steps(positions) - self.budgets).clip(min=0).sum())

    @cached_property
    def blocks(self) -> list[slice]:
        starts = [0]
        for start in (np.flatnonzero(np.diff(self.day)) + 1).tolist():
            starts += [start] * (start - starts[-1] >= _BLOCK_ROWS)
        return [*itertools.starmap(slice, itertools.pairwise([*starts, len(self.day)]))]

    def of_block(self, block: slice, before: Indices) -> "Timetable":
        """`before` has the positions of the hours that precede it."""
        start = dict.fromkeys(("below", "above"), before[block.start - 1]) if block.start else {}
        days = self.day[block] - self.day[block.start]
        return attrs.evolve(self, day=days, energy=self.energy / len(self.blocks), **start)

    def best_near(self, centre: Indices, reach: Indices, planes: Sequence[list[Plane]], deadline: float) -> Indices:
        """Relax and fix: one linear programme looks ahead over all hours, and each block in turn is made whole.

        `reach` has the steps that the positions of each block may take, and `planes` those of each hour.
        """
        span = np.repeat(reach, [block.stop - block.start for block in self.blocks])[:, None]
        low, high = np.maximum(centre - span, 0), np.minimum(centre + span, self.highest)
        guide, proposal = None, centre.copy()
        if self.blocks[1:] or centre.size > _MOST_OPEN:
            whole = attrs.evolve(self, energy=self.energy / len(self.blocks))
            guide = whole._solved(centre, (low, high), planes, centre[:0], deadline, is_whole=False)
        for block in itertools.compress(self.blocks, reach):
            box = low[block], high[block]
            if guide is not None and centre[block].size > _MOST_OPEN:
                box = _around(guide[block])
            table = self.of_block(block, proposal)
            # The next hour as the relaxation has it; but as it is, before the block comes to rest.
            ends = [each[block.stop :][:1] for each in (guide, centre) if each is not None]
            for after in ends[: 1 if np.allclose(ends[0], ends[-1]) else 2]:
                if (found := table._solved(centre[block], box, planes[block], after, deadline)) is not None:
                    proposal[block] = np.rint(found)
                if not np.array_equal(proposal[block], centre[block]):
                    break
        return proposal

    def _solved(
        self,
        centre: Indices,
        box: tuple[Any, Any],
        by_hour: Sequence[list[Plane]],
        after: Any,
        deadline: float,
        *,
        is_whole: bool = True,
    ) -> Vector | None:
        """The unknowns are the shifts from `centre`, the steps, the hours' energies, and the steps beyond budgets.

        `after` has the row of the next hour, if any. The steps to it have their price, but count on another day.
        """
        at, planes = np.repeat(np.arange(len(centre)), [*map(len, by_hour)]), [*itertools.chain(*by_hour)]
        if not planes:
            return None
        (hours, devices), size, days = centre.shape, centre.size, self.day[-1] + 1
        path = np.vstack([centre, after])
        unit, eye = self.energy / _SCALE, scipy.sparse.eye_array
        change = eye(path.size, size) - eye(path.size, size, k=-devices)
        rises, falls = (np.diff(path, axis=0, prepend=[start]).ravel() for start in (self.below, self.above))
        is_wall, slopes = np.array([plane.wall for plane in planes]), np.array([plane.slopes for plane in planes])
        units, rows = np.where(is_wall, 1.0, unit), np.arange(len(planes))
        heights = (np.array([plane.offset for plane in planes]) + (slopes * centre[at]).sum(axis=1)) / units
        base = np.full(hours, -np.inf)
        np.maximum.at(base, at[~is_wall], heights[~is_wall])
        # The objective is then the change from the centre, so that the gap is a share of the gain.
        price = self.step_cost / unit + _LEAST_PRICE
        base += price * np.maximum(rises, -falls).sum() / np.isfinite(base).sum().clip(min=1)
        columns = (at[:, None] * devices + np.arange(devices)).ravel()
        tilts = scipy.sparse.coo_array(
            ((slopes / units[:, None]).ravel(), (rows.repeat(devices), columns)), (len(rows), size)
        )
        lifts = scipy.sparse.coo_array((-1.0 * ~is_wall, (rows, at)), (len(rows), hours))
        in_day = scipy.sparse.coo_array((np.ones(hours), (self.day, np.arange(hours))), (days, len(path)))
        by_day, steps = scipy.sparse.kron(in_day, eye(devices), "coo"), -eye(path.size)
        blocks = [[change, steps, None, None], [-change, steps, None, None], [tilts, None, lifts, None]]
        matrix = scipy.sparse.block_array([*blocks, [None, by_day, None, -eye(days * devices)]], format="csr")  # type: ignore[call-overload]
        limits = np.concatenate(
            [-rises, falls, np.where(is_wall, 0.0, base[at]) - heights, np.tile(self.budgets, days)]
        )
        counts = [size, path.size, hours, days * devices]
        lower, upper = np.repeat([0.0, 0.0, -np.inf, 0.0], counts), np.full(sum(counts), np.inf)
        lower[:size], upper[:size] = ((end - centre).ravel() for end in box)
        lower[size + path.size + np.flatnonzero(base == -np.inf)] = 0.0
        found = run_highs(
            partial(
                milp,
                np.repeat([0.0, price, 1.0, _SCALE], counts),
                integrality=np.repeat([is_whole, 0, 0, 0], counts),
                bounds=Bounds(lower, upper),
                constraints=LinearConstraint(matrix, ub=limits),
                options={"node_limit": _NODES, "mip_rel_gap": _GAP, "time_limit": max(deadline - time.monotonic(), 0)},
            )
        )
        return None if found.x is None else centre + found.x[:size].reshape(centre.shape)


def _around(relaxed: Vector) -> tuple[Vector, Vector]:
    """The whole positions on either side of those that are furthest from one; and of the others, the nearest."""
    relaxed = relaxed.round(6)
    nearest, is_open = np.rint(relaxed), np.zeros(relaxed.shape, np.bool_)
    is_open.flat[np.argsort(-np.abs(relaxed - nearest), axis=None, kind="stable")[:_MOST_OPEN]] = True
    return np.where(is_open, np.floor(relaxed), nearest), np.where(is_open, np.ceil(relaxed), nearest)
