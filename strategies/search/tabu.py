"""Tabu search (Glover, 1989): a walk over neighbouring settings that needs values alone, and never turns back."""

from __future__ import annotations

import math

import attrs
import numpy as np
from attrs.validators import ge

from ipxframe.core.arrays import Indices, Vector, largest
from ipxframe.core.discrete.state import SearchState
from ipxframe.strategies.search.landscape import Landscape
from ipxframe.strategies.search.stacked import constraint_pattern
from ipxframe.strategies.search.stepwise import StepwiseSearch, Turns

_STEPS_PER_TURN = 50
_FEASIBLE = 1e-8
_MEMORY = 1_000_000
# By the time it has looked at each setting so often, on average, the walk has seen all.
_MOST_VISITS = 20
# A broken constraint's weight grows by the first factor in each step. At a feasible setting all fall by the second.
_HARDER, _SOFTER = 1.15, 1.1
# So many single steps at most are looked at. Under constraints, so many pairs of steps are too, for each variable.
_MOST_STEPS, _PAIRS = 600, 2
# After so many idle steps for each variable, the walk starts anew near the best setting.
_PATIENCE = 10


@attrs.frozen(kw_only=True)
class TabuSearch(StepwiseSearch):
    """Takes the best step, or pair of steps, that is not tabu, until it has evaluated `max_settings` settings.

    Broken constraints cost a weight that grows while they stay broken. It suits problems that are discrete throughout:
    most continuous variables stay as they are, and are solved for only at a setting that is the best so far.
    """

    max_settings: int = attrs.field(default=100_000, validator=ge(0))

    def turns(self, state: SearchState) -> Turns:
        walk = _Walk(state)
        settings = math.prod(state.sets.counts.tolist())
        while walk.evaluated < min(self.max_settings, _MOST_VISITS * settings) and settings > 1:
            with np.errstate(all="ignore"):
                for _ in range(_STEPS_PER_TURN):
                    walk.step()
            walk.report()
            yield
        return False


class _Walk:
    """A move is a column of two variables, or of one twice, and a column of their new positions."""

    def __init__(self, state: SearchState) -> None:
        self._state, self._landscape, self._random = state, state.shared(Landscape), np.random.default_rng(0)
        relaxed, choices, count = state.relaxed(), state.choices, len(state.sets)
        self._here = (state.best.positions if state.best else choices.rounded(state.values(relaxed))).copy()
        self._shared = constraint_pattern(state.problem, relaxed.x)[:, state.sets.indices]
        self._weights: Vector | None = None
        self._free_at, self._seen = np.zeros(count, dtype=np.intp), set[int]()
        self._keys = self._random.integers(2**62, size=count)
        self._is_binary, self._counts_steps = state.sets.counts <= 2, choices.counts_steps
        self._best: Indices | None = None
        self._least = self._least_of_run = np.inf
        self._number = self._idle = self._restarts = self.evaluated = 0

    def step(self) -> None:
        self._number += 1
        rows, positions = self._moves()
        self.evaluated += max(1, rows.shape[1])
        if not rows.size or self._idle > _PATIENCE * len(self._here):
            self._restart()
            return
        merits, broken = self._landscape.around(self._here, rows, positions)
        if self._counts_steps:
            merits, broken = self._with_steps(rows, positions, merits, broken)
        chosen = self._choose(rows, merits, broken)
        self._here[rows[:, chosen]] = positions[:, chosen]
        if not self._idle and self._least_of_run < self._least:
            self._least, self._best = self._least_of_run, self._here.copy()
        tenure = 2 + int(
            self._random.integers(1 + len(self._here) // (2 + self._restarts % 4) ** 2 + min(6, len(self._here) // 3))
        )
        self._free_at[rows[:, chosen]] = self._number + tenure * self._is_binary[rows[:, chosen]]
        if len(self._seen) > _MEMORY:
            self._seen.clear()
        self._seen.add(int(self._keys @ self._here))

    def _choose(self, rows: Indices, merits: Vector, broken: Vector) -> int:
        """The best feasible setting of this run, if one is in reach; or else the move of the least weighted cost."""
        weights = _first_weights(merits, broken) if self._weights is None else self._weights
        feasible = np.where((broken <= _FEASIBLE).all(axis=0) & np.isfinite(merits), merits, np.inf)
        self._idle += 1
        if feasible[chosen := int(feasible.argmin())] < self._least_of_run:
            self._least_of_run, self._idle = feasible[chosen], 0
        else:
            scores = merits + weights @ broken
            scores[(self._free_at[rows] > self._number).any(axis=0) | np.isnan(scores)] = np.inf
            ties = np.flatnonzero(scores == scores.min())
            chosen = int(ties[self._random.integers(len(ties))])
        is_broken = broken[:, chosen] > _FEASIBLE
        weights = weights * np.where(is_broken, _HARDER, 1.0 if is_broken.any() else 1 / _SOFTER)
        self._weights = np.minimum(np.maximum(weights, 1e-30), 1e30)
        return chosen

    def _moves(self) -> tuple[Indices, Indices]:
        """Those that lead to a setting that was not visited."""
        here, counts = self._here, self._state.sets.counts
        single = np.concatenate([np.flatnonzero(here > 0), np.flatnonzero(here < counts - 1)])
        rows, steps = (
            np.array([single] * 2),
            np.tile(np.where(np.arange(len(single)) < np.count_nonzero(here), -1, 1), (2, 1)),
        )
        if len(single) > _MOST_STEPS:
            some = self._random.choice(len(single), _MOST_STEPS, replace=False)
            rows, steps = rows[:, some], steps[:, some]
        if self._landscape.constraints and self._shared.nnz:
            pairs = self._pairs()
            either = 2 * self._random.integers(2, size=pairs.shape) - 1
            inward = np.where(here[pairs] == 0, 1, np.where(here[pairs] == counts[pairs] - 1, -1, either))
            rows, steps = np.hstack([rows, pairs]), np.hstack([steps, inward])
        keys = self._keys @ here + (
            self._keys[rows] * steps * [np.ones(rows.shape[1], dtype=np.intp), rows[0] != rows[1]]
        ).sum(axis=0)
        is_new = [key not in self._seen for key in keys.tolist()]
        return rows[:, is_new], (here[rows] + steps)[:, is_new]

    def _pairs(self) -> Indices:
        """Random ones that share a constraint."""
        shared, crossed = self._shared, self._landscape.crossed
        entries = self._random.integers(shared.nnz, size=min(_PAIRS * len(self._here), _MOST_STEPS // 2))
        after = np.searchsorted(shared.indptr, entries, side="right")
        pairs: Indices = shared.indices[
            [entries, self._random.integers(shared.indptr[after - 1], shared.indptr[after])]
        ]
        usable = (pairs[0] != pairs[1]) & (self._state.sets.counts[pairs] > 1).all(axis=0)
        return pairs[:, usable if crossed is None else usable & ~crossed[pairs[0], pairs[1]]]

    def _with_steps(self, rows: Indices, positions: Indices, merits: Vector, broken: Vector) -> tuple[Vector, Vector]:
        choices = self._state.choices
        steps = np.repeat(choices.steps_to(self._here)[:, None], rows.shape[1], axis=1)
        steps[rows, np.arange(rows.shape[1])] = choices.steps_to(positions, rows)
        excess = np.count_nonzero(steps, axis=0) - (len(steps) if choices.limit is None else choices.limit)
        return merits + choices.step_cost * steps.sum(axis=0), np.vstack([broken, np.maximum(excess, 0)])

    def _restart(self) -> None:
        state, random, counts = self._state, self._random, self._state.sets.counts
        centre = state.best.positions if state.best else self._here
        reach = 1 + (random.random() * np.minimum(counts, 50) / 2).astype(np.intp)
        jumps = random.integers(-reach, reach + 1) * (random.random(len(centre)) < random.uniform(0.2, 1.0))
        self._here = np.clip(np.where(self._is_binary & (jumps != 0), 1 - centre, centre + jumps), 0, counts - 1)
        self._idle, self._least_of_run, self._restarts = 0, np.inf, self._restarts + 1

    def report(self) -> None:
        """Offers the best setting since the last report."""
        best, self._best, state = self._best, None, self._state
        if best is not None and (state.best is None or self._least < state.best.merit):
            state.settle(best, self._landscape.point(best))
        elif state.latest is None:
            state.settle(self._here, state.relaxed())


def _first_weights(merits: Vector, broken: Vector) -> Vector:
    """So that a step changes each constraint's cost about as much as the objective."""
    ranges = np.nan_to_num(np.ptp(np.vstack([merits, broken]), axis=1), posinf=0.0)
    return np.asarray((ranges[0] or 1.0) / np.where(ranges[1:] > 0, ranges[1:], largest(ranges[1:]) or 1.0))
