"""PSS/E's contingency files: single contingencies, and those of each element of a subsystem."""

import itertools
import re
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from ipxframe.core.arrays import Mask
from ipxframe.problems.opf.files.psse.events import EVENT, event_of
from ipxframe.problems.opf.files.psse.statements import NUMBER, Lines, statements, unquoted
from ipxframe.problems.opf.files.psse.subsystems import Subsystems
from ipxframe.problems.opf.files.text import Text, check_rows, check_time, read_text
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.outages import Outage, outages_of, together
from ipxframe.problems.opf.network.topology import find_topology

_EACH = re.compile(
    r"(SINGLE|DOUBLE|BUSDOUBLE|PARALLEL) (BRANCH|LINE|TIE|MACHINE|UNIT|BUS)"
    rf"(?: (?:IN|FROM) (?:(?:SUB)?SYSTEM ('[^']*'|\"[^\"]*\"|\S+)|(AREA|ZONE|KV) ({NUMBER})))?(?: 3WLOWVOLTAGE)?"
)
_SKIPPED = re.compile(r"(?:(?:BRANCH |LINE )?FROM )?(?:BUS )?(\d+) TO (?:BUS )?(\d+)(?: TO (?:BUS )?(\d+))?( .*)?")
_MOST_PAIRS = 200_000


def read_contingencies(path: Path, network: Network) -> tuple[Outage, ...]:
    """A statement that is not understood is refused: to pass over it would check another outage than the one meant."""
    text, subsystems = read_text(path), Subsystems(path, network)
    check_rows(text, " \t")
    outages, skipped, lines = list[tuple[Outage, bool]](), set[int](), statements(text)
    for line, statement in lines:
        check_time(text.label, line)
        word, _, rest = statement.partition(" ")
        if each := _EACH.fullmatch(statement.upper()):
            inside = _subsystem(text, line, each, subsystems)
            outages += ((outage, True) for outage in _automatic(text, line, each[1], each[2], inside, network))
        elif word.upper() == "CONTINGENCY":
            outages.append((_contingency(text, network, line, rest, lines), False))
        elif word.upper() in ("SUBSYSTEM", "SYSTEM"):
            subsystems.define(text, line, rest, lines)
        elif statement.upper() == "SKIP":
            skipped |= _skipped(text, network, line, lines)
        elif statement.upper() not in ("END", "BUSNUMBERS"):
            raise text.error(line, f"{statement[:60]!r} is not understood; write CONTINGENCY, or SINGLE BRANCH")
    return tuple(
        dict.fromkeys(each for each, is_automatic in outages if not (is_automatic and skipped & {*each.branches}))
    )


def _contingency(text: Text, network: Network, first: int, name: str, lines: Lines) -> Outage:
    if EVENT.search(re.sub(r"""^('[^']*'|"[^"]*")""", "", name.upper())):
        raise text.error(first, "what goes out needs a line of its own, below the name of the contingency")
    events = list[Outage]()
    for line, statement in lines:
        if statement.upper() == "END":
            return together(unquoted(name) or f"line {first}", events)
        events.append(_event(text, network, line, statement))
    raise text.error(first, "this contingency has no END; is the file cut short?")


def _event(text: Text, network: Network, line: int, statement: str) -> Outage:
    if (event := event_of(statement.upper(), network)) is None:
        what = "equipment can go out, and the load, shunt or generation of a bus can change"
        raise text.error(line, f"{statement[:60]!r} is not understood; {what}")
    if event == Outage(""):
        raise text.error(line, f"the case has nothing that {statement[:80]!r} names")
    return event


def _skipped(text: Text, network: Network, first: int, lines: Lines) -> set[int]:
    rows = set[int]()
    for line, statement in lines:
        if statement.upper() == "END":
            return rows
        if not (found := _SKIPPED.fullmatch(statement.upper())):
            raise text.error(line, f"{statement[:60]!r} is not understood; write 1 TO 2 CKT 1")
        ends = " TO ".join(f"BUS {bus}" for bus in found.groups()[:3] if bus)
        rows.update(_event(text, network, line, f"OPEN BRANCH FROM {ends}{found[4] or ''}").branches)
    raise text.error(first, "this SKIP has no END; is the file cut short?")


def _subsystem(text: Text, line: int, each: re.Match[str], subsystems: Subsystems) -> Mask | None:
    """None for the whole case. That also stands in for an unknown subsystem, since it has all the outages of any."""
    if not (each[3] or each[4]):
        return None
    inside = subsystems.selected(each[4], *[float(each[5])] * 2) if each[4] else subsystems.named(unquoted(each[3]))
    what = f"{each[4].lower()} {each[5]}" if each[4] else f"the subsystem {unquoted(each[3])!r}"
    if inside is None:
        unknown = "is not stated in the case" if each[4] else "is defined neither here nor in a .sub file of this name"
        warnings.warn(f"{text.place(line)}: {what} {unknown}, so the whole case is taken", stacklevel=1)
    elif not inside.any():
        raise text.error(line, f"{what} has no bus of the case")
    return inside


def _automatic(text: Text, line: int, order: str, noun: str, inside: Mask | None, network: Network) -> list[Outage]:
    """A three-winding transformer is in every subsystem that one of its windings reaches."""
    buses, live = network.buses, find_topology(network).buses
    real = set(buses.number[live][~buses.is_internal[live]].tolist())
    members = real if inside is None else real.intersection(buses.number[inside].tolist())
    if noun == "BUS":
        singles = [Outage(f"bus {bus}", buses=[bus]) for bus in sorted(members)]
    else:
        singles = [*outages_of(network, "generators" if noun in ("MACHINE", "UNIT") else "branches")]
    at = {outage: frozenset(_buses_of(outage, network) & real) for outage in singles}
    if inside is not None and noun == "TIE":
        singles = [each for each in singles if at[each] & members and at[each] - members]
    elif inside is not None:
        singles = [each for each in singles if at[each] & members and (at[each] <= members or len(at[each]) > 2)]
    if order == "SINGLE":
        return singles
    groups: dict[object, list[Outage]] = defaultdict(list)
    for each in singles:
        for key in sorted(at[each]) if order == "BUSDOUBLE" else [at[each] if order == "PARALLEL" else None]:
            groups[key].append(each)
    if order == "PARALLEL":
        return [together(" + ".join(each.name for each in group), group) for group in groups.values() if group[1:]]
    if sum(len(group) * (len(group) - 1) // 2 for group in groups.values()) > _MOST_PAIRS:
        raise text.error(line, f"this makes more than the limit of {_MOST_PAIRS:,} pairs; choose a smaller subsystem")
    pairs = (pair for group in groups.values() for pair in itertools.combinations(group, 2))
    return [together(f"{first.name} + {second.name}", (first, second)) for first, second in pairs]


def _buses_of(outage: Outage, network: Network) -> set[int]:
    rows, units = np.array(outage.branches, np.intp) - 1, np.array(outage.generators, np.intp) - 1
    ends = network.branches.from_bus[rows], network.branches.to_bus[rows], network.generators.bus[units]
    plants = (network.names.inventory.injections[row - 1].bus for row in outage.injections)
    return {*np.concatenate(ends).tolist(), *outage.buses, *plants, *(change.bus for change in outage.changes)}
