"""The report: what each part of the page says."""

import math
import shlex
from collections.abc import Iterator, Sequence
from importlib.resources import files

from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.files.atomic import FilePath, write_atomically
from ipxframe.problems.opf.records import Advice, Bus, Limit
from ipxframe.problems.opf.report import plots
from ipxframe.problems.opf.report.markup import Html, bullets, joined, paragraph, picture, section, table, tag
from ipxframe.problems.opf.report.readings import (
    Move,
    is_outside,
    limited,
    point_name,
    reserves,
    shunt_moves,
    tap_moves,
)
from ipxframe.problems.opf.summary import confirmation, gap_sentence, power_flow_verdict
from ipxframe.problems.opf.topology import listed

# Settings are listed in full, since someone must apply them. Other tables stop here.
_MOST_ROWS = 500
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
"""
_LIMITS = {
    "vmin": ("lowest voltage", "pu"),
    "vmax": ("highest voltage", "pu"),
    "qmin": ("least reactive output", "MVAr"),
    "qmax": ("most reactive output", "MVAr"),
    "p_balance": ("active power lacking", "MW"),
    "q_balance": ("reactive power lacking", "MVAr"),
    "rating": ("rating", "MVA"),
}


def write_report(path: FilePath, answer: Answer) -> None:
    """Writes one HTML page that needs no other file, no network and no script. The answer need not be solved."""
    style = Html(files("ipxframe.problems.opf.report").joinpath("page.css").read_text(encoding="utf-8"))
    title = tag("title", f"{answer.case}: {answer.status.replace('_', ' ')}")
    page = joined(
        [Html(_HEAD), title, tag("style", style), tag("body", tag("main", *_parts(answer))), Html("</html>\n")]
    )
    write_atomically(path, page, inputs=[answer.network and answer.network.path])


def _parts(answer: Answer) -> Iterator[Html]:
    sizes = {"buses": answer.buses, "generators": answer.generators, "taps": answer.taps, "shunts": answer.shunts}
    counts = " · ".join(f"{name}: {len(rows):,}" for name, rows in sizes.items() if rows)
    yield tag("header", tag("h1", answer.case), tag("p", f"Reactive optimal power flow · {counts}"))
    yield _verdict(answer)
    if answer.solved:
        yield tag("div", *_tiles(answer), kind="tiles")
    elif answer.diagnosis:
        yield section("What would help", *map(_advice, answer.diagnosis.advice))
        yield section(
            "What stands in the way",
            _limit_table("Limits broken at the point of least violation", answer.diagnosis.violations, excess=True),
            _limit_table("Limits that keep it from doing better", answer.diagnosis.conflicts, excess=False),
        )
    yield section("Warnings", bullets(answer.warnings))
    if answer.solved:
        yield section("Settings to apply", *_settings(answer))
    if answer.overloads:
        note = paragraph("Branch ratings were not enforced; --ratings enforces them.")
        yield section("Overloads", note, _limit_table("Branches above their rating", answer.overloads, excess=True))
    # With neither an iteration nor a violation, the tables only repeat the file.
    if answer.solved or answer.history or (answer.diagnosis and answer.diagnosis.violations):
        yield section("Voltages", *_voltages(answer))
        yield section("Reactive reserves", *_reserves(answer))
    if answer.history:
        effort = f"{answer.iterations:,} iterations; {answer.solve_seconds:.2f} s in all."
        plot = picture(plots.plot_convergence(answer), "Residuals by iteration, and the objective of each solve")
        yield section("Convergence", paragraph(effort, gap_sentence(answer)), plot)
    yield tag("footer", "Written by ipxframe. Branches are numbered by their row in the case file, from 1.")


def _verdict(answer: Answer) -> Html:
    if not answer.solved:
        heading = tag("h2", f"No settings to apply: {answer.status.replace('_', ' ')}")
        return tag("div", heading, paragraph(answer.message), kind="failed")
    cautions = [answer.message] * answer.stopped
    if answer.continuous and (answer.taps or answer.shunts):
        cautions.append("The controls were continuous, so their settings may lie between the steps of the equipment.")
    if answer.overloads:
        cautions.append(f"Branches above their rating, which was not enforced: {len(answer.overloads):,}.")
    content = tag("h2", "Solved"), paragraph(power_flow_verdict(answer)), *map(paragraph, cautions)
    return tag("div", *content, kind="caution" if cautions else "solved")


def _tiles(answer: Answer) -> Iterator[Html]:
    def tile(label: str, value: str, note: str) -> Html:
        return tag("div", tag("span", label), tag("strong", value), tag("span", note))

    before, after, controls = answer.initial_losses_mw, answer.losses_mw or 0.0, len(answer.taps) + len(answer.shunts)
    outside = sum(is_outside(bus, bus.initial_vm_pu) for bus in answer.buses)
    if before is None:
        yield tile("Losses before", "unknown", "its power flow does not converge")
    else:
        yield tile("Losses before", f"{before:,.3f} MW", f"voltages outside their limits: {outside:,}")
    change = f"{after - before:+,.3f} MW ({after / before - 1:+.2%})" if before else ""
    yield tile("Losses after", f"{after:,.3f} MW", change.replace("-", "−"))
    if answer.relaxed_losses_mw is None:
        yield tile("Voltage deviation", f"{answer.voltage_deviation:.5f} pu²", "Σ(V − 1)² over all buses")
    elif controls and not answer.continuous:
        yield tile("Relaxed losses", f"{answer.relaxed_losses_mw:,.3f} MW", "with continuous controls")
    if controls:
        moved = len(tap_moves(answer)) + len(shunt_moves(answer))
        yield tile("Taps and shunts moved", f"{moved:,}", f"of {controls:,}")


def _advice(advice: Advice) -> Html:
    flags = tag("pre", shlex.join(advice.flags)) if advice.flags else Html()
    outcome = tag("span", f"This {'is ' * (advice.losses_mw is None)}{confirmation(advice)}.")
    return tag("div", tag("p", advice.text, " ", outcome), flags, kind="advice")


def _limit_table(title: str, limits: Sequence[Limit], *, excess: bool) -> Html:
    def row(limit: Limit) -> list[str]:
        name, unit = _LIMITS[limit.kind]
        figures = (limit.limit, limit.value, limit.excess) if excess else (limit.limit,)
        place = f"{'branch' if limit.kind == 'rating' else 'bus'} {limit.element}: {name}"
        return [place, *(f"{_figure(value, 4 if unit == 'pu' else 2)} {unit}" for value in figures)]

    header = ("Where", "Limit", "Value", "Off by") if excess else ("Where", "Limit")
    return table(title, header, [*map(row, limits)], most=_MOST_ROWS)


def _settings(answer: Answer) -> Iterator[Html]:
    def row(move: Move) -> list[str]:
        steps = "" if answer.continuous else f"{move.steps:+d}"
        cells = f"{move.before:.6g}", f"{move.after:.6g}", steps, f"{move.lowest:.6g} to {move.highest:.6g}"
        before, after, *rest = (cell.replace("-", "−") for cell in cells)
        return [move.label, before, tag("b", after), *rest]

    taps, shunts = tap_moves(answer), shunt_moves(answer)
    yield paragraph(
        "" if taps or shunts else "No tap or shunt moves.",
        "The answer holds with all of these settings together, the generator voltages included.",
    )
    if taps or shunts:
        yield picture(plots.plot_moves(answer), "The taps and shunts that move")
    header = "Before", "After", "" if answer.continuous else "Steps", "Range"
    yield table("Tap ratios", ("Transformer", *header), [*map(row, taps)])
    yield table("Shunts, MVAr", ("Shunt", *header), [*map(row, shunts)])
    names = _names(answer.buses)
    setpoints = [
        (names[unit.bus], _figure(before, 4), tag("b", _figure(after, 4)), _figure(after - before, 4, "+"))
        for unit in reserves(answer)
        if abs((after := unit.v_set_pu) - (before := unit.initial_v_set_pu)) >= 5e-5
    ]
    yield table("Generator voltages, pu", ("Bus", "Before", "After", "Change"), setpoints)


def _voltages(answer: Answer) -> Iterator[Html]:
    buses, names, binding = answer.buses, _names(answer.buses), limited(answer, "vmin", "vmax")[0]
    lowest, highest = (extreme(buses, key=lambda bus: bus.vm_pu) for extreme in (min, max))
    outside = {bus.bus for bus in buses if is_outside(bus, bus.vm_pu)}
    was_outside = {bus.bus for bus in buses if is_outside(bus, bus.initial_vm_pu)}
    earlier = "" if answer.initial_losses_mw is None else f", against {len(was_outside):,} before"
    yield paragraph(
        "" if answer.solved else f"From here on the page shows the {point_name(answer)}, which is no answer.",
        f"Voltages run from {_figure(lowest.vm_pu, 4)} pu at bus {names[lowest.bus]}",
        f"to {_figure(highest.vm_pu, 4)} pu at bus {names[highest.bus]}.",
        f"At a limit: {len(binding):,}. Beyond one: {len(outside):,}{earlier}.",
    )
    yield picture(plots.plot_voltages(answer), "Bus voltages before and after, within their limits")
    is_large = len(buses) > _MOST_ROWS
    if is_large:
        ranks = {number: rank for rank, numbers in enumerate((binding, was_outside, outside)) for number in numbers}
        buses = tuple(sorted((bus for bus in buses if bus.bus in ranks), key=lambda bus: -ranks[bus.bus]))
    rows = [
        (
            names[bus.bus],
            _marked(_figure(bus.initial_vm_pu, 4), False, bus.bus in was_outside),
            _marked(_figure(bus.vm_pu, 4), bus.bus in binding, bus.bus in outside),
            f"{_figure(bus.vmin_pu, 3)} to {_figure(bus.vmax_pu, 3)}",
        )
        for bus in buses
    ]
    title = "Buses at or beyond a limit, before or after, pu" if is_large else "All buses, pu"
    yield table(
        title, ("Bus", "Before", "After" if answer.solved else "Here", "Limits"), rows, most=_MOST_ROWS, folded=True
    )


def _reserves(answer: Answer) -> Iterator[Html]:
    units, names, (binding, broken) = reserves(answer), _names(answer.buses), limited(answer, "qmin", "qmax")
    beyond = [unit.bus for unit in units if not unit.lowest - 1e-3 <= unit.q <= unit.highest + 1e-3]
    bounded = [unit for unit in units if math.isfinite(unit.highest - unit.lowest)]
    up = sum(max(unit.highest - unit.q, 0) for unit in bounded)
    down = sum(max(unit.q - unit.lowest, 0) for unit in bounded)
    yield paragraph(
        f"The generators give {_figure(sum(unit.q for unit in units), 1)} MVAr.",
        f"Those with finite limits can give {up:,.1f} more or {down:,.1f} less." if bounded else "",
        f"Generator buses at a limit: {len(binding):,} of {len(units):,}.",
        f"The options lift the file's limits at bus {listed(beyond)}." if beyond and answer.solved else "",
    )
    yield picture(plots.plot_reserves(answer), "The reactive output of each generator bus, within its limits")
    rows = [
        (
            names[unit.bus],
            _figure(unit.p_mw, 2),
            _marked(_figure(unit.q, 2), unit.bus in binding, unit.bus in broken),
            f"{_figure(unit.lowest, 2)} to {_figure(unit.highest, 2)}",
            _figure(unit.highest - unit.q, 2),
            _figure(unit.q - unit.lowest, 2),
        )
        for unit in sorted(units, key=lambda unit: round(min(unit.highest - unit.q, unit.q - unit.lowest), 2))
    ]
    header = "Bus", "MW", "MVAr", "Limits in the file", "Reserve up", "Reserve down"
    yield table("Generator buses, least reserve first", header, rows, most=_MOST_ROWS, folded=True)


def _names(buses: Sequence[Bus]) -> dict[int, str]:
    names = ((bus.bus, " ".join(bus.name.split())) for bus in buses)
    return {number: f"{number} ({name})" if name and name != str(number) else str(number) for number, name in names}


def _figure(value: float | None, digits: int, sign: str = "") -> str:
    if value is None or not math.isfinite(value):
        return "–" if value is None or math.isnan(value) else "∞" if value > 0 else "−∞"
    return format(value, f"{sign}z,.{digits}f" if abs(value) < 1e9 else ".3g").replace("-", "−")


def _marked(text: str, is_at: bool, is_beyond: bool) -> str:
    return tag("mark", text, kind="beyond" if is_beyond else "at") if is_at or is_beyond else text
