"""The power that a RAW file's DC lines exchange with the AC network at their schedule."""

import math

from ipxframe.problems.opf.files.builder import NetworkBuilder, fixed_injection
from ipxframe.problems.opf.files.psse.plants import Holding, holding, tangent
from ipxframe.problems.opf.files.psse.records import Record

_BRIDGE_GAIN = 3 * math.sqrt(2) / math.pi
_POWER_CONTROL = 1
_VSC_HOLDS_DC_VOLTAGE, _VSC_HOLDS_POWER = 1, 2


def add_two_terminal_line(builder: NetworkBuilder, record: Record) -> None:
    """Voltages are in kV, currents in kA and resistances in ohms."""
    mode, demand = record.code("MDC", 0, range(3)), record.number("SETVL")
    if not (mode and demand):
        return
    resistance, scheduled, compounding = record.number("RDC"), record.number("VSCHD"), record.number("RCOMP")
    if mode == _POWER_CONTROL:
        # The schedule holds `compounding` ohms from the inverter; a positive demand is met at the rectifier.
        current = _current(record, abs(demand), scheduled, (resistance if demand > 0 else 0) - compounding)
    else:
        current = abs(demand) / 1000
    inverter_kv = scheduled - compounding * current
    for converter, dc_kv, sign in zip(
        record.more, (inverter_kv + resistance * current, inverter_kv), (-1, 1), strict=True
    ):
        # The converter transformer's resistance lies between the valves and the AC bus.
        valve_kv = dc_kv - sign * 2 * converter.number("NB") * converter.number("RC") * current
        p_mw = valve_kv * current
        q_mvar = p_mw * _reactive_share(builder, converter, valve_kv, current)
        _add_terminal(builder, record, converter, "IP", sign * p_mw, -q_mvar)
    builder.omit("the converters of two-terminal DC lines draw the reactive power of the stored voltages", record.line)


def add_vsc_line(builder: NetworkBuilder, record: Record) -> list[Holding]:
    """Returns the converters that regulate a voltage."""
    ends = {end.code("TYPE", 0, range(3)): end for end in record.more}
    if not record.is_on("MDC") or 0 in ends:
        return []
    if len(ends) < 2:
        raise record.error("one converter must hold the DC voltage (TYPE 1) and the other the power (TYPE 2)")
    receiving, sending = ends[_VSC_HOLDS_DC_VOLTAGE], ends[_VSC_HOLDS_POWER]
    p_mw = sending.number("DCSET")
    current = _current(record, abs(p_mw), receiving.number("DCSET"), 0.0)
    losses_kw = sum(
        max(end.number("ALOSS") + end.number("BLOSS") * 1000 * current, end.number("MINLOSS")) for end in record.more
    )
    losses_mw = losses_kw / 1000 + record.number("RDC") * current * current
    holdings = []
    for end, injected in ((sending, p_mw), (receiving, -p_mw - losses_mw)):
        holds_power_factor = end.number("MODE", 1) == 2
        q_mvar = injected * tangent(end, "ACSET") if holds_power_factor else 0.0
        _add_terminal(builder, record, end, "IBUS", injected, q_mvar)
        if not holds_power_factor:
            reach = math.sqrt(max(end.number("SMAX") ** 2 - injected**2, 0.0)) if end.number("SMAX") else math.inf
            low, high = max(end.number("MINQ", -9999.0), -reach), min(end.number("MAXQ", 9999.0), reach)
            builder.generators[-1] |= {"qmin_mvar": low, "qmax_mvar": high}
            holdings.append(holding(builder, end, "ACSET", "VSREG"))
    builder.warn("DC lines carry a fixed active power", record.line)
    return holdings


def _current(record: Record, p_mw: float, kv: float, ohms: float) -> float:
    """Solves (kv + ohms · current) · current = p_mw."""
    discriminant = kv * kv + 4 * ohms * p_mw
    if kv < 1e-3 or discriminant < 0:
        raise record.error(f"the DC line cannot carry {p_mw:g} MW at {kv:g} kV")
    return 2 * p_mw / (kv + math.sqrt(discriminant))


def _reactive_share(builder: NetworkBuilder, converter: Record, dc_kv: float, current: float) -> float:
    """Q over P of a line-commutated converter, at the stored AC voltage and within its angle limits."""
    bridges, tap = converter.number("NB"), converter.number("TAP", 1.0)
    if bridges < 1 or tap <= 0 or dc_kv <= 0:
        raise converter.error("the converter needs a positive NB, TAP and DC voltage")
    vm_pu = builder.bus(converter.number("IP", None), converter.line)["vm_pu"]
    ideal_kv = bridges * _BRIDGE_GAIN * vm_pu * converter.number("EBAS") * converter.number("TR", 1.0) / tap
    drop_kv = bridges * 3 / math.pi * abs(converter.number("XC")) * current
    angle = math.acos(min((dc_kv + drop_kv) / ideal_kv, 1.0)) if ideal_kv > 0 else 0.0
    lowest, highest = sorted(math.radians(converter.number(name)) for name in ("ANMN", "ANMX"))
    angle = min(max(angle, lowest, 0.0), max(highest, 0.0), math.radians(85))
    end = math.acos(math.cos(angle) * (dc_kv - drop_kv) / (dc_kv + drop_kv))  # of the commutation
    spread = math.cos(2 * angle) - math.cos(2 * end)
    if spread < 1e-9:
        return math.tan(angle)
    return (2 * (end - angle) + math.sin(2 * angle) - math.sin(2 * end)) / spread


def _add_terminal(builder: NetworkBuilder, line: Record, end: Record, field: str, p_mw: float, q_mvar: float) -> None:
    terminal = {"line": end.line, "name": f"DC line '{line.word('NAME')}'", "bus": end.number(field, None)}
    builder.generators.append(terminal | fixed_injection(p_mw, q_mvar) | {"is_dc_terminal": True})
