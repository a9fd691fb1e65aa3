"""Branches and generators as PSS/E names them: by their buses and an identifier."""

import re
from collections.abc import Sequence

import numpy as np

from ipxframe.core.arrays import Mask
from ipxframe.problems.opf.network.tables import Network


def branches_between(network: Network, buses: Sequence[int], circuit: str = "") -> list[int]:
    """The 1-based rows that join two buses or, for three, the windings of their transformer."""
    starts, ends = network.branches.from_bus, network.branches.to_bus
    if len(buses) == 2:
        joins = ((starts == buses[0]) & (ends == buses[1])) | ((starts == buses[1]) & (ends == buses[0]))
    else:
        stars = set(network.buses.number[network.buses.is_internal].tolist())
        stars = stars.intersection(*(ends[starts == bus].tolist() for bus in buses))
        joins = np.isin(starts, buses) & np.isin(ends, [*stars])
    return _identified(network, "branch", joins, circuit)


def generators_at(network: Network, bus: int, identifier: str = "") -> list[int]:
    return _identified(
        network, "generator", (network.generators.bus == bus) & ~network.generators.is_dc_terminal, identifier
    )


def _identified(network: Network, on: str, found: Mask, identifier: str) -> list[int]:
    """Where the case states no identifiers, they count from 1 in the order of the rows."""
    rows, wanted = (np.flatnonzero(found) + 1).tolist(), identifier.strip().upper().lstrip("0")
    quoted = (re.match(r"[\w -]+ '(.*?)'", network.names.of(on, row)) for row in rows)
    own = [match[1].upper().lstrip("0") if match else str(count) for count, match in enumerate(quoted, 1)]
    return [row for row, each in zip(rows, own, strict=True) if not identifier or each == wanted]
