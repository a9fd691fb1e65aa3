"""`screen`: the power flow of a case, or of an answer, after each outage in turn."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.errors import InputError
from ipxframe.grid import read_in_time
from ipxframe.presets import preset
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.limit_rows import Limit, PartLimit
from ipxframe.problems.opf.answer.outages import consequence, losing_load, qualified, tally, worst_first
from ipxframe.problems.opf.answer.rows import Bus, Label, Screened
from ipxframe.problems.opf.answer.saving import write_fields
from ipxframe.problems.opf.answer.solving import countdown
from ipxframe.problems.opf.answer.summary import joined_sections, section
from ipxframe.problems.opf.answer.tables import bus_table
from ipxframe.problems.opf.answer.wording import Wording, branch_labels, is_outside
from ipxframe.problems.opf.files.atomic import FilePath
from ipxframe.problems.opf.flow.power_flow import Operation, operation_at
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.model.statements import setting_names
from ipxframe.problems.opf.network.energised import build_system
from ipxframe.problems.opf.network.outages import Outage, outages_of
from ipxframe.problems.opf.network.topology import listed
from ipxframe.problems.opf.options import Options
from ipxframe.problems.opf.security.findings import Finding
from ipxframe.problems.opf.security.intact import Intact, intact_at
from ipxframe.problems.opf.security.limits import outage_limits
from ipxframe.problems.opf.security.screening import Screener
from ipxframe.studies.fingerprints import digest, fingerprints
from ipxframe.studies.jobs import input_files
from ipxframe.studies.journal import Journal
from ipxframe.studies.workers import with_screener

FORMAT_VERSION = 1
_FITS_PU = 1e-5
# With limits of parts, a screener hands no piece to `run`, so it is given only this many outages at a time.
_WITH_PARTS = 500
_LIMITS = "violations", "overloads"


@attrs.frozen(kw_only=True, repr=False)
class Screening:
    """`buses` has the intact network. `message` says why no outage was checked, if none was."""

    case: str
    message: str = ""
    stopped: bool = False
    seconds: float = attrs.field(default=0.0, eq=False)
    warnings: tuple[str, ...] = ()
    outages: tuple[Screened, ...] = ()
    buses: tuple[Bus, ...] = ()
    labels: tuple[Label, ...] = ()
    path: Path | None = attrs.field(default=None, eq=False)

    @property
    def secure(self) -> bool:
        """Whether every outage was checked, but for those of `skip_splits`, and none fails."""
        return not (self.message or self.stopped or any(row.fails for row in self.outages))

    def write_json(self, path: FilePath) -> None:
        fields = attrs.asdict(self, recurse=False, filter=lambda field, _: field.name != "path")
        write_fields(path, {"screen_format_version": FORMAT_VERSION, "secure": self.secure} | fields, [self.path])

    def __repr__(self) -> str:
        return f"<Screening of {self.case!r}: {sum(row.fails for row in self.outages)} of {len(self.outages)} fail>"

    def __str__(self) -> str:
        words, rows = Wording.of(self.buses, self.labels), self.outages
        outside = [words.bus(bus.bus) for bus in self.buses if is_outside(bus, bus.vm_pu)]
        overloading = (row._replace(violations=()) for row in rows if row.overloads)
        return joined_sections(
            [f"{self.case}: {qualified('secure', rows) if self.secure else 'not secure'} ({self.seconds:.2f} s)"],
            [self.message or f"{tally(rows)}."],
            [f"With nothing out, the usual limits are broken at bus {listed(outside, 4)}."] * bool(outside),
            section("Outages that fail", [f"{row.name}: {consequence(row, words)}" for row in worst_first(rows)]),
            section(
                "Overloads (--ratings makes them failures)", [f"{r.name}: {consequence(r, words)}" for r in overloading]
            ),
            section(
                "Outages that cut load off (no failure, as no setting mends it)",
                [f"{row.name}: {row.lost_load_mw:.6g} MW" for row in losing_load(rows)],
                5,
            ),
            section("Left out, as they split the network", [row.name for row in rows if row.status == "splits"], 5),
            [f"warning: {warning}" for warning in self.warnings],
        )


def screen(
    case: object,
    outages: str | FilePath | Iterable[Outage | str] | Mapping[str, Any] = "branches",
    *,
    journal: Journal | FilePath | None = None,
    restart: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Screening:
    """Takes each outage in turn by AC power flow. Taps and shunts stay; plants hold their voltage up to a limit.

    Args:
        case: anything that `solve_case` takes, as it stands, or a solved `Answer` that has its case.
        outages: "branches", "generators", "all", the path of a list, `Outage` objects, the case's own names of
            equipment, or pandapower's `nminus1_cases`.
        journal: a file that takes the outages as they are done, and from which a rerun goes on. One from other inputs
            is refused, unless `restart` is set.
        executor: where the power flows run; by default on `workers` local processes, if there is work enough.
        progress: called with the number of outages so far, and the number in all.

    The other arguments are those of `solve_case` that set limits, such as `outage_margin` and `ratings`.
    """
    answer = case if isinstance(case, Answer) else None
    if answer is not None:
        answer.settings()  # raises unless it is solved and has its case
    network, chosen = read_in_time(answer.network if answer else case, None, options | {"secure": outages})
    started, problem = time.perf_counter(), ReactiveOpf(network, _as_in(answer, chosen) if answer else chosen)
    listed_outages = outages_of(network, chosen.secure or ())
    now = _operation_of(answer, problem) if answer else problem.before.limited
    found = Screening(case=network.name, warnings=(*network.warnings, *problem.system.warnings), path=network.path)
    if problem.unsupplied and not answer:
        return attrs.evolve(found, message="Some load has no path to a generator; --drop-unsupplied leaves it out.")
    if now is None:
        return attrs.evolve(found, message="With reactive limits, the power flow of the intact case has no solution.")
    limits, setpoints = outage_limits(problem), answer.settings().setpoints if answer else None
    point, react = _point_of(answer, problem), problem.reaction_before
    intact = intact_at(problem, now, point, react, limits, is_answer=answer is not None, setpoints=setpoints)
    diary = Journal.of(journal, restart)

    def screened(screener: Screener) -> Screening:
        rows = _resumed(screener, intact, listed_outages, diary)
        return attrs.evolve(
            found,
            stopped=screener.stopped,
            outages=rows,
            buses=bus_table(now, (None, None)),
            labels=branch_labels(network, (limit for row in rows for limit in row.violations + row.overloads)),
            seconds=time.perf_counter() - started,
        )

    inputs = partial(_fingerprints, problem, listed_outages, answer)
    with diary.opened("screen", inputs, input_files(network.path, outages)):
        return with_screener(screened, executor, workers, countdown(chosen.time_limit, started), progress)


def _fingerprints(problem: ReactiveOpf, outages: Sequence[Outage], answer: Answer | None) -> dict[str, str]:
    # As text, since a list may be long.
    lost = [(o.name, o.branches, o.generators, o.buses, o.injections, [*map(tuple, o.changes)]) for o in outages]
    listing = ascii((lost, [*map(tuple, problem.network.names.inventory.injections)]))
    found = fingerprints(
        problem.network, listing, attrs.evolve(problem.options, time_limit=None, secure="all"), (), preset()
    )
    found["outages"], found["answer"] = found.pop("scenarios"), digest(answer and answer.settings())
    return {name: mark for name, mark in found.items() if name != "solver"}


def _resumed(screener: Screener, intact: Intact, outages: Sequence[Outage], journal: Journal) -> tuple[Screened, ...]:
    """Screens those that the journal lacks, and puts each piece of them there as it comes."""
    rows = {k: row for k in range(len(outages)) if (row := journal.get(f"outage {k + 1}", _stored_row))}
    left, run, progress = [k for k in range(len(outages)) if k not in rows], screener.run, screener.progress

    def keep(start: int, piece: Iterable[Finding]) -> None:
        new = {places[k]: each.row for k, each in enumerate(piece, start) if places[k] not in rows}
        journal.put((f"outage {k + 1}", _row_fields(row)) for k, row in new.items() if row.status != "not_checked")
        rows.update(new)

    def recorded(jobs: Iterable[tuple[int, Callable[[], Any]]]) -> Iterator[tuple[int, Any]]:
        for start, piece in run(jobs) if run else ((key, job()) for key, job in jobs):
            keep(start, piece if isinstance(piece, list) else ())
            yield start, piece

    screener.run = run if journal.path is None else recorded
    screener.progress = progress and (lambda done, _: progress(known + done, len(outages)))
    size = _WITH_PARTS if intact.limits.of_parts else max(len(left), 1)
    for first in range(0, len(left), size):
        places, known = left[first : first + size], len(rows)
        keep(0, screener(intact, [outages[k] for k in places]))
    return tuple(rows[k] for k in range(len(outages)))


def _row_fields(row: Screened) -> dict[str, object]:
    return row._asdict() | {name: [each._asdict() for each in getattr(row, name)] for name in _LIMITS}


def _stored_row(fields: dict[str, Any]) -> Screened:
    limits = {name: (*((PartLimit if "side" in each else Limit)(**each) for each in fields[name]),) for name in _LIMITS}
    return Screened(**fields | limits)


def _as_in(answer: Answer, options: Options) -> Options:
    """With the answer's voltage limits and devices, and room for its reactive outputs, unless they are given anew."""
    voltages = {
        bus.bus: (options.vmin or bus.vmin_pu or 0.0, options.vmax or bus.vmax_pu or np.inf)
        for bus in answer.buses
        if not bus.internal
    }
    plants: dict[int, Any] = {}
    for unit in answer.generators:
        low, high = (
            -np.inf if unit.qmin_mvar is None else unit.qmin_mvar,
            np.inf if unit.qmax_mvar is None else unit.qmax_mvar,
        )
        plants[unit.bus] = plants.get(unit.bus, 0.0) + np.array([low, unit.q_mvar, high])
    lifted = {
        bus: (min(low, q), max(high, q)) for bus, (low, q, high) in plants.items() if not low - 1e-3 < q < high + 1e-3
    }
    devices = setting_names((device.name, device.element) for device in answer.devices)
    return attrs.evolve(
        options,
        voltage_limits=voltages | dict(options.voltage_limits),
        q_limits=lifted | dict(options.q_limits),
        present=dict(zip(devices, (device.value for device in answer.devices), strict=True)),
    )


def _point_of(answer: Answer | None, problem: ReactiveOpf) -> Vector:
    """With the taps and shunts of the answer. The problem has its other devices as their present settings."""
    point = problem.statements.model.start.copy()
    for control in problem.statements.controls.values():
        moves = [each for each in answer.controls if each.name == control.name and not control.added] if answer else []
        places = dict(zip(control.elements.tolist(), control.places.tolist(), strict=True))
        for each in (each for each in moves if each.element in places):
            change = (each.value - each.initial) / control.scale
            point[places[each.element]] = each.value if each.name == "tap" else point[places[each.element]] + change
    return point


def _operation_of(answer: Answer, problem: ReactiveOpf) -> Operation:
    network = attrs.evolve(answer.settings().applied_to(problem.network), regulators=problem.network.regulators)
    system = build_system(network, attrs.evolve(problem.options, distributed_slack=False))
    now = operation_at(system, attrs.evolve(system.present, va=np.radians(network.buses.va_deg[system.topology.buses])))
    if not np.abs([now.p_extra, now.q_generated - system.q_set]).max() < _FITS_PU:
        raise InputError(
            f"the answer for {answer.case} is no solution of the case {network.name}; has the case changed?"
        )
    return now
