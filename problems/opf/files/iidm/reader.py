"""Reads a pypowsybl network, from its bus view. Buses are numbered from 1 in its order, and named as there."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.builder import NetworkBuilder, Row, fixed_injection
from ipxframe.problems.opf.files.iidm.branches import Branches, elements
from ipxframe.problems.opf.files.iidm.inventory import inventory_of
from ipxframe.problems.opf.files.iidm.source import (
    ADD_BOUNDARY,
    NO_BOUNDARY,
    IidmSource,
    Loaded,
    Unit,
    lacks_boundary,
    load,
)
from ipxframe.problems.opf.files.ranges import unlimited
from ipxframe.problems.opf.files.steps import Bank, add_banks
from ipxframe.problems.opf.files.text import Text
from ipxframe.problems.opf.files.validation import DEFAULT_VMAX_PU, DEFAULT_VMIN_PU
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.findings import Finding
from ipxframe.problems.opf.network.inventory import Injection
from ipxframe.problems.opf.network.tables import LOAD_BUS, REFERENCE_BUS

_BASE_MVA = 100.0
_NO_LIMIT = 1e9
# Any other kind of element or extension gets a warning.
_KINDS = {
    *("NETWORK", "SUBSTATION", "VOLTAGE_LEVEL", "AREA", "BUS", "BUSBAR_SECTION", "SWITCH", "LINE", "TIE_LINE"),
    *("BOUNDARY_LINE", "DANGLING_LINE", "TWO_WINDINGS_TRANSFORMER", "THREE_WINDINGS_TRANSFORMER", "GENERATOR"),
    *("BATTERY", "LOAD", "SHUNT_COMPENSATOR", "STATIC_VAR_COMPENSATOR", "HVDC_LINE", "HVDC_CONVERTER_STATION"),
}
_EXTENSIONS = {
    *("activePowerControl", "branchObservability", "busbarSectionPosition", "cgmesMetadataModels", "detail"),
    *("coordinatedReactiveControl", "discreteMeasurements", "entsoeArea", "entsoeCategory", "generatorShortCircuit"),
    *("generatorConnectionLevel", "hvdcOperatorActivePowerRange", "identifiableShortCircuit", "linePosition"),
    *("injectionObservability", "measurements", "position", "referencePriorities", "slackTerminal"),
    *("substationPosition", "synchronousGeneratorProperties", "synchronizedGeneratorProperties"),
    *("twoWindingsTransformerPhaseAngleClock", "threeWindingsTransformerPhaseAngleClock"),
}


def read_iidm(source: Any, data: bytes | None = None) -> Network:
    """`source` is a network or, with its `data`, the path of a file."""
    path = None if data is None else Path(source)
    network = load(path, data or b"") if path else source
    builder = NetworkBuilder(Text(str(path or "the pypowsybl network"), ""), _BASE_MVA)
    was_per_unit, network.per_unit = network.per_unit, False
    try:
        found = _read(builder, network)
        ranges = network.get_generators(attributes=["min_q_at_target_p", "max_q_at_target_p"]).to_numpy()
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{builder.text.label}: it cannot be converted: {type(error).__name__}: {error}") from error
    finally:
        network.per_unit = was_per_unit
    if data and lacks_boundary(data):
        builder.findings.append(Finding("boundary", f"The archive {NO_BOUNDARY}", ADD_BOUNDARY))
    case = builder.network(declares_taps=True, states_ranges=False)
    if not ranges.any():
        regulating = np.isin(np.arange(len(case.generators.bus)) + 1, [each.generator for each in case.regulators])
        case = unlimited(case, regulating & ~case.generators.is_dc_terminal, len(ranges))
    source = attrs.evolve(found, path=path and path.absolute(), data=data or b"", loaded=Loaded(path and network))
    return attrs.evolve(case, name=path.stem if path else network.name or network.id, source=source)


def _read(builder: NetworkBuilder, network: Any) -> IidmSource:
    buses = _add_buses(builder, network)
    branches, injections = Branches(builder, network, buses), _Injections(builder, network, buses)
    _name_the_rest(builder, network)
    builder.inventory = inventory_of(builder, network, buses, injections.units, injections.converters)
    return IidmSource(
        bus_rows={key: row for row, key in enumerate(buses)},
        changers=tuple(branches.changers),
        banks=_add_shunts(builder, network, buses),
        units=tuple(injections.units),
    )


def _known(value: float, otherwise: float) -> float:
    return value if abs(value) < _NO_LIMIT else otherwise


def _regions(builder: NetworkBuilder, network: Any) -> dict[str, Row]:
    """By voltage level. A control area comes before an area of another kind, and CGMES's subregions are zones."""
    areas, stations = network.get_areas(), {each.Index: each for each in network.get_substations().itertuples()}
    builder.area_names = areas.name.to_dict()
    members = network.get_areas_voltage_levels().join(areas.area_type == "ControlArea").sort_values("area_type")
    area_of = dict(zip(members.voltage_level_id, members.index, strict=True))
    regions = {}
    for level, key in network.get_voltage_levels().substation_id.items():
        where = {"zone": stations[key].geo_tags, "country": stations[key].country} if key in stations else {}
        regions[level] = {"area": area_of.get(level, "")} | where
    return regions


def _add_buses(builder: NetworkBuilder, network: Any) -> dict[str, Row]:
    levels, buses = {level.Index: level for level in network.get_voltage_levels().itertuples()}, dict[str, Row]()
    regions, sites = _regions(builder, network), network.get_extensions("substationPosition")
    coordinates = {site.Index: (site.longitude, site.latitude) for site in sites.itertuples()}
    for bus in elements(network, "buses", "bus"):
        level = levels[bus.voltage_level_id]
        low, high = level.low_voltage_limit / level.nominal_v, level.high_voltage_limit / level.nominal_v
        builder.add_bus(
            line=bus.label,
            number=len(buses) + 1,
            name=bus.name or bus.id,
            kind=LOAD_BUS,
            base_kv=level.nominal_v,
            p_load_mw=_known(bus.fictitious_p0, 0.0),
            q_load_mvar=_known(bus.fictitious_q0, 0.0),
            vm_pu=_known(bus.v_mag / level.nominal_v, 1.0),
            va_deg=_known(bus.v_angle, 0.0),
            vmin_pu=_known(low, DEFAULT_VMIN_PU if high > 0 else 0.0),
            vmax_pu=_known(high, DEFAULT_VMAX_PU if low > 0 else 0.0),
            coordinates=coordinates.get(level.substation_id),
            **regions[bus.voltage_level_id],
        )
        buses[bus.id] = builder.buses[-1]
    return buses


class _Injections:
    """Adds loads and all that counts as a generator. What is not connected is left out."""

    def __init__(self, builder: NetworkBuilder, network: Any, buses: dict[str, Row]) -> None:
        self._builder, self._network, self._buses = builder, network, buses
        self._shares = network.get_extensions("coordinatedReactiveControl").q_percent.to_dict()
        self.units: list[Unit] = []
        self.converters: list[Injection] = []
        for each in self._connected("loads", "load"):
            self._draw(each, each.p0, each.q0)
        for each in self._connected("batteries", "battery"):
            self._draw(each, -each.target_p, -each.target_q)
        for each in self._connected("generators", "generator"):
            active = {"pmin_mw": _known(each.min_p, -math.inf), "pmax_mw": _known(each.max_p, math.inf)}
            self._add_unit("generators", each, each.target_p, each.voltage_regulator_on, _reactive_range(each), active)
        self._supplied = self._choose_references()
        for each in self._connected("static_var_compensators", "SVC"):
            squared_kv = buses[each.bus_id]["base_kv"] ** 2
            limits = _known(each.b_min * squared_kv, -math.inf), _known(each.b_max * squared_kv, math.inf)
            if each.regulating and each.regulation_mode == "VOLTAGE":
                kind = {"is_dc_terminal": True, "is_compensator": True}
                self._add_unit("static_var_compensators", each, 0.0, True, limits, kind)
            elif each.regulating:
                self._draw(each, 0.0, each.target_q)
        self._add_dc_lines()

    def _connected(self, table: str, noun: str) -> list[Any]:
        return [each for each in elements(self._network, table, noun) if each.bus_id in self._buses]

    def _draw(self, element: Any, p_mw: float, q_mvar: float) -> None:
        self._buses[element.bus_id]["p_load_mw"] += p_mw
        self._buses[element.bus_id]["q_load_mvar"] += q_mvar

    def _add_unit(
        self, table: str, unit: Any, p_mw: float, regulates: bool, limits: tuple[float, float], more: Row
    ) -> None:
        builder, own = self._builder, self._buses[unit.bus_id]
        row = {"line": unit.label, "name": unit.label, "bus": own["number"], "v_set_pu": own["vm_pu"]}
        builder.generators.append(row | fixed_injection(p_mw, _known(unit.target_q, 0.0)) | more)
        self.units.append(Unit(table, unit.id, len(builder.generators) - 1))
        if regulates:
            held = self._buses.get(unit.regulated_bus_id, own)
            v_set_pu = unit.target_v / held["base_kv"]
            builder.generators[-1] |= {"qmin_mvar": limits[0], "qmax_mvar": limits[1]}
            builder.generators[-1] |= {"v_set_pu": v_set_pu} if held is own else {}
            builder.regulates(len(builder.generators) - 1, held["number"], v_set_pu, self._shares.get(unit.id))

    def _choose_references(self) -> set[str]:
        """In each synchronous area the stated slack bus, or else that of the largest generator that holds its own.

        Returns the buses of the areas that have one.
        """
        builder, stated = self._builder, set(self._network.get_extensions("slackTerminal").bus_id)
        area_of, keys = self._network.get_buses().synchronous_component.to_dict(), [*self._buses]
        is_local = {
            each.generator: each.bus == builder.generators[each.generator - 1]["bus"] for each in builder.regulators
        }
        ranks: dict[int, list[tuple[bool, bool, float, str]]] = defaultdict(list)
        for row, unit in enumerate(builder.generators, 1):
            if not unit.get("is_dc_terminal"):
                key = keys[unit["bus"] - 1]
                ranks[area_of[key]].append((key in stated, is_local.get(row, False), unit["pmax_mw"], key))
        for found in ranks.values():
            self._buses[max(found)[-1]]["kind"] = REFERENCE_BUS
        return {key for key, area in area_of.items() if area in ranks}

    def _add_dc_lines(self) -> None:
        stations = {
            each.id: each
            for table in ("vsc", "lcc")
            for each in elements(self._network, f"{table}_converter_stations", "converter")
        }
        for line in elements(self._network, "hvdc_lines", "DC line"):
            ends = [stations[line.converter_station1_id], stations[line.converter_station2_id]]
            ends = ends if line.converters_mode.startswith("SIDE_1_RECTIFIER") else ends[::-1]
            drawn = line.target_p * all(end.bus_id in self._buses for end in ends)
            sent = drawn * (1 - ends[0].loss_factor / 100)
            given = (sent - line.r * (sent / line.nominal_v) ** 2) * (1 - ends[1].loss_factor / 100)
            self._builder.warn("DC lines carry a fixed active power", line.label)
            for end, p_mw in zip(ends, (-drawn, given), strict=True):
                if end.bus_id in self._buses and hasattr(end, "power_factor") and end.bus_id not in self._supplied:
                    self._builder.warn("converters in an island with no generator are left out", end.label)
                elif end.bus_id in self._buses and hasattr(end, "power_factor"):
                    self._draw(end, -p_mw, q_mvar := abs(p_mw * math.tan(math.acos(end.power_factor))))
                    bus = self._buses[end.bus_id]["number"]
                    self.converters.append(Injection(end.label, "converter", bus, complex(-p_mw, q_mvar), line.id))
                elif end.bus_id in self._buses:
                    regulates, kind = end.voltage_regulator_on, {"is_dc_terminal": True}
                    self._add_unit("vsc_converter_stations", end, p_mw, regulates, _reactive_range(end), kind)


def _reactive_range(unit: Any) -> tuple[float, float]:
    return _known(unit.min_q_at_target_p, -math.inf), _known(unit.max_q_at_target_p, math.inf)


def _add_shunts(builder: NetworkBuilder, network: Any, buses: dict[str, Row]) -> dict[int, list[str]]:
    sections: dict[str, list[complex]] = defaultdict(list)
    for each in network.get_linear_shunt_compensator_sections().itertuples():
        counts = np.arange(min(each.max_section_count, 1000)) + 1
        sections[each.Index] = (counts * complex(_known(each.g_per_section, 0.0), each.b_per_section)).tolist()
    for each in network.get_non_linear_shunt_compensator_sections().itertuples():
        sections[each.Index[0]].append(complex(_known(each.g, 0.0), each.b))
    banks: dict[int, dict[str, Bank]] = defaultdict(dict)
    for shunt in elements(network, "shunt_compensators", "shunt"):
        if bus := buses.get(shunt.bus_id):
            steps: dict[float, complex] = {
                count: each * bus["base_kv"] ** 2 for count, each in enumerate([0j, *sections[shunt.id]])
            }
            present = steps[shunt.section_count]
            bus["g_shunt_mw"], bus["b_shunt_mvar"] = (
                bus["g_shunt_mw"] + present.real,
                bus["b_shunt_mvar"] + present.imag,
            )
            banks[bus["number"]][shunt.id] = Bank(shunt.label, "section", steps, present)
    return {bus: add_banks(builder, bus, found) for bus, found in banks.items()}


def _name_the_rest(builder: NetworkBuilder, network: Any) -> None:
    from pypowsybl import PyPowsyblError
    from pypowsybl.network import get_extensions_names

    for key, kind in network.get_identifiables().type.items():
        if kind not in _KINDS:
            builder.omit(f"elements of the kind {kind} are not modelled", key)
    for name in sorted(set(get_extensions_names()) - _EXTENSIONS):
        try:
            table = network.get_extensions(name, "zones" if name == "secondaryVoltageControl" else "")
        except PyPowsyblError:  # for one that the network does not have
            continue
        for switch in table.columns.intersection(["enabled", "slope"]):
            table = table[table[switch].astype(bool)]
        for key in table.index:
            builder.omit(f"the extension {name} is not modelled", str(key))
    if len(network.get_voltage_angle_limits()):
        builder.warn("limits on angle differences are not modelled", "voltage angle limits")
