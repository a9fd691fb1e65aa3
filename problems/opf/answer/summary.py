"""An answer in words."""

from collections.abc import Iterable, Iterator, Sequence

from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.rows import Advice, Diagnosis, Limit
from ipxframe.problems.opf.network.topology import listed

_MOST_ROWS = 20
_LONGEST_FLAGS = 400
LIMIT_NAMES = {
    "vmin": "lowest voltage: bus",
    "vmax": "highest voltage: bus",
    "qmin": "least reactive output: bus",
    "qmax": "most reactive output: bus",
    "rating": "rating: branch",
}


def summary(answer: Answer) -> str:
    heading = f"{answer.case}: {answer.status.replace('_', ' ')}"
    sections: list[Iterable[str]] = [[f"{heading} ({answer.iterations} iterations, {answer.solve_seconds:.2f} s)"]]
    if answer.solved:
        sections += [
            [answer.message] if answer.stopped else [],
            _figures(answer),
            *_moves(answer),
            _section("Binding limits", _by_kind(answer.binding)),
            _section("Overloads (ratings were not enforced)", [*map(str, answer.overloads)]),
            [power_flow_verdict(answer)],
        ]
    else:
        sections += [[answer.message], *(_explanation(answer.diagnosis) if answer.diagnosis else [])]
    sections.append([f"warning: {warning}" for warning in answer.warnings])
    text = "\n\n".join(filter(None, ("\n".join(lines) for lines in sections)))
    # Names come from the user's file, and must not steer a terminal.
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def objective_unit(answer: Answer) -> str:
    return "MW" if answer.objective == "losses" else "pu²"


def gap_sentence(answer: Answer) -> str:
    """Empty when there is no gap to speak of."""
    if answer.gap is None or answer.continuous or not (answer.taps or answer.shunts):
        return ""
    share = f" ({abs(answer.gap / answer.relaxed_objective):.4%})" if answer.relaxed_objective else ""
    side = "below" if round(answer.gap, 6) < 0 else "above"
    return (
        f"The answer lies {abs(answer.gap):.6f} {objective_unit(answer)}{share} {side} the relaxation,"
        " which was solved locally and so proves no bound."
    )


def power_flow_verdict(answer: Answer) -> str:
    check = answer.power_flow
    if check is None:
        return "No power flow was run on this point."
    if not check.holds:
        return "A power flow with these settings does not confirm them."
    return (
        f"A power flow with these settings confirms them: losses {check.losses_mw:.6f} MW,"
        f" mismatch {check.mismatch_pu:.0e} pu, voltage and reactive limits met."
    )


def confirmation(advice: Advice) -> str:
    return (
        "not confirmed by a solve" if advice.losses_mw is None else f"solves, with losses of {advice.losses_mw:.4f} MW"
    )


def _section(title: str, rows: Sequence[str]) -> list[str]:
    more = [f"and {len(rows) - _MOST_ROWS} more; the JSON and the tables hold them all"] * (len(rows) > _MOST_ROWS)
    return [title, *(f"  {row}" for row in (*rows[:_MOST_ROWS], *more))] if rows else []


def _figures(answer: Answer) -> Iterator[str]:
    before, after = answer.initial_losses_mw, answer.losses_mw
    if before is None:
        yield "Losses before   unknown: the power flow of the unchanged case does not converge"
    else:
        outside = sum(
            not (bus.vmin_pu or 0) - 1e-6 <= bus.initial_vm_pu <= (bus.vmax_pu or float("inf")) + 1e-6
            for bus in answer.buses
            if bus.initial_vm_pu is not None
        )
        note = f"  ({outside} of {len(answer.buses)} voltages outside their limits)" if outside else ""
        yield f"Losses before  {before:14.6f} MW{note}"
    yield f"Losses after   {after:14.6f} MW" + (f"  ({after / before - 1:+.2%})" if before and after else "")
    if answer.relaxed_losses_mw is not None:
        yield f"Relaxed losses {answer.relaxed_losses_mw:14.6f} MW"
    elif answer.voltage_deviation is not None:
        yield f"Deviation      {answer.voltage_deviation:14.6f} pu²  (Σ(V − 1)² over all buses)"
    if sentence := gap_sentence(answer):
        yield sentence


def _change(old: float, new: float, low: float, high: float, steps: int, answer: Answer) -> str:
    notes = [] if answer.continuous else [f"{steps:+d} step{'s' * (abs(steps) != 1)}"]
    notes += [name for name, end in (("lowest", low), ("highest", high)) if abs(new - end) < 1e-5 and low < high]
    return f"{old:.6g} -> {new:.6g}" + (f"  ({', '.join(notes)})" if notes else "")


def _moves(answer: Answer) -> Iterator[list[str]]:
    taps = [
        f"branch {tap.branch} (bus {tap.from_bus} to {tap.to_bus}): "
        + _change(tap.initial, tap.ratio, tap.lowest, tap.highest, tap.steps, answer)
        for tap in answer.taps
        if tap.moved
    ]
    shunts = [
        f"bus {shunt.bus}: "
        + _change(shunt.initial_mvar, shunt.b_mvar, shunt.lowest_mvar, shunt.highest_mvar, shunt.steps, answer)
        for shunt in answer.shunts
        if shunt.moved
    ]
    setpoints = {
        unit.bus: f"bus {unit.bus}: {unit.initial_v_set_pu:.4f} -> {unit.v_set_pu:.4f}"
        for unit in answer.generators
        if abs(unit.v_set_pu - unit.initial_v_set_pu) >= 5e-5
    }
    for name, rows, count in (
        ("Taps", taps, len(answer.taps)),
        ("Shunts in MVAr", shunts, len(answer.shunts)),
        ("Generator voltages in pu", [*setpoints.values()], len({unit.bus for unit in answer.generators})),
    ):
        title = f"{name}: {len(rows)} of {count} move"
        yield _section(title, rows) or [title] * bool(count)


def _by_kind(limits: Sequence[Limit]) -> list[str]:
    elements = {kind: [limit.element for limit in limits if limit.kind == kind] for kind in LIMIT_NAMES}
    return [f"{LIMIT_NAMES[kind]} {listed(found, 12)}" for kind, found in elements.items() if found]


def _explanation(diagnosis: Diagnosis) -> Iterator[list[str]]:
    yield _section("At the point of least violation", [*map(str, diagnosis.violations)])
    yield _section("These limits keep it from doing better", _by_kind(diagnosis.conflicts))
    for number, advice in enumerate(diagnosis.advice, 1):
        flags = " ".join(advice.flags)
        if len(flags) > _LONGEST_FLAGS:
            flags = f"(too many flags to show: write --json FILE, then solve with --advice FILE:{number})"
        yield [f"Advice {number} ({confirmation(advice)})", *(f"  {line}" for line in (advice.text, flags) if line)]
