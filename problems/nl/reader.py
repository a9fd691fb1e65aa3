"""The segments of an .nl file."""

from __future__ import annotations

import os
from collections import defaultdict
from pathlib import Path

import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector, runs
from ipxframe.core.errors import InputError
from ipxframe.problems.constraints import OrderedSet
from ipxframe.problems.nl.expressions import Expressions, Linear
from ipxframe.problems.nl.header import read_header
from ipxframe.problems.nl.source import ENDS_EARLY, SUFFIXES, unknown
from ipxframe.problems.nl.trees import Trees

MOST_BYTES = 2**28
# AMPL's solvers take a bound this large for none.
_NO_BOUND = 1e20
_SEGMENTS, _IN_EXPRESSIONS = "COVJGbrxdkS", "ovnsl\0"
_INDEX_OF = dict.fromkeys("CJ", "a constraint's index") | dict.fromkeys("OG", "an objective's index")
_WHOLE_NUMBERS = 2**31


class NlFile:
    """All that a file says, checked. Of several objectives the first counts, as in other solvers.

    `rows` and `objectives` are nodes of the `expressions`. `bounds` and `limits` each have a row of lower ends and one
    of upper ends. All segments of one letter are read at once.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        self.header, self._lines = header, lines = read_header(self.name, _content(self.name))
        everywhere, is_head = np.arange(len(lines.letters)), lines.are(_SEGMENTS)
        lines.refuse(~lines.are(_SEGMENTS + _IN_EXPRESSIONS), everywhere, lambda k: unknown(lines.letters[k]))
        lines.refuse(~is_head[:1], everywhere, lambda _: "a segment must begin here")
        self._heads = np.flatnonzero(is_head)
        self._letters, self._ends = lines.letters[self._heads], np.append(self._heads[1:], len(is_head))
        self.bounds, self.limits = self._ranges("b", header.variables), self._ranges("r", header.constraints)
        self.start = np.zeros(header.variables)
        places, values = self._pairs(self._listed(self._of("x"))[0], header.variables)
        self.start[places] = values
        self._pairs(self._listed(self._of("d"))[0], header.constraints)
        lines.real(self._listed(self._of("k"))[0])
        self.ordered_sets = self._ordered_sets()

        rows, objectives = self._in_order("C", header.constraints), self._in_order("O", header.objectives)
        self.maximises = bool(lines.index(objectives, "the sense of an objective", 2, 1)[:1].any())
        self.expressions = self._expressions(rows, objectives)
        self.rows, self.objectives, _ = np.split(self.expressions.trees.roots, np.cumsum([len(rows), len(objectives)]))

    def _expressions(self, rows: Indices, objectives: Indices) -> Expressions:
        lines, header, definitions = self._lines, self.header, self._of("V")
        names = self._numbered(definitions, "a defined variable's index", header.variables + header.definitions)
        lines.refuse(
            names < header.variables, definitions, lambda k: f"v{names[k]} is a variable, and cannot be defined"
        )
        counts = lines.index(definitions, "the count of linear terms", _WHOLE_NUMBERS, 1)
        heads = np.concatenate([rows, objectives, definitions])
        begins, ends = np.concatenate([rows, objectives, definitions + counts]) + 1, self._end_of(heads)
        self._refuse_short(begins >= ends, ends)
        # For each index, the line from which on it may be used.
        known_from = np.repeat([0, len(lines.letters)], [header.variables, header.definitions])
        known_from[names] = self._end_of(definitions)

        def variables(at: Indices) -> Indices:
            found = lines.index(at, "a variable's index", len(known_from))
            lines.refuse(
                at < known_from[found], at, lambda k: f"the expression v{found[k]} is used before it is defined"
            )
            return found

        at, owners = runs(definitions + 1, counts)
        self._refuse_letters(at)
        linear = Linear(len(heads) - len(definitions) + owners, variables(at), lines.real(at, 1))
        parts = self._linear("J", len(rows), 0), self._linear("G", len(objectives), len(rows)), linear
        trees = Trees(lines, begins, ends, variables)
        added = Linear._make(map(np.concatenate, zip(*parts, strict=True)))
        return Expressions(trees, added, len(known_from), names)

    def _linear(self, letter: str, functions: int, first: int) -> Linear:
        heads, needed = (
            self._of(letter),
            self.header.jacobian_entries if letter == "J" else self.header.gradient_entries,
        )
        owners, (at, segments) = self._numbered(heads, _INDEX_OF[letter], functions), self._listed(heads, 1)
        if len(at) < needed:
            raise self._ends_with(f"with {len(at)} of its {needed} entries {letter}")
        return Linear(first + owners[segments], *self._pairs(at, self.header.variables))

    def _of(self, letter: str) -> Indices:
        """The first lines of the segments."""
        return self._heads.compress(self._letters == ord(letter))

    def _end_of(self, heads: Indices) -> Indices:
        return self._ends[np.searchsorted(self._heads, heads)]

    def _numbered(self, heads: Indices, what: str, end: int) -> Indices:
        lines = self._lines
        numbers, is_repeated = lines.index(heads, what, end), np.ones(len(heads), dtype=np.bool_)
        is_repeated[np.unique(numbers, return_index=True)[1]] = False
        lines.refuse(
            is_repeated, heads, lambda k: f"the segment {lines.letters[heads[k]]:c}{numbers[k]} is given twice"
        )
        return numbers

    def _in_order(self, letter: str, count: int) -> Indices:
        heads, ordered = self._of(letter), np.full(count, -1)
        ordered[self._numbered(heads, _INDEX_OF[letter], count)] = heads
        if len(heads) < count:
            raise self._ends_with(f"without its segment {letter}{ordered.argmin()}")
        return ordered

    def _listed(self, heads: Indices, column: int = 0, counts: Indices | None = None) -> tuple[Indices, Indices]:
        """The lines of segments that count them in this column, and which segment each is in."""
        counts = self._lines.index(heads, "a count", _WHOLE_NUMBERS, column) if counts is None else counts
        ends, after = self._end_of(heads), heads + 1 + counts
        self._refuse_short(ends < after, ends)
        self._lines.refuse(ends > after, after, lambda _: "a segment must begin here")
        at, segments = runs(heads + 1, counts)
        self._refuse_letters(at)
        return at, segments

    def _refuse_short(self, is_short: Mask, ends: Indices) -> None:
        last = len(self._lines.letters)
        self._lines.refuse(
            is_short, ends, lambda k: "the segment before is too short" if ends[k] < last else ENDS_EARLY
        )

    def _refuse_letters(self, at: Indices) -> None:
        letters = self._lines.letters[at]
        self._lines.refuse(letters > 0, at, lambda k: f"{chr(letters[k])!r} stands where a number is needed")

    def _ends_with(self, what: str) -> InputError:
        return self._lines.error(len(self._lines.letters), f"the file ends {what}")

    def _pairs(self, at: Indices, end: int) -> tuple[Indices, Vector]:
        return self._lines.index(at, "an index", end), self._lines.real(at, 1)

    def _ranges(self, letter: str, count: int) -> Vector:
        lines, heads = self._lines, self._of(letter)
        lines.refuse(heads[1:] > 0, heads[1:], lambda _: f"the segment {letter} is given twice")
        if count and not len(heads):
            raise self._ends_with(f"without its segment {letter}")
        at = self._listed(heads, counts=np.full(len(heads), count))[0]
        kinds, (low, high) = lines.index(at, "the kind of a limit", 5), np.full((2, count), [[-np.inf], [np.inf]])
        # Both ends, the upper, the lower, none, and one value.
        for ends, kind, column in ((low, 0, 1), (high, 0, 2), (high, 1, 1), (low, 2, 1), (low, 4, 1), (high, 4, 1)):
            ends[kinds == kind] = lines.real(at[kinds == kind], column, finite=False)
        lines.refuse((low == np.inf) | (high == -np.inf), at, lambda _: "no number meets this limit")
        return np.array([np.where(low > -_NO_BOUND, low, -np.inf), np.where(high < _NO_BOUND, high, np.inf)])

    def _ordered_sets(self) -> list[OrderedSet]:
        """A negative `sosno` marks an SOS2. AMPL's suffix `sos` only points out what its rows say already."""
        lines, heads = self._lines, self._of("S")
        at, segments = self._listed(heads, 1)
        # The two lowest bits of the kind are 0 for a suffix of the variables.
        names = np.where(lines.index(heads, "a kind", _WHOLE_NUMBERS) & 3, -1, lines.real(heads, 2))[segments]

        def suffix(name: bytes) -> dict[int, float]:
            own = at[names == SUFFIXES.index(name)]
            places = lines.index(own, "a variable's index", self.header.variables)
            return dict(zip(places.tolist(), lines.real(own, 1).tolist(), strict=True))

        members, order = defaultdict[float, list[int]](list), suffix(b"ref")
        for place, number in sorted(suffix(b"sosno").items(), key=lambda item: order.get(item[0], 0.0)):
            members[number].append(place)
        return [OrderedSet(places, 1 if number > 0 else 2) for number, places in members.items() if number]


def _content(name: str) -> bytes:
    try:
        with Path(name).open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{name}: the file has over {MOST_BYTES // 2**20} MB, which is the limit")
    return content
