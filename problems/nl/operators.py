"""The operators of an .nl file by their codes, as functions that take numbers and formulas alike."""

from collections.abc import Callable
from typing import Any

import numpy as np

PLUS, MINUS, TIMES, DIVIDED, NEGATED, SUM, SQUARED = 0, 1, 2, 3, 16, 54, 77
LEAST, LARGEST, IF, PIECEWISE = 11, 12, 35, 64
POWERS = 5, 76, 78
# No file has these: the leaves, and the powers with a constant exponent, with one of −1, and with a positive base.
NUMBER, VARIABLE, FIXED_POWER, RECIPROCAL, EXPONENTIAL = range(100, 105)
CODES = 105

UNARY: dict[int, Callable[..., Any]] = {
    15: np.absolute,
    NEGATED: np.negative,
    34: lambda holds: 1 - holds,
    37: np.tanh,
    38: np.tan,
    39: np.sqrt,
    40: np.sinh,
    41: np.sin,
    42: np.log10,
    43: np.log,
    44: np.exp,
    45: np.cosh,
    46: np.cos,
    47: np.arctanh,
    49: np.arctan,
    50: np.arcsinh,
    51: np.arcsin,
    52: np.arccosh,
    53: np.arccos,
    SQUARED: np.square,
}
# What holds is 1, and what does not is 0.
BINARY: dict[int, Callable[..., Any]] = {
    PLUS: np.add,
    MINUS: np.subtract,
    TIMES: np.multiply,
    DIVIDED: np.divide,
    **dict.fromkeys(POWERS, np.power),
    6: lambda a, b: np.maximum(a - b, 0.0),
    20: lambda a, b: a + b - a * b,
    21: np.multiply,
    22: np.less,
    23: np.less_equal,
    24: np.equal,
    28: np.greater_equal,
    29: np.greater,
    30: np.not_equal,
}
REFUSED = {
    **{
        code: f"{name} is not supported; state it with integer variables"
        for code, name in {4: "mod", 13: "floor", 14: "ceil", 55: "div", 57: "round", 58: "trunc"}.items()
    },
    48: "atan2 is not supported; use atan",
}
