"""Many solves at once: a comparison of strategies, and a batch of scenarios."""

from ipxframe.studies.batches import batch
from ipxframe.studies.comparison import Comparison, compare
from ipxframe.studies.results import Outcome
from ipxframe.studies.runs import Run
from ipxframe.studies.scenarios import Scenario

__all__ = ["Comparison", "Outcome", "Run", "Scenario", "batch", "compare"]
