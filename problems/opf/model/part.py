"""The `Part` interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ipxframe.problems.opf.model.grid import Grid


class Part(ABC):
    """A piece of the optimal power flow: a device, a limit, a term of the objective, or several of these."""

    @abstractmethod
    def build(self, grid: Grid) -> None:
        """States the part's formulas on one operating state of the grid. Their derivatives follow.

        It runs once for each state, and again whenever the problem is set up anew, as in a diagnosis or a batch. So it
        must state the same each time, and keep nothing on `self`.
        """
