"""An answer in words."""

import math
import shlex
from collections.abc import Iterable, Iterator, Sequence

from ipxframe.core.text import counted, plural, printable
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.actions import plan_sentences, switching_list
from ipxframe.problems.opf.answer.insights import bound_lines, margin_lines, price_lines
from ipxframe.problems.opf.answer.limit_rows import AnyLimit
from ipxframe.problems.opf.answer.outages import consequence, initially, price_sentences, security_verdict, worst_first
from ipxframe.problems.opf.answer.rows import Advice, Device, Diagnosis, Finding, Losses
from ipxframe.problems.opf.answer.violations import AS_FILED, outcome, tallies, with_values_before
from ipxframe.problems.opf.answer.wording import (
    Wording,
    is_outside,
    losses_before,
    objective_unit,
    setpoints,
    vm_before,
)
from ipxframe.problems.opf.network.topology import listed

_MOST_ROWS = 20
_LONGEST_FLAGS = 400


def summary(answer: Answer, *, with_findings: bool = True) -> str:
    heading, words = f"{answer.case}: {outcome(answer)}", Wording(answer)
    sections: list[Iterable[str]] = [[f"{heading} ({answer.iterations} iterations, {answer.solve_seconds:.2f} s)"]]
    sections.append(finding_lines(answer.findings if with_findings else ()))
    bound = section("Lower bound", [*bound_lines(answer)])
    if answer.solved:
        sections += [
            [answer.message] if answer.stopped or answer.message.startswith(AS_FILED) else [],
            _figures(answer),
            bound,
            *(_loss_tables(answer) if answer.chosen_losses_mw is not None else []),
            tallies(answer) if answer.best_effort or answer.violations else [],
            section("Limits that are still broken", [_remaining(*pair, words) for pair in with_values_before(answer)]),
            *([] if answer.plan else _moves(answer, words)),
            section("Actions, in this order", [*switching_list(answer)], len(answer.actions)),
            plan_sentences(answer),
            section("Binding limits", [*_by_kind(answer.binding, words)]),
            section("Prices, for small changes", [*price_lines(answer, words)]),
            section("Load margin", [*margin_lines(answer, words)]),
            section("Overloads (ratings were not enforced)", [*map(words.limit, answer.overloads)]),
            section("Outages", [*price_sentences(answer)]),
            section(
                "Outages that still fail",
                [
                    f"{row.name}: {consequence(row, words)}; before: {initially(row, words)}"
                    for row in worst_first(answer.outages)
                ],
            ),
            [price_of_rules(answer)] * bool(answer.unruled),
            [power_flow_verdict(answer), security_verdict(answer)],
            [f"caution: {caution}" for caution in answer.cautions],
        ]
    else:
        sections += [[answer.message], bound, *(_explanation(answer.diagnosis, words) if answer.diagnosis else [])]
    return joined_sections(*sections, warning_lines(answer.warnings, answer.findings))


def finding_lines(findings: Sequence[Finding]) -> list[str]:
    lines = [line for finding in findings for line in (f"  {finding.text}", f"    {finding.remedy}")]
    return ["Findings in the case as it stands", *lines] if lines else []


def warning_lines(warnings: Iterable[str], findings: Sequence[Finding]) -> list[str]:
    said = {finding.text for finding in findings}
    return [f"warning: {warning}" for warning in warnings if warning not in said]


def joined_sections(*sections: Iterable[str]) -> str:
    return printable("\n\n".join(filter(None, ("\n".join(lines) for lines in sections))))


def has_steps(answer: Answer) -> bool:
    return any(control.steps is not None for control in answer.controls)


def control_kinds(answer: Answer) -> dict[str, list[Device]]:
    """The controls under their titles, such as "Shunts in MVAr"."""
    kinds: dict[str, list[Device]] = {}
    for control in answer.controls:
        title = plural(control.name)
        kinds.setdefault(title[0].upper() + title[1:] + (control.unit and f" in {control.unit}"), []).append(control)
    return kinds


def gap_sentence(answer: Answer) -> str:
    """Empty when there is no gap to speak of, or a proved one."""
    if answer.gap is None or answer.continuous or not has_steps(answer) or answer.lower_bound_mw is not None:
        return ""
    share = f" ({abs(answer.gap / answer.relaxed_objective):.4%})" if answer.relaxed_objective else ""
    side = "below" if round(answer.gap, 6) < 0 else "above"
    size = f"{abs(answer.gap):.6f} {objective_unit(answer)}".rstrip()
    hint = "" if answer.bound_message or answer.relaxed_losses_mw is None else " --bound proves one."
    return (
        f"The answer lies {size}{share} {side} the relaxation, which was solved locally and so proves no bound.{hint}"
    )


def power_flow_verdict(answer: Answer) -> str:
    check = answer.power_flow
    if check is None:
        return "No power flow was run on this point."
    if not check.holds:
        return "A power flow with these settings does not confirm them."
    limits = "voltage and reactive limits met"
    if answer.violations:
        limits = f"{counted(len(answer.violations), 'limit')} still broken, none further than before"
    figures = f"losses {check.losses_mw:.6f} MW, mismatch {check.mismatch_pu:.0e} pu, {limits}."
    if answer.omissions:
        left_out = listed(answer.omissions, 3, "; ")
        return f"These settings hold in our model only, and your tool may differ: {left_out}. In the model: {figures}"
    return f"A power flow with these settings confirms them: {figures}"


def price_of_rules(answer: Answer) -> str:
    if answer.unruled is None:
        return ""
    least, moves, turned, circulating = answer.unruled
    price = (answer.losses_mw or 0.0) - least
    return (
        f"The price of the control room's rules is {price:z.6f} MW{f' ({price / least:+z.2%})' if least else ''}."
        f" With them, {answer.moves} controls and {sum(each.moved for each in setpoints(answer))} setpoints move, and"
        f" {answer.circulating_mvar or 0:,.1f} MVAr circulate; without them, {moves}, {turned} and {circulating:,.1f}."
    )


def confirmation(advice: Advice) -> str:
    return (
        "not confirmed by a solve"
        if advice.losses_mw is None
        else f"solves, with losses of {advice.losses_mw:.4f} MW or less"
    )


def section(title: str, rows: Sequence[str], most: int = _MOST_ROWS) -> list[str]:
    more = [f"and {len(rows) - most} more; the JSON holds them all"] * (len(rows) > most)
    return [title, *(f"  {row}" for row in (*rows[:most], *more))] if rows else []


def _figures(answer: Answer) -> Iterator[str]:
    before, unlimited, after = losses_before(answer), answer.initial_losses_mw, answer.losses_mw
    if before is None:
        yield "Losses before   unknown: the power flow of the unchanged case does not converge"
    else:
        outside, notes = sum(is_outside(bus, vm_before(bus)) for bus in answer.buses), []
        if outside:
            notes.append(f"{outside} of {len(answer.buses)} voltages outside their limits")
        if answer.initial_limited_losses_mw is None:
            notes.append("without reactive limits")
        elif f"{unlimited:.6f}" != f"{before:.6f}":
            notes.append(f"{unlimited:.6f} MW without reactive limits")
        yield f"Losses before  {before:14.6f} MW" + (f"  ({'; '.join(notes)})" if notes else "")
    yield f"Losses after   {after:14.6f} MW" + (f"  ({after / before - 1:+.2%})" if before and after else "")
    if (own := answer.chosen_losses_mw) is not None:
        was = answer.initial_chosen_losses_mw
        yield f"Chosen part    {own:14.6f} MW" + (f"  ({own / was - 1:+.2%}, from {was:.6f} MW)" if was else "")
    if answer.relaxed_losses_mw is not None:
        yield f"Relaxed losses {answer.relaxed_losses_mw:14.6f} MW"
    elif answer.costs:
        unit = objective_unit(answer)
        yield f"Objective      {answer.objective_value:14.6f} {unit}".rstrip()
        yield from (f"  of which {cost.name}: {cost.value:.6f} {unit}".rstrip() for cost in answer.costs)
    elif answer.voltage_deviation is not None and answer.objective != "load-margin" and counts_deviation(answer):
        yield f"Deviation      {answer.voltage_deviation:14.6f} pu²  (Σ(V − 1)² over all buses)"
    if sentence := gap_sentence(answer):
        yield sentence


def counts_deviation(answer: Answer) -> bool:
    """Whether the objective is more than the losses."""
    losses = answer.losses_mw if answer.chosen_losses_mw is None else answer.chosen_losses_mw
    return not math.isclose(answer.objective_value or 0.0, losses or 0.0, rel_tol=1e-6, abs_tol=1e-6)


def region_title(row: Losses) -> str:
    if row.kind == "kv":
        return f"{row.code} kV" if row.code != "0" else "no stated kV"
    return f"{row.kind} {row.code}" + (row.name and f" ({row.name})") if row.code else f"no {row.kind}"


def _loss_tables(answer: Answer) -> Iterator[list[str]]:
    for title, rows in (("area", answer.losses_by_area), ("voltage level", answer.losses_by_kv)):
        before = ("unknown" if row.initial_mw is None else f"{row.initial_mw:.4f}" for row in rows)
        lines = [f"{region_title(row)}: {was} -> {row.losses_mw:.4f}" for row, was in zip(rows, before, strict=True)]
        yield section(f"Losses by {title} in MW", lines)


def _remaining(limit: AnyLimit, before: AnyLimit | None, words: Wording) -> str:
    return words.limit(limit) + (f"; before: {before.value:.{4 if limit.unit == 'pu' else 2}f}" if before else "")


def _change(control: Device, answer: Answer, words: Wording) -> str:
    steps, low, high = control.steps, control.lowest, control.highest
    notes = [] if answer.continuous or steps is None else [f"{steps:+d} step{'s' * (abs(steps) != 1)}"]
    ends = (("lowest", low), ("highest", high)) if low != high else ()
    notes += [name for name, end in ends if end is not None and abs(control.value - end) < 1e-5 * max(1, abs(end))]
    change = f"{control.initial:.6g} -> {control.value:.6g}"
    if control.move:
        notes.insert(0, f"{change} {control.unit}" if control.unit else f"ratio {change}")
    return f"{words.control(control)}: {control.move or change}" + (f"  ({', '.join(notes)})" if notes else "")


def _moves(answer: Answer, words: Wording) -> Iterator[list[str]]:
    kinds = [
        (title, [_change(control, answer, words) for control in controls if control.moved], len(controls))
        for title, controls in control_kinds(answer).items()
    ]
    plants = setpoints(answer)
    moved = [f"{words.plant(each)}: {each.initial:.4f} -> {each.value:.4f}" for each in plants if each.moved]
    for name, rows, count in (*kinds, ("Generator voltages in pu", moved, len(plants))):
        title = f"{name}: {len(rows)} of {count} move"
        yield section(title, rows) or [title] * bool(count)


def _by_kind(limits: Sequence[AnyLimit], words: Wording) -> Iterator[str]:
    """Names take room, so fewer of them are listed than of bare numbers."""
    kinds: dict[str, list[AnyLimit]] = {}
    for limit in limits:
        kinds.setdefault(limit.title, []).append(limit)
    for title, found in kinds.items():
        noun, places = f"{found[0].on or 'number'} ", [*map(words.place, found)]
        is_bare = all(place.removeprefix(noun).isdecimal() for place in places if place)
        rest = (place.removeprefix(noun) for place in places[1:])
        yield f"{title}: {listed([places[0] or f'{noun}1', *rest], 12 if is_bare else 4)}" if any(places) else title


def _explanation(diagnosis: Diagnosis, words: Wording) -> Iterator[list[str]]:
    yield section("At the point of least violation", [*map(words.limit, diagnosis.violations)])
    yield section("These limits keep it from doing better", [*_by_kind(diagnosis.conflicts, words)])
    for number, advice in enumerate(diagnosis.advice, 1):
        flags = shlex.join(advice.flags)
        if len(flags) > _LONGEST_FLAGS:
            flags = f"(too many flags to show: write --json FILE, then solve with --advice FILE:{number})"
        yield [f"Advice {number} ({confirmation(advice)})", *(f"  {line}" for line in (advice.text, flags) if line)]
