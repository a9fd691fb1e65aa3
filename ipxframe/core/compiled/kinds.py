"""The kinds of value in a kernel, by the names in its annotations."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

LANES = 8
# Narrow indices halve the memory that a sparse loop reads.
Places: TypeAlias = NDArray[np.uint32]
# It has `LANES` columns. An entry is a whole row, which takes arithmetic as one number does.
Lanes: TypeAlias = NDArray[np.float64]

BOOL, INT, FLOAT, ROW = "i1", "i64", "double", f"<{LANES} x double>"
SCALARS = {"bool": BOOL, "int": INT, "float": FLOAT, "None": "void"}


class ArrayKind(NamedTuple):
    """`stored` is the type of an entry in memory, and `held` that in a variable."""

    dtype: np.dtype[np.generic]
    stored: str
    held: str


ARRAYS = {
    "Vector": ArrayKind(np.dtype(np.float64), FLOAT, FLOAT),
    "Lanes": ArrayKind(np.dtype(np.float64), ROW, ROW),
    "Indices": ArrayKind(np.dtype(np.int64), INT, INT),
    "Places": ArrayKind(np.dtype(np.uint32), "i32", INT),
    "Mask": ArrayKind(np.dtype(np.bool_), "i8", BOOL),
}
