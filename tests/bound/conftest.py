import itertools
import types

import pytest

from ipxframe.problems.opf.bound import solving


@pytest.fixture(autouse=True, scope="package")
def ticking_clock():
    """A second passes whenever the clock is read, about once in an iteration. So no test depends on the processor."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solving, "time", types.SimpleNamespace(perf_counter=itertools.count().__next__))
        yield
