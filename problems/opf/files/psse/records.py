"""Splits a PSS/E RAW file into sections of records, whose fields go by their names in the PSS/E manual."""

import re
from collections.abc import Iterator
from functools import cache

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.text import Text, plain_number

VERSIONS = (33, 34, 35)

# A name followed by :34 or :35 is there from that version on. _9 stands for nine fields that are not used.
_LAYOUTS = {
    "header": "IC SBASE REV",
    "bus": "I NAME BASKV IDE _3 VM VA NVHI NVLO",
    "load": "I ID STATUS _2 PL QL IP IQ YP YQ _3 DGENP:34 DGENQ:34 DGENF:34",
    "fixed shunt": "I ID STATUS GL BL",
    "generator": "I ID PG QG QT QB VS IREG _1:35 _6 STAT _1 PT PB _1:35 _8 WMOD WPF",
    "branch": "I J CKT R X B _1:34 RATE _2 _9:34 GI BI GJ BJ STAT",
    "switching device": "I J CKT X RATE _11 STAT",
    "transformer": "I J K CKT CW CZ CM MAG1 MAG2 _2 STAT",
    "impedances": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
    "winding": "WINDV NOMV ANG RATE _2 _9:34 COD CONT _1:35 RMA RMI _2 NTP TAB",
    "two-terminal DC": "NAME MDC RDC SETVL VSCHD _1 RCOMP",
    "converter": "IP NB ANMX ANMN RC XC EBAS TR TAP",
    "VSC DC": "NAME MDC RDC",
    "VSC converter": "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS",
    "switched shunt": "I ID:35 MODSW ADJM STAT _3 _1:35 _2 BINIT "
    + " ".join(f"S{block}:35 N{block} B{block}" for block in range(1, 9)),
}
_SECTIONS = (
    *("bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area"),
    *("two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line", "zone"),
    *("inter-area transfer", "owner", "FACTS device", "switched shunt", "GNE device", "induction machine"),
)
# Many programs stop writing here.
_LAST_NEEDED = _SECTIONS.index("switched shunt")
_AROUND_SHUNTS = _SECTIONS[_LAST_NEEDED - 1 : _LAST_NEEDED + 1]
# Fields are parted by a comma or by blanks, and a slash starts a comment. A quoted name may hold an apostrophe.
_FIELD = re.compile(r"""\s*(?:/.*|\Z)|\s*(?P<value>'.*?'(?![^\s,/])|"[^"]*"|[^\s,/]*)\s*,?""")


@attrs.define
class Record:
    """One line. `more` holds the further lines of an item that takes several."""

    text: Text
    line: int
    values: list[str]
    layout: dict[str, int] = attrs.Factory(dict)
    more: list["Record"] = attrs.Factory(list)

    def error(self, message: str) -> InputError:
        return self.text.error(self.line, message)

    def word(self, name: str) -> str:
        index = self.layout.get(name, len(self.values))
        word = self.values[index] if index < len(self.values) else ""
        return word[1:-1].strip() if word.startswith(("'", '"')) else word

    def number(self, name: str, default: float | None = 0.0) -> float:
        """A field may be left out, unless its `default` is None."""
        word = self.word(name)
        value = plain_number(word) if word else default
        if value is None:
            raise self.error(f"{name} is {word[:40]!r}, which is not a number" if word else f"{name} is missing")
        return value

    def code(self, name: str, default: int, allowed: range) -> int:
        value = self.number(name, default)
        if value != int(value) or int(value) not in allowed:
            raise self.error(f"{name} is {value:g}; it must be a whole number from {allowed[0]} to {allowed[-1]}")
        return int(value)

    def is_on(self, name: str) -> bool:
        return self.code(name, 1, range(2)) == 1


@attrs.frozen
class RawFile:
    """`ends` has the line that closes each section that the file has."""

    header: Record
    sections: dict[str, list[Record]]
    ends: dict[str, int]


def read_records(text: Text) -> RawFile:
    lines = text.content.split("\n")
    header = next(_records(text, lines, 0), Record(text, 1, []))
    header.layout = _layout("header", VERSIONS[0])
    version = header.number("REV")
    if version not in VERSIONS:
        stated = f"version {version:g}" if version else "no version, so it is 30 or older"
        raise header.error(f"this RAW file states {stated}; save it as version 33, 34 or 35")
    if header.number("IC"):
        raise header.error("IC is not 0: the file holds changes to another case, not a whole case")
    records = _records(text, lines, header.line + 2)  # after two lines of free text
    raw = RawFile(header, {section: [] for section in _SECTIONS}, {})
    for index, section in enumerate(_SECTIONS):
        if section == "switching device" and version < 34:
            continue
        end = _read_section(records, section, int(version), raw.sections[section])
        if end is None and index <= _LAST_NEEDED:
            raise text.error(len(lines), f"the file ends within the {section} data; is it cut short?")
        if end is None or end.values[0].upper() == "Q":
            break
        # Comments are free text, but a lost end mark would turn the switched shunts into data that is passed over.
        if section not in _AROUND_SHUNTS and "SWITCHED SHUNT" in lines[end.line - 1].upper():
            raise end.error(f"by count this ends the {section} data; a section end above is missing or doubled")
        raw.ends[section] = end.line
    return raw


def with_field(line: str, index: int, value: str) -> str:
    """The line with one field replaced, or added after any that were left out."""
    spans = [match.span("value") for match in _FIELD.finditer(line) if match["value"] is not None]
    if index < len(spans):
        return line[: spans[index][0]] + value + line[spans[index][1] :]
    end = spans[-1][1]
    return line[:end] + "," * (index - len(spans) + 1) + value + line[end:].removeprefix(",")


@cache
def _layout(kind: str, version: int) -> dict[str, int]:
    names: list[str] = []
    for entry in _LAYOUTS.get(kind, "").split():
        name, _, since = entry.partition(":")
        if version >= int(since or 0):
            names += [""] * int(name[1:]) if name.startswith("_") else [name]
    return {name: index for index, name in enumerate(names)}


def _records(text: Text, lines: list[str], start: int) -> Iterator[Record]:
    for number, line in enumerate(lines[start:], start + 1):
        if line.lstrip().startswith("@!"):
            continue
        values = [match["value"] for match in _FIELD.finditer(line) if match["value"] is not None]
        if any(values):
            yield Record(text, number, values)


def _read_section(records: Iterator[Record], section: str, version: int, found: list[Record]) -> Record | None:
    """Adds the section's records to `found`, and returns the one that closes it, or None at the end of the file."""
    # From version 34, solution options may come before the buses, as a section of lines that start with a word.
    may_be_options = section == "bus" and version >= 34
    for record in records:
        first, second = [*record.values, ""][:2]
        is_end = first == "0" and plain_number(second) is None
        if first.upper() == "Q" or (is_end and not may_be_options):
            return record
        if may_be_options:
            may_be_options = first[:1].isalpha()
            if may_be_options or is_end:
                continue
        record.layout = _layout(section, version)
        for kind in _further_lines(section, record):
            further = next(records, None)
            if further is None:
                return None
            further.layout = _layout(kind, version)
            record.more.append(further)
        found.append(record)
    return None


def _further_lines(section: str, record: Record) -> list[str]:
    if section == "transformer":
        return ["impedances"] + ["winding"] * (3 if record.number("K") else 2)
    return {"two-terminal DC": ["converter"] * 2, "VSC DC": ["VSC converter"] * 2}.get(section, [])
