"""Collects a network row by row, for the formats that are read a record at a time."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.files.text import Text
from ipxframe.problems.opf.files.validation import checked, warning, whole_numbers
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.network import Branches, Buses, Controls, Generators, Network, ShuntControl, TapControl
from ipxframe.problems.opf.network.findings import Finding
from ipxframe.problems.opf.network.inventory import Inventory
from ipxframe.problems.opf.network.names import Dial, Names
from ipxframe.problems.opf.network.regions import Regions
from ipxframe.problems.opf.network.tables import LOAD_BUS, VOLTAGE_BUS, CurrentRatings, Emergency, Regulator
from ipxframe.problems.opf.parts.curves import Curve, Curves
from ipxframe.problems.opf.parts.regulation import CompensatorRange

Row = dict[str, Any]

SHIFTERS_HELD = "phase shifters are held at their angle, unless --phase-shifters or a controls table frees them"
_DEFAULTS = {"ratio": 1.0, "in_service": True, "pmin_mw": -np.inf, "pmax_mw": np.inf, "name": ""}


@attrs.define
class NetworkBuilder:
    """A row holds fields of `Buses`, `Generators` or `Branches`, and its `line`; those left out are 0 or neutral.

    It may have a `name`, and `emergency_vmin_pu`, `emergency_vmax_pu` or `emergency_mva`.
    A bus may have the codes of its `area`, `zone` and `country`, as text, and a pair of `coordinates`.
    A branch whose rating is a current has the `current_factors` of its two ends, and a static
    compensator has `is_compensator`. Where the input is no text, `line` is the name of the element.
    """

    text: Text
    base_mva: float
    buses: list[Row] = attrs.Factory(list)
    generators: list[Row] = attrs.Factory(list)
    branches: list[Row] = attrs.Factory(list)
    taps: list[TapControl] = attrs.Factory(list)
    shunts: list[ShuntControl] = attrs.Factory(list)
    shifters: list[TapControl] = attrs.Factory(list)
    parts: list[Part] = attrs.Factory(list)
    curves: list[Curve] = attrs.Factory(list)
    regulators: list[Regulator] = attrs.Factory(list)
    tap_dials: dict[int, Dial] = attrs.Factory(dict)
    shifter_dials: dict[int, Dial] = attrs.Factory(dict)
    banks: dict[int, tuple[Dial, ...]] = attrs.Factory(dict)
    inventory: Inventory = attrs.Factory(Inventory)
    area_names: dict[str, str] = attrs.Factory(dict)
    zone_names: dict[str, str] = attrs.Factory(dict)
    findings: list[Finding] = attrs.Factory(list)
    _numbered: dict[float, Row] = attrs.Factory(dict)
    _warned: defaultdict[tuple[str, bool], list[int | str]] = attrs.Factory(lambda: defaultdict(list))

    def add_bus(self, **fields: Any) -> None:
        bus = defaultdict(float, fields)
        self.buses.append(bus)
        if self._numbered.setdefault(bus["number"], bus) is not bus:
            raise self.text.error(bus["line"], f"bus {bus['number']:.15g} is defined twice")

    def bus(self, number: float, line: int) -> Row:
        if number not in self._numbered:
            raise self.text.error(line, f"bus {number:.15g} does not exist")
        return self._numbered[number]

    def regulates(self, row: int, bus: float, v_set_pu: float, share: float | None = None) -> None:
        """The generator in this 0-based row holds this bus."""
        unit = self.generators[row]
        if (own := self._numbered.get(unit["bus"])) and own["kind"] == LOAD_BUS and unit.get("in_service", True):
            own["kind"] = VOLTAGE_BUS
        held = int(bus if v_set_pu > 0 else unit["bus"])
        self.regulators.append(Regulator(generator=row + 1, bus=held, v_set_pu=v_set_pu, share=share))

    def warn(self, message: str, line: int | str) -> None:
        self._warned[message, False].append(line)

    def omit(self, message: str, line: int | str) -> None:
        """Warns of something that bears on the power flow."""
        self._warned[message, True].append(line)

    def network(self, *, declares_taps: bool, states_ranges: bool = True) -> Network:
        compensators = tuple(row for row, unit in enumerate(self.generators, 1) if unit.get("is_compensator"))
        parts = [*self.parts, *[Curves(tuple(self.curves))] * bool(self.curves)]
        branches, generators = (tuple(row.get("name", "") for row in rows) for rows in (self.branches, self.generators))
        network = Network(
            name=Path(self.text.label).stem,
            base_mva=self.base_mva,
            buses=Buses(**columns_of(Buses, self.buses)),
            generators=Generators(**columns_of(Generators, self.generators)),
            branches=Branches(**columns_of(Branches, self.branches)),
            declared=Controls(taps=tuple(self.taps), shunts=tuple(self.shunts), shifters=tuple(self.shifters)),
            declares_taps=declares_taps,
            warnings=self._notes(bear_on_flow=False),
            omissions=self._notes(bear_on_flow=True),
            parts=(*parts, *[CompensatorRange(compensators)] * bool(compensators)),
            regulators=tuple(self.regulators),
            currents=self._currents(),
            emergency=Emergency(
                np.array([bus.get("emergency_vmin_pu", 0.0) for bus in self.buses]),
                np.array([bus.get("emergency_vmax_pu", 0.0) for bus in self.buses]),
                np.array([branch.get("emergency_mva", 0.0) for branch in self.branches]),
            ),
            names=Names(
                branches=branches,
                generators=generators,
                taps=self.tap_dials,
                shifters=self.shifter_dials,
                banks=self.banks,
                inventory=self.inventory,
            ),
            regions=self._regions(),
            findings=tuple(self.findings),
            coordinates=self._coordinates(),
        )
        return checked(network, self.text.label, self._place, states_ranges=states_ranges)

    def _place(self, table: str, row: int) -> str:
        return self.text.place(getattr(self, table)[row]["line"])

    def _notes(self, *, bear_on_flow: bool) -> tuple[str, ...]:
        return tuple(
            text
            for (message, bears), lines in self._warned.items()
            if bears == bear_on_flow
            for text in warning(message, lines, "line" if isinstance(lines[0], int) else "")
        )

    def _regions(self) -> Regions:
        codes = {kind: tuple(bus.get(kind, "") for bus in self.buses) for kind in ("area", "zone", "country")}
        stated = {kind: column for kind, column in codes.items() if any(column)}
        return Regions(**stated, area_names=self.area_names, zone_names=self.zone_names)

    def _coordinates(self) -> Vector | None:
        pairs = np.array([bus.get("coordinates") or (np.nan, np.nan) for bus in self.buses], dtype=np.float64)
        return pairs if np.isfinite(pairs).any() else None

    def _currents(self) -> CurrentRatings | None:
        rated = {row: each["current_factors"] for row, each in enumerate(self.branches, 1) if "current_factors" in each}
        return CurrentRatings(np.array([*rated]), *np.array([*rated.values()], float).T) if rated else None


def fixed_injection(p_mw: float, q_mvar: float) -> Row:
    """The fields of a generator that cannot move."""
    return dict.fromkeys(("p_mw", "pmin_mw", "pmax_mw"), p_mw) | dict.fromkeys(
        ("q_mvar", "qmin_mvar", "qmax_mvar"), q_mvar
    )


def columns_of(table: type[Buses | Generators | Branches], rows: list[Row]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name in attrs.fields_dict(table):
        values = [row.get(name, _DEFAULTS.get(name, 0.0)) for row in rows]
        if name == "name":
            columns[name] = tuple(values)
        elif name in ("number", "kind", "bus", "from_bus", "to_bus"):
            columns[name] = whole_numbers(np.array(values, float))
        else:
            columns[name] = np.array(values, bool if name.startswith(("in_", "is_")) else float)
    return columns
