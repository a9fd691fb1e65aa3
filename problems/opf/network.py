"""A power network as its file states it: one array per column, rows in the file's order."""

import attrs

from ipxframe.core.arrays import Indices, Mask, Vector

LOAD_BUS, VOLTAGE_BUS, REFERENCE_BUS, ISOLATED_BUS = 1, 2, 3, 4


@attrs.frozen(eq=False, kw_only=True)
class Buses:
    """Shunts are the power at 1 pu. `b_shunt_mvar` includes the present setting of every switched shunt."""

    number: Indices
    kind: Indices
    p_load_mw: Vector
    q_load_mvar: Vector
    g_shunt_mw: Vector
    b_shunt_mvar: Vector
    vm_pu: Vector
    va_deg: Vector
    vmin_pu: Vector
    vmax_pu: Vector
    base_kv: Vector
    name: tuple[str, ...]


@attrs.frozen(eq=False, kw_only=True)
class Generators:
    """`bus` holds bus numbers. Limits may be infinite. The ends of a DC line appear here, with `is_dc_terminal`."""

    bus: Indices
    p_mw: Vector
    q_mvar: Vector
    pmin_mw: Vector
    pmax_mw: Vector
    qmin_mvar: Vector
    qmax_mvar: Vector
    v_set_pu: Vector
    in_service: Mask
    is_dc_terminal: Mask


@attrs.frozen(eq=False, kw_only=True)
class Branches:
    """MATPOWER's branch: an ideal transformer at the from end, then a π section with total charging `b_pu`.

    `ratio` is 1 on a line, never 0. The end shunts (magnetising branches, line reactors) sit directly on the
    buses, outside the ideal transformer, and count in the branch's losses. A `rating_mva` of 0 means none.
    """

    from_bus: Indices
    to_bus: Indices
    r_pu: Vector
    x_pu: Vector
    b_pu: Vector
    ratio: Vector
    shift_deg: Vector
    g_from_pu: Vector
    b_from_pu: Vector
    g_to_pu: Vector
    b_to_pu: Vector
    rating_mva: Vector
    in_service: Mask


@attrs.frozen(kw_only=True)
class TapControl:
    """A tap changer on the 1-based row `branch`, with the ratios that it can take in rising order.

    Taps that share a non-empty `group` move together. A `locked` one stays where it is.
    """

    branch: int
    positions: tuple[float, ...]
    locked: bool = False
    group: str = ""


@attrs.frozen(kw_only=True)
class ShuntControl:
    """A switched shunt at bus number `bus`, with its settings in rising order; reactors are negative.

    `initial_mvar` is the part of the bus's `b_shunt_mvar` that it supplies now.
    """

    bus: int
    initial_mvar: float
    positions_mvar: tuple[float, ...]
    locked: bool = False


@attrs.frozen(kw_only=True)
class Controls:
    """The discrete controls of a network."""

    taps: tuple[TapControl, ...] = ()
    shunts: tuple[ShuntControl, ...] = ()


@attrs.frozen(eq=False, kw_only=True)
class Network:
    """A whole case, out-of-service items included.

    `declared` holds the controls that the file states. Where `declares_taps` is true the format says which
    transformers have tap changers, so the others have none; otherwise they are inferred from their ratios.
    `warnings` names what the file holds and the model leaves out. `source` is whatever the reader must keep
    to write the case back.
    """

    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    declared: Controls = Controls()
    declares_taps: bool = False
    warnings: tuple[str, ...] = ()
    source: object = attrs.field(default=None, repr=False)
