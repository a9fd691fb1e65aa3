"""The report's section on a plan, and its plot."""

from __future__ import annotations

from collections.abc import Iterator

from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.actions import change_in, plan_sentences, share_of_gain
from ipxframe.problems.opf.report.markup import Html, number, paragraph, picture, table, tag
from ipxframe.problems.opf.report.style import BLUE, GREY, Canvas, canvas, legend, styled


def actions_section(answer: Answer) -> Iterator[Html]:
    rows = [
        (
            f"{k}. {action.kind} of {action.name}",
            tag("b", change_in(action).replace("->", "→")),
            *(number(value, 4) for value in (action.gain_mw, action.losses_mw, action.excess_pu)),
        )
        for k, action in enumerate(answer.actions, 1)
    ]
    yield paragraph(*plan_sentences(answer))
    yield table("Switching list", ("Action", "Change", "Gain, MW", "Losses, MW", "Outside, pu"), rows)
    if rows:
        yield picture(plot_actions(answer), "The share of the full gain after each action")


def plot_actions(answer: Answer, *, figure: Canvas | None = None) -> Canvas:
    """The share of the full gain against the number of actions, or the losses where there is no gain to share."""
    figure, plan = canvas(figure, 3.0), answer.plan
    axes = styled(figure.subplots())
    if plan is None:
        return figure
    losses = [plan.initial_losses_mw, *(action.losses_mw for action in answer.actions)]
    shares = [100 * share for each in losses if (share := share_of_gain(plan, each)) is not None]
    axes.plot(shares or losses, "o-", ms=5 if len(losses) < 40 else 2, color=BLUE, label="the plan")
    if full := 100 if shares else plan.full_losses_mw:
        axes.axhline(full, color=GREY, linestyle=":", label="moving everything")
    axes.set(xlabel="Actions", ylabel="Share of the full gain, %" if shares else "Losses, MW")
    axes.locator_params(axis="x", integer=True)
    legend(axes)
    return figure
