"""The functions that a formula may use: a few with their slopes, and the others in terms of those."""

from collections.abc import Callable
from typing import Any

import numpy as np

# The slope of y = f(x), as a formula in x and y.
SLOPES: dict[np.ufunc, Callable[[Any, Any], Any]] = {
    np.reciprocal: lambda x, y: -(y * y),
    np.sqrt: lambda x, y: 0.5 / y,
    np.exp: lambda x, y: y,
    np.expm1: lambda x, y: y + 1,
    np.log: lambda x, y: 1 / x,
    np.log1p: lambda x, y: 1 / (1 + x),
    np.sin: lambda x, y: np.cos(x),
    np.cos: lambda x, y: -np.sin(x),
    np.tan: lambda x, y: 1 + y * y,
    np.arcsin: lambda x, y: 1 / np.sqrt(1 - x * x),
    np.arccos: lambda x, y: -1 / np.sqrt(1 - x * x),
    np.arctan: lambda x, y: 1 / (1 + x * x),
    np.sinh: lambda x, y: np.cosh(x),
    np.cosh: lambda x, y: np.sinh(x),
    np.tanh: lambda x, y: 1 - y * y,
    np.arcsinh: lambda x, y: 1 / np.sqrt(x * x + 1),
    np.arccosh: lambda x, y: 1 / np.sqrt(x * x - 1),
    np.arctanh: lambda x, y: 1 / (1 - x * x),
}

COMPOSED: dict[np.ufunc, Callable[..., Any]] = {
    np.positive: lambda x: x,
    np.negative: lambda x: x * -1.0,
    np.subtract: lambda x, y: x + y * -1.0,
    np.divide: lambda x, y: x * np.reciprocal(y),
    np.square: lambda x: x * x,
    np.hypot: lambda x, y: np.sqrt(x * x + y * y),
    np.exp2: lambda x: np.exp(x * np.log(2)),
    np.log2: lambda x: np.log(x) / np.log(2),
    np.log10: lambda x: np.log(x) / np.log(10),
    **dict.fromkeys((np.radians, np.deg2rad), lambda x: x * (np.pi / 180)),
    **dict.fromkeys((np.degrees, np.rad2deg), lambda x: x * (180 / np.pi)),
}
