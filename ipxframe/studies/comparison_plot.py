"""The plot of a comparison: a row for each solver, and a colour for each case."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ipxframe.problems.opf.report.style import styled
from ipxframe.studies.runs import Run


def plot_runs(runs: Sequence[Run], varied: Sequence[str]) -> Figure:
    cases = list(dict.fromkeys(run.case for run in runs))
    labels = [" / ".join(getattr(run, axis) for axis in varied) for run in runs if run.case == cases[0]]
    figure = Figure(figsize=(8.5 + 0.06 * max(map(len, labels)), 1.6 + 0.24 * len(labels)), layout="constrained")
    panels = figure.subplots(1, 4, sharey=True, width_ratios=(4, 3, 3, 0.6 + 0.15 * len(cases)))
    marks = []
    for k, case in enumerate(cases):
        own = [run for run in runs if run.case == case]
        solved = np.array([run.solved for run in own])
        figures = np.array([(run.losses_mw, run.iterations, run.solve_seconds) for run in own], dtype=float)[solved]
        best = figures[:, 0].min(initial=np.inf)
        figures[:, 0] = 100 * (figures[:, 0] - best) / (abs(best) or 1.0)
        rows = np.arange(len(own)) + 0.5 * ((k + 0.5) / len(cases) - 0.5)
        for axes, values in zip(panels, figures.T, strict=False):
            (mark,) = axes.plot(
                values, rows[solved], "osD^v"[k % 5], color=f"C{k % 10}", markersize=4.5, clip_on=False, in_layout=False
            )
        marks.append(mark)
        panels[3].plot(np.full((~solved).sum(), k), np.flatnonzero(~solved), "x", color=f"C{k % 10}")
    for axes, title in zip(panels, ("Losses above the best, %", "Iterations", "Seconds", "Failed"), strict=True):
        styled(axes).set_xlabel(title)
    for axes in panels[1:3]:
        if 0 < 30 * axes.dataLim.x0 < axes.dataLim.x1:
            axes.set_xscale("log")
        else:
            axes.set_xlim(left=0)
    panels[0].set_xlim(0, max(panels[0].get_xlim()[1], 1e-3))
    panels[0].set_yticks(range(len(labels)), labels, parse_math=False)
    panels[0].set_ylim(len(labels) - 0.5, -0.5)
    panels[3].set(xticks=[], xlim=(-0.7, len(cases) - 0.3))
    figure.suptitle(" / ".join(varied), x=0.01, ha="left", fontsize=10, fontweight="bold")
    legend = figure.legend(marks, cases, loc="outside lower center", ncols=min(len(cases), 5), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure
