"""The rows of an answer's tables. Their field names are those of the stored JSON, so they never change.

Buses are given by number; branches and generators by their 1-based row in the file. None stands for no limit, or for a
value that is not known. A field added later must come last and have a default, so that older files still open.
"""

from typing import Any, NamedTuple

from ipxframe.problems.opf.answer.limit_rows import AnyLimit, Limit, PartLimit
from ipxframe.problems.opf.answer.study_rows import Action, Planned, PvCurve, Screened, Security
from ipxframe.problems.opf.network.findings import Finding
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
    "Finding",
    "Generator",
    "HistoryRow",
    "Label",
    "Limit",
    "Losses",
    "PartLimit",
    "Planned",
    "PvCurve",
    "Screened",
    "Security",
    "Shunt",
    "Tap",
    "Unruled",
]


class Bus(NamedTuple):
    """An energised bus. `initial_vm_pu` is from the power flow of the unchanged case without reactive limits, and
    `initial_limited_vm_pu` is from the one with them.

    An `internal` one is not in the file: it is the star point of a transformer, or the open end of a line.
    `price_mw_per_mvar` is what one more MVAr supplied there saves.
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
    price_mw_per_mvar: float | None = None


class Generator(NamedTuple):
    """A running generator, with the file's limits. The output of a bus is split in proportion to their ranges.

    The setpoints are for its own bus. One that holds another, the `remote_bus`, has a pair for that too.
    One that is `held` keeps the file's setpoint and share, whatever its voltage.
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
    held: bool = False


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


class Label(NamedTuple):
    """The file's name for a branch that a limit of the answer is on."""

    branch: int
    name: str


class Losses(NamedTuple):
    """Of the branches of an "area", a "country", a "zone" or a level in "kv", as `kind` says: before, and after."""

    kind: str
    code: str
    name: str
    initial_mw: float | None
    losses_mw: float


class Unruled(NamedTuple):
    """The answer without the rules of a control room, from which their price follows."""

    losses_mw: float
    moves: int
    setpoint_moves: int
    circulating_mvar: float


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

    `cause` is "limits", "island", "dispatch", "transfer", "data", "discrete", "move_limit", "load_margin" or
    "numerical". `violations` are the limits that the least violating point breaks, worst first, and `conflicts` those
    that keep it from doing better. The pieces of `advice` are alternatives.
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
