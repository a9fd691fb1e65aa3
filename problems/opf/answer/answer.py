"""What a solve of a case gives: settings to apply, or the reason why there are none."""

from __future__ import annotations

import os
from typing import TypeAlias

import attrs
import numpy as np

from ipxframe.core.errors import InputError
from ipxframe.core.result import Status
from ipxframe.problems.opf.answer.limit_rows import AnyLimit
from ipxframe.problems.opf.answer.rows import (
    Action,
    Bus,
    Change,
    Confirmation,
    Cost,
    Device,
    Diagnosis,
    Finding,
    Generator,
    HistoryRow,
    Label,
    Losses,
    Planned,
    PvCurve,
    Screened,
    Security,
    Shunt,
    Tap,
    Unruled,
    is_past_limits,
)
from ipxframe.problems.opf.network import Network, Settings
from ipxframe.problems.opf.network.tables import REFERENCE_BUS, with_changes
from ipxframe.problems.opf.network.topology import bus_rows, listed

FilePath: TypeAlias = str | os.PathLike[str]


@attrs.frozen(kw_only=True, repr=False)
class Answer:
    """Only a solved answer vouches for its tables. Otherwise they show the least violating point, or the last one.

    `objective_value` and `relaxed_objective` are in MW, or in pu² when `objective` is "voltage". The relaxation is
    solved locally, so `gap` is a guide and no proof. `relaxed_losses_mw` is known when losses alone were minimised.
    `stopped` says that a time limit or Ctrl-C ended the work, which may have found a feasible setting by then.
    `devices` and `costs` are those that parts add, and `changes` what the parts make of the plain network.
    `initial_losses_mw` is from a power flow of the unchanged case without reactive limits, and
    `initial_limited_losses_mw` from one with them. `omissions` are the warnings that bear on the power flow.
    `secure` says whether every outage was checked and none fails; it is None if that was not asked.
    An answer with a `plan` shows the end state of its `actions`.
    `findings` are what is wrong with the case as it stands, and `initial_violations` the limits that it breaks. With
    `best_effort`, or outside a chosen part, a solved answer may still break some: they are its `violations`, and
    `limits_met` is then false. `cautions` are what a control room would object to.
    The rows of `buses` and `binding` have prices, unless `prices_withheld` says why not.
    Where a load margin was asked for, `load_margin` is what a power flow measures, and the `plain_` figures are those
    of the solve without regard to it.
    Where a bound was asked for, no setting has losses below `lower_bound_mw`, or none meets the limits if it is
    `proved_infeasible`. `bound_message` names the proof, or says why there is none.
    `network` is the case that was solved; it is not stored.
    """

    case: str
    status: Status
    message: str
    stopped: bool = False
    losses_mw: float | None = None
    initial_losses_mw: float | None = None
    relaxed_losses_mw: float | None = None
    objective: str = "losses"
    objective_value: float | None = None
    relaxed_objective: float | None = None
    voltage_deviation: float | None = None
    continuous: bool = False
    iterations: int = 0
    solve_seconds: float = 0.0
    power_flow: Confirmation | None = None
    diagnosis: Diagnosis | None = None
    warnings: tuple[str, ...] = ()
    taps: tuple[Tap, ...] = ()
    shunts: tuple[Shunt, ...] = ()
    binding: tuple[AnyLimit, ...] = ()
    overloads: tuple[AnyLimit, ...] = ()
    generators: tuple[Generator, ...] = ()
    buses: tuple[Bus, ...] = ()
    history: tuple[HistoryRow, ...] = ()
    devices: tuple[Device, ...] = ()
    costs: tuple[Cost, ...] = ()
    changes: tuple[Change, ...] = ()
    initial_limited_losses_mw: float | None = None
    omissions: tuple[str, ...] = ()
    labels: tuple[Label, ...] = ()
    secure: bool | None = None
    security: Security | None = None
    outages: tuple[Screened, ...] = ()
    plan: Planned | None = None
    actions: tuple[Action, ...] = ()
    findings: tuple[Finding, ...] = ()
    best_effort: bool = False
    limits_met: bool | None = None
    violations: tuple[AnyLimit, ...] = ()
    initial_violations: tuple[AnyLimit, ...] = ()
    chosen_losses_mw: float | None = None
    initial_chosen_losses_mw: float | None = None
    losses_by_area: tuple[Losses, ...] = ()
    losses_by_kv: tuple[Losses, ...] = ()
    cautions: tuple[str, ...] = ()
    circulating_mvar: float | None = None
    initial_circulating_mvar: float | None = None
    unruled: Unruled | None = None
    prices_withheld: str = ""
    load_margin: float | None = None
    limit_induced_margin: float | None = None
    initial_load_margin: float | None = None
    required_load_margin: float | None = None
    plain_load_margin: float | None = None
    plain_losses_mw: float | None = None
    pv_curves: tuple[PvCurve, ...] = ()
    lower_bound_mw: float | None = None
    proved_infeasible: bool = False
    bound_message: str = ""
    network: Network | None = attrs.field(default=None, eq=False)

    @property
    def solved(self) -> bool:
        return self.status is Status.SOLVED

    @property
    def gap(self) -> float | None:
        """How far the objective lies above the relaxed one."""
        if self.objective_value is None or self.relaxed_objective is None:
            return None
        return self.objective_value - self.relaxed_objective

    @property
    def controls(self) -> tuple[Device, ...]:
        """The taps, the shunts and the added devices, all in one form."""
        return (*(tap.as_device() for tap in self.taps), *(shunt.as_device() for shunt in self.shunts), *self.devices)

    @property
    def moves(self) -> int:
        """How many discrete controls leave their present settings. A group counts once."""
        moved = (each for each in self.controls if each.moved and each.steps is not None)
        return len({(each.name, each.group or k) for k, each in enumerate(moved)})

    def __repr__(self) -> str:
        status = self.status + ", limits broken" * (self.limits_met is False)
        return f"<Answer for {self.case!r}: {status}, losses_mw={self.losses_mw}, {self.moves} moves>"

    def __str__(self) -> str:
        from ipxframe.problems.opf.answer.summary import summary

        return summary(self)

    @staticmethod
    def read_json(path: FilePath, *, case: object = None) -> Answer:
        """Opens a result that this or any earlier release wrote. Give its `case` to write the solved case from it."""
        from ipxframe.problems.opf.answer.saving import read_answer
        from ipxframe.problems.opf.files import read_case

        return attrs.evolve(read_answer(path), network=None if case is None else read_case(case))

    def write_json(self, path: FilePath) -> None:
        from ipxframe.problems.opf.answer.saving import write_answer

        write_answer(path, self)

    def write_tables(self, folder: FilePath) -> None:
        """Writes buses.csv, generators.csv, taps.csv, shunts.csv, limits.csv, and any further tables that it has."""
        from ipxframe.problems.opf.answer.saving import write_tables
        from ipxframe.problems.opf.files.atomic import together

        with together(folder):
            write_tables(folder, self)

    def write_actions(self, path: FilePath) -> None:
        """Writes the switching list of a plan as CSV, or as .xlsx."""
        from ipxframe.problems.opf.answer.saving import write_actions

        write_actions(path, self)

    def write_case(self, path: FilePath) -> tuple[str, ...]:
        """Writes the solved case as .m, .mat or .raw, or in its own format. Returns warnings of what that loses."""
        from ipxframe.problems.opf.files import write_case

        warnings = write_case(path, self._solved_network(), self.settings())
        if lifted := self._beyond_filed_limits():
            advice = "widen them there too, or a power flow that enforces them will differ"
            warnings += (f"the options lifted the file's reactive limits at bus {listed(lifted)}; {advice}",)
        nominal = [tap.branch for tap in self.taps if tap.ratio == 1]
        if nominal and os.fspath(path).lower().endswith((".m", ".mat")):
            loss = "a MATPOWER file shows no tap changer at ratio 1; a later solve needs --taps or --controls to move"
            return (*warnings, f"{loss} branch {listed(nominal)}")
        return warnings

    def write_report(self, path: FilePath) -> None:
        """Writes one self-contained HTML page."""
        from ipxframe.problems.opf.report import write_report

        write_report(path, self)

    def apply_to_pandapower(self, net: object) -> None:
        """Puts the taps, shunts and voltage setpoints into the pandapower network that was solved."""
        from ipxframe.problems.opf.files import apply_to_pandapower

        apply_to_pandapower(net, self._solved_network(), self.settings())

    def apply_to_pypowsybl(self, network: object) -> tuple[str, ...]:
        """Puts the taps, shunt sections and targets into the pypowsybl network that was solved. Returns warnings."""
        from ipxframe.problems.opf.files import apply_to_pypowsybl

        return apply_to_pypowsybl(network, self._solved_network(), self.settings())

    def settings(self) -> Settings:
        """The solved state, with a value for every row of the case."""
        network = self._solved_network()
        buses, generators = network.buses, network.generators
        ratio, b_shunt = network.branches.ratio.copy(), buses.b_shunt_mvar.copy()
        vm, va, p, q = buses.vm_pu.copy(), buses.va_deg.copy(), generators.p_mw.copy(), generators.q_mvar.copy()
        rows = bus_rows(buses.number, np.array([bus.bus for bus in self.buses]), "the answer")
        vm[rows], va[rows] = [bus.vm_pu for bus in self.buses], [bus.va_deg for bus in self.buses]
        row_of = dict(zip((bus.bus for bus in self.buses), rows.tolist(), strict=True))
        for shunt in self.shunts:
            b_shunt[row_of[shunt.bus]] = b_shunt[row_of[shunt.bus]] - shunt.initial_mvar + shunt.b_mvar
        for tap in self.taps:
            ratio[tap.branch - 1] = tap.ratio
        for unit in self.generators:
            p[unit.generator - 1], q[unit.generator - 1] = unit.p_mw, unit.q_mvar
        solved = Settings(ratio=ratio, b_shunt_mvar=b_shunt, vm_pu=vm, va_deg=va, p_mw=p, q_mvar=q)
        own = with_changes(solved.applied_to(network), self.changes)
        return attrs.evolve(
            solved,
            ratio=own.branches.ratio,
            b_shunt_mvar=own.buses.b_shunt_mvar,
            changes=self.changes,
            devices={device.label: device.value for device in self.devices if device.label},
            setpoints=self._setpoints(dict(zip(buses.number.tolist(), vm.tolist(), strict=True))),
        )

    def _setpoints(self, vm_pu: dict[int, float]) -> dict[int, float] | None:
        """By the bus that is held: those of plants that share as filed, or that have let their voltage go."""
        found = {}
        for unit in self.generators:
            bus, aim = unit.bus if unit.remote_bus is None else unit.remote_bus, unit.remote_v_set_pu or unit.v_set_pu
            if self.plan or unit.held or abs(aim - vm_pu[bus]) > 1e-9:
                found[bus] = aim
        return found or None

    def _beyond_filed_limits(self) -> list[int]:
        """The buses with a generator outside them. A power flow does not limit its reference."""
        buses = self._solved_network().buses
        beyond = {unit.bus for unit in self.generators if is_past_limits(unit, unit.q_mvar)}
        return sorted(beyond - set(buses.number[buses.kind == REFERENCE_BUS].tolist()))

    def _solved_network(self) -> Network:
        if not self.solved:
            raise InputError(f"the answer is not solved ({self.status}), so it has no settings to apply")
        if self.network is None:
            raise InputError("a stored answer does not hold its case; open it with Answer.read_json(path, case=...)")
        branches, generators = self.network.branches, self.network.generators
        ends = dict(enumerate(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True), 1))
        at = dict(enumerate(generators.bus.tolist(), 1))
        if any(ends.get(tap.branch) != (tap.from_bus, tap.to_bus) for tap in self.taps) or any(
            at.get(unit.generator) != unit.bus for unit in self.generators
        ):
            raise InputError(f"the answer for {self.case} does not fit the case {self.network.name}")
        return self.network
