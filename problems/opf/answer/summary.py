"""An answer in words."""

import shlex
from collections.abc import Iterable, Iterator, Sequence

from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.rows import Advice, AnyLimit, Device, Diagnosis
from ipxframe.problems.opf.network.topology import listed

_MOST_ROWS = 20
_LONGEST_FLAGS = 400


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
    return {"losses": "MW", "voltage": "pu²"}.get(answer.objective, "")


def has_steps(answer: Answer) -> bool:
    return any(control.steps is not None for control in answer.controls)


def control_kinds(answer: Answer) -> dict[str, list[Device]]:
    """The controls under their titles, such as "Shunts in MVAr"."""
    kinds: dict[str, list[Device]] = {}
    for control in answer.controls:
        plural = control.name + ("es" if control.name.endswith(("s", "ch")) else "s")
        kinds.setdefault(plural[0].upper() + plural[1:] + (control.unit and f" in {control.unit}"), []).append(control)
    return kinds


def gap_sentence(answer: Answer) -> str:
    """Empty when there is no gap to speak of."""
    if answer.gap is None or answer.continuous or not has_steps(answer):
        return ""
    share = f" ({abs(answer.gap / answer.relaxed_objective):.4%})" if answer.relaxed_objective else ""
    side = "below" if round(answer.gap, 6) < 0 else "above"
    size = f"{abs(answer.gap):.6f} {objective_unit(answer)}".rstrip()
    return f"The answer lies {size}{share} {side} the relaxation, which was solved locally and so proves no bound."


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
    elif answer.costs:
        unit = objective_unit(answer)
        yield f"Objective      {answer.objective_value:14.6f} {unit}".rstrip()
        yield from (f"  of which {cost.name}: {cost.value:.6f} {unit}".rstrip() for cost in answer.costs)
    elif answer.voltage_deviation is not None:
        yield f"Deviation      {answer.voltage_deviation:14.6f} pu²  (Σ(V − 1)² over all buses)"
    if sentence := gap_sentence(answer):
        yield sentence


def _change(control: Device, answer: Answer) -> str:
    steps, low, high = control.steps, control.lowest, control.highest
    notes = [] if answer.continuous or steps is None else [f"{steps:+d} step{'s' * (abs(steps) != 1)}"]
    ends = (("lowest", low), ("highest", high)) if low != high else ()
    notes += [name for name, end in ends if end is not None and abs(control.value - end) < 1e-5 * max(1, abs(end))]
    return f"{control.place}: {control.initial:.6g} -> {control.value:.6g}" + (
        f"  ({', '.join(notes)})" if notes else ""
    )


def _moves(answer: Answer) -> Iterator[list[str]]:
    kinds = [
        (title, [_change(control, answer) for control in controls if control.moved], len(controls))
        for title, controls in control_kinds(answer).items()
    ]
    setpoints = {
        unit.bus: f"bus {unit.bus}: {unit.initial_v_set_pu:.4f} -> {unit.v_set_pu:.4f}"
        for unit in answer.generators
        if abs(unit.v_set_pu - unit.initial_v_set_pu) >= 5e-5
    }
    for name, rows, count in (
        *kinds,
        ("Generator voltages in pu", [*setpoints.values()], len({unit.bus for unit in answer.generators})),
    ):
        title = f"{name}: {len(rows)} of {count} move"
        yield _section(title, rows) or [title] * bool(count)


def _by_kind(limits: Sequence[AnyLimit]) -> list[str]:
    kinds: dict[tuple[str, str], list[int]] = {}
    for limit in limits:
        kinds.setdefault((limit.title, limit.on), []).append(limit.element)
    return [
        f"{title}: {on or 'number'} {listed(found, 12)}" if on or found != [1] else title
        for (title, on), found in kinds.items()
    ]


def _explanation(diagnosis: Diagnosis) -> Iterator[list[str]]:
    yield _section("At the point of least violation", [*map(str, diagnosis.violations)])
    yield _section("These limits keep it from doing better", _by_kind(diagnosis.conflicts))
    for number, advice in enumerate(diagnosis.advice, 1):
        flags = shlex.join(advice.flags)
        if len(flags) > _LONGEST_FLAGS:
            flags = f"(too many flags to show: write --json FILE, then solve with --advice FILE:{number})"
        yield [f"Advice {number} ({confirmation(advice)})", *(f"  {line}" for line in (advice.text, flags) if line)]
