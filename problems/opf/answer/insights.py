"""An answer's prices, its load margin and its bound, in words, for the summary and the report."""

import math
from collections.abc import Iterator

from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.limit_rows import AnyLimit
from ipxframe.problems.opf.answer.rows import Bus
from ipxframe.problems.opf.answer.wording import Wording
from ipxframe.problems.opf.network.topology import listed

# A price below this, in MW for one MVAr or one hundredth of a per unit, is not worth a word.
_NEGLIGIBLE = 5e-6
_VOLTAGE_STEP = 0.01


def bank_places(answer: Answer) -> list[Bus]:
    """The buses at which one more MVAr saves something, best first."""
    buses = (bus for bus in answer.buses if not bus.internal and (bus.price_mw_per_mvar or 0.0) > _NEGLIGIBLE)
    return sorted(buses, key=lambda bus: -(bus.price_mw_per_mvar or 0.0))


def easing(limit: AnyLimit) -> tuple[float | None, str]:
    """The price in MW for a step of a size that suits its unit, and that step in words."""
    step, price = _VOLTAGE_STEP if limit.unit == "pu" else 1.0, limit.price_mw_per_unit
    return price and step * price, f"{step:g} {limit.unit or 'unit'}"


def by_price(answer: Answer) -> list[AnyLimit]:
    """The binding limits, dearest first."""
    return sorted(answer.binding, key=lambda limit: -(easing(limit)[0] or 0.0))


def price_lines(answer: Answer, words: Wording) -> Iterator[str]:
    if answer.prices_withheld:
        yield f"none, as {answer.prices_withheld}"
    if places := bank_places(answer)[:3]:
        prices = (f"bus {words.bus(bus.bus)}: {bus.price_mw_per_mvar:.3g}" for bus in places)
        yield f"best places for a new bank, in MW saved per MVAr: {'; '.join(prices)}"
    for limit in by_price(answer)[:3]:
        price, step = easing(limit)
        if (price or 0.0) > _NEGLIGIBLE:
            place = words.place(limit)
            yield f"{limit.title}{place and f' at {place}'}: {price:.3g} MW saved per {step} of easing"


def margin_lines(answer: Answer, words: Wording) -> Iterator[str]:
    if answer.load_margin is None:
        return
    before = "" if answer.initial_load_margin is None else f" (before: {answer.initial_load_margin:.2%})"
    yield f"A power flow keeps a solution while load and generation grow by up to {answer.load_margin:.2%}{before}."
    plain, least, losses = answer.plain_load_margin, answer.plain_losses_mw, answer.losses_mw
    if plain is not None and least is not None and losses is not None and plain != answer.load_margin:
        yield f"Without regard to it the margin is {plain:.2%}; the rest costs {losses - least:z.6f} MW."
    yield f"The voltage falls furthest at bus {listed((words.bus(curve.bus) for curve in answer.pv_curves), 5)}."


def bound_lines(answer: Answer) -> Iterator[str]:
    if (bound := answer.lower_bound_mw) is not None:
        # Rounded down, so that the figure as printed is a bound too.
        shown = math.floor(bound * 1e6) / 1e6
        yield f"No setting has losses below {shown:.6f} MW."
        if answer.solved and answer.losses_mw:
            saving = answer.losses_mw - shown
            yield f"At most {saving:.6f} MW ({saving / abs(answer.losses_mw):.4%}) could still be saved."
    if answer.bound_message:
        yield answer.bound_message
