"""The rounds of a schedule: propose positions for all hours, solve the hours that are new, and repeat."""

import operator
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.problems.opf.answer.settings import SAME
from ipxframe.studies.batches import Study
from ipxframe.studies.hours import Probe, probed
from ipxframe.studies.journal import Journal
from ipxframe.studies.results import Outcome
from ipxframe.studies.scenarios import Scenario
from ipxframe.studies.timetable import Plane, Timetable
from ipxframe.studies.workers import Workers

# The rounds go on beyond the first number only while no schedule keeps all limits and budgets.
_ROUNDS, _MOST_ROUNDS = 12, 50
_MOST_REACH = 4
# A wall passes at least this far, in steps, from the positions that it is to shut out.
_CLEARANCE = 1e-3


class Stepper(NamedTuple):
    """A discrete control, or a group of them, with its columns in a batch. `budget` is in steps a day.

    `members` has the name and the element of each control.
    """

    columns: tuple[str, ...]
    name: str
    present: float
    allowed: Vector
    budget: float
    members: tuple[tuple[str, int], ...] = ()


class Merit(NamedTuple):
    infeasible_hours: int
    steps_beyond_budgets: float
    cost: float


class Scheduling:
    """`best` starts from the settings of the `series`. An hour that the series did not solve binds nothing."""

    def __init__(
        self,
        study: Study,
        scenarios: Sequence[Scenario],
        devices: Sequence[Stepper],
        series: Sequence[Outcome],
        pool: Workers,
        journal: Journal,
    ) -> None:
        self._study, self._scenarios, self.devices, self._pool, self._journal = study, scenarios, devices, pool, journal
        self.hours = np.array([scenario.duration_h or 1.0 for scenario in scenarios])
        self.first_seconds = 0.0
        self._is_live = [row.solved for row in series]
        self._of_column = {column: k for k, device in enumerate(devices) for column in device.columns}
        self._probes: dict[tuple[int, bytes], float | None] = {}
        self._planes: list[list[Plane]] = [[] for _ in scenarios]
        now, rows = np.array([device.present for device in devices]), []
        for row in series:
            for column in row.settings.keys() & self._of_column.keys():
                now[self._of_column[column]] = row.settings[column]
            rows.append([np.abs(device.allowed - value).argmin() for device, value in zip(devices, now, strict=True)])
        self.best: Indices = np.array(rows, np.intp)
        self.table = Timetable(
            below=np.array([(each.allowed <= each.present + SAME).sum() - 1 for each in devices], np.intp),
            above=np.array([(each.allowed < each.present - SAME).sum() for each in devices], np.intp),
            highest=np.array([len(each.allowed) - 1 for each in devices], np.intp),
            budgets=np.array([each.budget for each in devices]),
            day=((np.cumsum(self.hours) - self.hours + 1e-9) // 24).astype(np.intp),
            step_cost=study.options.step_cost,
        )

    def start(self) -> Merit:
        started = time.monotonic()
        self._probe(self.best)
        # A rerun must leave as much time for the end as the run that solved these hours.
        self.first_seconds = max(time.monotonic() - started, self._journal.get("seconds", float) or 0.0)
        self._journal.put([("seconds", self.first_seconds)])
        energy = sum(abs(energy or 0.0) for energy in self._probes.values())
        self.table = attrs.evolve(self.table, energy=max(energy, 1e-9))
        return self.merit(self.best)

    def settings(self, positions: Indices) -> dict[str, float]:
        return {column: float(self.devices[k].allowed[positions[k]]) for column, k in self._of_column.items()}

    def merit(self, positions: Indices) -> Merit:
        return self._merit(self.table, positions, slice(0, len(positions)))

    def _merit(self, table: Timetable, positions: Indices, block: slice) -> Merit:
        energies = [self._probes[t, positions[t].tobytes()] for t in range(block.start, block.stop) if self._is_live[t]]
        cost = sum(filter(None, energies)) + table.step_cost * table.steps(positions[block]).sum()
        return Merit(energies.count(None), table.excess(positions[block]), float(cost))

    def consider_staying(self) -> None:
        """No step at all keeps every budget, which the rounds may not reach from hours that were solved apart."""
        home = np.array(
            [[np.abs(each.allowed - each.present).argmin() for each in self.devices]] * len(self.best), np.intp
        )
        self._probe(home)
        self.best = min(self.best, home, key=self.merit)

    def improve(self, deadline: float, tell: Callable[[str], None]) -> bool:
        """Whether the rounds came to their end in time. Each block has its own reach, and rests once that is 0."""
        reach = np.ones(len(self.table.blocks), np.intp)
        for count in range(1, 1 + _MOST_ROUNDS if any(self._planes) and self.devices else 0):
            key = f"round {count}"
            if (proposal := self._journal.get(key, self._positions)) is None:
                proposal = self.table.best_near(self.best, reach, self._planes, deadline)
                if time.monotonic() > deadline:
                    return False
                self._journal.put([(key, proposal.tolist())])
            is_new = self._probe(proposal)
            before, self.best = self.best, self._crossed(proposal)
            reach = self._next_reach(reach, (before != self.best).any(axis=1), is_new, is_late=count >= _ROUNDS)
            tell(f"{key}: cost {self.merit(self.best).cost:.6f}")
            if not reach.any():
                break
        return True

    def _next_reach(self, reach: Indices, has_moved: Mask, is_new: Mask, *, is_late: bool) -> Indices:
        """It grows after a gain and shrinks after a miss. A block that breaks a limit or a budget looks further."""
        found, table = np.zeros_like(reach), self.table
        for k, block in enumerate(table.blocks):
            is_broken = any(self._merit(table.of_block(block, self.best), self.best, block)[:2])
            if is_late and not is_broken:
                continue
            if has_moved[block].any():
                found[k] = min(reach[k] + 1, _MOST_REACH)
            elif is_new[block].any() or has_moved[max(block.start - 1, 0) : block.stop + 1].any():
                found[k] = max(reach[k] // 2, 1)
            elif is_broken and reach[k] < table.highest.max():
                found[k] = 2 * reach[k]
            # Its first positions depend on where the block before it ends.
            if is_broken and k:
                found[k - 1] = max(found[k - 1], found[k])
        return found

    def _positions(self, stored: object) -> Indices:
        positions: Indices = np.array(stored, np.intp).reshape(self.best.shape)
        return positions.clip(0, self.table.highest)

    def _crossed(self, proposal: Indices) -> Indices:
        """Each block from the best schedule or from the proposal, in the best mix, by dynamic programming."""
        sides, paths = (self.best, proposal), [(Merit(0, 0.0, 0.0), tuple[int, ...]())] * 2

        def extended(block: slice, last: int, side: int) -> tuple[Merit, tuple[int, ...]]:
            (before, taken), own = paths[last], self._merit(self.table.of_block(block, sides[last]), sides[side], block)
            return Merit(*map(operator.add, before, own)), (*taken, side)

        for block in self.table.blocks:
            paths = [min(extended(block, last, side) for last in (0, 1)) for side in (0, 1)]
        return np.vstack([sides[side][block] for side, block in zip(min(paths)[1], self.table.blocks, strict=True)])

    def _probe(self, positions: Indices) -> Mask:
        """Which hours were new."""
        new = [t for t, row in enumerate(positions) if self._is_live[t] and (t, row.tobytes()) not in self._probes]
        keys = {t: f"hour {t + 1} at {positions[t].tolist()}" for t in new}
        found = {t: self._journal.get(keys[t], lambda stored: Probe(**stored)) for t in new}
        for t, result in self._pool.run(
            (t, partial(probed, self._study, self._scenarios[t], self.settings(positions[t])))
            for t in new
            if found[t] is None
        ):
            if isinstance(result, Probe):
                found[t] = result
                self._journal.put([(keys[t], result._asdict())])
        for t in new:
            probe = found[t] or Probe(None, {}, {})
            self._probes[t, positions[t].tobytes()] = (
                None if probe.objective is None else self.hours[t] * probe.objective
            )
            self._planes[t] += self._plane(t, positions[t], probe)
        return np.isin(np.arange(len(positions)), new)

    def _plane(self, hour: int, positions: Indices, probe: Probe) -> list[Plane]:
        slopes, beyond = np.zeros(len(positions)), 0.0
        for column, slope in probe.slopes.items():
            k = self._of_column[column]
            allowed = self.devices[k].allowed
            slopes[k] = slope * np.gradient(allowed)[positions[k]] if len(allowed) > 1 else 0.0
            beyond += slope * (allowed[positions[k]] - probe.nearest.get(column, 0.0)) if len(allowed) > 1 else 0.0
        if probe.objective is not None:
            hours = self.hours[hour]
            return [Plane(hours * (probe.objective - slopes @ positions), hours * slopes, wall=False)]
        if not (size := np.abs(slopes).max(initial=0.0)):
            return []
        return [Plane(max(beyond / size, _CLEARANCE) - slopes @ positions / size, slopes / size, wall=True)]
