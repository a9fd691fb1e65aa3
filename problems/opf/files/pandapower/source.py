"""What ties a network to the pandapower net that it came from."""

from typing import NamedTuple

import attrs

from ipxframe.problems.opf.files.text import Text

# Names the shunt that takes whatever the steps of a bus's own shunts cannot, and the load that parts add.
ADDED = "ipxframe"
# Their targets are set with the settings.
VOLTAGE_CONTROLLERS = ("DiscreteTapControl", "ContinuousTapControl", "DiscreteShuntController")


class Inverter(NamedTuple):
    """A unit whose reactive power is a setting. It supplies `factor` times its `q_mvar`."""

    table: str
    key: int
    name: str
    bus: int
    factor: float
    present_mvar: float
    lowest_mvar: float
    highest_mvar: float


@attrs.frozen(kw_only=True)
class PandapowerSource:
    """`changers` has a table and an index by the 1-based row of a branch, and `bus_rows` the row of each net bus.

    `banks` has the indices of the shunts, and `load_shares` the constant Z and I of P and Q, by bus number.
    """

    bus_rows: dict[int, int]
    changers: dict[int, tuple[str, int]]
    banks: dict[int, list[int]]
    inverters: tuple[Inverter, ...]
    load_shares: dict[int, tuple[float, ...]]
    added_mvar: dict[int, float]
    generator_rows: dict[int, int]
    loads: tuple[int, ...]
    json: Text | None = None
