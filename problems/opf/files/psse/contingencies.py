"""PSS/E's contingency files: the statements that take branches, machines and buses out."""

import re
from collections.abc import Iterator

from ipxframe.problems.opf.files.text import Text, legible
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.circuits import branches_between, generators_at
from ipxframe.problems.opf.network.outages import Outage, outages_of

_OPEN = r"(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_ENDS = r"BUS (\d{1,9}) TO BUS (\d{1,9})(?: TO BUS (\d{1,9}))?(?: (?:CKT|CIRCUIT) (.+))?"
_BRANCH = re.compile(rf"{_OPEN} (?:BRANCH|LINE|TRANSFORMER|THREEWINDING) (?:FROM )?{_ENDS}")
_WINDING = re.compile(rf"{_OPEN} THREEWINDING AT {_ENDS}")
_MACHINE = re.compile(rf"{_OPEN} (?:MACHINE|UNIT) (.+?) (?:FROM|AT) BUS (\d{{1,9}})")
_BUS = re.compile(rf"{_OPEN} BUS (\d{{1,9}})")
_EACH = re.compile(r"SINGLE (BRANCH|LINE|MACHINE|UNIT)(?: IN (?:SUB)?SYSTEM (?:ALL|'ALL'))?")
_CODE = re.compile(r"""(?:'[^']*'|"[^"]*"|[^/!])*+""")


def read_contingencies(text: Text, network: Network) -> tuple[Outage, ...]:
    """A statement that is not understood is refused: to pass over it would check another outage than the one meant."""
    outages, lines = list[Outage](), _statements(text)
    for line, statement in lines:
        word, _, name = statement.partition(" ")
        if each := _EACH.fullmatch(statement.upper()):
            outages += outages_of(network, "branches" if each[1] in ("BRANCH", "LINE") else "generators")
        elif word.upper() == "CONTINGENCY":
            outages.append(_contingency(text, network, line, name.strip("'\" "), lines))
        elif word.upper() != "END":
            raise text.error(line, f"{statement[:60]!r} is not understood; write CONTINGENCY, or SINGLE BRANCH")
    return tuple(outages)


def _statements(text: Text) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(legible(text.content).split("\n"), 1):
        words = _CODE.findall(line)[0].split()
        if words and words[0].upper() != "COM" and not words[0].startswith("#"):
            yield number, " ".join(words)


def _contingency(text: Text, network: Network, first: int, name: str, lines: Iterator[tuple[int, str]]) -> Outage:
    out: dict[str, list[int]] = {"branches": [], "generators": [], "buses": []}
    for line, statement in lines:
        if (code := statement.upper()) == "END":
            return Outage(name or f"line {first}", **out)
        if branch := _BRANCH.fullmatch(code) or _WINDING.fullmatch(code):
            buses = [int(bus) for bus in branch.groups()[:3] if bus]
            kind, found = "branches", branches_between(network, buses, (branch[4] or "1").strip("'\" "))
            found = [row for row in found if branch.re is _BRANCH or network.branches.from_bus[row - 1] == buses[0]]
        elif machine := _MACHINE.fullmatch(code):
            kind, found = "generators", generators_at(network, int(machine[2]), machine[1].strip("'\" "))
        elif bus := _BUS.fullmatch(code):
            kind, found = "buses", [int(bus[1])] * (int(bus[1]) in network.buses.number)
        else:
            raise text.error(
                line, f"{statement[:60]!r} is not understood; only branches, machines and buses can go out"
            )
        if not found:
            raise text.error(line, f"the case has nothing that {statement[:80]!r} names")
        out[kind] += found
    raise text.error(first, "this contingency has no END; is the file cut short?")
