"""Node-breaker data: a bus falls into sections where the switches between its nodes are open."""

from collections import defaultdict
from collections.abc import Iterator

import attrs

from ipxframe.problems.opf.files.builder import NetworkBuilder
from ipxframe.problems.opf.files.psse.records import RawFile, Record
from ipxframe.problems.opf.files.text import plain_number
from ipxframe.problems.opf.network.tables import ISOLATED_BUS, LOAD_BUS, REFERENCE_BUS, VOLTAGE_BUS

# A node by its bus and its number. A piece of equipment by its type, its bus, its other buses and its identifier.
Node = tuple[float, float]
Key = tuple[str, float, frozenset[float], str]

_BRANCHES = ("B", "2", "3")
_AT_ONE_BUS = {"load": "L", "fixed shunt": "F", "generator": "M", "switched shunt": "S"}
_REGULATED = (("IREG", "NREG"), ("SWREG", "NREG"), ("CONT", "NODE"), ("VSREG", "NREG"), ("FCREG", "NREG"))
_SWITCH_X_PU = 1e-4


@attrs.frozen
class Sections:
    """`bus_of` has the bus that each node ends up in. `ties` are the closed switches from one bus to another."""

    bus_of: dict[Node, float] = attrs.Factory(dict)
    nodes: dict[Node, Record] = attrs.Factory(dict)
    ties: list[tuple[Record, Node, Node]] = attrs.Factory(list)

    def add_ties(self, builder: NetworkBuilder) -> None:
        for switch, first, second in self.ties:
            ends = {"from_bus": self.bus_of[first], "to_bus": self.bus_of[second]}
            name = f"switch {first[0]:.15g}-{second[0]:.15g} '{switch.word('CKT') or 1}'"
            builder.branches.append(
                {"line": switch.line, "name": name, "x_pu": switch.number("X") or _SWITCH_X_PU} | ends
            )


def split_buses(builder: NetworkBuilder, file: RawFile, first_free: float) -> Sections:
    """Adds a bus for each further section, numbered from `first_free`, and moves the equipment's records to it."""
    sections, terminals, joined = Sections(), dict[Key, Node](), dict[Node, Node]()

    def root(node: Node) -> Node:
        while joined[node] != node:
            joined[node] = node = joined[joined[node]]
        return node

    for substation in file.sections["substation"]:
        own: dict[float, Node] = {}
        for record in substation.more:
            if "NJ" in record.layout:
                ends = [_node(record, own, name) for name in ("NI", "NJ")]
                if record.code("STATUS", 1, range(3)) and all(sections.nodes[end].is_on("STATUS") for end in ends):
                    if ends[0][0] == ends[1][0]:
                        joined[root(ends[0])] = root(ends[1])
                    else:
                        sections.ties.append((record, ends[0], ends[1]))
            elif "TYPE" in record.layout:
                others = frozenset(record.number(end) for end in "JK") - {0.0}
                key = record.word("TYPE").upper(), record.number("I", None), others, record.word("ID") or "1"
                terminals[key] = _node(record, own, "NI")
            else:
                node = builder.bus(record.number("I", None), record.line)["number"], record.number("NI", None)
                own[node[1]], sections.nodes[node], joined[node] = node, record, node
                builder.bus(node[0], record.line)["coordinates"] = _coordinates(substation)

    kinds: dict[Node, list[str]] = defaultdict(list)
    for key, node in terminals.items():
        kinds[root(node)].append(key[0])
    for node in (node for _, first, second in sections.ties for node in (first, second)):
        kinds[root(node)].append("B")
    numbers: dict[Node, float] = {}
    taken: set[float] = set()
    # The section with the most branches keeps the number.
    for node in sorted(kinds, key=lambda node: (-sum(kind in _BRANCHES for kind in kinds[node]), node)):
        if node[0] in taken or not sections.nodes[node].is_on("STATUS"):
            _add_section(builder, sections.nodes[node], first_free, kinds[node])
            numbers[node], first_free = first_free, first_free + 1
        else:
            taken.add(node[0])
    sections.bus_of.update({node: numbers.get(root(node), node[0]) for node in sections.nodes})
    if numbers:
        _move_records(file, {key: sections.bus_of[node] for key, node in terminals.items()}, sections)
    return sections


def _coordinates(substation: Record) -> tuple[float, float] | None:
    """Longitude and latitude, where two zeros stand for none. In RAWX a node stands in for its substation."""
    latitude, longitude = (plain_number(word) for word in [*substation.values, "", "", ""][2:4])
    is_given = "NI" not in substation.layout and latitude is not None and longitude is not None
    return (longitude or 0.0, latitude or 0.0) if is_given and (latitude or longitude) else None


def _node(record: Record, nodes: dict[float, Node], name: str) -> Node:
    if record.number(name, None) not in nodes:
        raise record.error(f"node {record.word(name)} does not exist in this substation")
    return nodes[record.number(name)]


def _add_section(builder: NetworkBuilder, node: Record, number: float, kinds: list[str]) -> None:
    bus = builder.bus(node.number("I"), node.line)
    is_live = node.is_on("STATUS") and bus["kind"] != ISOLATED_BUS and any(kind in _BRANCHES for kind in kinds)
    kind = VOLTAGE_BUS if "M" in kinds and bus["kind"] in (VOLTAGE_BUS, REFERENCE_BUS) else LOAD_BUS
    name = f"{bus['name'] or node.word('I')} node {node.word('NAME') or node.word('NI')}"
    builder.add_bus(
        **bus | {"line": node.line, "number": number, "name": name, "kind": kind if is_live else ISOLATED_BUS}
    )
    what = "open switches split a bus; the section gets a new number" if is_live else "open switches cut equipment off"
    builder.warn(what, node.line)


def _move_records(file: RawFile, bus_of: dict[Key, float], sections: Sections) -> None:
    for record, field, key in [*_ends(file)]:
        if key in bus_of and bus_of[key] != key[1]:
            record.moved[field] = bus_of[key]
    for first in (record for records in file.sections.values() for record in records):
        for record in (first, *first.more):
            for field, node in _REGULATED:
                if field in record.layout and record.word(node):
                    held = abs(record.number(field)), record.number(node)
                    record.moved.update({field: sections.bus_of[held]} if held in sections.bus_of else {})


def _ends(file: RawFile) -> Iterator[tuple[Record, str, Key]]:
    """Each field that connects a piece of equipment to a bus, with the key of its terminal."""
    nowhere = frozenset[float]()
    for section, kind in _AT_ONE_BUS.items():
        for record in file.sections[section]:
            yield record, "I", (kind, record.number("I"), nowhere, record.word("ID") or "1")
    for section in ("branch", "switching device", "transformer"):
        for record in file.sections[section]:
            buses = {end: abs(record.number(end)) for end in "IJK" if record.number(end)}
            kind = str(len(buses)) if section == "transformer" else "B"
            for end, bus in buses.items():
                yield record, end, (kind, bus, frozenset(buses.values()) - {bus}, record.word("CKT") or "1")
    for section, kind, field in (("two-terminal DC", "D", "IP"), ("VSC DC", "V", "IBUS"), ("FACTS device", "A", "I")):
        for record in file.sections[section]:
            for each in record.more or [record]:
                yield each, field, (kind, each.number(field), nowhere, record.word("NAME"))
