"""The answer of a solve that keeps a load margin, or maximises it. Only a power flow's measure of it counts."""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs

from ipxframe.core.errors import InputError
from ipxframe.core.result import Status
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.rows import Advice, Diagnosis
from ipxframe.problems.opf.margin.continuation import GREATEST_SHARE, PRECISION, Curve
from ipxframe.problems.opf.margin.measuring import curve_after, curve_before, pv_curves
from ipxframe.problems.opf.margin.stress import MARGIN, GreatestMargin, StressedState
from ipxframe.problems.opf.model.problem import ReactiveOpf

GREATEST = "load-margin"
# Takes a problem whose options ask for no margin, and the keyword `diagnose`.
Solve = Callable[..., Answer]
# The solves for one share. Each asks for more by what the last one fell short of it, and half as much again.
_ROUNDS, _OVERSHOOT = 3, 1.5
# A limit-induced bifurcation gets a caution if it comes so much before the end of the margin.
_NOTICEABLE = 0.005
# What an answer that is not solved still shows of its point.
_SHOWN = (
    *("case", "stopped", "initial_losses_mw", "initial_limited_losses_mw", "objective", "continuous", "iterations"),
    *("warnings", "omissions", "taps", "shunts", "devices", "generators", "buses", "history"),
    *("best_effort", "initial_violations", "labels", "network", "load_margin", "initial_load_margin", "pv_curves"),
    *("required_load_margin", "limit_induced_margin"),
)


class Measured(NamedTuple):
    answer: Answer
    curve: Curve


def answer_with_margin(problem: ReactiveOpf, solve: Solve, diagnose: bool) -> Answer:
    """The solve without regard to the margin comes first, for it often has enough."""
    if type(problem) is not ReactiveOpf:
        raise InputError("a load margin cannot see what a subclass of ReactiveOpf changes; state that as a part")
    options, maximises = problem.options, problem.options.objective == GREATEST
    plain = problem.with_options(load_margin=None, objective="losses" if maximises else options.objective)
    first, required = solve(plain, diagnose=diagnose), options.load_margin or 0.0
    asked = attrs.evolve(first, objective=options.objective, required_load_margin=options.load_margin)
    if not first.solved:
        return asked
    try:
        before, curve = curve_before(plain), curve_after(plain, first, required)
    except KeyboardInterrupt:
        return _unsolved(attrs.evolve(asked, stopped=True), Status.INTERRUPTED, "Stopped before the margin was known.")
    if curve is None:
        return _unsolved(asked, Status.NUMERICAL_FAILURE, "A power flow with reactive limits finds no solution here.")
    search = _Search(plain, solve, Measured(first, curve), required)
    found, curve = search.greatest() if maximises else search.keeping()
    answer = attrs.evolve(
        found,
        stopped=search.stopped,
        load_margin=curve.margin,
        limit_induced_margin=curve.limit_induced,
        initial_load_margin=before and before.margin,
        required_load_margin=options.load_margin,
        plain_load_margin=search.first.curve.margin,
        plain_losses_mw=first.losses_mw,
        pv_curves=pv_curves(plain, before, curve),
    )
    if curve.margin < required:
        stop = Status.INTERRUPTED if options.time_limit is None else Status.TIME_LIMIT
        status = stop if search.stopped else Status.INFEASIBLE if search.has_maximised else Status.NUMERICAL_FAILURE
        return _out_of_reach(answer, status, required, curve.margin)
    cautions = [*answer.cautions]
    if maximises and answer.objective != GREATEST:
        cautions.append("the solve for the greatest load margin found none above that of the least losses")
    elif answer.objective != options.objective:
        cautions.append(f"no setting was found that just keeps a load margin of {required:g}, so this has the greatest")
    if (turn := curve.limit_induced) is not None and (turn < required or turn < curve.margin - _NOTICEABLE):
        cautions.append(
            f"a real grid would collapse at a load margin of {turn:.4f}, in a limit-induced bifurcation: beyond it, the"
            " power flow's solutions have a plant at a reactive limit on the wrong side of its setpoint"
        )
    return attrs.evolve(answer, cautions=tuple(cautions))


class _Search:
    def __init__(self, plain: ReactiveOpf, solve: Solve, first: Measured, required: float) -> None:
        self._plain, self._solve, self._required, self.first, self._found = plain, solve, required, first, [first]
        self.stopped, self.has_maximised = first.answer.stopped, False

    def keeping(self) -> Measured:
        """Or else the one with the greatest margin."""
        last: Measured | None = self.first
        # The measure may fall short of the nose by its precision.
        required, share = self._required, self._required + 2 * PRECISION
        for count in range(_ROUNDS):
            if last is None or last.curve.margin >= required:
                break
            share += _OVERSHOOT * (required + PRECISION - last.curve.margin) * bool(count)
            last = self._solved(last.curve, share)
        return last if last and last.curve.margin >= required else self.greatest()

    def greatest(self) -> Measured:
        margin = self.first.curve.margin
        self.has_maximised = margin >= GREATEST_SHARE or self._solved(self.first.curve, None) is not None

        def rank(each: Measured) -> tuple[bool, float]:
            return each.answer.secure is not False, each.curve.margin + PRECISION * (each.answer.objective == GREATEST)

        return max(self._found, key=rank)

    def _solved(self, near: Curve, share: float | None) -> Measured | None:
        """With a stressed state at this share, or at the greatest."""
        if self.stopped:
            return None
        plain, options = self._plain, self._plain.options
        if share is None:
            greatest = GreatestMargin(near.margin, self.first.answer.losses_mw or 0.0)
            options = attrs.evolve(options, objective="parts", parts=(*options.parts, greatest))
        try:
            states = (*plain.states, StressedState.near(near, plain.system, share))
            answer = self._solve(
                ReactiveOpf(plain.network, options, states=states, before=plain.before), diagnose=False
            )
            self.stopped = answer.stopped
            answer = attrs.evolve(
                answer,
                objective=GREATEST if share is None else answer.objective,
                devices=tuple(each for each in answer.devices if each.name != MARGIN),
                costs=tuple(each for each in answer.costs if each.name != MARGIN),
            )
            curve = curve_after(plain, answer, self._required) if answer.solved else None
        except KeyboardInterrupt:
            self.stopped, curve = True, None
        if curve is None:
            return None
        self._found.append(Measured(answer, curve))
        return self._found[-1]


def _out_of_reach(answer: Answer, status: Status, required: float, reached: float) -> Answer:
    message = f"No setting was found with a load margin of {required:g}; the greatest found is {reached:.4f}."
    if status is not Status.INFEASIBLE:
        return _unsolved(answer, status, f"{message} The search {'was cut short' if answer.stopped else 'failed'}.")
    share = math.floor(1000 * reached) / 1000
    advice = Advice(
        f"Ask for a load margin of {share:g}.",
        ("--load-margin", f"{share:g}"),
        {"load_margin": share},
        answer.losses_mw,
    )
    diagnosis = Diagnosis("load_margin", message, advice=(advice,))
    return attrs.evolve(_unsolved(answer, status, message), diagnosis=diagnosis)


def _unsolved(answer: Answer, status: Status, message: str) -> Answer:
    shown = {name: getattr(answer, name) for name in _SHOWN}
    shown["buses"] = tuple(bus._replace(price_mw_per_mvar=None) for bus in answer.buses)
    return Answer(status=status, message=message, secure=answer.secure and False, **shown)
