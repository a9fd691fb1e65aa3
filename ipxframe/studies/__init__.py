"""Many solves at once: a comparison of strategies, a batch of scenarios, and a screen of outages."""

from ipxframe.studies.batches import batch
from ipxframe.studies.comparison import Comparison, compare
from ipxframe.studies.results import Outcome
from ipxframe.studies.runs import Run
from ipxframe.studies.scenarios import Scenario
from ipxframe.studies.screens import Screening, screen

__all__ = ["Comparison", "Outcome", "Run", "Scenario", "Screening", "batch", "compare", "screen"]
