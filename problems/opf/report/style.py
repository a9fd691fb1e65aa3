"""The look that the plots share. It is set on each plot, so Matplotlib's own settings stay as they are."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

Canvas: TypeAlias = "Figure | SubFigure"

BLUE, GREY, AMBER, RED, BAND = "#1f5fa8", "#8b949e", "#d98a00", "#c62828", "#e4eef0"
# More marks than this are drawn as pixels, which keeps a vector file small.
MOST_VECTOR_MARKS = 400


def canvas(figure: Canvas | None, height: float) -> Canvas:
    if figure is not None:
        return figure
    from matplotlib.figure import Figure

    return Figure(figsize=(9.5, height), layout="constrained")


def styled(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=8.5, color=GREY)
    axes.grid(color="black", alpha=0.07)
    return axes


def legend(axes: Axes) -> None:
    """In a row above the plot, where it hides nothing."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize=9, borderaxespad=0.2)
