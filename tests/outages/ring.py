"""A small grid, and a power flow with reactive limits on PYPOWER's admittances, for enumeration."""

import numpy as np
from pypower.makeYbus import makeYbus
from scipy.optimize import fsolve

TAP_ROWS, RATIOS, BANK_BUS, BANK = (5, 6), (0.94, 0.97, 1.0, 1.03), 4, (0.0, 10.0, 20.0)
CONTROLS = {"taps": TAP_ROWS, "tap_range": (0.94, 1.03, 0.03), "shunts": {BANK_BUS: BANK}}


def ring(ratios=(1.0, 1.0), bank=0.0, setpoints=(1.04, 1.03)):
    bus = [
        [number, kind, p, q, 0, bank * (number == BANK_BUS), 1, 1, 0, 110, 1, 1.05, 0.95]
        for number, (kind, p, q) in enumerate([(3, 0, 0), (2, 0, 0), (1, 30, 8), (1, 25, 16), (1, 20, 12)], 1)
    ]
    gen = [[1, 45, 0, 999, -999, setpoints[0], 100, 1, 200, 0], [2, 30, 0, 30, -10, setpoints[1], 100, 1, 60, 0]]
    branch = [
        [start, end, r, x, b, 0, 0, 0, ratio, 0, 1, -360, 360]
        for start, end, r, x, b, ratio in [
            (1, 2, 0.02, 0.06, 0.03, 0),
            (1, 3, 0.03, 0.09, 0.03, 0),
            (2, 3, 0.03, 0.10, 0.02, 0),
            (4, 5, 0.04, 0.10, 0.01, 0),
            (3, 4, 0.01, 0.12, 0.0, ratios[0]),
            (2, 5, 0.01, 0.14, 0.0, ratios[1]),
        ]
    ]
    return {
        "baseMVA": 100.0,
        "bus": np.array(bus, float),
        "gen": np.array(gen, float),
        "branch": np.array(branch, float),
    }


def flow(case, without=None):
    """The losses in MW and the voltages. The buses are 1 to n, and the first generator is the reference."""
    bus, gen, branch = case["bus"].copy(), case["gen"][case["gen"][:, 7] > 0], case["branch"].copy()
    bus[:, 0], branch[:, :2], at, size = bus[:, 0] - 1, branch[:, :2] - 1, gen[:, 0].astype(int) - 1, len(bus)
    admittance = makeYbus(100.0, bus, np.delete(branch, [without - 1] if without else [], axis=0))[0].toarray()
    load = (bus[:, 2] + 1j * bus[:, 3] - np.bincount(at, gen[:, 1], size)) / 100

    def needs(x):
        voltage = x[size:] * np.exp(1j * x[:size])
        return voltage * (admittance @ voltage).conj() + load

    def mismatch(x):
        p, q = needs(x).real.copy(), needs(x).imag.copy()
        q[at] -= np.clip(q[at] + 10 * (gen[:, 5] - x[size + at]), gen[:, 4] / 100, gen[:, 3] / 100)
        p[at[0]], q[at[0]] = x[at[0]], x[size + at[0]] - gen[0, 5]
        return np.append(p, q)

    x, found, *_ = fsolve(mismatch, np.repeat([0.0, 1.0], size), xtol=1e-12, full_output=True)
    assert np.abs(found["fvec"]).max() < 1e-8
    return 100 * (needs(x) - load).real.sum(), x[size:]


def excess(vm, margin=0.0):
    return max(0.0, 0.95 - margin - vm.min(), vm.max() - 1.05 - margin)
