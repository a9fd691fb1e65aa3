"""The positions of all devices in all hours, from planes that lie under each hour's objective."""

from typing import NamedTuple

import attrs
import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.linear.highs import quietly

# The energy of the whole schedule counts as this much, which suits the tolerances of HiGHS.
_SCALE = 1e4
# Even a free step must gain this much of that.
_LEAST_PRICE = 1e-3
_NODES, _SECONDS, _GAP = 10, 20.0, 0.3


class Plane(NamedTuple):
    """In this hour, the energy is at least `offset` + `slopes`·positions; or, for a `wall`, that sum is at most 0."""

    hour: int
    offset: float
    slopes: Vector
    wall: bool


@attrs.frozen(eq=False, kw_only=True)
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
    step_cost: float
    energy: float

    def steps(self, positions: Indices) -> Indices:
        """For each day and device."""
        first = np.maximum(positions[0] - self.below, self.above - positions[0])
        steps = np.zeros((self.day[-1] + 1, len(first)), np.intp)
        np.add.at(steps, self.day, np.vstack([first, np.abs(np.diff(positions, axis=0))]))
        return steps

    def excess(self, positions: Indices) -> float:
        return float((self.steps(positions) - self.budgets).clip(min=0).sum())

    def best_near(self, centre: Indices, reach: int, planes: list[Plane]) -> Indices | None:
        """The unknowns are the shifts from `centre`, the steps, the hours' energies, and the steps beyond budgets."""
        (hours, devices), size, days = centre.shape, centre.size, self.day[-1] + 1
        unit, eye = self.energy / _SCALE, scipy.sparse.eye_array
        change, at = eye(size) - eye(size, k=-devices), np.array([plane.hour for plane in planes])
        rises, falls = (np.diff(centre, axis=0, prepend=[start]).ravel() for start in (self.below, self.above))
        is_wall, slopes = np.array([plane.wall for plane in planes]), np.array([plane.slopes for plane in planes])
        units, rows = np.where(is_wall, 1.0, unit), np.arange(len(planes))
        heights = (np.array([plane.offset for plane in planes]) + (slopes * centre[at]).sum(axis=1)) / units
        base = np.full(hours, -np.inf)
        np.maximum.at(base, at[~is_wall], heights[~is_wall])
        # The objective is then the change from the centre, so that the gap is a share of the gain.
        price = self.step_cost / unit + _LEAST_PRICE
        base += price * self.steps(centre).sum() / np.isfinite(base).sum().clip(min=1)
        columns = (at[:, None] * devices + np.arange(devices)).ravel()
        tilts = scipy.sparse.coo_array(
            ((slopes / units[:, None]).ravel(), (rows.repeat(devices), columns)), (len(rows), size)
        )
        lifts = scipy.sparse.coo_array((-1.0 * ~is_wall, (rows, at)), (len(rows), hours))
        by_day = scipy.sparse.kron(np.equal.outer(np.arange(days), self.day) * 1.0, eye(devices))
        blocks = [[change, -eye(size), None, None], [-change, -eye(size), None, None], [tilts, None, lifts, None]]
        matrix = scipy.sparse.block_array([*blocks, [None, by_day, None, -eye(days * devices)]], format="csr")  # type: ignore[call-overload]
        limits = np.concatenate(
            [-rises, falls, np.where(is_wall, 0.0, base[at]) - heights, np.tile(self.budgets, days)]
        )
        counts = [size, size, hours, days * devices]
        lower, upper = np.repeat([0.0, 0.0, -np.inf, 0.0], counts), np.full(sum(counts), np.inf)
        lower[:size], upper[:size] = (
            np.maximum(-centre, -reach).ravel(),
            np.minimum(self.highest - centre, reach).ravel(),
        )
        lower[2 * size + np.flatnonzero(base == -np.inf)] = 0.0
        with quietly():
            found = milp(
                np.repeat([0.0, price, 1.0, _SCALE], counts),
                integrality=np.repeat([1, 0, 0, 0], counts),
                bounds=Bounds(lower, upper),
                constraints=LinearConstraint(matrix, ub=limits),
                options={"node_limit": _NODES, "time_limit": _SECONDS, "mip_rel_gap": _GAP},
            )
        return None if found.x is None else centre + np.rint(found.x[:size]).astype(np.intp).reshape(centre.shape)
