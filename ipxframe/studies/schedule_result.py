"""A schedule as text, JSON, a table and a page."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from numbers import Integral
from typing import NamedTuple

import attrs
import numpy as np

from ipxframe.core.errors import InputError
from ipxframe.problems.opf import files
from ipxframe.problems.opf.answer.saving import write_fields
from ipxframe.problems.opf.answer.summary import joined_sections, section
from ipxframe.problems.opf.files.atomic import FilePath
from ipxframe.problems.opf.files.tables import write_table
from ipxframe.problems.opf.network import Network, Settings
from ipxframe.problems.opf.report import markup
from ipxframe.problems.opf.report.page import write_page
from ipxframe.problems.opf.report.style import Canvas, canvas, styled
from ipxframe.studies.changes import changed
from ipxframe.studies.positions import FilePositions
from ipxframe.studies.results import Outcome
from ipxframe.studies.scenarios import Scenario

FORMAT_VERSION = 1
_COLUMNS = (
    "scenario",
    "status",
    "load_mw",
    "losses_mw",
    "lowest_vm_pu",
    "highest_vm_pu",
    "overloads",
    "moves",
    "message",
)
_MOST_PLOTTED, _MOST_VISITS = 12, 10


class Switching(NamedTuple):
    """One device, or a group, over all hours. `positions` count its allowed settings from 0 at the lowest.

    `in_file` has the file's own positions, for each transformer of a group or each bank of a bus.
    """

    column: str
    name: str
    steps: int
    most_steps_a_day: int
    budget: int | None
    initial: float
    values: tuple[float, ...]
    positions: tuple[int, ...]
    in_file: tuple[FilePositions, ...] = ()

    @property
    def keeps_budget(self) -> bool:
        return self.budget is None or self.most_steps_a_day <= self.budget


class Applicable(NamedTuple):
    """The case as it was read, and the scenario and the solved state of each hour."""

    network: Network
    scenarios: tuple[Scenario, ...]
    states: tuple[Settings | None, ...]


@attrs.frozen(kw_only=True, repr=False)
class Schedule:
    """`energy_mwh` is lost in the solved hours. `cost` is their objective over time, plus the cost of all steps.

    `series_cost` is the same for deciding hour by hour, which heeds no budget. A schedule that was `stopped` before
    its rounds, or before their end was confirmed, has no `cost`: its hours are those that were decided one by one.
    """

    case: str
    stopped: bool
    energy_mwh: float
    cost: float | None
    series_cost: float | None
    warnings: tuple[str, ...]
    durations_h: tuple[float, ...]
    devices: tuple[Switching, ...]
    hours: tuple[Outcome, ...]
    best_effort: bool = False
    seconds: float = attrs.field(default=0.0, eq=False)
    inputs: tuple[FilePath, ...] = attrs.field(default=(), eq=False)
    _applicable: Applicable | None = attrs.field(default=None, eq=False)

    @property
    def solved(self) -> bool:
        """Whether a power flow confirms every hour, and every budget is kept."""
        return all(row.solved for row in self.hours) and all(device.keeps_budget for device in self.devices)

    @property
    def limits_met(self) -> bool:
        """False also where a best effort, or the grid outside a chosen part, leaves a limit broken in some hour."""
        return all(row.solved and row.limits_met is not False for row in self.hours)

    @property
    def _outcome(self) -> str:
        broken = markup.counted(sum(row.limits_met is False for row in self.hours), "hour")
        if self.solved and not self.limits_met:
            return (
                f"best effort, with limits broken in {broken}"
                if self.best_effort
                else f"limits stay broken outside the chosen part in {broken}"
            )
        return "solved" if self.solved else "not solved"

    def apply_to_pandapower(self, net: object, hour: int | str) -> None:
        """Puts the settings and the dispatch of one hour, by its place from 0 or its name, into the net of the case.

        The loads are left as they are.
        """
        files.apply_to_pandapower(net, *self._hour(hour))

    def apply_to_pypowsybl(self, network: object, hour: int | str) -> tuple[str, ...]:
        """The same for a pypowsybl network. Returns warnings."""
        return files.apply_to_pypowsybl(network, *self._hour(hour))

    def _hour(self, hour: object) -> tuple[Network, Settings]:
        names = [row.scenario for row in self.hours]
        place = int(hour) if isinstance(hour, Integral) else names.index(str(hour)) if str(hour) in names else -1
        if not 0 <= place < len(names):
            raise InputError(f"the schedule has no hour {hour!r}; give 0 to {len(names) - 1}, or a scenario's name")
        if self.cost is None:
            raise InputError("the schedule was cut short before it was settled, so it has no settings to apply")
        if self._applicable is None or (state := self._applicable.states[place]) is None:
            raise InputError(f"hour {names[place]!r} is not solved, so it has no settings to apply")
        network = changed(self._applicable.network, self._applicable.scenarios[place], follow_load=False)
        # Only what differs from the case is set, but the net may still have the dispatch of another hour.
        unknown = attrs.evolve(network.generators, p_mw=np.full(len(state.p_mw), np.nan))
        return attrs.evolve(network, generators=unknown), state

    def __repr__(self) -> str:
        return f"<Schedule for {self.case!r}: solved={self.solved}, energy_mwh={self.energy_mwh}>"

    def __str__(self) -> str:
        moving = [f"{each.name}: {_steps(each)}{_course(each)}" for each in self.devices if each.steps]
        return joined_sections(
            [f"{self.case}: {self._outcome} ({self.seconds:.2f} s)"],
            self._sentences(),
            section(f"Steps: {len(moving)} of {len(self.devices)} devices move", moving),
            section(
                "Hours with no answer", [f"{r.scenario}: {r.status}. {r.message}" for r in self.hours if not r.solved]
            ),
            section(
                "Hours with broken limits", [f"{r.scenario}: {r.message}" for r in self.hours if r.limits_met is False]
            ),
            [f"warning: {warning}" for warning in self.warnings],
        )

    def _sentences(self) -> Iterator[str]:
        hours = sum(length for length, row in zip(self.durations_h, self.hours, strict=True) if row.solved)
        yield f"Energy lost: {self.energy_mwh:.6f} MWh in {hours:g} h, each confirmed by a power flow."
        steps = markup.counted(sum(each.steps for each in self.devices), "step")
        series = "" if self.series_cost is None else f"; hour by hour, with no budgets, it is {self.series_cost:.6f}"
        if self.cost is None:
            yield f"The hours were decided one by one, with {steps} and with no regard to budgets."
        else:
            yield f"With {steps}, the cost is {self.cost:.6f}{series}."
        yield from ["That includes the price of the limits that are broken."] * (
            self.best_effort and not self.limits_met and self.cost is not None
        )
        for each in (each for each in self.devices if not each.keeps_budget):
            yield f"No schedule was found in which the {each.name} keeps its budget: it takes {_steps(each)}."
        yield from ["The work was cut short; a better schedule may exist."] * self.stopped

    def write_json(self, path: FilePath) -> None:
        fields = attrs.asdict(self, recurse=False, filter=lambda field, _: bool(field.eq))
        fields["hours"] = [*map(attrs.asdict, self.hours)]
        verdicts = {"schedule_format_version": FORMAT_VERSION, "solved": self.solved, "limits_met": self.limits_met}
        write_fields(path, verdicts | fields, self.inputs)

    def write_csv(self, path: FilePath) -> None:
        """A row for each hour, with the settings in the columns of a batch, and then in the file's own positions.

        A name that ends in .xlsx gives a workbook.
        """
        settings = [*dict.fromkeys(column for row in self.hours for column in row.settings)]
        dials = [dial for device in self.devices for dial in device.in_file]
        rows = (
            (
                *(getattr(row, name) for name in _COLUMNS),
                length,
                *map(row.settings.get, settings),
                *(dial.positions[t] if row.solved else None for dial in dials),
            )
            for t, (row, length) in enumerate(zip(self.hours, self.durations_h, strict=True))
        )
        header = (*_COLUMNS, "duration_h", *settings, *(f"{dial.name} {dial.word}" for dial in dials))
        write_table(path, header, rows, inputs=self.inputs)

    def write_report(self, path: FilePath) -> None:
        """Writes one self-contained HTML page."""
        heading, kind = self._outcome.capitalize(), "failed"
        if self.solved:
            kind = "solved" if self.limits_met and not self.stopped else "caution"
        devices = [
            (each.name, each.steps, "none" if each.budget is None else each.budget, _course(each)[2:])
            for each in self.devices
        ]
        hours = [(row.scenario, row.status, markup.number(row.losses_mw, 4), row.message) for row in self.hours]
        parts = (
            markup.tag("header", markup.tag("h1", self.case), markup.tag("p", "Schedule")),
            markup.tag("div", markup.tag("h2", heading), *map(markup.paragraph, self._sentences()), kind=kind),
            markup.section("Warnings", markup.bullets(self.warnings)),
            markup.section(
                "Positions",
                markup.picture(self.plot(), "The positions of the devices over time"),
                markup.table("Devices", ("Device", "Steps", "Budget a day", "Positions"), devices),
                markup.table("Hours", ("Hour", "Status", "Losses, MW", "Note"), hours),
            ),
        )
        write_page(path, f"{self.case}: schedule", parts, self.inputs)

    def plot(self, *, figure: Canvas | None = None) -> Canvas:
        """The settings over time, of the devices that take most steps."""
        shown = sorted(self.devices, key=lambda each: -each.steps)[:_MOST_PLOTTED]
        figure, edges = canvas(figure, 0.8 + 0.8 * max(len(shown), 1)), np.cumsum([0, 0, *self.durations_h])
        panels = figure.subplots(max(len(shown), 1), sharex=True, squeeze=False)[:, 0]
        for axes, each in zip(map(styled, panels), shown, strict=False):
            dials = each.in_file or [FilePositions("", "", each.initial, each.values)]
            for dial in dials:
                axes.step(edges, [dial.initial, *dial.positions, dial.positions[-1]], where="post")
            axes.set_ylabel(dials[0].word, parse_math=False)
            axes.locator_params(axis="y", integer=bool(each.in_file))
            axes.set_title(f"{each.name}: {_steps(each)}", loc="left", fontsize=9, parse_math=False)
        panels[-1].set_xlabel("Hours from the start")
        return figure


def _course(device: Switching) -> str:
    """Such as "; tap_pos 0 -> 2 -> -4"."""
    texts = []
    for dial in device.in_file:
        visited = [f"{position:g}" for position, _ in itertools.groupby((dial.initial, *dial.positions))]
        shown = visited if len(visited) <= _MOST_VISITS else [*visited[: _MOST_VISITS - 2], "...", visited[-1]]
        texts += [f"; {f'{dial.name} ' * (len(device.in_file) > 1)}{dial.word} {' -> '.join(shown)}"] * (len(shown) > 1)
    return "".join(texts)


def _steps(device: Switching) -> str:
    return markup.counted(device.steps, "step") + ("" if device.budget is None else f" (budget {device.budget} a day)")
