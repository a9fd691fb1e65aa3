"""Splits a PSS/E RAW file into sections of records, and puts changed fields back."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.psse.layouts import ADDED_SECTIONS, USUALLY_AFTER, VERSIONS, layout, sections_of
from ipxframe.problems.opf.files.text import Text, number_text, plain_number

# Fields are parted by a comma or by blanks, and a slash starts a comment. A quoted name may hold an apostrophe:
# between commas any, and elsewhere one that no blank follows.
_FIELD = re.compile(
    r"""\s*+(?:/.*|\Z)|(?:(?<=,)\s*+(?P<whole>'(?:[^,']|'(?!\s*+[/\d+.-])){0,99}?')\s*+,"""
    r"""|\s*+(?P<value>'.{0,99}?'(?![^\s,/])|"[^"]{0,99}"|[^\s,/]*)\s*,?)"""
)
_NO_LIMIT = 99_999.0
_TERMINALS = {"B": "terminal of a branch", "2": "terminal of a branch", "3": "terminal of three windings"}
UNKNOWN = "unknown"


@attrs.define(eq=False)
class Record:
    """One line. `more` holds the further lines of an item that takes several.

    `moved` has the fields whose bus an open switch has replaced by another.
    """

    text: Text
    line: int
    values: list[str]
    layout: Mapping[str, int] = attrs.Factory(dict)
    more: list["Record"] = attrs.Factory(list)
    moved: dict[str, float] = attrs.Factory(dict)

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
        return self.moved.get(name, value)

    def code(self, name: str, default: int, allowed: range) -> int:
        value = self.number(name, default)
        if value != int(value) or int(value) not in allowed:
            raise self.error(f"{name} is {value:g}; it must be a whole number from {allowed[0]} to {allowed[-1]}")
        return int(value)

    def is_on(self, name: str) -> bool:
        return self.code(name, 1, range(2)) == 1


Edit = tuple[Record, str, float]
# The fields of new records, in their order, by section.
Additions = Mapping[str, list[dict[str, float | str]]]


@attrs.frozen
class RawFile:
    """`ends` has the line that closes each section that the file has.

    The `more` of a substation are its nodes, switches and terminals.
    """

    header: Record
    version: int
    sections: defaultdict[str, list[Record]] = attrs.Factory(lambda: defaultdict(list))
    ends: dict[str, int] = attrs.Factory(dict)

    def has_place_for(self, section: str) -> bool:
        return section in self.ends

    def edited(self, edits: Iterable[Edit], additions: Additions) -> str:
        lines = self.header.text.content.split("\n")
        for record, name, value in edits:
            lines[record.line - 1] = with_field(lines[record.line - 1], record.layout[name], number_text(value))
        for section in sorted((name for name in additions if additions[name]), key=lambda name: -self.ends[name]):
            end = self.ends[section] - 1
            lines[end:end] = [raw_line(*fields.values()) for fields in additions[section]]
        return "\n".join(lines)


def read_records(text: Text) -> RawFile:
    lines = text.content.split("\n")
    header = next(_records(text, lines, 0), Record(text, 1, []))
    header.layout = layout("header", VERSIONS[0])
    raw = RawFile(header, _version(header, lines))
    records = _records(text, lines, header.line + 2)  # after two lines of free text
    waiting = sections_of(raw.version)
    around_shunts = waiting[waiting.index("switched shunt") - 1 :][:2]
    while waiting:
        section = waiting.pop(0)
        end = _read_section(records, section, raw.version, raw.sections[section])
        # Many programs stop writing after the switched shunts.
        if end is None and "switched shunt" in (section, *waiting):
            raise text.error(len(lines), f"the file ends within the {section} data; is it cut short?")
        if end is None or end.values[0].upper() == "Q":
            return raw
        comment = lines[end.line - 1].upper()
        # Comments are free text, but a lost end mark would turn the switched shunts into data that is passed over.
        if section not in (*around_shunts, *ADDED_SECTIONS.values()) and "SWITCHED SHUNT" in comment:
            raise end.error(f"by count this ends the {section} data; a section end above is missing or doubled")
        raw.ends[section] = end.line
        if raw.version >= 36:
            announced = [name for start, name in ADDED_SECTIONS.items() if f"BEGIN {start}" in comment]
            usual = [USUALLY_AFTER[section]] if section in USUALLY_AFTER else []
            waiting[:0] = announced[:1] if "BEGIN " in comment else usual
    while (end := _read_section(records, UNKNOWN, raw.version, raw.sections[UNKNOWN])) and end.values[0] == "0":
        pass
    return raw


def with_field(line: str, index: int, value: str) -> str:
    """The line with one field replaced, or added after any that were left out."""
    spans = [match.span(match.lastgroup) for match in _FIELD.finditer(line) if match.lastgroup]
    if index < len(spans):
        return line[: spans[index][0]] + value + line[spans[index][1] :]
    end = spans[-1][1]
    return line[:end] + "," * (index - len(spans) + 1) + value + line[end:].removeprefix(",")


def raw_line(*fields: float | str) -> str:
    return ", ".join(_quoted(field) if isinstance(field, str) else _finite(field) for field in fields)


def _finite(value: float) -> str:
    return number_text(math.copysign(_NO_LIMIT, value) if math.isinf(value) else value)


def _quoted(name: str) -> str:
    """RAW has no way to escape a quote."""
    return "'" + "".join("`" if c in "'\"" else c if c.isprintable() else " " for c in name) + "'"


def _version(header: Record, lines: list[str]) -> int:
    """Up to version 30, only a comment states it, if anything does."""
    version = header.number("REV")
    if not version:
        comment = re.search(r"PSS\S{0,4}E[- ](\d\d)", lines[header.line - 1], re.IGNORECASE)
        first_bus = next(_records(header.text, lines, header.line + 2), header)
        version = int(comment[1]) if comment else 30 * (len(first_bus.values) in (10, 11))
    if version not in VERSIONS:
        stated = f"version {version:g}" if version else "no version, and its buses are not as in version 30"
        raise header.error(f"this RAW file states {stated}; save it as a version from {VERSIONS[0]} to {VERSIONS[-1]}")
    return int(version)


def _records(text: Text, lines: list[str], start: int) -> Iterator[Record]:
    for number, line in enumerate(lines[start:], start + 1):
        if line.lstrip().startswith("@!"):
            continue
        values = [match[match.lastgroup] for match in _FIELD.finditer(line) if match.lastgroup]
        if any(values):
            yield Record(text, number, values)


def _read_section(records: Iterator[Record], section: str, version: int, found: list[Record]) -> Record | None:
    """Adds the section's records to `found`, and returns the one that closes it, or None at the end of the file."""
    # From version 34, solution options may come before the buses, as a section of lines that start with a word.
    may_be_options = section == "bus" and version >= 34
    for record in records:
        first, second = [*record.values[:2], ""][:2]
        is_end = first == "0" and plain_number(second) is None
        if first.upper() == "Q" or (is_end and not may_be_options):
            return record
        if may_be_options:
            may_be_options = first[:1].isalpha()
            if may_be_options or is_end:
                continue
        record.layout = layout(_kind(section, record, version), version)
        for kind in _further_lines(section, record):
            further = next(records, None)
            if further is None:
                return None
            further.layout = layout(kind, version)
            record.more.append(further)
        for block in ("node", "node switch", "terminal") if section == "substation" else ():
            if (end := _read_section(records, block, version, record.more)) is None or end.values[0] != "0":
                raise record.error(f"the file ends within the {block} data of this substation; is it cut short?")
        found.append(record)
    return None


def _kind(section: str, record: Record, version: int) -> str:
    """Some records of version 36 have a name where others have a number."""

    def is_quoted(kind: str, name: str) -> bool:
        return "".join(record.values[layout(kind, version)[name] :][:1]).startswith(("'", '"'))

    if section == "terminal":
        return _TERMINALS.get("".join(record.values[2:3]).strip("'\" ").upper(), section)
    for kind, name in (("switching device with a rating set", "RSETNAM"), ("switched shunt with a name", "NAME")):
        if version >= 36 and kind.startswith(section) and is_quoted(kind, name):
            return kind
    return section


def _further_lines(section: str, record: Record) -> list[str]:
    if section == "transformer":
        return ["impedances"] + ["winding"] * (3 if record.number("K") else 2)
    return {"two-terminal DC": ["converter"] * 2, "VSC DC": ["VSC converter"] * 2}.get(section, [])
