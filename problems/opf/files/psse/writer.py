"""Writes RAW files: the user's own with the solved values put in, or a new one, version 33, from a network."""

import math
from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np

from ipxframe.core.arrays import Mask
from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.psse.reader import RawCase, choices
from ipxframe.problems.opf.files.psse.records import Record, with_field
from ipxframe.problems.opf.files.text import number_text
from ipxframe.problems.opf.network import Network, TapControl
from ipxframe.problems.opf.network.positions import even_step, split
from ipxframe.problems.opf.network.tables import Change

Edit = tuple[Record, str, float]

_LARGEST_BUS_NUMBER = 999_997
_DEFAULTS = {"VM": 1.0, "VMSTAR": 1.0, "VS": 1.0}
_LOAD, _LINE = ("p_load_mw", "q_load_mvar"), {"r_pu": "R", "x_pu": "X", "b_pu": "B"}
_NO_LIMIT = 99_999.0
_EMPTY_SECTIONS = (
    *("AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE"),
    *("ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE"),
)


def can_hold(case: RawCase, changes: Iterable[Change]) -> bool:
    """Whether `updated_file` has a place for each of these."""
    buses, lines = case.network.buses, len(case.file.sections["branch"])
    real = set(buses.number[~buses.is_internal].tolist()) if "load" in case.file.ends else set()
    return all(
        change.element in real
        if change.column in _LOAD
        else (change.column == "shift_deg" and change.element - 1 in case.windings)
        or (change.column in _LINE and change.element <= lines)
        for change in changes
    )


def updated_file(case: RawCase, solved: Network) -> bytes:
    """Only the fields that changed are touched."""
    text = case.file.header.text
    lines = text.content.split("\n")
    shunt_edits, new_shunts = _shunt_edits(case, solved)
    for record, name, value in (*_state_edits(case, solved), *shunt_edits):
        written = number_text(float(f"{value:.13g}"))
        if record.number(name, _DEFAULTS.get(name, 0.0)) != float(written):
            lines[record.line - 1] = with_field(lines[record.line - 1], record.layout[name], written)
    for section, added in (("fixed shunt", new_shunts), ("load", _load_lines(case, solved))):
        end = case.file.ends.get(section, 1) - 1
        lines[end:end] = added
    return text.encode("\n".join(lines))


def _state_edits(case: RawCase, solved: Network) -> Iterator[Edit]:
    buses, generators, sections = solved.buses, solved.generators, case.file.sections
    for row, record in enumerate(sections["bus"]):
        yield record, "VM", buses.vm_pu[row]
        yield record, "VA", buses.va_deg[row]
    three_winding = (record for record in sections["transformer"] if record.number("K"))
    for row, record in enumerate(three_winding, len(sections["bus"])):
        yield record.more[0], "VMSTAR", buses.vm_pu[row]
        yield record.more[0], "ANSTAR", buses.va_deg[row]
    vm_pu = dict(zip(buses.number.tolist(), buses.vm_pu.tolist(), strict=True))
    for row, record in enumerate(sections["generator"]):
        if generators.in_service[row]:
            yield record, "PG", generators.p_mw[row]
            yield record, "QG", generators.q_mvar[row]
            yield record, "VS", vm_pu[record.number("IREG") or record.number("I")]
    for row, winding in case.windings.items():
        if solved.branches.ratio[row] != winding.ratio:
            yield winding.record, "WINDV", solved.branches.ratio[row] / winding.unit
        yield winding.record, "ANG", solved.branches.shift_deg[row]
    for column, field in _LINE.items():
        values, filed = (getattr(network.branches, column) for network in (solved, case.network))
        yield from ((sections["branch"][row], field, values[row]) for row in np.flatnonzero(values != filed))


def _load_lines(case: RawCase, solved: Network) -> list[str]:
    """What parts add to the load of a bus goes into a record of its own."""
    p, q = (getattr(solved.buses, column) - getattr(case.network.buses, column) for column in _LOAD)
    taken = {(record.number("I"), record.word("ID")) for record in case.file.sections["load"]}
    lines = []
    for row in np.flatnonzero((p != 0) | (q != 0)):
        bus = int(solved.buses.number[row])
        identifier = next(str(number) for number in count(1) if (bus, str(number)) not in taken)
        lines.append(_line(bus, identifier, 1, 1, 1, p[row], q[row], 0, 0, 0, 0, 1, 1, 0))
    return lines


def _shunt_edits(case: RawCase, solved: Network) -> tuple[list[Edit], list[str]]:
    """A change goes to the bus's switched shunts, or else to its fixed one, or else into a new record."""
    edits: list[Edit] = []
    new_lines = []
    changes = solved.buses.b_shunt_mvar - case.network.buses.b_shunt_mvar
    for row in np.flatnonzero(np.abs(changes) > 1e-10):
        bus, change = int(solved.buses.number[row]), float(changes[row])
        fixed = [record for record in case.file.sections["fixed shunt"] if record.number("I") == bus]
        if banks := case.banks.get(bus):
            present = [bank.initial_mvar for bank in banks]
            values = split(sum(present) + change, choices(banks), present)
            free = next((index for index, bank in enumerate(banks) if not bank.locked), 0)
            values[free] += round(sum(present) + change - sum(values), 10)
            edits += [(bank.record, "BINIT", value) for bank, value in zip(banks, values, strict=True)]
        elif live := [record for record in fixed if record.is_on("STATUS")]:
            edits.append((live[0], "BL", live[0].number("BL") + change))
        elif solved.buses.is_internal[row] or "fixed shunt" not in case.file.ends:
            raise InputError(f"the RAW file has no place for a shunt at bus {bus}; write a .m file")
        else:
            taken = {record.word("ID") for record in fixed}
            identifier = next(str(number) for number in count(1) if str(number) not in taken)
            new_lines.append(_line(bus, identifier, 1, 0, change))
    return edits, new_lines


def new_file(network: Network) -> bytes:
    """The network must have no DC terminals, and no shunts on its branches but the charging of its lines."""
    buses = network.buses
    if buses.number.max() > _LARGEST_BUS_NUMBER:
        raise InputError(f"RAW has no room for the bus number {buses.number.max()}; write a .m file")
    loads = zip(buses.number, buses.p_load_mw, buses.q_load_mvar, strict=True)
    shunts = zip(buses.number, buses.g_shunt_mw, buses.b_shunt_mvar, strict=True)
    sections = {
        "BUS": _bus_lines(network),
        "LOAD": [_line(bus, "1", 1, 1, 1, p, q, 0, 0, 0, 0, 1, 1, 0) for bus, p, q in loads if p or q],
        "FIXED SHUNT": [_line(bus, "1", 1, g, b) for bus, g, b in shunts if g or b],
        "GENERATOR": _generator_lines(network),
        **_branch_sections(network),
    }
    lines = [_line(0, network.base_mva, 33, 0, 0, 60), "Written by ipxframe", ""]
    for name, following in zip([*sections, *_EMPTY_SECTIONS], [*list(sections)[1:], *_EMPTY_SECTIONS, ""], strict=True):
        lines += [*sections.get(name, ()), f"0 / END OF {name} DATA" + (following and f", BEGIN {following} DATA")]
    return "\n".join([*lines, "Q", ""]).encode(errors="replace")


def is_transformer(network: Network) -> Mask:
    branches, base_kv = network.branches, network.buses.base_kv
    from_kv, to_kv = (base_kv[network.buses.rows(end)] for end in (branches.from_bus, branches.to_bus))
    found = (branches.ratio != 1) | (branches.shift_deg != 0) | (from_kv != to_kv)
    found[[tap.branch - 1 for tap in network.declared.taps]] = True
    return np.asarray(found)


def _bus_lines(network: Network) -> list[str]:
    buses = network.buses
    limits = [np.clip(limit, 0, 9.9) for limit in (buses.vmax_pu, buses.vmin_pu)] * 2
    rows = zip(buses.number, buses.name, buses.base_kv, buses.kind, buses.vm_pu, buses.va_deg, *limits, strict=True)
    return [_line(number, name[:12], base_kv, kind, 1, 1, 1, *rest) for number, name, base_kv, kind, *rest in rows]


def _generator_lines(network: Network) -> list[str]:
    units, lines = network.generators, []
    seen: dict[object, int] = {}
    for row, bus in enumerate(units.bus.tolist()):
        power = (units.p_mw[row], units.q_mvar[row], units.qmax_mvar[row], units.qmin_mvar[row], units.v_set_pu[row])
        status = (units.in_service[row], 100, units.pmax_mw[row], units.pmin_mw[row])
        lines.append(_line(bus, _next_id(seen, bus), *power, 0, network.base_mva, 0, 1, 0, 0, 1, *status, 1, 1))
    return lines


def _branch_sections(network: Network) -> dict[str, list[str]]:
    branches, taps = network.branches, {tap.branch - 1: tap for tap in network.declared.taps}
    lines, transformers = [], []
    seen: dict[object, int] = {}
    for row, transforms in enumerate(is_transformer(network)):
        ends = (branches.from_bus[row], branches.to_bus[row])
        circuit, status = _next_id(seen, frozenset(ends)), branches.in_service[row]
        z, ratings = (branches.r_pu[row], branches.x_pu[row]), (branches.rating_mva[row], 0, 0)
        if transforms:
            transformers += [
                _line(*ends, 0, circuit, 1, 1, 1, 0, 0, 2, "", status, 1, 1),
                _line(*z, network.base_mva),
                _line(branches.ratio[row], 0, branches.shift_deg[row], *ratings, *_tap_fields(taps.get(row), ends[1])),
                _line(1, 0),
            ]
        else:
            lines.append(_line(*ends, circuit, *z, branches.b_pu[row], *ratings, 0, 0, 0, 0, status, 1, 0, 1, 1))
    return {"BRANCH": lines, "TRANSFORMER": transformers}


def _tap_fields(tap: TapControl | None, controlled_bus: int) -> tuple[float, ...]:
    """From COD to CX."""
    if tap is None or even_step(tap.positions) is None:
        return 0, 0, 1.1, 0.9, 1.1, 0.9, 33, 0, 0, 0
    low, *_, high = tap.positions
    return -1 if tap.locked else 1, controlled_bus, high, low, 1.1, 0.9, len(tap.positions), 0, 0, 0


def _next_id(seen: dict[object, int], key: object) -> str:
    """Identifiers have two characters."""
    seen[key] = seen.get(key, 0) + 1
    return str(seen[key]) if seen[key] < 100 else np.base_repr(seen[key] + 260, 36)


def _line(*fields: float | str) -> str:
    return ", ".join(_quoted(field) if isinstance(field, str) else _finite(field) for field in fields)


def _finite(value: float) -> str:
    return number_text(math.copysign(_NO_LIMIT, value) if math.isinf(value) else value)


def _quoted(name: str) -> str:
    """RAW has no way to escape a quote."""
    return "'" + "".join("`" if c in "'\"" else c if c.isprintable() else " " for c in name) + "'"
