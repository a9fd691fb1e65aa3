"""A grid of strategies on one or more cases."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.atomic import FilePath, write_atomically
from ipxframe.problems.opf.files.tables import write_table
from ipxframe.problems.opf.network import Controls
from ipxframe.studies.jobs import input_files
from ipxframe.studies.performance import Performance
from ipxframe.studies.runs import ModelRun, Run
from ipxframe.studies.solver_grid import AXES, solver_grid
from ipxframe.studies.subjects import Subjects
from ipxframe.studies.workers import ERROR, Failure, Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = {"losses_mw": ".6f", "objective": ".8g", "iterations": "d", "solve_seconds": ".3f"}


@attrs.frozen
class Comparison:
    """The runs, each a `Run` or a `ModelRun`, case by case in the order of the grid. `print` shows them as a table."""

    runs: tuple[Any, ...]
    _inputs: tuple[FilePath, ...] = attrs.field(default=(), repr=False, eq=False)
    _is_profiled: bool = attrs.field(default=False, repr=False, eq=False)

    def __str__(self) -> str:
        varied = self._varied()
        names = ["case", *varied, "status", *(name for name in _FIGURES if name in self.runs[0]._fields)]
        lines = _table(names, [[getattr(run, name) for name in names] for run in self.runs])
        if self._is_profiled:
            lines += ["", *_table(["solver", "solved", "best", "fastest"], self._performance().counts())]
        shared = ", ".join(f"{axis} {getattr(self.runs[0], axis)}" for axis in AXES if axis not in varied)
        errors = dict.fromkeys(f"error: {run.message}" for run in self.runs if run.status == ERROR)
        return "\n".join([*lines, "", *[f"All with {shared}."] * bool(shared), *errors]).rstrip()

    def write_csv(self, path: FilePath) -> None:
        write_table(path, self.runs[0]._fields, self.runs, inputs=self._inputs)

    def plot(self) -> Figure:
        """Of a folder or of general problems, the performance profiles. Of other cases, the figures of each run."""
        from ipxframe.studies.comparison_plot import plot_runs

        return self._performance().plot() if self._is_profiled else plot_runs(self.runs, self._varied() or ["preset"])

    def _performance(self) -> Performance:
        return Performance(self.runs, self._varied() or ["preset"])

    def write_plot(self, path: FilePath) -> None:
        """Writes the plot as .png, .svg or .pdf."""
        image = io.BytesIO()
        self.plot().savefig(image, format=plot_format(path), dpi=120)
        write_atomically(path, image.getvalue(), inputs=self._inputs)

    def _varied(self) -> list[str]:
        return [axis for axis in AXES if len({getattr(run, axis) for run in self.runs}) > 1]


def _table(names: list[str], rows: Sequence[Sequence[Any]]) -> list[str]:
    columns = []
    for name, values in zip(names, zip(*rows, strict=True), strict=True):
        cells = [name, *("-" if value is None else format(value, _FIGURES.get(name, "")) for value in values)]
        width = max(map(len, cells))
        columns.append([cell.ljust(width) if isinstance(values[0], str) else cell.rjust(width) for cell in cells])
    return [*map("  ".join, zip(*columns, strict=True))]


def compare(
    cases: object,
    *,
    preset: str | Sequence[str] | None = None,
    barrier: object = None,
    penalty: object = None,
    inertia: object = None,
    step: object = None,
    search: object = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    controls: Controls | FilePath | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[Any, int, int], None] | None = None,
    **options: Any,
) -> Comparison:
    """Solves a case, or each of a list, with every combination of the given presets and parts.

    A case may also be a folder of them, an .nl file or a `Problem`; a mapping gives each its name. General problems
    take only the options `time_limit` and `continuous`, and are not mixed with power flow cases.

    Each part is one or a list of what `ipxframe.preset` takes, or "all". A part that is not given is the preset's; with
    no preset and no part, every barrier, penalty, inertia corrector and step rule takes part. `executor`, `workers` and
    `progress` are as for `batch`, `tolerance` and `max_iterations` as for `preset`, and the rest as for `solve_case`.
    A `time_limit` holds for each run. After Ctrl-C, those that were not done are "interrupted".
    """
    given = dict(zip(AXES, (preset, barrier, penalty, inertia, step, search), strict=True))
    if all(choice is None for choice in given.values()):
        given |= dict.fromkeys(("barrier", "penalty", "inertia", "step"), "all")
    solvers = solver_grid(given, tolerance=tolerance, max_iterations=max_iterations)
    subjects = cases if isinstance(cases, Subjects) else Subjects(cases)
    measures = subjects.measures(controls, options)
    jobs = {
        (name, *labels): partial(measure, solver)
        for name, measure in measures.items()
        for labels, solver in solvers.items()
    }
    runs: dict[tuple[str, ...], Any] = {}

    def row(key: tuple[str, ...], found: dict[str, Any]) -> Any:
        return (ModelRun if subjects.are_general else Run)(**dict(zip(("case", *AXES), key, strict=True)) | found)

    with Workers(executor, workers, [*solvers.values(), *subjects.used]) as pool:
        try:
            for key, result in pool.run(jobs.items()):
                found = {"status": ERROR, "message": result.message} if isinstance(result, Failure) else result
                runs[key] = row(key, found)
                if progress:
                    progress(runs[key], len(runs), len(jobs))
        except KeyboardInterrupt as stop:
            runs = {key: runs.get(key) or row(key, {"status": pool.status_after(stop)}) for key in jobs}
    inputs, is_profiled = input_files(controls, *subjects.paths), subjects.are_general or subjects.has_folder
    return pool.delivered(Comparison(tuple(runs[key] for key in jobs), inputs, is_profiled))


def plot_format(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"{os.fspath(path)}: the name of a plot must end in .png, .svg or .pdf")
    return suffix[1:]
