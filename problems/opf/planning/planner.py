"""A solver whose result is the end of a safe sequence of a few actions."""

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.discrete.moves import Moves
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.interfaces.problem import Problem
from ipxframe.core.result import Callback, Result, Status
from ipxframe.problems.opf.planning.choosing import Chooser
from ipxframe.problems.opf.planning.levers import Levers
from ipxframe.problems.opf.planning.ordering import Replay, Stage
from ipxframe.problems.opf.planning.springs import Springs, Stopped, Trial

# Where an end state has no safe order, its continuous levers go only these shares of their way.
_SHARES = 1.0, 0.9, 0.7, 0.4


@attrs.define
class _Memory:
    """The set of the last plan, and the number of variables of its problem."""

    chosen: frozenset[int] | None = None
    size: int = 0


@attrs.frozen(kw_only=True)
class Planner(Solver):
    """It takes the levers' problem, or one that adds outages to it. Each later solve looks less far than the first."""

    levers: Levers
    replay: Replay
    most: int
    paths: dict[bytes, list[Stage]] = attrs.Factory(dict)
    last: _Memory = attrs.Factory(_Memory)

    def path_of(self, x: Vector) -> list[Stage]:
        return self.paths[x[: len(self.levers.problem.variables)].tobytes()]

    def solve(
        self,
        problem: Problem,
        *,
        continuous: bool = False,
        moves: Moves | None = None,
        warm_start: Result | None = None,
        time_limit: float | None = None,
        callback: Callback | None = None,
    ) -> Result:
        solver = Solver(engine=self.engine, search=self.search)
        chooser = Chooser(Springs(self.levers, problem, solver, time_limit, callback))
        try:
            last = self._choose(chooser, len(problem.variables))
        except Stopped as stop:
            last = stop.args[0]
            chooser.salvage(self.most)
        result = self._ordered(chooser, last) if last.solved or last.stopped else last
        return attrs.evolve(
            result, history=tuple(chooser.springs.history), stopped=last.stopped, relaxed_objective=None
        )

    def _choose(self, chooser: Chooser, size: int) -> Result:
        relaxed, last = chooser.springs.relaxed(), self.last
        if relaxed.solved and last.chosen is not None:
            chooser.settle(last.chosen, Trial(relaxed, np.zeros(len(self.levers.home))))
        if relaxed.solved and size == last.size:
            chooser.finish(self.most, 1)
        elif relaxed.solved:
            assert self.replay.present is not None
            x = self.replay.variables_at(self.replay.present)
            chooser.choose(
                attrs.evolve(relaxed, x=np.append(x, relaxed.x[len(x) :])), self.most, is_thorough=not last.size
            )
        last.size = size
        return relaxed

    def _ordered(self, chooser: Chooser, last: Result) -> Result:
        levers, own = self.levers, len(self.levers.problem.variables)
        is_continuous = ~np.isin(levers.columns, levers.problem.variables.discrete.indices) & (levers.columns >= 0)
        # Staying put is a plan too. What a shorter way loses is counted on top of its end state's objective.
        options = [(np.inf, path, last) for path in [self.replay.path_to(levers.home)] if path]
        for result, chosen in sorted(chooser.found, key=lambda each: each[0].objective):
            end = levers.setting(result.x)
            for share in _SHARES if (end != levers.home).sum() <= self.most else ():
                if any(merit <= result.objective + 1e-12 for merit, *_ in options):
                    break
                aim = np.where(is_continuous & (share < 1), levers.home + share * (end - levers.home), end)
                if path := self.replay.path_to(aim):
                    is_whole = np.array_equal(path[-1].setting, end)
                    lost = 0.0 if is_whole else abs(path[-1].objective - levers.problem.objective(result.x[:own]))
                    if all(merit == np.inf for merit, *_ in options):
                        self.last.chosen = chosen
                    options.append((result.objective + lost, path, result))
                    if np.array_equal(path[-1].setting, aim):
                        break
        if not options:
            return self._failure(chooser, last)
        _, path, result = min(options, key=lambda each: each[0])
        x = np.append(self.replay.variables_at(path[-1]), result.x[own:])
        self.paths[x[:own].tobytes()] = path
        message = "The work was cut short; a better plan may exist." if last.stopped else result.message
        return attrs.evolve(result, status=Status.SOLVED, message=message, x=x, objective=path[-1].objective)

    def _failure(self, chooser: Chooser, last: Result) -> Result:
        if last.stopped:
            status = Status.TIME_LIMIT if last.solved else last.status
            return attrs.evolve(last, status=status, message="The work was cut short before any plan.")
        within = f"{self.most} action{'s' * (self.most > 1)}"
        message = f"The case starts outside its limits, and no safe way back in {within} was found"
        hint = f"; try {chooser.needed}." if chooser.needed > self.most else "; one may still exist."
        return attrs.evolve(last, status=Status.INFEASIBLE, message=message + hint)
