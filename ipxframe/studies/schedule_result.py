"""A schedule as text, JSON, a table and a page."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from ipxframe.problems.opf.answer.saving import write_fields
from ipxframe.problems.opf.answer.summary import joined_sections, section
from ipxframe.problems.opf.files.atomic import FilePath
from ipxframe.problems.opf.files.tables import write_table
from ipxframe.problems.opf.report import markup
from ipxframe.problems.opf.report.page import write_page
from ipxframe.problems.opf.report.style import Canvas, canvas, styled
from ipxframe.studies.results import Outcome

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
_MOST_PLOTTED = 12


class Switching(NamedTuple):
    """One device, or a group, over all hours. `positions` count its allowed settings from 0 at the lowest."""

    column: str
    name: str
    steps: int
    most_steps_a_day: int
    budget: int | None
    initial: float
    values: tuple[float, ...]
    positions: tuple[int, ...]

    @property
    def keeps_budget(self) -> bool:
        return self.budget is None or self.most_steps_a_day <= self.budget


@attrs.frozen(kw_only=True, repr=False)
class Schedule:
    """`energy_mwh` is lost in the solved hours. `cost` is their objective over time, plus the cost of all steps.

    `series_cost` is the same for deciding hour by hour, which heeds no budget.
    """

    case: str
    stopped: bool
    energy_mwh: float
    cost: float
    series_cost: float | None
    warnings: tuple[str, ...]
    durations_h: tuple[float, ...]
    devices: tuple[Switching, ...]
    hours: tuple[Outcome, ...]
    inputs: tuple[FilePath, ...] = attrs.field(default=(), eq=False)

    @property
    def solved(self) -> bool:
        """Whether a power flow confirms every hour, and every budget is kept."""
        return all(row.solved for row in self.hours) and all(device.keeps_budget for device in self.devices)

    def __repr__(self) -> str:
        return f"<Schedule for {self.case!r}: solved={self.solved}, energy_mwh={self.energy_mwh}>"

    def __str__(self) -> str:
        moving = [f"{each.name}: {_steps(each)}" for each in self.devices if each.steps]
        return joined_sections(
            [f"{self.case}: {'solved' if self.solved else 'not solved'}"],
            self._sentences(),
            section(f"Steps: {len(moving)} of {len(self.devices)} devices move", moving),
            section(
                "Hours with no answer", [f"{r.scenario}: {r.status}. {r.message}" for r in self.hours if not r.solved]
            ),
            [f"warning: {warning}" for warning in self.warnings],
        )

    def _sentences(self) -> Iterator[str]:
        hours = sum(length for length, row in zip(self.durations_h, self.hours, strict=True) if row.solved)
        yield f"Energy lost: {self.energy_mwh:.6f} MWh in {hours:g} h, each confirmed by a power flow."
        steps = markup.counted(sum(each.steps for each in self.devices), "step")
        series = "" if self.series_cost is None else f"; hour by hour, with no budgets, it is {self.series_cost:.6f}"
        yield f"With {steps}, the cost is {self.cost:.6f}{series}."
        for each in (each for each in self.devices if not each.keeps_budget):
            yield f"No schedule was found in which the {each.name} keeps its budget: it takes {_steps(each)}."
        yield from ["The work was cut short; a better schedule may exist."] * self.stopped

    def write_json(self, path: FilePath) -> None:
        fields = attrs.asdict(self, recurse=False, filter=lambda field, _: field.name != "inputs")
        fields["hours"] = [*map(attrs.asdict, self.hours)]
        write_fields(path, {"schedule_format_version": FORMAT_VERSION, "solved": self.solved} | fields, self.inputs)

    def write_csv(self, path: FilePath) -> None:
        """A row for each hour, with the settings in the columns of a batch."""
        settings = [*dict.fromkeys(column for row in self.hours for column in row.settings)]
        rows = (
            (*(getattr(row, name) for name in _COLUMNS), length, *map(row.settings.get, settings))
            for row, length in zip(self.hours, self.durations_h, strict=True)
        )
        write_table(path, (*_COLUMNS, "duration_h", *settings), rows, inputs=self.inputs)

    def write_report(self, path: FilePath) -> None:
        """Writes one self-contained HTML page."""
        heading, kind = ("Solved", "caution" if self.stopped else "solved") if self.solved else ("Not solved", "failed")
        devices = [(each.name, each.steps, "none" if each.budget is None else each.budget) for each in self.devices]
        hours = [(row.scenario, row.status, markup.number(row.losses_mw, 4), row.message) for row in self.hours]
        parts = (
            markup.tag("header", markup.tag("h1", self.case), markup.tag("p", "Schedule")),
            markup.tag("div", markup.tag("h2", heading), *map(markup.paragraph, self._sentences()), kind=kind),
            markup.section("Warnings", markup.bullets(self.warnings)),
            markup.section(
                "Positions",
                markup.picture(self.plot(), "The positions of the devices over time"),
                markup.table("Devices", ("Device", "Steps", "Budget a day"), devices),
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
            axes.step(edges, [each.initial, *each.values, each.values[-1]], where="post")
            axes.set_title(f"{each.name}: {_steps(each)}", loc="left", fontsize=9, parse_math=False)
        panels[-1].set_xlabel("Hours from the start")
        return figure


def _steps(device: Switching) -> str:
    return markup.counted(device.steps, "step") + ("" if device.budget is None else f" (budget {device.budget} a day)")
