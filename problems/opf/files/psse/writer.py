"""Writes a new RAW file, version 33, from a network."""

import numpy as np

from ipxframe.core.arrays import Mask
from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.psse.records import raw_line
from ipxframe.problems.opf.network import Network, TapControl
from ipxframe.problems.opf.network.positions import even_step
from ipxframe.problems.opf.network.tables import LOAD_BUS, VOLTAGE_BUS

_LARGEST_BUS_NUMBER = 999_997
_EMPTY_SECTIONS = (
    *("AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE"),
    *("ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE"),
)


def new_file(network: Network) -> bytes:
    """The network must have no DC terminals, and no shunts on its branches but the charging of its lines."""
    buses = network.buses
    if buses.number.max() > _LARGEST_BUS_NUMBER:
        raise InputError(f"RAW has no room for the bus number {buses.number.max()}; write a .m file")
    loads = zip(buses.number, buses.p_load_mw, buses.q_load_mvar, strict=True)
    shunts = zip(buses.number, buses.g_shunt_mw, buses.b_shunt_mvar, strict=True)
    sections = {
        "BUS": _bus_lines(network),
        "LOAD": [raw_line(bus, "1", 1, 1, 1, p, q, 0, 0, 0, 0, 1, 1, 0) for bus, p, q in loads if p or q],
        "FIXED SHUNT": [raw_line(bus, "1", 1, g, b) for bus, g, b in shunts if g or b],
        "GENERATOR": _generator_lines(network),
        **_branch_sections(network),
    }
    lines = [raw_line(0, network.base_mva, 33, 0, 0, 60), "Written by ipxframe", ""]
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
    # PSS/E runs no machine on a load bus.
    has_machine = np.isin(buses.number, network.generators.bus[network.generators.in_service])
    kinds = np.where(has_machine & (buses.kind == LOAD_BUS), VOLTAGE_BUS, buses.kind)
    rows = zip(buses.number, buses.name, buses.base_kv, kinds, buses.vm_pu, buses.va_deg, *limits, strict=True)
    return [raw_line(number, name[:12], base_kv, kind, 1, 1, 1, *rest) for number, name, base_kv, kind, *rest in rows]


def _generator_lines(network: Network) -> list[str]:
    units, lines = network.generators, []
    seen: dict[object, int] = {}
    for row, bus in enumerate(units.bus.tolist()):
        power = (units.p_mw[row], units.q_mvar[row], units.qmax_mvar[row], units.qmin_mvar[row], units.v_set_pu[row])
        status = (units.in_service[row], 100, units.pmax_mw[row], units.pmin_mw[row])
        lines.append(raw_line(bus, _next_id(seen, bus), *power, 0, network.base_mva, 0, 1, 0, 0, 1, *status, 1, 1))
    return lines


def _branch_sections(network: Network) -> dict[str, list[str]]:
    branches, taps = network.branches, {tap.branch - 1: tap for tap in network.declared.taps}
    lines, transformers, vm_pu = [], [], dict(zip(network.buses.number, network.buses.vm_pu, strict=True))
    seen: dict[object, int] = {}
    for row, transforms in enumerate(is_transformer(network)):
        ends = (branches.from_bus[row], branches.to_bus[row])
        circuit, status = _next_id(seen, frozenset(ends)), branches.in_service[row]
        z, ratings = (branches.r_pu[row], branches.x_pu[row]), (branches.rating_mva[row], 0, 0)
        if transforms:
            transformers += [
                raw_line(*ends, 0, circuit, 1, 1, 1, 0, 0, 2, "", status, 1, 1),
                raw_line(*z, network.base_mva),
                raw_line(
                    branches.ratio[row],
                    0,
                    branches.shift_deg[row],
                    *ratings,
                    *_tap_fields(taps.get(row), ends[1], vm_pu[ends[1]]),
                ),
                raw_line(1, 0),
            ]
        else:
            lines.append(raw_line(*ends, circuit, *z, branches.b_pu[row], *ratings, 0, 0, 0, 0, status, 1, 0, 1, 1))
    return {"BRANCH": lines, "TRANSFORMER": transformers}


def _tap_fields(tap: TapControl | None, controlled_bus: int, vm_pu: float) -> tuple[float, ...]:
    """From COD to CX. The band reaches a step to each side of the solved voltage."""
    if tap is None or (step := even_step(tap.positions)) is None:
        return 0, 0, 1.1, 0.9, 1.1, 0.9, 33, 0, 0, 0
    low, *_, high = tap.positions
    return -1 if tap.locked else 1, controlled_bus, high, low, vm_pu + step, vm_pu - step, len(tap.positions), 0, 0, 0


def _next_id(seen: dict[object, int], key: object) -> str:
    """Identifiers have two characters."""
    seen[key] = seen.get(key, 0) + 1
    return str(seen[key]) if seen[key] < 100 else np.base_repr(seen[key] + 260, 36)
