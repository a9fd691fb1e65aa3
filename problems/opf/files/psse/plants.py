"""Machines and shunt FACTS devices, and the buses that they regulate."""

from collections import Counter
from typing import NamedTuple

from ipxframe.problems.opf.files.builder import NetworkBuilder
from ipxframe.problems.opf.files.psse.records import Record
from ipxframe.problems.opf.network.tables import LOAD_BUS, VOLTAGE_BUS


class Holding(NamedTuple):
    """The generator in this 0-based row holds the bus `held` at the voltage in the `field` of its record.

    The `remote_field` may name another bus, where the rules pass over that.
    """

    row: int
    record: Record
    field: str
    held: float
    remote_field: str


def add_machine(builder: NetworkBuilder, record: Record) -> Holding:
    bus = builder.bus(record.number("I", None), record.line)
    in_service = record.is_on("STAT")
    if in_service and bus["kind"] == LOAD_BUS:
        in_service = False
        builder.warn(
            "machines on a bus of type 1 are out of service, as in PSS/E; make it type 2 if they run", record.line
        )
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
    builder.generators.append(
        {
            "line": record.line,
            "name": f"machine '{record.word('ID') or 1}'",
            "bus": bus["number"],
            "p_mw": p_mw,
            "q_mvar": q_mvar,
            "pmin_mw": record.number("PB", -9999.0),
            "pmax_mw": record.number("PT", 9999.0),
            "qmin_mvar": low,
            "qmax_mvar": high,
            "in_service": in_service,
        }
    )
    return holding(builder, record, "VS", "IREG")


def add_facts_device(builder: NetworkBuilder, record: Record) -> list[Holding]:
    """One with no series element is a STATCOM."""
    if not record.number("MODE", 1):
        return []
    if record.number("J"):
        builder.omit("FACTS devices with a series element are not modelled", record.line)
        return []
    rating = abs(record.number("SHMX", 9999.0))
    unit = {"line": record.line, "name": f"FACTS '{record.word('NAME')}'", "bus": record.number("I", None)}
    limits = {"pmin_mw": 0.0, "pmax_mw": 0.0, "qmin_mvar": -rating, "qmax_mvar": rating}
    builder.generators.append(unit | limits | {"is_dc_terminal": True, "is_compensator": True})
    return [holding(builder, record, "VSET", "FCREG")]


def holding(builder: NetworkBuilder, record: Record, field: str, remote_field: str) -> Holding:
    """For the last generator. It holds a remote bus only if that is of type 1 or 2, and its own is no swing bus."""
    unit = builder.generators[-1]
    own = builder.bus(unit["bus"], record.line)
    held = builder.bus(record.number(remote_field) or own["number"], record.line)
    if record.word(remote_field) == record.word("I") and remote_field not in record.moved:
        held = own
    if held is not own and not {own["kind"], held["kind"]} <= {LOAD_BUS, VOLTAGE_BUS}:
        if unit.get("in_service", True):
            builder.warn("plants hold their own bus, as theirs or the remote one is not of type 1 or 2", record.line)
        held = own
    unit["v_set_pu"] = record.number(field, 1.0) if held is own else own["vm_pu"]
    return Holding(len(builder.generators) - 1, record, field, held["number"], remote_field)


def add_regulators(builder: NetworkBuilder, holdings: list[Holding]) -> None:
    """RMPCT is the share of a whole plant, so it is parted among the machines."""
    units = builder.generators
    running = [each for each in holdings if units[each.row].get("in_service", True)]
    machines = Counter(units[row]["bus"] for row, *_ in running if units[row]["qmin_mvar"] < units[row]["qmax_mvar"])
    remote = {held for row, _, _, held, _ in running if held != units[row]["bus"]}
    for row, record, field, held, _ in running:
        if held in remote or units[row].get("is_dc_terminal"):
            share = max(record.number("RMPCT", 100.0), 0.0) / max(machines[units[row]["bus"]], 1)
            builder.regulates(row, held, record.number(field, 1.0), share or None)


def tangent(record: Record, name: str) -> float:
    """Q over P at the signed power factor in a field."""
    factor = record.number(name, 1.0)
    if not 0 < abs(factor) <= 1:
        raise record.error(f"{name} is {factor:g}, which is not a power factor")
    return float((1 - factor * factor) ** 0.5 / factor)
