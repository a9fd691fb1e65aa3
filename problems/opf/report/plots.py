"""The plots of an answer. Each names its items while there are few, and shows their spread when there are many."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.wording import is_outside, objective_unit, vm_before
from ipxframe.problems.opf.report.readings import (
    label_of,
    limited,
    moves,
    point_name,
    real_buses,
    reserves,
)
from ipxframe.problems.opf.report.style import (
    AMBER,
    BAND,
    BLUE,
    GREY,
    MOST_VECTOR_MARKS,
    RED,
    Canvas,
    canvas,
    legend,
    styled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED, _MOST_NAMED_MOVES = 60, 24
# Voltages of a diverged point must not flatten the rest.
_SHOWN_VOLTAGES = (0.0, 2.0)


def plot_voltages(answer: Answer, *, figure: Canvas | None = None) -> Canvas:
    """Every bus before and after, within its limits."""
    figure = canvas(figure, 3.4)
    axes, buses = styled(figure.subplots()), real_buses(answer)
    if len(buses) <= MOST_NAMED:
        _name_buses(axes, [bus.bus for bus in buses])
    else:
        buses.sort(key=lambda bus: (bus.vmax_pu or np.inf, bus.vmin_pu or 0, bus.vm_pu))
        several = len({(bus.vmin_pu, bus.vmax_pu) for bus in buses}) > 1
        axes.set_xlabel(f"Rank among {len(buses):,} buses, by {'limits and then by ' * several}voltage")
    table = np.array([(vm_before(bus), bus.vm_pu, bus.vmin_pu, bus.vmax_pu) for bus in buses], dtype=float)
    table = table.reshape(-1, 4).clip(*_SHOWN_VOLTAGES)
    before, after, low, high = table.T
    # Limits that lie far from every voltage are left out of view.
    voltages = np.append(table[:, :2][np.isfinite(table[:, :2])], 1.0)
    bottom, top = _view(np.append(voltages, table[(table > voltages.min() - 0.1) & (table < voltages.max() + 0.1)]))
    _band(axes, np.nan_to_num(low, nan=bottom - 1), np.nan_to_num(high, nan=top + 1), "limits")
    _before(axes, before)
    broken = {bus.bus for bus in buses if is_outside(bus, bus.vm_pu)}
    _states(axes, answer, [bus.bus for bus in buses], after, limited(answer, "vmin", "vmax")[0], broken)
    axes.set(ylabel="Voltage, pu", ylim=(bottom, top))
    return figure


def plot_reserves(answer: Answer, *, figure: Canvas | None = None) -> Canvas:
    """The reactive output of each generator bus before and after, within the file's limits."""
    figure = canvas(figure, 3.2)
    axes, rows = styled(figure.subplots()), reserves(answer)
    is_few = len(rows) <= MOST_NAMED
    if not is_few:
        rows = [row for row in rows if 0 < row.highest - row.lowest < np.inf]
        rows.sort(key=lambda row: (row.q - row.lowest) / (row.highest - row.lowest))
    table = np.array([(row.initial_q, row.q, row.lowest, row.highest) for row in rows]).reshape(-1, 4).T
    outputs, limits = table[:2], table[2:]
    if is_few:
        # A placeholder such as 9999 MVAr runs off the plot.
        shown = np.append(outputs[np.isfinite(outputs)], [-10.0, 10.0])
        bottom, top = _view(np.append(shown, limits[np.abs(limits) <= 3 * np.abs(shown).max()]))
        low, high = limits.clip(2 * bottom, 2 * top)
        style: dict[str, Any] = {"color": BAND, "edgecolor": GREY, "linewidth": 0.6, "label": "limits in the file"}
        axes.bar(range(len(rows)), high - low, min(0.7, 0.05 * len(rows)), low, **style)
        axes.set(ylabel="Reactive output, MVAr", ylim=(bottom, top))
        _name_buses(axes, [row.bus for row in rows])
    else:
        outputs = 100 * ((outputs - limits[0]) / (limits[1] - limits[0])).clip(-0.25, 1.25)
        _band(axes, np.zeros(len(rows)), np.full(len(rows), 100.0), "limits in the file")
        axes.set(
            ylabel="% of the range, cut at −25 and 125",
            xlabel=f"Rank among {len(rows):,} generator buses with a finite range",
        )
    _before(axes, outputs[0])
    _states(axes, answer, [row.bus for row in rows], outputs[1], *limited(answer, "qmin", "qmax"))
    return figure


def plot_moves(answer: Answer, *, figure: Canvas | None = None) -> Canvas:
    """Each control that moves, within its range."""
    moved = [move for move in moves(answer) if move.lowest is not None and move.highest is not None]
    is_few = len(moved) <= _MOST_NAMED_MOVES
    figure = canvas(figure, 0.9 + 0.27 * max(len(moved), 2) if is_few else 2.8)
    axes = styled(figure.subplots())
    table = np.array([(move.initial, move.value, move.lowest, move.highest) for move in moved]).reshape(-1, 4)
    span = np.where(table[:, 3] > table[:, 2], table[:, 3] - table[:, 2], np.inf)
    before, after = 100 * (table[:, :2].T - table[:, 2]) / span
    if not moved:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "No tap or shunt moves", ha="center", color=GREY)
    elif is_few:
        rows = np.arange(len(moved))
        axes.barh(rows, 100, 0.55, color=BAND, label="range")
        axes.hlines(rows, before, after, color=BLUE)
        axes.plot(before, rows, "o", color=GREY, markerfacecolor="white", label="before")
        axes.plot(after, rows, "o", color=BLUE, label=point_name(answer))
        axes.set_yticks(rows, [*map(label_of, moved)], parse_math=False)
        axes.set_xticks([0, 50, 100], ["lowest", "middle", "highest"])
        axes.set(xlim=(before.min(initial=0) - 2, before.max(initial=100) + 2), ylim=(len(moved) - 0.5, -0.5))
        legend(axes)
    else:
        by_share = answer.continuous or any(move.steps is None for move in moved)
        sizes = after - before if by_share else np.array([move.steps for move in moved], dtype=float)
        bins: Any = 40 if by_share else np.arange(sizes.min() - 0.5, sizes.max() + 1)
        names = np.array([move.name for move in moved])
        kinds = {name.replace("$", r"\$"): sizes[names == name] for name in dict.fromkeys(names.tolist())}
        colours = [*itertools.islice(itertools.cycle([BLUE, AMBER, GREY, RED]), len(kinds))]
        axes.hist([*kinds.values()], bins, stacked=True, rwidth=0.85, color=colours, label=[*kinds])
        axes.set(xlabel="Move, % of the range" if by_share else "Steps moved", ylabel="Controls")
        axes.locator_params(integer=True)
        legend(axes)
    return figure


def plot_convergence(answer: Answer, *, figure: Canvas | None = None) -> Canvas:
    """The residuals of the first solve and, after a discrete search, the objective at which each solve ended."""
    figure, history = canvas(figure, 3.0), answer.history
    starts = [0, *(k for k in range(1, len(history)) if history[k].number <= history[k - 1].number), len(history)]
    solves = [history[start:end] for start, end in itertools.pairwise(starts)]
    ends = {k: s[-1].objective for k, s in enumerate(solves, 1) if s and (s[-1].feasibility or 0) < 1e-6}
    panels = figure.subplots(1, 2 if len(ends) > 1 else 1, squeeze=False)[0]
    axes = styled(panels[0])
    for name, colour in (("feasibility", BLUE), ("stationarity", AMBER), ("complementarity", GREY)):
        values = np.array([getattr(step, name) for step in solves[0]], dtype=float).clip(1e-16, 1e30)
        axes.plot(np.arange(len(values)) + 1, values, "o-" if len(values) < 40 else "-", ms=3, color=colour, label=name)
    axes.locator_params(axis="x", integer=True)
    axes.set(yscale="log", xlabel="Iteration of the first solve" if len(solves) > 1 else "Iteration", ylabel="Residual")
    legend(axes)
    if len(ends) > 1:
        axes = styled(panels[1])
        axes.plot([*ends], np.array([*ends.values()], dtype=float), "o", ms=3, color=GREY, label="end of a solve")
        for value, line, name in ((answer.objective_value, "-", "answer"), (answer.relaxed_objective, ":", "relaxed")):
            if value is not None:
                axes.axhline(value, linestyle=line, color=BLUE, linewidth=1.2, label=name)
        axes.locator_params(axis="x", integer=True)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set(xlabel="Solve of the search", ylabel=f"Objective, {objective_unit(answer)}".rstrip(", "))
        legend(axes)
    return figure


def _view(shown: Vector) -> tuple[float, float]:
    margin = 0.08 * np.ptp(shown) + 1e-3
    return shown.min() - margin, shown.max() + margin


def _name_buses(axes: Axes, numbers: Sequence[int]) -> None:
    labels = [*map(str, numbers)]
    axes.set_xticks(range(len(labels)), labels, rotation=90 * (sum(len(label) + 1 for label in labels) > 100))
    axes.set(xlabel="Bus", xlim=(-0.6, len(labels) - 0.4))


def _band(axes: Axes, low: Vector, high: Vector, label: str) -> None:
    margin = 0.1 + 0.005 * len(low)
    edges = np.arange(len(low) + 1) - 0.5
    edges[[0, -1]] += -margin, margin
    # One step for each run of equal limits.
    first = np.flatnonzero((np.diff(low, prepend=np.nan) != 0) | (np.diff(high, prepend=np.nan) != 0))
    style: dict[str, Any] = {"fill": True, "facecolor": BAND, "edgecolor": GREY, "linewidth": 0.6, "label": label}
    if len(low):
        axes.stairs(high[first], edges[[*first, -1]], baseline=low[first], **style)
        axes.set_xlim(edges[0], edges[-1])


def _marks(axes: Axes, values: Vector, chosen: Mask, colour: str, label: str, **style: Any) -> None:
    size = 6 if len(values) <= MOST_NAMED else 3.5 if len(values) <= MOST_VECTOR_MARKS or colour == RED else 2
    if chosen.any():
        dense = chosen.sum() > MOST_VECTOR_MARKS
        axes.plot(np.flatnonzero(chosen), values[chosen], "o", ms=size, color=colour, rasterized=dense, **style)
        axes.plot([], [], "o", color=colour, label=label, **style)


def _before(axes: Axes, values: Vector) -> None:
    style = {"markerfacecolor": "white"} if len(values) <= MOST_NAMED else {"alpha": 0.6, "markeredgewidth": 0}
    _marks(axes, values, np.isfinite(values), GREY, "before", **style)


def _states(axes: Axes, answer: Answer, buses: Sequence[int], values: Vector, at: set[int], beyond: set[int]) -> None:
    """Marks the values by whether a limit binds or is broken at their bus."""
    is_beyond = np.isin(buses, [*beyond])
    is_at = np.isin(buses, [*at]) & ~is_beyond
    _marks(axes, values, ~is_at & ~is_beyond, BLUE, point_name(answer))
    _marks(axes, values, is_at, AMBER, "at a limit")
    _marks(axes, values, is_beyond, RED, "beyond a limit")
    legend(axes)
