"""Collects a network row by row, for the formats that are read a record at a time."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from ipxframe.problems.opf.files.text import Text
from ipxframe.problems.opf.files.validation import checked, warning, whole_numbers
from ipxframe.problems.opf.network import Branches, Buses, Controls, Generators, Network, ShuntControl, TapControl

Row = dict[str, Any]

SHIFTERS_HELD = "phase shifters are held at their angle, unless --phase-shifters or a controls table frees them"
_DEFAULTS = {"ratio": 1.0, "in_service": True, "pmin_mw": -np.inf, "pmax_mw": np.inf, "name": ""}


@attrs.define
class NetworkBuilder:
    """A row holds fields of `Buses`, `Generators` or `Branches`, and its `line`; those left out are 0 or neutral."""

    text: Text
    base_mva: float
    buses: list[Row] = attrs.Factory(list)
    generators: list[Row] = attrs.Factory(list)
    branches: list[Row] = attrs.Factory(list)
    taps: list[TapControl] = attrs.Factory(list)
    shunts: list[ShuntControl] = attrs.Factory(list)
    shifters: list[TapControl] = attrs.Factory(list)
    _numbered: dict[float, Row] = attrs.Factory(dict)
    _warned: defaultdict[str, list[int]] = attrs.Factory(lambda: defaultdict(list))

    def add_bus(self, **fields: Any) -> None:
        bus = defaultdict(float, fields)
        self.buses.append(bus)
        if self._numbered.setdefault(bus["number"], bus) is not bus:
            raise self.text.error(bus["line"], f"bus {bus['number']:.15g} is defined twice")

    def bus(self, number: float, line: int) -> Row:
        if number not in self._numbered:
            raise self.text.error(line, f"bus {number:.15g} does not exist")
        return self._numbered[number]

    def warn(self, message: str, line: int) -> None:
        self._warned[message].append(line)

    def network(self, *, declares_taps: bool) -> Network:
        network = Network(
            name=Path(self.text.label).stem,
            base_mva=self.base_mva,
            buses=Buses(**_columns(Buses, self.buses)),
            generators=Generators(**_columns(Generators, self.generators)),
            branches=Branches(**_columns(Branches, self.branches)),
            declared=Controls(taps=tuple(self.taps), shunts=tuple(self.shunts), shifters=tuple(self.shifters)),
            declares_taps=declares_taps,
            warnings=tuple(text for message, lines in self._warned.items() for text in warning(message, lines, "line")),
        )
        return checked(network, self.text.label, lambda table, row: self.text.place(getattr(self, table)[row]["line"]))


def fixed_injection(p_mw: float, q_mvar: float) -> Row:
    """The fields of a generator that cannot move."""
    return dict.fromkeys(("p_mw", "pmin_mw", "pmax_mw"), p_mw) | dict.fromkeys(
        ("q_mvar", "qmin_mvar", "qmax_mvar"), q_mvar
    )


def _columns(table: type[Buses | Generators | Branches], rows: list[Row]) -> dict[str, Any]:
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
