"""Columns and names in the tables of a net."""

from typing import Any

import numpy as np

from ipxframe.core.arrays import Vector


def live(table: Any) -> Any:
    return table[table.in_service.astype(bool)] if "in_service" in table else table


def column(table: Any, name: str, default: float) -> Vector:
    values = table[name].to_numpy(float, na_value=np.nan) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def names_in(net: Any, table: str) -> dict[int, str]:
    """Such as "trafo 0 (T1)", by index."""
    names = net[table]["name"].astype(object).where(net[table]["name"].notna(), "")
    return {index: f"{table} {index}" + (f" ({name})" if name != "" else "") for index, name in names.items()}
