"""Many outages, in pieces that any workers can take, within the time that is left."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.network.outages import Outage
from ipxframe.problems.opf.security.findings import Finding, finding, outage_row
from ipxframe.problems.opf.security.flows import OutageFlows
from ipxframe.problems.opf.security.intact import Intact

# Each job with its key; and each key with the job's result, or with something else that says why it has none.
Run = Callable[[Iterable[tuple[int, Callable[[], Any]]]], Iterator[tuple[int, Any]]]
# Outages times buses: a piece takes about a second, and so does the start of a worker.
_PIECE = 2_000_000


def _findings(flows: Callable[[], OutageFlows], outages: Sequence[Outage], seconds: float) -> list[Finding]:
    deadline, prepared = time.monotonic() + seconds, flows()
    return [finding(prepared, outage) for outage in outages if time.monotonic() < deadline]


@attrs.define
class Screener:
    """`run` takes the pieces if there are enough of them. `progress` hears how many outages are done, and of how many.

    Once the time is up or Ctrl-C has come, it is `stopped`, and the outages that are left are "not_checked".
    """

    run: Run | None = None
    is_run_always: bool = False
    time_left: Callable[[], float | None] = lambda: None
    progress: Callable[[int, int], None] | None = None
    stopped: bool = False
    longest_seconds: float = 0.0

    def __call__(self, intact: Intact, outages: Sequence[Outage]) -> list[Finding]:
        found, done = [Finding(outage_row(outage, "not_checked")) for outage in outages], 0
        started = time.monotonic()
        size = max(_PIECE // len(intact.network.buses.number), 20)
        # The formulas of the parts' limits stay in this process.
        run = self.run if (self.is_run_always or len(outages) > 2 * size) and not intact.limits.of_parts else None
        flows = partial(OutageFlows, intact) if run else cache(partial(OutageFlows, intact))
        jobs = (
            (start, partial(_findings, flows, outages[start : start + size], left))
            for start in range(0, len(outages), size)
            if not self.stopped and (left := self._seconds()) > 0
        )
        try:
            for start, piece in run(jobs) if run else ((key, job()) for key, job in jobs):
                if not isinstance(piece, list):
                    raise InputError(f"a worker could not screen its outages: {piece.message}")
                found[start : start + len(piece)], done = piece, done + len(piece)
                if self.progress:
                    self.progress(done, len(outages))
                if not self._seconds() > 0:
                    break
        except KeyboardInterrupt:
            pass
        self.stopped |= done < len(outages)
        self.longest_seconds = max(self.longest_seconds, time.monotonic() - started)
        return found

    def _seconds(self) -> float:
        left = self.time_left()
        return float("inf") if left is None else left
