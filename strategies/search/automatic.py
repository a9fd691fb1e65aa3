"""The default search."""

import attrs

from ipxframe.core.search import DiscreteSearch, SearchState
from ipxframe.strategies.search.continuation import PenaltyContinuation


@attrs.frozen(kw_only=True)
class AutomaticSearch(DiscreteSearch):
    """Penalty continuation from the relaxed optimum."""

    def explore(self, state: SearchState) -> None:
        PenaltyContinuation(initial_weight=1e-7, growth=4.0, max_rounds=15).explore(state)
