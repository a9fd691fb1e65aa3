"""The report: its order, its verdict, and the diagnosis."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files

from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.insights import bound_lines
from ipxframe.problems.opf.answer.limit_rows import AnyLimit
from ipxframe.problems.opf.answer.outages import left_out, qualified, security_verdict
from ipxframe.problems.opf.answer.rows import Advice, Limit, PartLimit
from ipxframe.problems.opf.answer.summary import (
    confirmation,
    gap_sentence,
    has_steps,
    power_flow_verdict,
    price_of_rules,
    warning_lines,
)
from ipxframe.problems.opf.answer.violations import AS_FILED, outcome
from ipxframe.problems.opf.answer.wording import Wording, is_outside, losses_before, objective_unit, vm_before
from ipxframe.problems.opf.files.atomic import PAGE, FilePath, write_atomically
from ipxframe.problems.opf.report import plots
from ipxframe.problems.opf.report.actions import actions_section
from ipxframe.problems.opf.report.grid import grid_section
from ipxframe.problems.opf.report.insights import margin_section, prices_section
from ipxframe.problems.opf.report.markup import (
    MOST_ROWS,
    Html,
    bullets,
    counted,
    joined,
    number,
    paragraph,
    picture,
    section,
    table,
    tag,
)
from ipxframe.problems.opf.report.outages import outages_section
from ipxframe.problems.opf.report.readings import (
    moves,
    real_buses,
)
from ipxframe.problems.opf.report.sections import (
    losses_section,
    reserves_section,
    settings_section,
    violations_section,
    voltages_section,
)

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
"""


def write_report(path: FilePath, answer: Answer) -> None:
    """Writes one HTML page that needs no other file, no network and no script. The answer need not be solved."""
    write_page(
        path,
        f"{answer.case}: {outcome(answer)}",
        _parts(answer),
        [answer.network.path if answer.network else None],
    )


def write_page(path: FilePath, title: str, parts: Iterable[Html], inputs: Iterable[FilePath | None]) -> None:
    style = Html(files("ipxframe.problems.opf.report").joinpath("page.css").read_text(encoding="utf-8"))
    content = tag("title", title), tag("style", style), tag("body", tag("main", *parts))
    write_atomically(path, joined([Html(_HEAD), *content, Html("</html>\n")]), inputs=inputs, suffixes=PAGE)


def _parts(answer: Answer) -> Iterator[Html]:
    sizes = [("bus", len(real_buses(answer))), ("generator", len(answer.generators))]
    sizes += Counter(control.name for control in answer.controls).items()
    counts = " · ".join(counted(count, noun) for noun, count in sizes if count)
    yield tag("header", tag("h1", answer.case), tag("p", f"Reactive optimal power flow · {counts}"))
    yield _verdict(answer)
    if answer.solved:
        yield tag("div", *_tiles(answer), kind="tiles")
    elif answer.diagnosis:
        yield section("What would help", *_advice(answer.diagnosis.advice))
        yield section(
            "What stands in the way",
            _limit_table(
                answer, "Limits broken at the point of least violation", answer.diagnosis.violations, excess=True
            ),
            _limit_table(answer, "Limits that keep it from doing better", answer.diagnosis.conflicts, excess=False),
        )
    yield section("Lower bound", bullets([*bound_lines(answer)]))
    yield section("Limits that are still broken", *violations_section(answer))
    yield section("Findings in the case as it stands", bullets([*map(str, answer.findings)]))
    yield section(
        "Warnings", bullets([line.partition(": ")[2] for line in warning_lines(answer.warnings, answer.findings)])
    )
    if answer.outages:
        yield section("Outages", *outages_section(answer))
    # With neither an iteration nor a violation, the tables only repeat the file.
    has_point = answer.solved or answer.history or (answer.diagnosis and answer.diagnosis.violations)
    if has_point:
        yield section("The grid", *grid_section(answer))
    yield section("Load margin", *margin_section(answer))
    if answer.solved:
        yield (
            section("Actions", *actions_section(answer))
            if answer.plan
            else section("Settings to apply", *settings_section(answer))
        )
        yield section("Losses", *losses_section(answer))
        yield section("Prices", *prices_section(answer))
        of_parts = [limit for limit in answer.binding if isinstance(limit, PartLimit)]
        yield section("Added limits", _limit_table(answer, "Limits that bind", of_parts, excess=False))
    if answer.overloads:
        note = paragraph("Branch ratings were not enforced; --ratings enforces them.")
        yield section(
            "Overloads", note, _limit_table(answer, "Branches above their rating", answer.overloads, excess=True)
        )
    if has_point:
        yield section("Voltages", *voltages_section(answer))
        yield section("Reactive reserves", *reserves_section(answer))
    if answer.history:
        effort = f"{answer.iterations:,} iterations; {answer.solve_seconds:.2f} s in all."
        plot = picture(plots.plot_convergence(answer), "Residuals by iteration, and the objective of each solve")
        yield section("Convergence", paragraph(effort, gap_sentence(answer)), plot)
    yield tag("footer", "Written by ipxframe. Branches are numbered by their row in the case file, from 1.")


def _verdict(answer: Answer) -> Html:
    if not answer.solved:
        heading = tag("h2", f"No settings to apply: {answer.status.replace('_', ' ')}")
        return tag("div", heading, paragraph(answer.message), kind="failed")
    cautions = [answer.message] * (answer.stopped or answer.message.startswith(AS_FILED))
    cautions += (f"{caution[0].upper()}{caution[1:]}." for caution in answer.cautions)
    if answer.continuous and has_steps(answer):
        cautions.append("The controls were continuous, so their settings may lie between the steps of the equipment.")
    if rated := sum(isinstance(limit, Limit) for limit in answer.overloads):
        cautions.append(f"Ratings were not enforced, and are exceeded on {counted(rated, 'branch')}.")
    if others := dict.fromkeys(limit.title for limit in answer.overloads if isinstance(limit, PartLimit)):
        cautions.append(f"Not enforced, and broken: {'; '.join(others)}.")
    secure = qualified("Solved and secure", answer.outages)
    heading = tag("h2", {None: "Solved", True: secure, False: "Solved, but not secure"}[answer.secure])
    content = map(
        paragraph,
        (
            power_flow_verdict(answer),
            security_verdict(answer),
            _limits_before(answer),
            price_of_rules(answer),
            *cautions,
        ),
    )
    if answer.violations:
        heading = tag("h2", outcome(answer)[0].upper() + outcome(answer)[1:])
    is_clear = not (answer.violations or cautions or answer.omissions or answer.secure is False)
    is_clear = is_clear and not left_out(answer.outages)
    return tag("div", heading, *content, kind="solved" if is_clear else "caution")


def _limits_before(answer: Answer) -> str:
    """Losses may well rise when the case as it stands breaks its limits."""
    outside = sum(is_outside(bus, vm_before(bus)) for bus in real_buses(answer))
    rises = (answer.losses_mw or 0) > (losses_before(answer) or 0)
    caveat = ", so its lower losses are no fair yardstick" if rises else ""
    return f"As it stands, the case breaks the voltage limits at {counted(outside, 'bus')}{caveat}." if outside else ""


def _tiles(answer: Answer) -> Iterator[Html]:
    def tile(label: str, value: str, note: str) -> Html:
        return tag("div", tag("span", label), tag("strong", value), tag("span", note))

    before, after, controls = losses_before(answer), answer.losses_mw or 0.0, len(answer.controls)
    if before is None:
        yield tile("Losses before", "unknown", "its power flow does not converge")
    else:
        yield tile(
            "Losses before",
            f"{before:,.3f} MW",
            f"the case as it stands, with{'out' * (answer.initial_limited_losses_mw is None)} reactive limits",
        )
    change = f"{after - before:+,.3f} MW ({after / before - 1:+.2%})" if before else ""
    yield tile("Losses after", f"{after:,.3f} MW", change.replace("-", "−"))
    if answer.security:
        price = f"{after - answer.security.unsecured_losses_mw:z,.3f} MW"
        yield tile("Price of security", price, "over the losses without regard to outages")
    for cost in answer.costs:
        yield tile(cost.name, f"{cost.value:,.3f} {objective_unit(answer)}".rstrip(), "part of the objective")
    if answer.chosen_losses_mw is not None:
        was = f"from {number(answer.initial_chosen_losses_mw, 3)} MW"
        yield tile("Losses of the chosen part", f"{answer.chosen_losses_mw:,.3f} MW", was)
    if answer.lower_bound_mw is not None:
        yield tile("Lower bound", f"{answer.lower_bound_mw:,.3f} MW", "proved: no setting has lower losses")
    if answer.load_margin is not None:
        was = "" if answer.initial_load_margin is None else f"from {answer.initial_load_margin:.1%}"
        yield tile("Load margin", f"{answer.load_margin:.1%}", was)
    if answer.relaxed_losses_mw is None:
        yield tile("Voltage deviation", f"{answer.voltage_deviation:.5f} pu²", "Σ(V − 1)² over all buses")
    elif has_steps(answer) and not answer.continuous:
        yield tile("Relaxed losses", f"{answer.relaxed_losses_mw:,.3f} MW", "with continuous controls")
    if controls:
        label = "Controls moved" if answer.devices else "Taps and shunts moved"
        yield tile(label, f"{len(moves(answer)):,}", f"of {controls:,}")


def _advice(alternatives: Sequence[Advice]) -> Iterator[Html]:
    for k, advice in enumerate(alternatives):
        lead = tag("b", "Or" if k else "Either" if len(alternatives) > 1 else "Try this")
        steps = [step[:1].upper() + step[1:] for step in advice.text.removesuffix(".").split("; ")]
        # A flag and its value stay on one line.
        flags = [joined([tag("code", flag), " "]) for flag in re.split(r" (?=--)", shlex.join(advice.flags))]
        command = tag("pre", *flags) if advice.flags else Html()
        yield tag("div", lead, tag("span", f" ({confirmation(advice)})"), bullets(steps), command, kind="advice")


def _limit_table(answer: Answer, title: str, limits: Sequence[AnyLimit], *, excess: bool) -> Html:
    words = Wording(answer)

    def row(limit: AnyLimit) -> list[str]:
        figures = (limit.limit, limit.value, limit.excess) if excess else (limit.limit,)
        place = words.place(limit)
        place = _branch(answer, limit.element) if place == f"branch {limit.element}" else place
        digits = 2 if limit.unit.startswith("M") else 4
        return [f"{place}: {limit.title}".removeprefix(": "), *(f"{number(v, digits)} {limit.unit}" for v in figures)]

    header = ("Where", "Limit", "Value", "Off by") if excess else ("Where", "Limit")
    return table(title, header, [*map(row, limits)], most=MOST_ROWS)


def _branch(answer: Answer, row: int) -> str:
    """With its buses, where the answer still holds its case."""
    if answer.network is None:
        return f"branch {row}"
    branches = answer.network.branches
    return f"branch {row} ({branches.from_bus[row - 1]} to {branches.to_bus[row - 1]})"
