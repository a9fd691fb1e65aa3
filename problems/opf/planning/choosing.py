"""Which few levers to move: sets of them grow and shrink by what their springs show."""

import itertools
import math
from collections.abc import Collection, Iterator

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.result import Result
from ipxframe.problems.opf.planning.springs import MOST_ROOM, Springs, Trial

# A spring that is stretched this far holds a limit off.
_AWAY = 1e-4
# The sets that are tried, times the variables of the problem.
_WORK, _MOST_SETS = 60_000, 160
# So many levers are tried for each that comes in or goes home.
_COMPARED, _LONGEST_RUN = 4, 20


def _value(trial: Trial) -> float:
    return trial.result.objective if trial.result.solved else math.inf


class Chooser:
    """`found` has the end states, each with its set."""

    def __init__(self, springs: Springs) -> None:
        self.springs, self._levers, self._is_free = springs, springs.levers, springs.is_free
        self._sets_to_try = int(np.clip(_WORK // len(springs.problem.variables), 1, _MOST_SETS))
        self._tried: dict[frozenset[int], Trial] = {}
        self._done, self._idle = set[frozenset[int]](), set[int]()
        self._reach = np.full(len(self._is_free), np.nan)
        self.found: list[tuple[Result, frozenset[int]]] = []
        self.needed = 0

    def choose(self, start: Result, most: int, *, is_thorough: bool) -> None:
        """`start` is at the present state."""
        forced = int((~self._is_free & (self._levers.setting(start.x) != self._levers.home)).sum())
        levers = np.flatnonzero(self._is_free).tolist()
        home = self.settle((), Trial(start, np.zeros(len(self._is_free))))
        most, chosen = min(max(most - forced, 0), len(levers)), frozenset[int]()
        if is_thorough and math.comb(len(levers), most) <= self._sets_to_try / 2:
            for each in itertools.combinations(levers, most):
                self.settle(each, home)
            self.finish(most, self._sets_to_try)
        sets = self._sets_to_try * is_thorough
        while len(chosen) < most:
            # Where there is no time to compare, several come in at once.
            compared, batch = int(np.clip(sets // (2 * most), 1, _COMPARED)), 1 + (most - len(chosen)) // _LONGEST_RUN
            if chosen == (chosen := self._grown(chosen, compared, batch, again=True)):
                break
        self._exchange(most, sets)
        self.finish(most, 1 + sets // 50)
        if not self.found:
            self.needed = forced + self._needed(next(self._best_first(most))[0])

    def _needed(self, chosen: frozenset[int]) -> int:
        """How many levers it takes until no spring holds a limit off, or 0."""
        for _ in range(_LONGEST_RUN):
            if (self._stretch(chosen) < _AWAY).all():
                return len(chosen)
            chosen = self._grown(chosen, 1, 1 + len(chosen) // 10, again=True)
        return 0

    def _exchange(self, most: int, sets: int) -> None:
        """Lets a few more levers in, one by one, and then sends as many home."""
        losses: dict[int, float] = {}
        for extra in itertools.islice(itertools.cycle((1, 2, 1, 3)), sets // 5):
            chosen, trial = next(self._best_first(most))
            if len(self._tried) >= sets or not trial.result.solved:
                return
            for _ in range(extra):
                chosen = self._grown(chosen, _COMPARED)
            while len(chosen) > most:
                chosen = self._shrunk(chosen, losses)

    def _stretch(self, chosen: frozenset[int]) -> Vector:
        return self.springs.nearest(self._tried[chosen])[1] * self.springs.tied(chosen)

    def _grown(self, chosen: frozenset[int], compared: int, batch: int = 1, *, again: bool = False) -> frozenset[int]:
        """With the best of the levers that promise most: their force, times the room that they had or seem to have."""
        trial, stretch = self._tried[chosen], self._stretch(chosen)
        promise = stretch * np.where(np.isnan(self._reach), self.springs.room(trial), self._reach)
        order = (k for k in np.argsort(-promise).tolist() if promise[k] > 0 and k not in self._idle)
        fresh = [
            *itertools.islice((k for k in order if again or chosen | {k} not in self._tried), max(compared, batch))
        ]
        if batch > 1:
            return chosen | {*fresh} if self.settle(chosen | {*fresh}, trial).result.solved else chosen
        values = {k: _value(self.settle(chosen | {k}, trial)) for k in fresh}
        for k, value in values.items():
            gain = _value(trial) - value if value < math.inf else 0.0
            self._reach[k] = np.clip(gain / (self.springs.stiffness * stretch[k]), 1e-6, MOST_ROOM)
        return chosen | {min(values, key=values.__getitem__)} if values else chosen

    def _shrunk(self, chosen: frozenset[int], losses: dict[int, float]) -> frozenset[int]:
        """`losses` has what it last cost to send each lever home."""
        trial = self._tried[chosen]
        distance = self.springs.nearest(trial)[1]
        cheapest = sorted(chosen, key=lambda k: (losses.get(k, 0.0), distance[k]))[:_COMPARED]
        losses.update({k: np.nan_to_num(_value(self.settle(chosen - {k}, trial)) - _value(trial)) for k in cheapest})
        return chosen - {min(cheapest, key=losses.__getitem__)}

    def _best_first(self, most: int) -> Iterator[tuple[frozenset[int], Trial]]:
        allowed = (each for each in self._tried.items() if len(each[0]) <= most)
        return iter(sorted(allowed, key=lambda each: _value(each[1])))

    def settle(self, chosen: Collection[int], start: Trial) -> Trial:
        """Solves with only these levers free, and continuous."""
        if frozenset(chosen) not in self._tried:
            self._tried[frozenset(chosen)] = self.springs.tried(chosen, start)
        return self._tried[frozenset(chosen)]

    def finish(self, most: int, most_sets: int) -> None:
        """Puts the best sets on positions that exist. A lever that then stays at home makes room for the next one."""
        best, done = min((result.objective for result, _ in self.found), default=math.inf), self._done
        for _ in range(most_sets + 2):
            chosen, trial = next((each for each in self._best_first(most) if each[0] not in done), (None, None))
            if chosen is None or trial is None or not trial.result.solved or trial.result.objective >= best:
                return
            done.add(chosen)
            if not (result := self.springs.exact(chosen, trial)).solved:
                continue
            self.found.append((result, chosen))
            best, moved = min(best, result.objective), self._levers.setting(result.x) != self._levers.home
            if unused := {k for k in chosen if not moved[k]}:
                self._idle |= unused
                self.settle(chosen := chosen - unused, trial)
                self._grown(chosen, 1, len(unused))

    def salvage(self, most: int) -> None:
        """After a stop, takes the best set as it is, rounded. Only the power flows of its order can vouch for it."""
        for chosen, trial in itertools.islice(self._best_first(most), 1):
            self.found.append((self.springs.rounded(chosen, trial), chosen))
