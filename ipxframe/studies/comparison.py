"""A grid of strategies on one or more cases."""

from __future__ import annotations

import io
import itertools
import os
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from ipxframe import presets
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.errors import InputError
from ipxframe.names import KINDS, PRESETS, available
from ipxframe.problems.opf.files.atomic import FilePath, write_atomically
from ipxframe.problems.opf.files.tables import write_table
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network import Controls, Network
from ipxframe.problems.opf.options import Options
from ipxframe.studies.jobs import checked_inputs, input_files, rounded, solved
from ipxframe.studies.runs import Run
from ipxframe.studies.workers import ERROR, Failure, Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AXES = ("preset", "barrier", "penalty", "inertia", "step", "search")
_FIGURES = {"losses_mw": ".6f", "iterations": "d", "solve_seconds": ".3f"}


@attrs.frozen
class Comparison:
    """The runs, case by case in the order of the grid. `print` shows them as a table."""

    runs: tuple[Run, ...]
    _inputs: tuple[FilePath, ...] = attrs.field(default=(), repr=False, eq=False)

    def __str__(self) -> str:
        varied = self._varied()
        columns = []
        for name in ("case", *varied, "status", *_FIGURES):
            values = (getattr(run, name) for run in self.runs)
            cells = [name, *("-" if value is None else format(value, _FIGURES.get(name, "")) for value in values)]
            width = max(map(len, cells))
            columns.append([cell.rjust(width) if name in _FIGURES else cell.ljust(width) for cell in cells])
        shared = ", ".join(f"{axis} {getattr(self.runs[0], axis)}" for axis in _AXES if axis not in varied)
        errors = dict.fromkeys(f"error: {run.message}" for run in self.runs if run.status == ERROR)
        notes = [f"All with {shared}."] * bool(shared) + [*errors]
        return "\n".join([*map("  ".join, zip(*columns, strict=True)), "", *notes]).rstrip()

    def write_csv(self, path: FilePath) -> None:
        write_table(path, Run._fields, self.runs, inputs=self._inputs)

    def plot(self) -> Figure:
        """The losses above the best of each case, the iterations and the time."""
        from ipxframe.studies.comparison_plot import plot_runs

        return plot_runs(self.runs, self._varied() or ["preset"])

    def write_plot(self, path: FilePath) -> None:
        """Writes the plot as .png, .svg or .pdf."""
        image = io.BytesIO()
        self.plot().savefig(image, format=plot_format(path), dpi=120)
        write_atomically(path, image.getvalue(), inputs=self._inputs)

    def _varied(self) -> list[str]:
        return [axis for axis in _AXES if len({getattr(run, axis) for run in self.runs}) > 1]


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
    progress: Callable[[Run, int, int], None] | None = None,
    **options: Any,
) -> Comparison:
    """Solves a case, or each of a list, with every combination of the given presets and parts.

    Each part is one or a list of what `ipxframe.preset` takes, or "all". A part that is not given is the preset's; with
    no preset and no part, every barrier, penalty, inertia corrector and step rule takes part. `executor`, `workers` and
    `progress` are as for `batch`, `tolerance` and `max_iterations` as for `preset`, and the rest as for `solve_case`.
    """
    given = dict(zip(_AXES, (preset, barrier, penalty, inertia, step, search), strict=True))
    if all(choice is None for choice in given.values()):
        given |= dict.fromkeys(("barrier", "penalty", "inertia", "step"), "all")
    solvers = _grid(given, tolerance=tolerance, max_iterations=max_iterations)
    inputs = [checked_inputs(case, controls, options) for case in _as_list(cases, "cases")]
    names = _told_apart([network.name for network, _ in inputs])
    jobs = {
        (name, *labels): partial(_measure, network, chosen, solver)
        for name, (network, chosen) in zip(names, inputs, strict=True)
        for labels, solver in solvers.items()
    }
    runs: dict[tuple[str, ...], Run] = {}
    with Workers(executor, workers, [*solvers.values(), *inputs[0][1].parts]) as pool:
        for key, result in pool.run(jobs.items()):
            found = {"status": ERROR, "message": result.message} if isinstance(result, Failure) else result
            runs[key] = Run(**dict(zip(("case", *_AXES), key, strict=True)) | found)
            if progress:
                progress(runs[key], len(runs), len(jobs))
    files = input_files(controls, *(network.path for network, _ in inputs))
    return Comparison(tuple(runs[key] for key in jobs), files)


def plot_format(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"{os.fspath(path)}: the name of a plot must end in .png, .svg or .pdf")
    return suffix[1:]


def _measure(network: Network, options: Options, solver: Solver) -> dict[str, Any]:
    # One step first, so that the time to load libraries does not count against a worker's first run.
    solver.engine.solve(ReactiveOpf(network, options), callback=lambda *_: True)
    answer = solved(network, options, solver, diagnose=False)
    return {
        "status": answer.status.value,
        "losses_mw": rounded(answer.losses_mw),
        "relaxed_losses_mw": rounded(answer.relaxed_losses_mw),
        "moves": answer.moves if answer.solved else None,
        "iterations": answer.iterations,
        "solve_seconds": rounded(answer.solve_seconds, 4),
        "message": answer.message,
    }


def _grid(given: dict[str, object], **limits: Any) -> dict[tuple[str, ...], Solver]:
    """Each solver, under the labels of its preset and parts."""
    axes = {axis: _choices(axis, listed) for axis, listed in given.items() if listed is not None}
    grid = {}
    for combination in itertools.product(*axes.values()):
        labels = dict(zip(axes, combination, strict=True))
        parts = {axis: axes[axis][label] for axis, label in labels.items()}
        solver = presets.preset(parts.pop("preset", "default"), **parts, **limits)
        engine = solver.engine
        built = engine.barrier, engine.penalty, engine.corrector, engine.step_rule, solver.search
        own = "default", *(_shipped_name(type(part)) for part in built)
        grid[tuple(map(labels.get, _AXES, own))] = solver
    return grid


def _choices(axis: str, given: object) -> dict[str, Any]:
    """By label, with "all" spelled out and no name twice."""
    choices: list[Any] = []
    for choice in _as_list(given, axis):
        every = (PRESETS if axis == "preset" else available(axis)) if choice == "all" else [choice]
        choices += [item for item in every if not isinstance(item, str) or item not in choices]
    return dict(zip(_labels(choices), choices, strict=True))


def _labels(choices: list[Any]) -> list[str]:
    """Names as they were given. Instances of one class are told apart by their fields."""
    classes = [choice if isinstance(choice, type) else type(choice) for choice in choices]
    labels = []
    for choice, kind in zip(choices, classes, strict=True):
        shows_fields = classes.count(kind) > 1 and attrs.has(type(choice))
        labels.append(choice if isinstance(choice, str) else repr(choice) if shows_fields else _shipped_name(kind))
    return _told_apart(labels)


def _shipped_name(kind: type) -> str:
    names = {class_name: name for part in KINDS.values() for name, class_name in part.shipped.items()}
    return names.get(kind.__name__, kind.__name__) if kind.__module__.startswith("ipxframe.") else kind.__name__


def _told_apart(names: list[str]) -> list[str]:
    counts = Counter(names)
    return [f"{name} ({names[: k + 1].count(name)})" if counts[name] > 1 else name for k, name in enumerate(names)]


def _as_list(given: object, what: str) -> list[Any]:
    if not isinstance(given, list | tuple):
        return [given]
    if not given:
        raise InputError(f"{what} is an empty list, which leaves nothing to compare")
    return list(given)
