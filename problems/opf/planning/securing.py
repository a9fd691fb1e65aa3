"""A plan that has to hold under outages, at its end and on the way there."""

import attrs
import numpy as np

from ipxframe.core.result import Callback, Result, Status
from ipxframe.problems.formulas import Values
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.solving import answer_from, search
from ipxframe.problems.opf.model.plain import reaction
from ipxframe.problems.opf.planning.answering import planned_answer
from ipxframe.problems.opf.planning.ordering import Stage
from ipxframe.problems.opf.planning.planner import Planner
from ipxframe.problems.opf.security.answering import CUT_SHORT, FIRST_SHARE, is_interrupted, with_outages
from ipxframe.problems.opf.security.intact import Intact, intact_at
from ipxframe.problems.opf.security.judging import Judge, Point
from ipxframe.problems.opf.security.screening import Screener
from ipxframe.problems.opf.security.securing import Securing, Solvers

# So many end states of the rounds are tried, until one has an order that is secure throughout.
_MOST_ENDS = 3


class Guard:
    """Whether no outage is worse at a stage than at the start. The judge then measures against that start too."""

    def __init__(self, judge: Judge, planner: Planner) -> None:
        assert planner.replay.present is not None
        self._judge, self._planner, self._suspects = judge, planner, list[int]()
        start = judge.screener(self._intact(planner.replay.present), judge.outages)
        judge.allowances = np.array([each.allowance for each in start])
        self._verdicts = {planner.levers.home.tobytes(): True}

    def __call__(self, stage: Stage) -> bool:
        if (key := stage.setting.tobytes()) not in self._verdicts:
            # What has barred one stage mostly bars the next, which spares a full screen.
            intact, everything = self._intact(stage), [*range(len(self._judge.outages))]
            self._verdicts[key] = self._holds(intact, self._suspects.copy()) and self._holds(intact, everything)
        return self._verdicts[key]

    def _holds(self, intact: Intact, chosen: list[int]) -> bool:
        judge = self._judge
        found = zip(chosen, judge.screener(intact, [judge.outages[k] for k in chosen]), strict=True)
        worse = [k for k, each in found if judge.is_worse(k, each)]
        self._suspects += [k for k in worse[:3] if k not in self._suspects]
        return not (worse or judge.screener.stopped)

    def _intact(self, stage: Stage) -> Intact:
        problem, x = self._judge.problem, self._planner.replay.variables_at(stage)
        point, setpoints = problem.point(x), self._planner.levers.setpoints(x)
        react = reaction(problem.grids[0], Values(point))
        return intact_at(
            problem, stage.operation, point, react, self._judge.limits, is_answer=True, setpoints=setpoints
        )


def secure_plan(planner: Planner, full: Answer, screener: Screener, callback: Callback | None) -> Answer:
    """The best secure plan of this budget and of each smaller one: the fewest failures, then the least objective."""
    problem = planner.levers.problem
    judge, left = Judge(problem, screener, planner.levers.setpoints), screener.time_left()
    first = search(problem, planner, left and FIRST_SHARE * left, callback)
    screener.stopped = is_interrupted(first, left, screener)
    unsecured = planned_answer(planner, full, first)
    if not (first and unsecured.solved and (start := judge.screened(first))):
        return attrs.evolve(unsecured, secure=False)
    failures, history, is_cut_short = start.failures, first.history, first.stopped
    guard, found = Guard(judge, planner), list[tuple[Point, Planner]]()
    fallback, own, point = (start, planner), planner, start
    while not screener.stopped:
        rounds = Securing(judge, Solvers(own, own), callback, point, later_screens=2 * own.most)
        rounds.run()
        history, is_cut_short = (*history, *rounds.history), is_cut_short or rounds.stopped
        fallback = (rounds.best, own) if own is planner else fallback
        found += ((each, own) for each in _guarded(judge, own, guard, rounds.points))
        if own.most == 1 or rounds.stopped or screener.stopped:
            break
        own = own.with_budget(own.most - 1)
        plain = search(problem, own, screener.time_left(), callback)
        is_cut_short |= plain is None or plain.stopped
        # Without regard to outages, a plan gains at least as much as a secure one of its budget or of a smaller one.
        if (
            not (plain and plain.solved)
            or plain.stopped
            or any(_merit(each) <= (0, plain.objective) for each, _ in found)
        ):
            break
        if (next_start := judge.screened(plain)) is None:
            break
        point = next_start
    is_cut_short |= screener.stopped
    if not (found or is_cut_short):
        within = f"{planner.most} action{'s' * (planner.most > 1)}"
        message = (
            f"The case starts outside its limits, and each way back in {within} that was found makes an outage worse."
        )
        refused: Result = attrs.evolve(first, status=Status.INFEASIBLE, message=message)
        return attrs.evolve(answer_from(problem, refused), secure=False)
    best, own = min(found, key=lambda each: _merit(each[0])) if found else fallback
    result = attrs.evolve(
        best.result, message=first.message + CUT_SHORT * is_cut_short, history=history, stopped=is_cut_short
    )
    answer = with_outages(planned_answer(own, full, result), judge, best, unsecured, failures)
    plan = answer.plan and answer.plan._replace(most_actions=planner.most, order_screened=bool(found))
    return attrs.evolve(answer, plan=plan, secure=answer.secure and bool(found))


def _merit(point: Point) -> tuple[int, float]:
    return point.failures, point.result.objective


def _guarded(judge: Judge, planner: Planner, guard: Guard, ends: list[Point]) -> list[Point]:
    """What can be reached of the best of these, with no state on the way less secure than the start."""
    reached = list[Point]()
    for end in sorted(ends, key=judge.rank)[:_MOST_ENDS]:
        setting = planner.levers.setting(end.result.x)
        for path in planner.ways_to(setting, guard):
            if np.array_equal(path[-1].setting, setting):
                return [*reached, attrs.evolve(end, result=planner.result_of(path, end.result))]
            point = judge.screened(planner.result_of(path, end.result))
            reached += [point] if point and not judge.screener.stopped else []
    return reached
