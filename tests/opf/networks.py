"""Networks to test on, and an outside check of an answer."""

import importlib.util
import json

import attrs
import numpy as np

from ipxframe import read_case
from ipxframe.problems.opf.network import Branches, Buses, Controls, Generators, Network, ShuntControl, TapControl
from tests.cases import shared_file

REFERENCE_MODEL = {"free_slack_q": True, "tap_range": (0.9, 1.1, 0.02)}
PAPER = {"vmin": 0.95, "vmax": 1.05, **REFERENCE_MODEL}


def changed(case, table, rows=slice(None), **columns):
    """The case with these values in some rows of a table. A callable gets the old values."""
    network = read_case(case)
    new = {name: getattr(getattr(network, table), name).copy() for name in columns}
    for name, value in columns.items():
        new[name][rows] = value(new[name][rows]) if callable(value) else value
    return attrs.evolve(network, **{table: attrs.evolve(getattr(network, table), **new)})


def side_by_side(first, second, offset=100):
    """Two cases as the islands of one."""

    def joined(table):
        a, b = (attrs.asdict(getattr(read_case(case), table), recurse=False) for case in (first, second))
        b |= {name: b[name] + offset for name in ("number", "bus", "from_bus", "to_bus") if name in b}
        columns = {name: a[name] + b[name] if name == "name" else np.append(a[name], b[name]) for name in a}
        return type(getattr(read_case(first), table))(**columns)

    tables = {table: joined(table) for table in ("buses", "generators", "branches")}
    return Network(name="two islands", base_mva=100.0, **tables)


def fixed_taps(ratios):
    return Controls(taps=tuple(TapControl(branch=row, positions=(ratio,)) for row, ratio in ratios.items()))


def random_network(seed):
    """Small, with everything that the model allows: it need not be feasible."""
    rng = np.random.default_rng(seed)
    n, extra, units = rng.integers(2, 7), rng.integers(1, 6), rng.integers(1, 6)
    number, m = rng.permutation(np.arange(1, 50))[:n], n - 1 + extra
    ends = np.array([[rng.integers(k), k] for k in range(1, n)] + rng.integers(n, size=(extra, 2)).tolist())
    ends = rng.permuted(ends, axis=1)

    def some(size, low, high):
        return rng.uniform(low, high, size) * (rng.random(size) < 0.6)

    buses = Buses(
        number=number,
        kind=np.append(3, rng.integers(1, 4, n - 1)),
        p_load_mw=some(n, 0, 30),
        q_load_mvar=some(n, -5, 10),
        g_shunt_mw=some(n, 0, 3),
        b_shunt_mvar=some(n, -10, 10),
        vm_pu=rng.uniform(0.97, 1.03, n),
        va_deg=rng.uniform(-3, 3, n),
        vmin_pu=np.full(n, 0.9),
        vmax_pu=rng.choice([1.1, np.inf], n),
        base_kv=np.zeros(n),
        name=("",) * n,
    )
    qmin, qmax = np.array([(-50, 50), (5, 5), (-np.inf, np.inf), (0, np.inf)])[rng.integers(4, size=units)].T
    generators = Generators(
        bus=np.append(number[0], rng.choice(number, units - 1)),
        p_mw=some(units, 0, 30),
        q_mvar=some(units, -5, 5),
        pmin_mw=np.zeros(units),
        pmax_mw=rng.choice([100, np.inf], units),
        qmin_mvar=qmin,
        qmax_mvar=qmax,
        v_set_pu=np.ones(units),
        in_service=np.append(True, rng.random(units - 1) < 0.8),
        is_dc_terminal=np.zeros(units, bool),
    )
    branches = Branches(
        from_bus=number[ends[:, 0]],
        to_bus=number[ends[:, 1]],
        r_pu=some(m, 0, 0.05),
        x_pu=rng.uniform(0.05, 0.2, m),
        ratio=1 + some(m, -0.05, 0.05),
        shift_deg=some(m, -3, 3),
        rating_mva=some(m, 50, 200),
        in_service=(np.arange(m) < n - 1) | (rng.random(m) < 0.7),
        **{name: some(m, 0, 0.03) for name in ("b_pu", "g_pu", "g_from_pu", "b_from_pu", "g_to_pu", "b_to_pu")},
    )
    taps = [
        TapControl(branch=row, positions=(0.9, 1.0, 1.1), group=str(rng.choice(["", "a"])))
        for row in range(1, m + 1)
        if rng.random() < 0.6
    ]
    shunts = [ShuntControl(bus=int(bus), initial_mvar=2.0, positions_mvar=(-5, 0, 9)) for bus in rng.choice(number, 2)]
    declared = Controls(taps=tuple(taps), shunts=tuple(shunts))
    tables = {"buses": buses, "generators": generators, "branches": branches}
    return Network(name="random", base_mva=100.0, declared=declared, declares_taps=True, **tables)


def outside_faults(path, answer, folder, vmin=None, vmax=None, free_slack_q=False, tap_range=None):
    """What a check on PYPOWER's equations finds wrong with the answer's JSON. Skips when that check is absent."""
    spec = importlib.util.spec_from_file_location("check_solution", shared_file("check_solution.py"))
    check = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(check)
    answer.write_json(folder / "answer.json")
    grid = np.linspace(0.9, 1.1, 11) if tap_range and not answer.continuous else None
    return check.faults(str(path), json.loads((folder / "answer.json").read_text()), vmin, vmax, free_slack_q, grid)[1]
