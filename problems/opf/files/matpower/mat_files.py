"""MATLAB's binary files, versions 5 to 7. SciPy writes them, but a damaged one can crash its reader."""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.text import DEEPEST_NESTING, SIZE_LIMIT_MB, check_unpacked_size

_HEADER = 128
# Types of element, and classes of array.
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _TEXT, _NUMERIC, _IS_COMPLEX = 1, 2, 4, range(6, 16), 0x800
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    17: "u2",
    18: "u4",
}
# Stands for an array of any other class.
UNREAD = NotImplemented


def load_case(path: Path, data: bytes) -> dict[str, Any]:
    """The fields of the one struct that holds a case, or else the file's variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: a MAT-file of version 7.3 is not read; save it with -v7, or as .m")
    reader = _Reader(path, "<" if data[126:_HEADER] == b"IM" else ">")
    try:
        variables = dict(reader.variables(memoryview(data)[_HEADER:]))
    except InputError:
        raise
    except (LookupError, OverflowError, ValueError, struct.error, zlib.error) as error:
        raise InputError(f"{path}: the MAT-file is damaged or cut short ({error})") from None
    cases = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{path}: holds the cases {' and '.join(cases)}; name one of them mpc, or save it alone")
    return dict(variables["mpc" if "mpc" in cases else cases[0]] if cases else variables)


def saved_case(fields: Mapping[str, Any]) -> tuple[bytes, list[str]]:
    """The file, and the fields that are left out of it."""
    import scipy.io

    def is_whole(value: Any) -> bool:
        is_nested = isinstance(value, dict) or (isinstance(value, np.ndarray) and value.dtype == object)
        return (
            all(map(is_whole, value.values() if isinstance(value, dict) else value.flat))
            if is_nested
            else value is not UNREAD
        )

    file, kept = io.BytesIO(), {name: value for name, value in fields.items() if is_whole(value)}
    scipy.io.savemat(file, {"mpc": kept | {"version": "2"}}, oned_as="column", long_field_names=True)  # type: ignore[arg-type]
    return file.getvalue(), [name for name in fields if name not in kept]


class _Reader:
    """It makes nothing that the file's bytes do not fill, whatever sizes they state."""

    def __init__(self, path: Path, order: str) -> None:
        self._path, self._order, self._unpacked = path, order, 0

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(body, SIZE_LIMIT_MB * 10**6 + 1)
                self._unpacked += len(inner)
                check_unpacked_size(self._path, self._unpacked)
                [(kind, body)] = self._elements(memoryview(inner))
            if kind == _MATRIX:
                yield self._array(body, 0)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        start = 0
        while start + 8 <= len(data):
            (kind, size), offset = struct.unpack_from(f"{self._order}II", data, start), 8
            if kind >> 16:  # a short element has its size, type and bytes within the tag
                kind, size, offset = kind & 0xFFFF, kind >> 16, 4
            if start + offset + size > len(data):
                raise ValueError("an element is longer than the file")
            yield kind, data[start + offset : start + offset + size]
            start += offset + size + (0 if kind == _COMPRESSED else -(offset + size) % 8)

    def _numbers(self, element: tuple[int, memoryview]) -> Any:
        return np.frombuffer(element[1], self._order + _TYPES[element[0]])

    def _array(self, data: memoryview, depth: int) -> tuple[str, Any]:
        if depth > DEEPEST_NESTING:
            raise InputError(f"{self._path}: nested deeper than the limit of {DEEPEST_NESTING}")
        if not data:
            return "", np.zeros((0, 0))
        flags, sizes, (_, name), *rest = self._elements(data)
        flag, label = int(self._numbers(flags)[0]), bytes(name).decode("latin-1")
        if flag & _IS_COMPLEX or (kind := flag & 0xFF) not in (_CELL, _STRUCT, _TEXT, *_NUMERIC):
            return label, UNREAD
        shape = [int(size) for size in self._numbers(sizes)[:32]]
        if kind in _NUMERIC:
            with np.errstate(all="ignore"):
                return label, self._numbers(rest[0]).astype(float).reshape(shape, order="F")
        if kind == _TEXT:
            is_utf8 = rest[0][0] == _UTF8
            text = (
                bytes(rest[0][1]).decode(errors="replace")
                if is_utf8
                else "".join(map(chr, map(int, self._numbers(rest[0]))))
            )
            return label, text.encode("utf-16", "surrogatepass").decode("utf-16", "replace") if shape[
                0
            ] <= 1 else UNREAD
        if kind == _CELL:
            cells = np.fromiter((self._array(body, depth + 1)[1] for _, body in rest), object)
            return label, cells.reshape(shape, order="F")
        if math.prod(shape) != 1:
            return label, UNREAD
        width, names = int(self._numbers(rest[0])[0]), bytes(rest[1][1])
        keys = (names[k : k + width].partition(b"\0")[0].decode("latin-1") for k in range(0, len(names), width))
        return label, {key: self._array(body, depth + 1)[1] for key, (_, body) in zip(keys, rest[2:], strict=True)}
