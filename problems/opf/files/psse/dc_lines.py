"""The power that a RAW file's DC lines exchange with the AC network at their schedule, as fixed injections."""

import math

from ipxframe.problems.opf.files.builder import NetworkBuilder, fixed_injection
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
        _add_terminal(builder, converter, "IP", sign * p_mw, -q_mvar)
    builder.warn("DC lines are fixed injections", record.line)


def add_vsc_line(builder: NetworkBuilder, record: Record) -> None:
    ends = {end.code("TYPE", 0, range(3)): end for end in record.more}
    if not record.is_on("MDC") or 0 in ends:
        return
    if len(ends) < 2:
        raise record.error("one converter must hold the DC voltage (TYPE 1) and the other the power (TYPE 2)")
    holding, sending = ends[_VSC_HOLDS_DC_VOLTAGE], ends[_VSC_HOLDS_POWER]
    p_mw = sending.number("DCSET")
    current = _current(record, abs(p_mw), holding.number("DCSET"), 0.0)
    losses_kw = sum(
        max(end.number("ALOSS") + end.number("BLOSS") * 1000 * current, end.number("MINLOSS")) for end in record.more
    )
    losses_mw = losses_kw / 1000 + record.number("RDC") * current * current
    for end, injected in ((sending, p_mw), (holding, -p_mw - losses_mw)):
        holds_power_factor = end.number("MODE", 1) == 2
        if not holds_power_factor:
            builder.warn("VSC converters that regulate voltage are given no reactive power", end.line)
        _add_terminal(builder, end, "IBUS", injected, injected * tangent(end, "ACSET") if holds_power_factor else 0.0)
    builder.warn("DC lines are fixed injections", record.line)


def tangent(record: Record, name: str) -> float:
    """Q over P at the signed power factor in a field."""
    factor = record.number(name, 1.0)
    if not 0 < abs(factor) <= 1:
        raise record.error(f"{name} is {factor:g}, which is not a power factor")
    return math.sqrt(1 - factor * factor) / factor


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


def _add_terminal(builder: NetworkBuilder, record: Record, bus_field: str, p_mw: float, q_mvar: float) -> None:
    terminal = {"line": record.line, "bus": record.number(bus_field, None), "is_dc_terminal": True}
    builder.generators.append(terminal | fixed_injection(p_mw, q_mvar))
