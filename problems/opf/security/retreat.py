"""The way back towards the file's own settings, where the rounds have left an outage worse than as filed."""

import attrs
import numpy as np

from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.result import Callback, Result
from ipxframe.problems.opf.model.stated import bus_places
from ipxframe.problems.opf.security.judging import Judge, Point
from ipxframe.problems.opf.security.securing import Securing, Solvers

# The voltages and the continuous controls go only these shares of the way from the file.
_SHARES = 0.3, 0.1, 0.02
_WHY = ", since with all other settings that were tried an outage is worse than as filed"
_HELD, _NEAR, _HOME = (
    "the taps and banks stay",
    "the taps and banks stay and the rest moves little",
    "all settings stay",
)


def retreat(judge: Judge, solvers: Solvers, best: Point, callback: Callback | None) -> Point:
    """First with the discrete controls as filed, then ever nearer to the file, and last at the file itself.

    The judge must be one of `letting_stay`. The message of a new point says what stays.
    """
    problem, home = judge.problem, judge.home
    assert home is not None
    variables, discrete = problem.variables, problem.variables.discrete.indices
    places = [bus_places(problem, "vm_pu"), *(control.places for control in problem.statements.controls.values())]
    columns = problem.columns(np.concatenate(places))
    columns = columns[columns >= 0]

    def solved_within(reach: float) -> Result:
        low, high = variables.lower.copy(), variables.upper.copy()
        low[columns] = np.clip(home - reach, low, high)[columns]
        high[columns] = np.clip(home + reach, low, high)[columns]
        low[discrete] = high[discrete] = home[discrete]
        near = Wrapper(problem, variables.replace(start=home, lower=low, upper=high))
        return solvers.usual.solve(near, continuous=True, time_limit=judge.screener.time_left(), callback=callback)

    def better(point: Point | None, message: str) -> Point:
        if point is None or judge.screener.stopped or judge.rank(point) >= judge.rank(best):
            return best
        result = attrs.evolve(point.result, message=message + _WHY, relaxed_objective=best.result.relaxed_objective)
        return attrs.evolve(point, result=result)

    free = solved_within(np.inf)
    judge.screener.stopped |= free.stopped
    if free.solved and len(discrete) and (start := judge.screened(free)):
        rounds = Securing(judge, solvers, callback, start, holds_controls=True)
        rounds.run()
        best, judge.screener.stopped = better(rounds.best, _HELD), judge.screener.stopped or rounds.stopped
    for share in _SHARES:
        if judge.screener.stopped or not judge.worse(best.findings):
            return best
        near = solved_within(share * float(np.abs(free.x - home)[columns].max(initial=0.0)))
        judge.screener.stopped |= near.stopped
        best = better(judge.screened(near) if near.solved else None, _NEAR)
    if not judge.worse(best.findings):
        return best
    return better(judge.screened(attrs.evolve(best.result, x=home, objective=problem.objective(home))), _HOME)
