"""The sections of the report on prices and on the load margin."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.insights import bank_places, by_price, easing, margin_lines
from ipxframe.problems.opf.answer.wording import Wording
from ipxframe.problems.opf.report.markup import MOST_ROWS, Html, number, paragraph, picture, table
from ipxframe.problems.opf.report.style import GREY, Canvas, canvas, legend, styled

_BEST_PLACES = 10


def prices_section(answer: Answer) -> Iterator[Html]:
    words = Wording(answer)
    if answer.prices_withheld:
        yield paragraph(f"There are none, as {answer.prices_withheld}.")
    if all(bus.price_mw_per_mvar is None for bus in answer.buses):
        return
    yield paragraph(
        "A price is what a small change saves, when the setpoints follow it and the taps and banks stay.",
        "It falls as a bank grows, and neighbouring places are alternatives: solve again with the bank to size it.",
    )
    places = [
        (words.bus(bus.bus, in_full=True), number(bus.vm_pu, 4), number(bus.price_mw_per_mvar, 5))
        for bus in bank_places(answer)[:_BEST_PLACES]
    ]
    yield table("The best places for a new bank", ("Bus", "Voltage, pu", "MW saved per MVAr"), places)
    rows = [
        (
            f"{words.place(limit)}: {limit.title}".removeprefix(": "),
            f"{limit.limit:g} {limit.unit}",
            step,
            number(price, 5),
        )
        for limit in by_price(answer)
        for price, step in [easing(limit)]
    ]
    yield table("Limits that bind, dearest first", ("Where", "Limit", "Eased by", "MW saved"), rows, most=MOST_ROWS)


def margin_section(answer: Answer) -> Iterator[Html]:
    if answer.pv_curves:
        yield paragraph(*margin_lines(answer, Wording(answer)))
        yield picture(plot_pv_curves(answer), "The PV curves of the weakest buses, before and after")


def plot_pv_curves(answer: Answer, *, figure: Canvas | None = None) -> Canvas:
    """The voltages of the weakest buses as load and generation grow, before and after."""
    figure = canvas(figure, 3.8)
    axes = styled(figure.subplots())
    for k, curve in enumerate(answer.pv_curves):
        style: dict[str, Any] = {
            "color": f"C{k}",
            "markevery": [-1] * bool(curve.initial_shares),
            "markerfacecolor": "white",
        }
        axes.plot(100 * np.array(curve.initial_shares), curve.initial_vm_pu, "o--", lw=1, ms=4, **style)
        axes.plot(100 * np.array(curve.shares), curve.vm_pu, f"C{k}o-", ms=4, markevery=[-1], label=f"bus {curve.bus}")
    if answer.initial_load_margin is not None:
        axes.plot([], [], "--", color=GREY, lw=1, label="before")
    if answer.required_load_margin:
        axes.axvline(100 * answer.required_load_margin, color="black", lw=1, linestyle=":", label="required")
    if answer.limit_induced_margin is not None and answer.load_margin is not None:
        shares = 100 * answer.limit_induced_margin, 100 * answer.load_margin
        axes.axvspan(*shares, color=GREY, alpha=0.2, lw=0, label="past a limit-induced bifurcation")
    axes.set(xlabel="Growth of load and generation, %", ylabel="Voltage, pu")
    legend(axes)
    return figure
