"""The ten lines of counts that open an .nl file."""

from __future__ import annotations

import attrs
import numpy as np

from ipxframe.core.arrays import Mask
from ipxframe.core.errors import InputError
from ipxframe.problems.nl.source import Lines, binary_lines, text_lines

_LINES = 10
_LEAST_COUNTS = (3, 2, 2, 2, 2, 2, 2, 2, 5)


@attrs.frozen(eq=False)
class Header:
    """`options` are the numbers of the first line, which the .sol file repeats."""

    options: tuple[str, ...]
    variables: int
    constraints: int
    objectives: int
    definitions: int
    jacobian_entries: int
    gradient_entries: int
    is_integer: Mask
    is_binary: Mask


def read_header(name: str, content: bytes) -> tuple[Header, Lines]:
    """With all that follows it."""
    content = content.removeprefix(b"\xef\xbb\xbf")
    *lines, body = content.split(b"\n", _LINES)
    words = [line.partition(b"#")[0].decode("latin-1").split() for line in lines]
    first = [*filter(None, [words[0][0][1:], *words[0][1:]])] if words and words[0] else []
    if content[:1] not in (b"g", b"b") or not all(word.strip("+-.0123456789eE") == "" for word in first):
        raise InputError(f"{name}, line 1: this is no .nl file, which begins with g or b and some numbers")
    if len(lines) < _LINES:
        raise InputError(f"{name}, line {len(lines) + 1}: the file ends within its header")
    for number, (given, least) in enumerate(zip(words[1:], _LEAST_COUNTS, strict=True), 2):
        if len(given) < least or not all(word.isdecimal() and len(word) < 12 for word in given):
            raise InputError(f"{name}, line {number}: the header needs {least} or more counts here")
    sizes, nonlinear, _, curved, flags, discrete, entries, _, shared = ([*map(int, row), 0, 0, 0] for row in words[1:])
    for line, count, what in (
        (2, sizes[5], "logical constraints"),
        (3, nonlinear[2], "complementarity constraints"),
        (6, flags[1], "imported functions"),
    ):
        if count:
            raise InputError(f"{name}, line {line}: the model has {what}, which ipxframe does not support")
    if sum(sizes[:3]) + sum(shared) > len(body):
        raise InputError(f"{name}, line 2: the header counts more than the file can hold; it may be cut short")
    if not (count := sizes[0]):
        raise InputError(f"{name}, line 2: the model has no variables")
    kinds = _integer_variables(count, curved[:3], discrete[:5])
    if kinds is None:
        raise InputError(f"{name}, line 7: the counts of discrete variables do not fit the {count} variables")
    header = Header(tuple(first), count, sizes[1], sizes[2], sum(shared), entries[0], entries[1], *kinds)
    if content[:1] == b"g":
        return header, text_lines(name, body, _LINES)
    if flags[2] > 2:
        raise InputError(f"{name}, line 6: the numbers are not IEEE floats; write the model as text")
    byte_order = ">" if flags[2] == 2 else "<"
    return header, binary_lines(name, content, len(content) - len(body), byte_order, count, header.constraints)


def _integer_variables(count: int, curved: list[int], discrete: list[int]) -> tuple[Mask, Mask] | None:
    """The variables come in groups: nonlinear in both kinds of row, in constraints, in objectives, and linear.

    The integers close each group, and in the last one the binaries come just before them.
    """
    (in_constraints, in_objectives, in_both), (binaries, integers, *nonlinear) = curved, discrete
    ends = [0, in_both, in_constraints, max(in_constraints, in_objectives), count]
    is_integer, is_binary = np.zeros((2, count), dtype=np.bool_)
    for first, end, own in zip(ends, ends[1:], [*nonlinear, binaries + integers], strict=False):
        if own > end - first:
            return None
        is_integer[end - own : end] = True
    is_binary[count - integers - binaries : count - integers] = True
    return is_integer, is_binary
