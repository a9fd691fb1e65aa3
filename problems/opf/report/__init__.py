"""An answer as one HTML page, and the plots on it.

Each plot takes an `Answer` and returns a Matplotlib `Figure` that pyplot does not know of. To place a plot yourself,
pass your own figure or subfigure as `figure`.
"""

from ipxframe.problems.opf.report.actions import plot_actions
from ipxframe.problems.opf.report.grid import plot_grid
from ipxframe.problems.opf.report.insights import plot_pv_curves
from ipxframe.problems.opf.report.outages import plot_outages
from ipxframe.problems.opf.report.page import write_report
from ipxframe.problems.opf.report.plots import plot_convergence, plot_moves, plot_reserves, plot_voltages

__all__ = [
    "plot_actions",
    "plot_convergence",
    "plot_grid",
    "plot_moves",
    "plot_outages",
    "plot_pv_curves",
    "plot_reserves",
    "plot_voltages",
    "write_report",
]
