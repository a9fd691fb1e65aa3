"""MATLAB's binary files, versions 5 to 7, through SciPy."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.text import DEEPEST_NESTING, SIZE_LIMIT_MB, check_unpacked_size

_HEADER, _MATRIX, _COMPRESSED = 128, 14, 15
_SPARSE_CLASS = 5
_NUMBERS_AND_TEXT = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def load_case(path: Path, data: bytes) -> dict[str, Any]:
    """The fields of the one struct that holds a case, or else the file's variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: a MAT-file of version 7.3 is not read; save it with -v7, or as .m")
    try:
        _check(path, memoryview(data)[_HEADER:], "<" if data[126:_HEADER] == b"IM" else ">", [0], 0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)  # type: ignore[arg-type]
    except InputError:
        raise
    except Exception as error:  # SciPy raises every kind for a damaged file
        raise InputError(f"{path}: the MAT-file is damaged or cut short: {error}") from error
    cases = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{path}: holds the cases {' and '.join(cases)}; name one of them mpc, or save it alone")
    fields = variables["mpc" if "mpc" in cases else cases[0]] if cases else variables
    return {name: value for name, value in fields.items() if not name.startswith("__")}


def saved_case(fields: Mapping[str, Any]) -> bytes:
    file = io.BytesIO()
    columns = {name: np.array(value, object) if name == "bus_name" else value for name, value in fields.items()}
    scipy.io.savemat(file, {"mpc": columns | {"version": "2"}}, oned_as="column", long_field_names=True)  # type: ignore[arg-type]
    return file.getvalue()


def _check(path: Path, data: memoryview, order: str, unpacked: list[int], depth: int) -> list[memoryview]:
    """SciPy trusts the sizes and types that a file states, so they are held against its bytes. Returns the elements."""
    if depth > DEEPEST_NESTING:
        raise InputError(f"{path}: nested deeper than the limit of {DEEPEST_NESTING}")
    elements, start = [], 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        offset = 8
        if kind >> 16:  # a short element has its size, type and bytes within the tag
            kind, size, offset = kind & 0xFFFF, kind >> 16, 4
        body = data[start + offset : start + offset + size]
        start += offset + size + (0 if kind == _COMPRESSED else -(offset + size) % 8)
        if len(body) < size or kind not in {*_NUMBERS_AND_TEXT, _MATRIX, _COMPRESSED}:
            raise ValueError("an element is longer than the file, or of no known type")
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(body, SIZE_LIMIT_MB * 10**6 + 1)
            unpacked[0] += len(inner)
            check_unpacked_size(path, unpacked[0])
            _check(path, memoryview(inner), order, unpacked, depth + 1)
        elif kind == _MATRIX and size:
            flags, shape, *_ = _check(path, body, order, unpacked, depth + 1)
            kind_of_array = struct.unpack_from(f"{order}I", flags)[0] & 0xFF
            if _SPARSE_CLASS != kind_of_array < 16 and math.prod(np.frombuffer(shape, f"{order}u4").tolist()) > size:
                raise ValueError("an array states more entries than it holds")
        elements.append(body)
    return elements
