"""The rows of outages, plans and load margins. They are stored as those of `rows.py` are."""

from typing import NamedTuple

from ipxframe.problems.opf.answer.limit_rows import AnyLimit


class Screened(NamedTuple):
    """An outage and what follows from it. `branch` or `generator` is the one row that goes out, if it is only one.

    `status` is "holds", "broken", "no_solution", "not_checked", or "splits" for one that `skip_splits` left out.
    `excess_pu` is the most by which a voltage leaves its limits, at `bus`; that is the nearest to a limit where none
    does. `violations` are the worst of the limits that are broken, and `overloads` of those that were not to be
    enforced. `lost_load_mw` is cut off from every source, which is no failure. In an answer, the `initial_` fields are
    for the unchanged case, and `sets_price` says that the outage's limits bind.
    """

    name: str
    branch: int | None
    generator: int | None
    status: str
    excess_pu: float | None = None
    bus: int | None = None
    violations: tuple[AnyLimit, ...] = ()
    overloads: tuple[AnyLimit, ...] = ()
    initial_status: str | None = None
    initial_excess_pu: float | None = None
    initial_bus: int | None = None
    sets_price: bool = False
    lost_load_mw: float | None = None
    worse_than_initial: bool = False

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
    """Where a plan starts, and the losses that a solve gives with no limit on the actions and no regard to outages.

    With `order_screened`, a screen after each action found no outage worse than at the start.
    """

    most_actions: int
    initial_losses_mw: float
    initial_excess_pu: float
    full_losses_mw: float | None
    order_screened: bool = False


class PvCurve(NamedTuple):
    """The voltage of a bus at each of the `shares` by which load and generation grow, up to the nose.

    The `initial_` pair is for the unchanged case, and empty if that has no power flow with reactive limits.
    """

    bus: int
    shares: tuple[float, ...]
    vm_pu: tuple[float, ...]
    initial_shares: tuple[float, ...]
    initial_vm_pu: tuple[float, ...]
