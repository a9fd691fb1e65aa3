"""The quantities of the buses, branches and generators of one operating state."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from ipxframe.core.arrays import Indices
from ipxframe.problems.formulas import Later
from ipxframe.problems.opf.model.elements import Table
from ipxframe.problems.opf.network.energised import System

_BUS_RESULTS = (
    *("vm_pu", "va_deg", "p_demand_mw", "q_demand_mvar", "p_needed_mw", "q_needed_mvar"),
    *("p_slack_mw", "q_generated_mvar", "island_slack_mw"),
)
_BRANCH_RESULTS = "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "losses_mw"


def tables_of(system: System) -> dict[str, Table]:
    """By their names in a `Network`. The limits are those that the options ask for."""
    network, topology, base = system.network, system.topology, system.base
    count, live = len(network.buses.number), topology.buses
    buses = Table(
        "bus",
        network.buses.number,
        live,
        _columns(network.buses)
        | {
            "vmin_pu": _spread(system.vmin, live, count, -np.inf),
            "vmax_pu": _spread(system.vmax, live, count, np.inf),
            "qmin_mvar": _spread(base * system.qmin, live, count, 0.0),
            "qmax_mvar": _spread(base * system.qmax, live, count, 0.0),
            "has_generator": _spread(system.has_generator, live, count, False),
            "is_reference": _spread(topology.is_reference, live, count, False),
        },
        ("p_load_mw", "q_load_mvar", "g_shunt_mw", "b_shunt_mvar"),
        _results(_BUS_RESULTS, count),
    )
    count = len(network.branches.ratio)
    branches = Table(
        "branch",
        np.arange(count) + 1,
        topology.branches,
        _columns(network.branches) | {"rating_mva": _spread(base * system.rating, topology.branches, count, np.inf)},
        ("r_pu", "x_pu", "g_pu", "b_pu", "g_to_pu", "b_to_pu", "ratio", "shift_deg"),
        _results(_BRANCH_RESULTS, count),
        {end: (buses, network.buses.rows(getattr(network.branches, end))) for end in ("from_bus", "to_bus")},
    )
    generators = Table(
        "generator",
        np.arange(len(network.generators.bus)) + 1,
        topology.generators,
        _columns(network.generators),
        ("p_mw",),
        {},
        {"bus": (buses, network.buses.rows(network.generators.bus))},
    )
    return {"buses": buses, "branches": branches, "generators": generators}


def _columns(rows: Any) -> dict[str, Any]:
    return {
        name: column for name, column in attrs.asdict(rows, recurse=False).items() if isinstance(column, np.ndarray)
    }


def _results(names: Iterable[str], count: int) -> dict[str, Later]:
    return {name: Later(name, count) for name in names}


def _spread(values: Any, rows: Indices, count: int, otherwise: float) -> Any:
    spread = np.full(count, otherwise)
    spread[rows] = values
    return spread
