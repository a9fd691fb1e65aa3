"""The rows of an answer's tables. Their field names are those of the stored JSON, so they never change.

Buses are given by number; branches and generators by their 1-based row in the file. None stands for no limit, or for a
value that is not known. A field added later must come last and have a default, so that older files still open.
"""

from typing import Any, NamedTuple

from ipxframe.problems.opf.network.tables import Change

__all__ = [
    "Action",
    "Advice",
    "Bus",
    "Change",
    "Confirmation",
    "Cost",
    "Device",
    "Diagnosis",
    "Generator",
    "HistoryRow",
    "Label",
    "Limit",
    "PartLimit",
    "Planned",
    "Screened",
    "Security",
    "Shunt",
    "Tap",
]

# The limits that every case has: their titles, their units, and what they are on. A stored row holds only the kind.
USUAL_LIMITS = {
    "vmin": ("lowest voltage", "pu", "bus"),
    "vmax": ("highest voltage", "pu", "bus"),
    "qmin": ("least reactive output", "MVAr", "bus"),
    "qmax": ("most reactive output", "MVAr", "bus"),
    "p_balance": ("active power lacking", "MW", "bus"),
    "q_balance": ("reactive power lacking", "MVAr", "bus"),
    "rating": ("rating", "MVA", "branch"),
}


class Bus(NamedTuple):
    """An energised bus. `initial_vm_pu` is from the power flow of the unchanged case without reactive limits, and
    `initial_limited_vm_pu` is from the one with them.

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
    base_kv: float | None = None
    initial_limited_vm_pu: float | None = None


class Generator(NamedTuple):
    """A running generator, with the file's limits. The output of a bus is split in proportion to their ranges.

    The setpoints are for its own bus. One that holds another, the `remote_bus`, has a pair for that too.
    """

    generator: int
    bus: int
    p_mw: float
    q_mvar: float
    qmin_mvar: float | None
    qmax_mvar: float | None
    v_set_pu: float
    initial_v_set_pu: float
    initial_q_mvar: float | None
    name: str = ""
    initial_limited_q_mvar: float | None = None
    remote_bus: int | None = None
    remote_v_set_pu: float | None = None
    initial_remote_v_set_pu: float | None = None


def is_past_limits(unit: Generator, q_mvar: float) -> bool:
    low, high = unit.qmin_mvar, unit.qmax_mvar
    return (low is not None and q_mvar < low - 1e-3) or (high is not None and q_mvar > high + 1e-3)


class Device(NamedTuple):
    """A control that was free to move, in its `unit`. It is `on` a bus, a branch, a generator or nothing.

    `steps` counts the allowed values passed, negative downwards. It is None for a continuous control. `label`, the
    positions and `move` are in the terms of the file, where it has any: "trafo 0", 0, -4 and "tap_pos 0 -> -4".
    """

    name: str
    on: str
    element: int
    initial: float
    value: float
    lowest: float | None
    highest: float | None
    steps: int | None
    unit: str
    group: str = ""
    from_bus: int | None = None
    to_bus: int | None = None
    label: str = ""
    initial_position: float | None = None
    position: float | None = None
    move: str = ""

    @property
    def moved(self) -> bool:
        return self.value != self.initial


class Tap(NamedTuple):
    """A tap that was free to move. `steps` counts the allowed positions passed, negative downwards.

    The fields from `name` on are as those of a `Device` from `label` on.
    """

    branch: int
    from_bus: int
    to_bus: int
    initial: float
    ratio: float
    lowest: float
    highest: float
    steps: int
    group: str
    name: str = ""
    initial_position: float | None = None
    position: float | None = None
    move: str = ""

    @property
    def moved(self) -> bool:
        return self.ratio != self.initial

    def as_device(self) -> Device:
        settings = self.initial, self.ratio, self.lowest, self.highest, self.steps
        return Device("tap", "branch", self.branch, *settings, "", self.group, self.from_bus, self.to_bus, *self[9:])


class Shunt(NamedTuple):
    """A switched shunt that was free to move, in MVAr at 1 pu. The rest is as for a tap.

    Where a bus has several banks, only `move` has their positions.
    """

    bus: int
    initial_mvar: float
    b_mvar: float
    lowest_mvar: float
    highest_mvar: float
    steps: int
    name: str = ""
    initial_position: float | None = None
    position: float | None = None
    move: str = ""

    @property
    def moved(self) -> bool:
        return self.b_mvar != self.initial_mvar

    def as_device(self) -> Device:
        return Device("shunt", "bus", *self[:6], "MVAr", "", None, None, *self[6:])


class Limit(NamedTuple):
    """A limit and the value that meets or breaks it.

    `kind` is "vmin" or "vmax" (pu), "qmin" or "qmax" (MVAr, all generators of the bus), "q_balance" or "p_balance"
    (the MVAr or MW that the bus lacks; the limit is 0), or "rating" (MVA; at 1 pu where the file rates the current).
    `element` is the branch for a rating, and otherwise the bus.
    """

    kind: str
    element: int
    value: float
    limit: float

    @property
    def excess(self) -> float:
        return abs(self.value - self.limit)

    @property
    def title(self) -> str:
        return USUAL_LIMITS[self.kind][0]

    @property
    def unit(self) -> str:
        return USUAL_LIMITS[self.kind][1]

    @property
    def on(self) -> str:
        return USUAL_LIMITS[self.kind][2]

    @property
    def place(self) -> str:
        return f"{self.on} {self.element}"

    def at(self, place: str) -> str:
        """In words, with this name for its element."""
        if self.kind in ("p_balance", "q_balance"):
            unit = "MW" if self.kind == "p_balance" else "MVAr"
            return f"{place} {'lacks' if self.value > 0 else 'has to be rid of'} {self.excess:.4g} {unit}"
        if self.kind == "rating":
            return f"{place} carries {self.value:.2f} MVA, {self.excess:.3g} over its {self.limit:g}"
        side = f"{self.excess:.3g} {'below' if self.kind.endswith('min') else 'above'} {self.kind} {self.limit:g}"
        if self.kind in ("vmin", "vmax"):
            return f"{place} is at {self.value:.4f} pu, {side}"
        return f"the generators at {place} give {self.value:.2f} MVAr, {side}"

    def __str__(self) -> str:
        return self.at(self.place)


class PartLimit(NamedTuple):
    """A limit that a part adds, or one in a further operating `state`. It starts with the fields of a `Limit`.

    `kind` is its name, and `side` is "lower", "upper" or "equal". It is `on` a bus, a branch or a generator, or else
    its elements count from 1.
    """

    kind: str
    element: int
    value: float
    limit: float
    side: str
    unit: str
    on: str
    state: str

    @property
    def excess(self) -> float:
        return abs(self.value - self.limit)

    @property
    def title(self) -> str:
        name = USUAL_LIMITS[self.kind][0] if self.kind in USUAL_LIMITS else self.kind
        side = "" if self.kind in USUAL_LIMITS or self.side == "equal" else f", {self.side} limit"
        return name + side + (self.state and f", in {self.state}")

    @property
    def place(self) -> str:
        """Empty for a limit that stands alone."""
        return f"{self.on or 'number'} {self.element}" if self.on or self.element > 1 else ""

    def __str__(self) -> str:
        return self.at(self.place)

    def at(self, place: str) -> str:
        """In words, with this name for its element."""
        where, unit = place and f" at {place}", self.unit and f" {self.unit}"
        side = "above" if self.value > self.limit else "below"
        return f"{self.title}{where}: {self.value:.6g}{unit} is {self.excess:.3g} {side} {self.limit:g}"


AnyLimit = Limit | PartLimit


class Label(NamedTuple):
    """The file's name for a branch that a limit of the answer is on."""

    branch: int
    name: str


class Screened(NamedTuple):
    """An outage and what follows from it. `branch` or `generator` is the one row that goes out, if it is only one.

    `status` is "holds", "broken", "no_solution", "splits" or "not_checked". `excess_pu` is the most by which a voltage
    leaves its limits, at `bus`; that is the nearest to a limit where none does. `violations` are the worst of the
    limits that are broken, and `overloads` of the ratings that were not to be enforced. In an answer, the `initial_`
    fields are for the unchanged case, and `sets_price` says that the outage's limits bind.
    """

    name: str
    branch: int | None
    generator: int | None
    status: str
    excess_pu: float | None = None
    bus: int | None = None
    violations: tuple[Limit, ...] = ()
    overloads: tuple[Limit, ...] = ()
    initial_status: str | None = None
    initial_excess_pu: float | None = None
    initial_bus: int | None = None
    sets_price: bool = False

    @property
    def fails(self) -> bool:
        return self.status in FAILING


FAILING = ("broken", "no_solution")


class Security(NamedTuple):
    """The solve without regard to outages: its losses, its objective, and how many outages fail under it."""

    unsecured_losses_mw: float
    unsecured_objective: float
    unsecured_failures: int


class Action(NamedTuple):
    """One step of a plan, and the power flow after it. `excess_pu` is the most by which a limit is still broken.

    `kind` is "tap", "shunt", "setpoint", or the name of an added control. `bus` is that of a shunt or a plant. Where
    several move as one, `name` has them all. `move` is as for a `Device`.
    """

    kind: str
    name: str
    bus: int | None
    branch: int | None
    value: float
    losses_mw: float
    gain_mw: float
    excess_pu: float
    initial: float
    unit: str
    move: str


class Planned(NamedTuple):
    """Where a plan starts, and the losses that a solve gives with no limit on the actions and no regard to outages."""

    most_actions: int
    initial_losses_mw: float
    initial_excess_pu: float
    full_losses_mw: float | None


class Cost(NamedTuple):
    """What a part, or a further operating state, adds to the objective."""

    name: str
    value: float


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
    violations: tuple[AnyLimit, ...] = ()
    conflicts: tuple[AnyLimit, ...] = ()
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
