"""The sections of the report that show the network: settings, violations, losses, voltages and reserves."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.limit_rows import AnyLimit
from ipxframe.problems.opf.answer.rows import Device
from ipxframe.problems.opf.answer.summary import control_kinds, region_title
from ipxframe.problems.opf.answer.violations import tallies, with_values_before
from ipxframe.problems.opf.answer.wording import Wording, is_outside, setpoints, vm_before
from ipxframe.problems.opf.network.topology import listed
from ipxframe.problems.opf.report import plots
from ipxframe.problems.opf.report.markup import (
    MOST_ROWS,
    Html,
    counted,
    marked,
    number,
    paragraph,
    picture,
    table,
    tag,
)
from ipxframe.problems.opf.report.readings import (
    label_of,
    limited,
    moves,
    point_name,
    real_buses,
    reserves,
)


def settings_section(answer: Answer) -> Iterator[Html]:
    words = Wording(answer)

    def row(move: Device) -> list[str]:
        steps = "" if answer.continuous or move.steps is None else f"{move.steps:+d}"
        low, high = ("no limit" if end is None else f"{end:.6g}" for end in (move.lowest, move.highest))
        cells = f"{move.initial:.6g}", f"{move.value:.6g}", steps, f"{low} to {high}"
        before, after, *rest = (cell.replace("-", "−") for cell in cells)
        where = words.control(move) if move.label else label_of(move)
        return [f"{where}: {move.move.replace('->', '→')}" if move.move else where, before, tag("b", after), *rest]

    yield paragraph(
        "" if moves(answer) else "No tap or shunt moves.",
        "The answer holds with all of these settings together, the generator voltages included.",
    )
    if moves(answer):
        yield picture(plots.plot_moves(answer), "The controls that move")
    for title, controls in control_kinds(answer).items():
        header = "Where", "Before", "After", "" if answer.continuous or controls[0].steps is None else "Steps", "Range"
        yield table(title, header, [row(control) for control in controls if control.moved])
    voltages = [
        (
            words.plant(each),
            number(each.initial, 4),
            tag("b", number(each.value, 4)),
            number(each.value - each.initial, 4, "+"),
        )
        for each in sorted(setpoints(answer))
        if each.moved
    ]
    yield table("Generator voltages, pu", ("Where", "Before", "After", "Change"), voltages)


def violations_section(answer: Answer) -> Iterator[Html]:
    words = Wording(answer)

    def row(limit: AnyLimit, before: AnyLimit | None) -> list[str]:
        figures = limit.limit, before.value if before else None, limit.value, limit.excess
        cells = (f"{number(value, 2 if limit.unit.startswith('M') else 4)} {limit.unit}" for value in figures)
        return [f"{words.place(limit)}: {limit.title}".removeprefix(": "), *cells]

    if answer.violations:
        yield paragraph(*tallies(answer))
        rows = [row(*pair) for pair in with_values_before(answer)]
        yield table("None is worse than before", ("Where", "Limit", "Before", "After", "Off by"), rows, most=MOST_ROWS)


def losses_section(answer: Answer) -> Iterator[Html]:
    for title, found in (("By area, MW", answer.losses_by_area), ("By voltage level, MW", answer.losses_by_kv)):
        rows = [(region_title(row), number(row.initial_mw, 3), number(row.losses_mw, 3)) for row in found]
        yield table(title, ("Where", "Before", "After"), rows * (len(rows) > 1), most=MOST_ROWS)


def voltages_section(answer: Answer) -> Iterator[Html]:
    buses, name, binding = real_buses(answer), _namer(answer), limited(answer, "vmin", "vmax")[0]
    lowest, highest = (extreme(buses, key=lambda bus: bus.vm_pu) for extreme in (min, max))
    outside = {bus.bus for bus in buses if is_outside(bus, bus.vm_pu)}
    was_outside = {bus.bus for bus in buses if is_outside(bus, vm_before(bus))}
    yield paragraph(
        "" if answer.solved else f"From here on the page shows the {point_name(answer)}, which is no answer.",
        f"Voltages run from {number(lowest.vm_pu, 4)} pu at bus {name(lowest.bus)}",
        f"to {number(highest.vm_pu, 4)} pu at bus {name(highest.bus)}.",
        f"A limit binds at {counted(len(binding), 'bus')}." if binding else "",
        f"A limit is broken at {counted(len(outside), 'bus')}." if outside else "",
    )
    yield picture(plots.plot_voltages(answer), "Bus voltages before and after, within their limits")
    is_large = len(buses) > MOST_ROWS
    if is_large:
        ranks = {bus: rank for rank, group in enumerate((binding, was_outside, outside)) for bus in group}
        buses = sorted((bus for bus in buses if bus.bus in ranks), key=lambda bus: -ranks[bus.bus])
    rows = [
        (
            name(bus.bus),
            marked(number(vm_before(bus), 4), False, bus.bus in was_outside),
            marked(number(bus.vm_pu, 4), bus.bus in binding, bus.bus in outside),
            f"{number(bus.vmin_pu, 3)} to {number(bus.vmax_pu, 3)}",
        )
        for bus in buses
    ]
    title = "Buses at or beyond a limit, before or after, pu" if is_large else "All buses, pu"
    yield table(
        title, ("Bus", "Before", "After" if answer.solved else "Here", "Limits"), rows, most=MOST_ROWS, folded=True
    )


def reserves_section(answer: Answer) -> Iterator[Html]:
    units, name, (binding, broken) = reserves(answer), _namer(answer), limited(answer, "qmin", "qmax")
    beyond = [unit.bus for unit in units if not unit.lowest - 1e-3 <= unit.q <= unit.highest + 1e-3]
    bounded = [unit for unit in units if math.isfinite(unit.highest - unit.lowest)]
    is_unlimited = answer.initial_losses_mw is not None and answer.initial_limited_losses_mw is None
    up = sum(max(unit.highest - unit.q, 0) for unit in bounded)
    down = sum(max(unit.q - unit.lowest, 0) for unit in bounded)
    yield paragraph(
        f"The generators give {number(sum(unit.q for unit in units), 1)} MVAr.",
        f"Those with finite limits can give {up:,.1f} more or {down:,.1f} less." if bounded else "",
        f"A limit binds at {len(binding):,} of their {counted(len(units), 'bus')}." if binding else "",
        "Before, the outputs are those of a power flow with no reactive limits." if is_unlimited else "",
        f"The options lift the file's limits at bus {listed(beyond)}." if beyond and answer.solved else "",
    )
    if len(units) <= plots.MOST_NAMED or any(unit.highest > unit.lowest for unit in bounded):
        yield picture(plots.plot_reserves(answer), "The reactive output of each generator bus, within its limits")
    rows = [
        (
            name(unit.bus),
            number(unit.p_mw, 2),
            marked(number(unit.q, 2), unit.bus in binding, unit.bus in broken),
            f"{number(unit.lowest, 2)} to {number(unit.highest, 2)}",
            number(unit.highest - unit.q, 2),
            number(unit.q - unit.lowest, 2),
        )
        for unit in sorted(units, key=lambda unit: round(min(unit.highest - unit.q, unit.q - unit.lowest), 2))
    ]
    header = "Bus", "MW", "MVAr", "Limits in the file", "Reserve up", "Reserve down"
    yield table("Generator buses, least reserve first", header, rows, most=MOST_ROWS, folded=True)


def _namer(answer: Answer) -> Callable[[int], str]:
    return partial(Wording(answer).bus, in_full=True)
