"""Performance profiles (Dolan and Moré, 2002): the share of problems that a solver does nearly as well as the best."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.report.style import styled
from ipxframe.studies.runs import ModelRun, Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An objective within this share of the best one, or of 1 if that is more, is as good.
_AS_GOOD = 1e-4


class Performance:
    """Each array has a row for each problem and a column for each solver. A failure is infinitely far off.

    Only a run that reaches the best objective has a finite ratio of iterations and of time.
    """

    def __init__(self, runs: Sequence[Run | ModelRun], axes: Sequence[str]) -> None:
        cases = len({run.case for run in runs})
        self.labels = [" / ".join(getattr(run, axis) for axis in axes) for run in runs[: len(runs) // cases]]
        figures = np.array([_figures(run) for run in runs]).reshape(cases, -1, 3).transpose(2, 0, 1)
        with np.errstate(invalid="ignore"):
            best = figures[0].min(axis=1, keepdims=True)
            self.gaps = _or_infinite((figures[0] - best) / np.maximum(1.0, np.abs(best)))
            costs = np.where(self.gaps <= _AS_GOOD, figures[1:], np.inf)
            self.iterations, self.seconds = _or_infinite(costs / costs.min(axis=2, keepdims=True))

    def counts(self) -> list[tuple[str, int, int, int]]:
        """For each solver: how many problems it solved, did so with the best objective, and was fastest on."""
        sums = (each.sum(axis=0).tolist() for each in (self.gaps < np.inf, self.gaps <= _AS_GOOD, self.seconds == 1))
        return [*zip(self.labels, *sums, strict=True)]

    def plot(self) -> Figure:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 3.8 + 0.2 * (len(self.labels) // 3)), layout="constrained")
        panels = figure.subplots(1, 3, sharey=True)
        titles = "Objective above the best, relative", "Iterations ÷ the fewest", "Time ÷ the least"
        for axes, title, values, least in zip(
            panels, titles, (self.gaps, self.iterations, self.seconds), (_AS_GOOD, 1.0, 1.0), strict=True
        ):
            most = 2 * values[np.isfinite(values)].max(initial=5 * least)
            for k, own in enumerate(values.T):
                steps = np.concatenate([[least], np.sort(own[(own > least) & np.isfinite(own)]), [most]])
                shares = np.searchsorted(np.sort(own), steps, side="right") / len(own)
                axes.step(
                    steps,
                    100 * shares,
                    where="post",
                    color=f"C{k % 10}",
                    linestyle=("-", "--", "-.", ":")[(k + k // 20) % 4],
                )
            styled(axes).set(xscale="log", xlim=(least, most), ylim=(0, 102), xlabel=title)
        panels[0].set_ylabel(f"% of {len(self.gaps)} problems")
        legend = figure.legend(panels[0].lines, self.labels, loc="outside lower center", ncols=3, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
        return figure


def _figures(run: Run | ModelRun) -> tuple[float, float, float]:
    value = run.losses_mw if isinstance(run, Run) else run.objective
    if not run.solved or value is None:
        return np.inf, np.inf, np.inf
    sign = -1 if isinstance(run, ModelRun) and run.sense == "maximise" else 1
    return sign * value, max(1, run.iterations or 0), max(1e-4, run.solve_seconds or 0.0)


def _or_infinite(values: Vector) -> Vector:
    return np.where(np.isnan(values), np.inf, values)
