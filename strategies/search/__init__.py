"""Searches for the discrete variables. They work on any `Problem`."""

from ipxframe.strategies.search.automatic import AutomaticSearch, Chain
from ipxframe.strategies.search.continuation import PenaltyContinuation
from ipxframe.strategies.search.local import LocalImprovement
from ipxframe.strategies.search.tree import BranchAndBound, Dive

__all__ = ["AutomaticSearch", "BranchAndBound", "Chain", "Dive", "LocalImprovement", "PenaltyContinuation"]
