"""Searches for the discrete variables. They work on any `Problem`."""

from ipxframe.strategies.search.automatic import AutomaticSearch
from ipxframe.strategies.search.continuation import PenaltyContinuation

__all__ = ["AutomaticSearch", "PenaltyContinuation"]
