"""The picture of the grid: voltages, moved devices and prices on the network."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.errors import InputError
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.insights import bank_places
from ipxframe.problems.opf.answer.wording import is_outside
from ipxframe.problems.opf.network.transformers import branch_ends
from ipxframe.problems.opf.report.layout import positions
from ipxframe.problems.opf.report.markup import Html, paragraph, picture
from ipxframe.problems.opf.report.readings import moves, point_name
from ipxframe.problems.opf.report.style import RED, Canvas, canvas, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to so many buses, all have their numbers and the maps stand side by side.
_FEW_BUSES = 40
# Up to so many, the picture stays sharp when it is enlarged. Beyond, pixels make a smaller file.
_MOST_VECTOR_BUSES = 3000
_BEST_PLACES = 5
# So many percent of the buses may run off each end of a colour scale, so that they do not flatten the rest.
_OUTLIERS = 1.0
_INK = "#1c2630"


def plot_grid(answer: Answer, *, figure: Canvas | None = None) -> Canvas:
    """The voltages and the devices that move; and the prices, if the answer has any. The answer needs its case."""
    return _Map(answer).drawn(figure)


def grid_section(answer: Answer) -> Iterator[Html]:
    if answer.network is None or not np.isin([bus.bus for bus in answer.buses], answer.network.buses.number).all():
        return
    plan = _Map(answer)
    yield paragraph(
        "The buses stand at the file's coordinates."
        if plan.is_from_file
        else "The file has no coordinates, so this is a layout: it follows the branches, and not the land.",
        "Thicker branches have a higher voltage." if np.ptp(plan.levels) else "",
        "Numbers mark the lowest voltages and the best places for a bank." * (len(answer.buses) > _FEW_BUSES),
    )
    yield picture(plan.drawn(None), "Voltages, moved devices and prices on the network", dpi=100)


class _Map:
    """Its arrays follow the answer's buses, or the branches between them that are in service."""

    def __init__(self, answer: Answer) -> None:
        if (network := answer.network) is None:
            raise InputError("a stored answer does not hold its case; open it with Answer.read_json(path, case=...)")
        self._answer, self._network = answer, network
        self._place_of = {bus.bus: k for k, bus in enumerate(answer.buses)}
        rows, places = network.buses.rows(np.array([*self._place_of])), np.full(len(network.buses.number), -1)
        places[rows] = np.arange(len(rows))
        self._ends = places[branch_ends(network)]
        self._closed = self._ends[:, network.branches.in_service & (self._ends >= 0).all(axis=0)]
        filed = np.full((len(rows), 2), np.nan) if network.coordinates is None else network.coordinates[rows]
        kv = np.nan_to_num(network.buses.base_kv[rows])
        self._xy, self.is_from_file = positions(self._closed, kv, filed)
        self.levels = kv / max(kv.max(), 1e-9) if kv.any() else np.full(len(kv), 0.5)
        self._is_real = np.array([not bus.internal for bus in answer.buses])
        # The diameter of a bus, in points.
        self._size = float(np.clip(230 / np.sqrt(len(rows)), 2.0, 10.0))
        self._is_dense = len(rows) > _MOST_VECTOR_BUSES

    def drawn(self, figure: Canvas | None) -> Canvas:
        buses = self._answer.buses
        prices = np.array([bus.price_mw_per_mvar for bus in buses], dtype=float)
        count, (width, height) = 1 + int(np.isfinite(prices).any()), np.ptp(self._xy, axis=0) + 1e-9
        shape = float(np.clip(height / width, 0.3, 0.85))
        is_few = len(buses) <= _FEW_BUSES
        figure = canvas(figure, 1.2 + 4.2 * shape if is_few else count * (0.6 + 8.4 * shape))
        panels = figure.subplots(*((1, count) if is_few else (count, 1)), squeeze=False).ravel()
        self._voltages(panels[0])
        if count > 1:
            self._prices(panels[1], prices)
        return figure

    def _voltages(self, axes: Axes) -> None:
        answer, vm = self._answer, np.array([bus.vm_pu for bus in self._answer.buses], dtype=float).clip(0, 2)
        shown = vm[self._is_real & np.isfinite(vm)]
        low, high = np.percentile(shown if shown.size else [1.0], [_OUTLIERS, 100 - _OUTLIERS])
        scale = {"cmap": "viridis", "vmin": low - 1e-3, "vmax": high + 1e-3}
        self._buses(axes, vm, -vm, f"Voltage, {point_name(answer)}, pu", **scale)
        outside = [k for k, bus in enumerate(answer.buses) if not bus.internal and is_outside(bus, bus.vm_pu)]
        self._marks(axes, self._xy[outside], "o", RED, "beyond a limit", 1.7)
        moved = moves(answer) if answer.solved else []
        ends = self._ends[:, [each.element - 1 for each in moved if each.on == "branch"]]
        self._marks(axes, self._xy[ends].mean(axis=0), "x", "#e03131", "transformer moved", 0.9)
        at = [each.element for each in moved if each.on == "bus"]
        at += [self._network.generators.bus[each.element - 1] for each in moved if each.on == "generator"]
        self._marks(axes, self._xy[self._places(at)], "s", "#c2188f", "device at a bus moved", 1.6)
        extremes = np.flatnonzero(self._is_real & np.isfinite(vm))
        self._number(axes, extremes[np.argsort(vm[extremes], kind="stable")][:3])
        legend(axes)

    def _prices(self, axes: Axes, prices: Vector) -> None:
        reach = max(float(np.nanpercentile(np.abs(prices), 100 - _OUTLIERS)), 1e-6)
        title = "MW saved by one more MVAr"
        self._buses(axes, prices, np.abs(prices), title, cmap="RdBu_r", vmin=-reach, vmax=reach)
        best = self._places(bus.bus for bus in bank_places(self._answer)[:_BEST_PLACES])
        self._marks(axes, self._xy[best], "o", _INK, "best places for a new bank", 1.7, least=9.0)
        self._number(axes, best)
        legend(axes)

    def _buses(self, axes: Axes, values: Vector, weight: Vector, title: str, **scale: Any) -> None:
        """With the branches. Where buses overlap, the one with the most `weight` lies on top."""
        levels = self.levels[self._closed].min(axis=0).round(1)
        for level in np.unique(levels):
            lines = np.full((3, (levels == level).sum(), 2), np.nan)
            lines[:2] = self._xy[self._closed[:, levels == level]]
            width = (0.6 + 1.8 * level) * (self._size / 10) ** 0.6
            x, y = lines.transpose(2, 1, 0).reshape(2, -1)
            axes.plot(x, y, color="#b4bbc3", linewidth=width, zorder=1, rasterized=self._is_dense)
        order = np.argsort(weight, kind="stable")
        order = order[self._is_real[order] & np.isfinite(values[order])]
        scale |= {"edgecolors": "#59636e", "linewidths": self._size / 25, "zorder": 2, "rasterized": self._is_dense}
        dots = axes.scatter(self._xy[order, 0], self._xy[order, 1], self._size**2, values[order], **scale)
        is_few = len(values) <= _FEW_BUSES
        place: dict[str, Any] = {"location": "bottom", "shrink": 0.8} if is_few else {"shrink": 0.6}
        bar = axes.figure.colorbar(dots, ax=axes, label=title, extend="both", aspect=35, pad=0.01, **place)
        bar.ax.tick_params(labelsize=8.5)
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()

    def _marks(
        self, axes: Axes, xy: Vector, marker: str, colour: str, label: str, size: float, least: float = 0
    ) -> None:
        if len(xy):
            style: dict[str, Any] = {"color": colour, "markerfacecolor": "none", "linestyle": "", "marker": marker}
            width = max(self._size / 6, 0.6, least / 8)
            axes.plot(*xy.T, ms=max(size * self._size, least), mew=width, zorder=3, rasterized=self._is_dense, **style)
            axes.plot([], [], label=label, **style)

    def _number(self, axes: Axes, places: Indices) -> None:
        """All buses, if they are few. Otherwise these, but none that would cover an earlier one."""
        is_few = len(self._xy) <= _FEW_BUSES
        room, done = 0.0 if is_few else 0.04 * np.ptp(self._xy, axis=0).max(), list[int]()
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
        style: dict[str, Any] = {"fontsize": 8.5, "color": _INK, "bbox": box}
        for k in np.flatnonzero(self._is_real) if is_few else places:
            if (np.linalg.norm(self._xy[done] - self._xy[k], axis=1) >= room).all():
                axes.annotate(str(self._answer.buses[k].bus), self._xy[k], (6, 5), textcoords="offset points", **style)
                done.append(k)

    def _places(self, numbers: Iterable[int]) -> Indices:
        return np.array([self._place_of[number] for number in numbers], dtype=np.intp)
