"""The rows of an answer's tables. Their field names are those of the stored JSON, so they never change.

Buses are given by number; branches and generators by their 1-based row in the file. None stands for no limit, or for a
value that is not known. A field added later must come last and have a default, so that older files still open.
"""

from typing import Any, NamedTuple

__all__ = ["Advice", "Bus", "Confirmation", "Diagnosis", "Generator", "HistoryRow", "Limit", "Shunt", "Tap"]


class Bus(NamedTuple):
    """An energised bus. `initial_vm_pu` is from the power flow of the unchanged case.

    An `internal` one is not in the file: it is the star point of a transformer, or the open end of a line.
    """

    bus: int
    name: str
    vm_pu: float
    va_deg: float
    initial_vm_pu: float | None
    vmin_pu: float | None
    vmax_pu: float | None
    internal: bool


class Generator(NamedTuple):
    """A running generator, with the file's limits. The output of a bus is split in proportion to their ranges."""

    generator: int
    bus: int
    p_mw: float
    q_mvar: float
    qmin_mvar: float | None
    qmax_mvar: float | None
    v_set_pu: float
    initial_v_set_pu: float
    initial_q_mvar: float | None


class Tap(NamedTuple):
    """A tap that was free to move. `steps` counts the allowed positions passed, negative downwards."""

    branch: int
    from_bus: int
    to_bus: int
    initial: float
    ratio: float
    lowest: float
    highest: float
    steps: int
    group: str

    @property
    def moved(self) -> bool:
        return self.ratio != self.initial


class Shunt(NamedTuple):
    """A switched shunt that was free to move, in MVAr at 1 pu. `steps` is as for a tap."""

    bus: int
    initial_mvar: float
    b_mvar: float
    lowest_mvar: float
    highest_mvar: float
    steps: int

    @property
    def moved(self) -> bool:
        return self.b_mvar != self.initial_mvar


class Limit(NamedTuple):
    """A limit and the value that meets or breaks it.

    `kind` is "vmin" or "vmax" (pu), "qmin" or "qmax" (MVAr, all generators of the bus), "q_balance" or "p_balance"
    (the MVAr or MW that the bus lacks; the limit is 0), or "rating" (MVA). `element` is the branch for a rating, and
    otherwise the bus.
    """

    kind: str
    element: int
    value: float
    limit: float

    @property
    def excess(self) -> float:
        return abs(self.value - self.limit)

    def __str__(self) -> str:
        if self.kind in ("p_balance", "q_balance"):
            unit = "MW" if self.kind == "p_balance" else "MVAr"
            return f"bus {self.element} {'lacks' if self.value > 0 else 'has to be rid of'} {self.excess:.4g} {unit}"
        if self.kind == "rating":
            return f"branch {self.element} carries {self.value:.2f} MVA, {self.excess:.3g} over its {self.limit:g}"
        side = f"{self.excess:.3g} {'below' if self.kind.endswith('min') else 'above'} {self.kind} {self.limit:g}"
        if self.kind in ("vmin", "vmax"):
            return f"bus {self.element} is at {self.value:.4f} pu, {side}"
        return f"the generators at bus {self.element} give {self.value:.2f} MVAr, {side}"


class Confirmation(NamedTuple):
    """A Newton power flow with the answer's settings and setpoints, and the largest violation of a limit in it."""

    holds: bool
    converged: bool
    iterations: int
    losses_mw: float | None
    mismatch_pu: float | None
    violation_pu: float | None


class Advice(NamedTuple):
    """One way to an answer: add `flags` to the command, or let `options` override those of `solve_case`.

    `losses_mw` is what a trial with this advice gave; a whole solve may do better. None when no trial confirmed it.
    """

    text: str
    flags: tuple[str, ...]
    options: dict[str, Any]
    losses_mw: float | None = None


class Diagnosis(NamedTuple):
    """Why there is no answer.

    `cause` is "limits", "island", "dispatch", "transfer", "discrete", "move_limit" or "numerical". `violations` are the
    limits that the least violating point breaks, worst first, and `conflicts` those that keep it from doing better.
    The pieces of `advice` are alternatives.
    """

    cause: str
    summary: str
    violations: tuple[Limit, ...] = ()
    conflicts: tuple[Limit, ...] = ()
    advice: tuple[Advice, ...] = ()


class HistoryRow(NamedTuple):
    """An iteration of the Engine. `number` restarts with each solve of the search; `objective` is in MW or pu²."""

    number: int
    objective: float | None
    feasibility: float | None
    stationarity: float | None
    complementarity: float | None
    mu: float
    penalty_weight: float
    shift: float
    primal_step: float
    dual_step: float
    restoring: bool
