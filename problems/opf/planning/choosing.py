"""Which few levers to move, and how far.

The levers outside a set are tied to their homes by stiff springs, and the Engine moves all of the set together. So a
solve succeeds even where the set cannot meet the limits, and the stretch of each spring shows what its lever is worth.
"""

import itertools
import math
import time
from collections.abc import Collection, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector, largest
from ipxframe.core.discrete.moves import Moves
from ipxframe.core.discrete.sets import DiscreteSets
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.interfaces.problem import Problem
from ipxframe.core.reformulations.springs import Anchored
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.result import Callback, Iteration, Result, Status
from ipxframe.problems.opf.planning.levers import Q_SCALE, Levers

# Distances: a spring that is stretched by the first holds a limit off, and the second is a corner.
_AWAY, _CORNER = 1e-4, 2e-6
_STIFF, _ITERATIONS = 1e5, 80
# The solves in which plants may change sides, for a set that is tried and for one that is finished.
_FEW_FLIPS, _FLIPS = 3, 8
# The sets that are tried, times the variables of the problem.
_WORK, _MOST_SETS = 60_000, 160
# So many levers are tried for each that comes in or goes home.
_COMPARED, _LONGEST_RUN, _MOST_ROOM = 4, 20, 0.03


class Stopped(Exception):
    """By the time limit, Ctrl-C or the callback. Its argument is the last result."""


class Trial(NamedTuple):
    """`side` is −1 or 1 for a plant that is drawn to its lower or upper reactive limit, and not to its setpoint."""

    result: Result
    side: Vector


def _value(trial: Trial) -> float:
    return trial.result.objective if trial.result.solved else math.inf


class Chooser:
    """The first variables of `problem` are those of the levers' own. `found` has the end states, each with its set."""

    def __init__(
        self, levers: Levers, problem: Problem, solver: Solver, time_limit: float | None, callback: Callback | None
    ) -> None:
        self._levers, self._problem, self._solver, self._callback = levers, problem, solver, callback
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        own, self._is_free = levers.problem.variables, levers.columns >= 0
        self._is_discrete = np.isin(levers.columns, own.discrete.indices) & (not levers.problem.options.continuous)
        self._lower, self._upper = problem.variables.lower.copy(), problem.variables.upper.copy()
        columns, home = levers.columns[self._is_discrete], levers.home[self._is_discrete]
        self._lower[columns], self._upper[columns] = (
            np.fmin(own.lower[columns], home),
            np.fmax(own.upper[columns], home),
        )
        self._stiffness = _STIFF * max(largest(problem.gradient(problem.variables.start)), 1e-2)
        self._sets_to_try = int(np.clip(_WORK // len(problem.variables), 1, _MOST_SETS))
        self._tried: dict[frozenset[int], Trial] = {}
        self._done, self._idle = set[frozenset[int]](), set[int]()
        self._reach = np.full(len(levers.home), np.nan)
        self.history: list[Iteration] = []
        self.found: list[tuple[Result, frozenset[int]]] = []
        self.needed = 0

    def relaxed(self) -> Result:
        variables = self._problem.variables.replace(lower=self._lower, upper=self._upper)
        return self._solve(Wrapper(self._problem, variables), None)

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
        return self._nearest(self._tried[chosen])[1] * self._tied(chosen)

    def _grown(self, chosen: frozenset[int], compared: int, batch: int = 1, *, again: bool = False) -> frozenset[int]:
        """With the best of the levers that promise most: their force, times the room that they had or seem to have."""
        trial, stretch = self._tried[chosen], self._stretch(chosen)
        promise = stretch * np.where(np.isnan(self._reach), self._room(trial), self._reach)
        order = (k for k in np.argsort(-promise).tolist() if promise[k] > 0 and k not in self._idle)
        fresh = [
            *itertools.islice((k for k in order if again or chosen | {k} not in self._tried), max(compared, batch))
        ]
        if batch > 1:
            return chosen | {*fresh} if self.settle(chosen | {*fresh}, trial).result.solved else chosen
        values = {k: _value(self.settle(chosen | {k}, trial)) for k in fresh}
        for k, value in values.items():
            gain = _value(trial) - value if value < math.inf else 0.0
            self._reach[k] = np.clip(gain / (self._stiffness * stretch[k]), 1e-6, _MOST_ROOM)
        return chosen | {min(values, key=values.__getitem__)} if values else chosen

    def _room(self, trial: Trial) -> Vector:
        """How far each lever can follow its force before it meets a bound, or its plant a reactive limit."""
        levers, x = self._levers, trial.result.x
        rises = np.where(trial.side == 0, x[levers.columns] > levers.home, trial.side < 0)
        to_bound = np.abs(np.where(rises, self._upper[levers.columns], self._lower[levers.columns]) - x[levers.columns])
        to_limit = np.abs(np.where(rises, *levers.q_limits[::-1]) - x[levers.q_columns])
        return np.clip(np.minimum(to_bound * levers.scale, to_limit * Q_SCALE / 4), 1e-4, _MOST_ROOM)

    def _shrunk(self, chosen: frozenset[int], losses: dict[int, float]) -> frozenset[int]:
        """`losses` has what it last cost to send each lever home."""
        trial = self._tried[chosen]
        distance = self._nearest(trial)[1]
        cheapest = sorted(chosen, key=lambda k: (losses.get(k, 0.0), distance[k]))[:_COMPARED]
        losses.update({k: np.nan_to_num(_value(self.settle(chosen - {k}, trial)) - _value(trial)) for k in cheapest})
        return chosen - {min(cheapest, key=losses.__getitem__)}

    def _best_first(self, most: int) -> Iterator[tuple[frozenset[int], Trial]]:
        allowed = (each for each in self._tried.items() if len(each[0]) <= most)
        return iter(sorted(allowed, key=lambda each: _value(each[1])))

    def settle(self, chosen: Collection[int], start: Trial) -> Trial:
        """Solves with only these levers free, and continuous."""
        if frozenset(chosen) not in self._tried:
            self._tried[frozenset(chosen)] = self._flipped(start, self._tied(chosen), {}, _FEW_FLIPS)
        return self._tried[frozenset(chosen)]

    def finish(self, most: int, most_sets: int) -> None:
        """Puts the best sets on positions that exist. A lever that then stays at home makes room for the next one."""
        best, done = min((result.objective for result, _ in self.found), default=math.inf), self._done
        for _ in range(most_sets + 2):
            chosen, trial = next((each for each in self._best_first(most) if each[0] not in done), (None, None))
            if chosen is None or trial is None or not trial.result.solved or trial.result.objective >= best:
                return
            done.add(chosen)
            if not (result := self._exact(chosen, trial)).solved:
                continue
            self.found.append((result, chosen))
            best, moved = min(best, result.objective), self._levers.setting(result.x) != self._levers.home
            if unused := {k for k in chosen if not moved[k]}:
                self._idle |= unused
                self.settle(chosen := chosen - unused, trial)
                self._grown(chosen, 1, len(unused))

    def salvage(self, most: int) -> None:
        """After a stop, takes the best set as it is, rounded. Only the power flows of its order can vouch for it."""
        levers, sets = self._levers, self._levers.problem.variables.discrete
        for chosen, trial in itertools.islice(self._best_first(most), 1):
            x, is_tied = trial.result.x.copy(), self._tied(chosen)
            if self._is_discrete.any():
                x[sets.indices] = sets.nearest(x[sets.indices])
            x[levers.columns[is_tied]] = levers.home[is_tied]
            self.found.append((attrs.evolve(trial.result, x=x), chosen))

    def _exact(self, chosen: frozenset[int], trial: Trial) -> Result:
        levers, is_tied, fixed = self._levers, self._tied(chosen), dict[int, float]()
        if (stepping := np.flatnonzero(self._is_discrete & ~is_tied)).size:
            own, options, columns = levers.problem.variables.discrete, levers.problem.options, levers.columns[stepping]
            sets = DiscreteSets.of(columns.tolist(), [*map(own.allowed, np.searchsorted(own.indices, columns))])
            sprung, start = self._sprung(trial.result, trial.side, is_tied, {})
            moves = Moves(levers.home[stepping], options.max_moves, levers.problem.moves.step_cost)
            result = self._solve(Wrapper(sprung, sprung.variables.replace(discrete=sets)), start, moves)
            if not result.solved:
                return result
            fixed = dict(zip(columns.tolist(), result.x[columns].tolist(), strict=True))
            trial = Trial(result, trial.side)
        trial = self._flipped(trial, is_tied, fixed, _FLIPS)
        columns, anchors = self._anchors(trial.side, is_tied)
        if not ((self._lower[columns] - 1e-9 <= anchors) & (anchors <= self._upper[columns] + 1e-9)).all():
            return attrs.evolve(trial.result, status=Status.INFEASIBLE)
        fixed |= dict(zip(columns.tolist(), anchors.tolist(), strict=True))
        return self._solve(*self._sprung(trial.result, trial.side, np.zeros_like(is_tied), fixed))

    def _flipped(self, trial: Trial, is_tied: Mask, fixed: dict[int, float], solves: int) -> Trial:
        """On stiff springs, until no plant gains by passing the corner between holding and following."""
        for count in range(solves):
            side = self._nearest(trial)[0] * is_tied
            if count and (side == trial.side).all():
                break
            result = self._solve(*self._sprung(trial.result, side, is_tied, fixed))
            noise = 1e-7 * max(abs(result.objective), 1e-6)
            if count and not (result.solved and result.objective < trial.result.objective - noise):
                break
            trial = Trial(result, side)
            if not result.solved:
                break
        return trial

    def _nearest(self, trial: Trial) -> tuple[Vector, Vector]:
        """The side on which each lever is nearest to needing no action, and how near. At a corner it changes sides."""
        levers, x = self._levers, trial.result.x
        offset = x[levers.columns] - levers.home
        leaning = np.where(trial.side == 0, np.where(offset > 0, -1.0, 1.0), trial.side)
        to_home = np.abs(offset) * levers.scale
        to_limit = np.abs(x[levers.q_columns] - np.where(leaning < 0, *levers.q_limits)) * Q_SCALE
        follows = to_limit < to_home + np.where(trial.side == 0, _CORNER, -_CORNER)
        # A setpoint outside the voltage limits cannot be held.
        follows |= (trial.side != 0) & (
            levers.home != levers.home.clip(self._lower[levers.columns], self._upper[levers.columns])
        )
        return leaning * follows, np.minimum(to_home, to_limit)

    def _anchors(self, side: Vector, is_tied: Mask) -> tuple[Indices, Vector]:
        levers = self._levers
        columns = np.where(side == 0, levers.columns, levers.q_columns)
        return columns[is_tied], np.where(side == 0, levers.home, np.where(side < 0, *levers.q_limits))[is_tied]

    def _sprung(self, start: Result, side: Vector, is_tied: Mask, fixed: dict[int, float]) -> tuple[Problem, Result]:
        levers, lower, upper, x = self._levers, self._lower.copy(), self._upper.copy(), start.x.copy()
        above, below = levers.columns[side < 0], levers.columns[side > 0]
        lower[above] = levers.home[side < 0].clip(lower[above], upper[above])
        upper[below] = levers.home[side > 0].clip(lower[below], upper[below])
        lower[[*fixed]] = upper[[*fixed]] = x[[*fixed]] = [*fixed.values()]
        weights = np.where(side == 0, levers.scale, Q_SCALE) ** 2 * self._stiffness
        columns, anchors = self._anchors(side, is_tied)
        # A spring that is stretched at the start would make the Engine scale the whole objective down.
        x[columns] = anchors
        bounded = Wrapper(self._problem, self._problem.variables.replace(lower=lower, upper=upper))
        return Anchored(bounded, columns, anchors, weights[is_tied]), attrs.evolve(start, x=x)

    def _solve(self, problem: Problem, start: Result | None, moves: Moves | None = None) -> Result:
        engine = self._solver.engine
        most = engine.max_iterations if start is None else min(engine.max_iterations, _ITERATIONS)
        engine = attrs.evolve(engine, max_iterations=most)
        result = attrs.evolve(self._solver, engine=engine).solve(
            problem,
            continuous=moves is None,
            moves=moves,
            warm_start=start,
            time_limit=self._deadline - time.monotonic(),
            callback=self._callback,
        )
        self.history += result.history
        if result.stopped:
            raise Stopped(result)
        return result

    def _tied(self, untied: Collection[int]) -> Mask:
        return self._is_free & ~np.isin(np.arange(len(self._is_free)), [*untied])
