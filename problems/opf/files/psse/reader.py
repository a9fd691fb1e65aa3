"""Reads PSS/E RAW files, versions 33 to 35."""

from collections import defaultdict

import attrs

from ipxframe.problems.opf.files.builder import NetworkBuilder
from ipxframe.problems.opf.files.psse.dc_lines import add_two_terminal_line, add_vsc_line, tangent
from ipxframe.problems.opf.files.psse.records import RawFile, Record, read_records
from ipxframe.problems.opf.files.psse.transformers import Winding, add_transformer
from ipxframe.problems.opf.files.text import Text
from ipxframe.problems.opf.network.positions import (
    TooManyPositionsError,
    block_combinations,
    blocks_in_order,
    distinct,
    sums,
)
from ipxframe.problems.opf.network.tables import LOAD_BUS, Network, ShuntControl

_LOCKED_SHUNT, _CONTINUOUS_SHUNT = 0, 2
_NOT_MODELLED = ("multi-terminal DC", "FACTS device", "GNE device", "induction machine")


@attrs.frozen
class RawSource:
    text: Text


@attrs.frozen
class Bank:
    """A switched shunt in service."""

    record: Record
    initial_mvar: float
    positions_mvar: tuple[float, ...]
    locked: bool


@attrs.frozen
class RawCase:
    """The network, and the records behind it: `windings` by the row of a branch, `banks` by bus number."""

    network: Network
    file: RawFile
    windings: dict[int, Winding]
    banks: dict[int, list[Bank]]


def read_raw(text: Text) -> RawCase:
    file = read_records(text)
    sections = file.sections
    builder = NetworkBuilder(text, file.header.number("SBASE", 100.0))
    if builder.base_mva < 1e-9:
        raise file.header.error("SBASE must be positive")
    for section, add in (
        ("bus", _add_bus),
        ("load", _add_load),
        ("fixed shunt", _add_fixed_shunt),
        ("generator", _add_generator),
        ("branch", _add_line),
        ("switching device", _add_line),
        ("two-terminal DC", add_two_terminal_line),
        ("VSC DC", add_vsc_line),
    ):
        for record in sections[section]:
            add(builder, record)
    windings: dict[int, Winding] = {}
    # Star points are numbered on from the highest bus.
    star_offset = max((bus["number"] for bus in builder.buses), default=0) - len(builder.buses) + 1
    for record in sections["transformer"]:
        first_row = len(builder.branches)
        windings.update(enumerate(add_transformer(builder, record, star_offset + len(builder.buses)), first_row))
    banks = _add_switched_shunts(builder, sections["switched shunt"])
    for section in _NOT_MODELLED:
        if sections[section]:
            builder.warn(f"{section} data is not modelled", sections[section][0].line)
    return RawCase(attrs.evolve(builder.network(declares_taps=True), source=RawSource(text)), file, windings, banks)


def _add_bus(builder: NetworkBuilder, record: Record) -> None:
    builder.add_bus(
        line=record.line,
        number=record.number("I", None),
        name=record.word("NAME"),
        kind=record.code("IDE", 1, range(1, 5)),
        base_kv=record.number("BASKV"),
        vm_pu=record.number("VM", 1.0),
        va_deg=record.number("VA"),
        vmax_pu=record.number("NVHI", 1.1),
        vmin_pu=record.number("NVLO", 0.9),
    )


def _add_load(builder: NetworkBuilder, record: Record) -> None:
    bus = builder.bus(record.number("I", None), record.line)
    if not record.is_on("STATUS"):
        return
    power = complex(record.number("PL"), record.number("QL"))
    current = complex(record.number("IP"), record.number("IQ"))
    admittance = complex(record.number("YP"), -record.number("YQ"))
    if current or admittance:
        builder.warn("voltage-dependent loads are constant at their power for the stored voltage", record.line)
        vm_pu = bus["vm_pu"] or 1.0
        power += (current + admittance * vm_pu) * vm_pu
    if record.number("DGENF"):
        power -= complex(record.number("DGENP"), record.number("DGENQ"))
    bus["p_load_mw"] += power.real
    bus["q_load_mvar"] += power.imag


def _add_fixed_shunt(builder: NetworkBuilder, record: Record) -> None:
    bus = builder.bus(record.number("I", None), record.line)
    if record.is_on("STATUS"):
        bus["g_shunt_mw"] += record.number("GL")
        bus["b_shunt_mvar"] += record.number("BL")


def _add_generator(builder: NetworkBuilder, record: Record) -> None:
    bus = builder.bus(record.number("I", None), record.line)
    in_service = record.is_on("STAT")
    p_mw, q_mvar = record.number("PG"), record.number("QG")
    low, high = record.number("QB", -9999.0), record.number("QT", 9999.0)
    renewable_mode = record.code("WMOD", 0, range(5))
    if renewable_mode == 2:
        high = abs(p_mw * tangent(record, "WPF"))
        low = -high
    elif renewable_mode == 3:
        low = high = q_mvar = p_mw * tangent(record, "WPF")
    elif renewable_mode == 4 or bus["kind"] == LOAD_BUS:
        low = high = q_mvar
    is_remote = record.number("IREG") not in (0, bus["number"])
    if is_remote:
        builder.bus(record.number("IREG"), record.line)
        if in_service:
            builder.warn("generators that regulate a remote bus start from their own bus's voltage", record.line)
    builder.generators.append(
        {
            "line": record.line,
            "bus": bus["number"],
            "p_mw": p_mw,
            "q_mvar": q_mvar,
            "pmin_mw": record.number("PB", -9999.0),
            "pmax_mw": record.number("PT", 9999.0),
            "qmin_mvar": low,
            "qmax_mvar": high,
            "v_set_pu": bus["vm_pu"] if is_remote else record.number("VS", 1.0),
            "in_service": in_service,
        }
    )


def _add_line(builder: NetworkBuilder, record: Record) -> None:
    """A switching device is a line with nothing but a reactance. A minus sign on a bus marks the metered end."""
    builder.branches.append(
        {
            "line": record.line,
            "from_bus": abs(record.number("I", None)),
            "to_bus": abs(record.number("J", None)),
            "r_pu": record.number("R"),
            "x_pu": record.number("X", None),
            "b_pu": record.number("B"),
            "g_from_pu": record.number("GI"),
            "b_from_pu": record.number("BI"),
            "g_to_pu": record.number("GJ"),
            "b_to_pu": record.number("BJ"),
            "rating_mva": record.number("RATE"),
            "in_service": record.code("STAT", 1, range(3)) > 0,  # 2 is a switch that is stuck closed
        }
    )


def _add_switched_shunts(builder: NetworkBuilder, records: list[Record]) -> dict[int, list[Bank]]:
    """The banks of one bus make one control."""
    banks = defaultdict(list)
    controls = {}
    for record in records:
        bus = builder.bus(record.number("I", None), record.line)
        if record.is_on("STAT"):
            number = int(bus["number"])
            try:
                banks[number].append(_bank(builder, record))
                controls[number] = _control(number, banks[number])
            except TooManyPositionsError as error:
                raise record.error(f"the switched shunts of this bus have {error}") from None
            bus["b_shunt_mvar"] += record.number("BINIT")
    builder.shunts += [control for control in controls.values() if len(control.positions_mvar) > 1]
    return dict(banks)


def _bank(builder: NetworkBuilder, record: Record) -> Bank:
    blocks = []
    for block in range(1, 9):
        count, size = record.code(f"N{block}", 0, range(1000)), record.number(f"B{block}")
        if not (count and size):
            break
        if record.is_on(f"S{block}"):
            blocks.append((count, size))
    positions = block_combinations(blocks) if record.code("ADJM", 0, range(2)) else blocks_in_order(blocks)
    mode, initial = record.code("MODSW", 1, range(7)), record.number("BINIT")
    if mode == _CONTINUOUS_SHUNT and blocks:
        builder.warn("continuous shunts take only their present value and the steps of their blocks", record.line)
        positions = distinct([*positions, min(max(initial, positions[0]), positions[-1])])
    return Bank(record, initial, positions if blocks else (initial,), locked=mode == _LOCKED_SHUNT)


def choices(banks: list[Bank]) -> list[tuple[float, ...]]:
    """What each bank of a bus can be set to. A locked one stays, unless all are locked and so is the control."""
    all_locked = all(bank.locked for bank in banks)
    return [(bank.initial_mvar,) if bank.locked and not all_locked else bank.positions_mvar for bank in banks]


def _control(bus: int, banks: list[Bank]) -> ShuntControl:
    return ShuntControl(
        bus=bus,
        initial_mvar=sum(bank.initial_mvar for bank in banks),
        positions_mvar=sums(choices(banks)),
        locked=all(bank.locked for bank in banks),
    )
