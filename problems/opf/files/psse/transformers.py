"""Turns RAW transformers, in any of their units, into branches with the tap at the from end.

PSS/E has an ideal transformer at each winding's bus and the impedance between them. With two windings, the second
ratio is fixed and moves into the impedance; with three, each winding is a branch to a star point.
"""

import math

import attrs

from ipxframe.problems.opf.files.builder import SHIFTERS_HELD, NetworkBuilder, Row
from ipxframe.problems.opf.files.psse.corrections import Table, correct
from ipxframe.problems.opf.files.psse.records import RawFile, Record
from ipxframe.problems.opf.files.validation import INTERNAL_VMAX_PU, INTERNAL_VMIN_PU
from ipxframe.problems.opf.network.names import Dial
from ipxframe.problems.opf.network.positions import MOST_POSITIONS, evenly_spaced
from ipxframe.problems.opf.network.tables import ISOLATED_BUS, LOAD_BUS, TapControl

_VOLTAGE_CONTROL, _ANGLE_CONTROL = 1, (3, 5)
_HELD = {
    2: "taps that control a reactive flow are held",
    3: SHIFTERS_HELD,
    4: "taps that control a DC line are held",
    5: SHIFTERS_HELD,
}
# The windings in service for each STAT of a three-winding transformer.
_LIVE_WINDINGS = ((), (0, 1, 2), (0, 2), (0, 1), (1, 2))


@attrs.frozen
class Winding:
    """`unit` is the ratio of the branch for a WINDV of 1."""

    record: Record
    bus: Row
    unit: float
    ratio: float


def add_transformer(
    builder: NetworkBuilder, file: RawFile, record: Record, star_number: float, tables: dict[float, Table]
) -> list[Winding]:
    """Returns the winding behind each branch that was added."""
    impedances, *winding_records = record.more
    windings = [_winding(builder, record, line, end) for line, end in zip(winding_records, "IJK", strict=False)]
    name = branch_name("transformer", record)
    if len(windings) == 2:
        first, second = windings
        windings = [attrs.evolve(first, unit=first.unit / second.ratio, ratio=first.ratio / second.ratio)]
        series = _impedance(builder, record, "1-2") * second.ratio**2
        legs = [(name, second.bus["number"], series, record.is_on("STAT"))]
    else:
        closed = _LIVE_WINDINGS[record.code("STAT", 1, range(5))]
        live = [index for index in closed if windings[index].bus["kind"] != ISOLATED_BUS]
        _add_star_point(builder, record, impedances, star_number, LOAD_BUS if live else ISOLATED_BUS)
        z12, z23, z31 = (_impedance(builder, record, pair) for pair in ("1-2", "2-3", "3-1"))
        legs = [
            (f"{name} winding {index + 1}", star_number, (z12 + z23 + z31) / 2 - opposite, index in live)
            for index, opposite in enumerate((z23, z31, z12))
        ]
    for winding, (name, to_bus, z, in_service) in zip(windings, legs, strict=True):
        _add_branch(builder, winding, name, to_bus, z, in_service=in_service)
        if file.header.number("XFRRAT") > 0:
            builder.branches[-1]["current_factors"] = 1.0, 1.0 if len(legs) == 1 else math.inf
        if in_service and winding.record.number("TAB"):
            _add_correction(builder, file, record, winding, tables)
    magnetising = _magnetising(builder, record, windings[0])
    builder.branches[-len(windings)] |= {"g_from_pu": magnetising.real, "b_from_pu": magnetising.imag}
    return windings


def branch_name(noun: str, record: Record) -> str:
    """Such as "line 1-2 '1' (North)"."""
    ends = "-".join(record.word(end).lstrip("-") for end in "IJK" if record.number(end))
    return f"{noun} {ends} '{record.word('CKT') or 1}'" + (record.word("NAME") and f" ({record.word('NAME')})")


def _add_correction(
    builder: NetworkBuilder, file: RawFile, transformer: Record, winding: Winding, tables: dict[float, Table]
) -> None:
    record = winding.record
    if not (table := tables.get(record.number("TAB"))):
        builder.warn("the impedance correction table that a winding names does not exist", record.line)
    elif transformer.number("K") and transformer.number("ZCOD"):
        builder.omit("impedance corrections between the buses of three windings are not applied", record.line)
    elif (
        abs(record.number("COD")) in _ANGLE_CONTROL
        or min(table) <= 0
        or (file.version < 31 and not 0.5 <= min(table) <= max(table) <= 1.5)
    ):
        correct(builder, table, "shift_deg", 1.0)
    else:
        in_kv = transformer.number("CW") == 2
        correct(
            builder, table, "ratio", winding.unit * (record.number("NOMV") or winding.bus["base_kv"] if in_kv else 1)
        )


def _nominal_pu(record: Record, bus: Row) -> float:
    """A winding's nominal voltage over its bus's base; 1 where either is not given."""
    nominal = record.number("NOMV")
    return float(nominal / bus["base_kv"]) if nominal > 0 and bus["base_kv"] > 0 else 1.0


def _winding(builder: NetworkBuilder, transformer: Record, record: Record, end: str) -> Winding:
    bus = builder.bus(abs(transformer.number(end, None)), transformer.line)
    code = transformer.code("CW", 1, range(1, 4))
    if code == 2:
        base_kv = bus["base_kv"] or record.number("NOMV")
        if base_kv <= 0:
            raise record.error(f"WINDV is in kV, but bus {bus['number']:.15g} has no base voltage")
        unit, default = 1 / base_kv, base_kv
    else:
        unit, default = _nominal_pu(record, bus) if code == 3 else 1.0, 1.0
    ratio = record.number("WINDV", default) * unit
    if not 1e-3 < ratio < 1e3:
        raise record.error(f"WINDV gives a ratio of {ratio:g} pu")
    return Winding(record, bus, unit, ratio)


def _rated_mva(builder: NetworkBuilder, impedances: Record, pair: str) -> float:
    rated = impedances.number(f"SBASE{pair}", builder.base_mva)
    if rated <= 0:
        raise impedances.error(f"SBASE{pair} is {rated:g}; it must be positive")
    return rated


def _impedance(builder: NetworkBuilder, transformer: Record, pair: str) -> complex:
    """Between two windings, on the system base."""
    record = transformer.more[0]
    r, x = record.number(f"R{pair}"), record.number(f"X{pair}", None)
    code = transformer.code("CZ", 1, range(1, 4))
    if code == 1:
        return complex(r, x)
    rated = _rated_mva(builder, record, pair)
    if code == 3:  # the load loss in watts, and the magnitude of the impedance
        r /= 1e6 * rated
        if abs(r) > abs(x):
            raise record.error(f"the load loss R{pair} needs more than the whole impedance X{pair}")
        x = math.copysign(math.sqrt(x * x - r * r), x)
    return complex(r, x) * builder.base_mva / rated


def _magnetising(builder: NetworkBuilder, transformer: Record, first: Winding) -> complex:
    g, b = transformer.number("MAG1"), transformer.number("MAG2")
    if transformer.code("CM", 1, range(1, 3)) == 1:
        return complex(g, b)
    # The no-load loss in watts and the exciting current, both at the winding's nominal voltage.
    g /= 1e6 * builder.base_mva
    y = b * _rated_mva(builder, transformer.more[0], "1-2") / builder.base_mva
    return complex(g, -math.sqrt(max(y * y - g * g, 0))) / _nominal_pu(first.record, first.bus) ** 2


def _add_star_point(builder: NetworkBuilder, record: Record, impedances: Record, number: float, kind: int) -> None:
    builder.add_bus(
        line=record.line,
        number=number,
        name=f"star of {'-'.join(record.word(end) for end in 'IJK')}",
        kind=kind,
        vm_pu=impedances.number("VMSTAR", 1.0),
        va_deg=impedances.number("ANSTAR"),
        vmin_pu=INTERNAL_VMIN_PU,
        vmax_pu=INTERNAL_VMAX_PU,
        is_internal=True,
    )


def _add_branch(
    builder: NetworkBuilder, winding: Winding, name: str, to_bus: float, z: complex, *, in_service: bool
) -> None:
    record = winding.record
    builder.branches.append(
        {
            "line": record.line,
            "name": name,
            "from_bus": winding.bus["number"],
            "to_bus": to_bus,
            "r_pu": z.real,
            "x_pu": z.imag,
            "ratio": winding.ratio,
            "shift_deg": record.number("ANG"),
            "rating_mva": record.number("RATE"),
            "emergency_mva": record.number("RATE2"),
            "in_service": in_service,
        }
    )
    if not in_service:
        return
    mode = record.code("COD", 0, range(-5, 6))
    if mode in _HELD:
        builder.warn(_HELD[mode], record.line)
    if abs(mode) in _ANGLE_CONTROL:
        low, high, count = record.number("RMI"), record.number("RMA"), record.number("NTP", 33)
        if -360 < low < high < 360 and 2 <= count <= MOST_POSITIONS:
            positions = evenly_spaced(low, high, int(count))
            builder.shifter_dials[len(builder.branches)] = _dial(name, positions, record.number("ANG"))
            builder.shifters.append(TapControl(branch=len(builder.branches), positions=positions, locked=mode < 0))
    elif abs(mode) == _VOLTAGE_CONTROL:
        low, high = record.number("RMI", 0.9) * winding.unit, record.number("RMA", 1.1) * winding.unit
        count = record.code("NTP", 33, range(MOST_POSITIONS))
        # A range in per unit on a winding in kV is a default that nobody filled in.
        if count < 2 or not winding.ratio / 4 < low < high < winding.ratio * 4:
            builder.warn("tap changers without a usable range are held", record.line)
        else:
            positions = evenly_spaced(low, high, count)
            builder.tap_dials[len(builder.branches)] = _dial(name, positions, winding.ratio)
            builder.taps.append(TapControl(branch=len(builder.branches), positions=positions, locked=mode < 0))


def _dial(name: str, values: tuple[float, ...], present: float) -> Dial:
    """Positions count from 1 at RMI."""
    return Dial(name, "position", tuple(range(1, len(values) + 1)), values, present)
