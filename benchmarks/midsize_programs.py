"""Mid-size Pyomo models with seeded data: linear and quadratic programs, and fits."""

import itertools

import numpy as np
import pyomo.environ as pyo


def _random():
    return np.random.default_rng(0)


def _dot(weights, variables, places):
    return sum(float(weight) * variables[int(place)] for weight, place in zip(weights, places, strict=True))


def transport(model):
    """An LP: 60 plants supply 120 markets."""
    random, plants, markets = _random(), range(60), range(120)
    distance = np.linalg.norm(random.uniform(0, 100, (60, 1, 2)) - random.uniform(0, 100, (120, 2)), axis=2)
    model.x = pyo.Var(plants, markets, bounds=(0, None))
    for i in plants:
        model.rows.add(sum(model.x[i, j] for j in markets) <= random.uniform(80, 160))
    for j in markets:
        model.rows.add(sum(model.x[i, j] for i in plants) >= random.uniform(20, 80))
    return sum(float(distance[k]) * x for k, x in model.x.items())


def network_flow(model):
    """An LP on a lattice. One balance follows from the others."""
    random, nodes = _random(), [*itertools.product(range(50), repeat=2)]
    arcs = [(i, j, i + a, j + b) for i, j in nodes for a, b in ((0, 1), (1, 0), (0, -1), (-1, 0))]
    model.x = pyo.Var([arc for arc in arcs if min(arc) >= 0 and max(arc) < 50], bounds=(0, 12))
    leaving, supplies = dict.fromkeys(nodes, 0), random.integers(-5, 6, len(nodes) // 2)
    for arc, x in model.x.items():
        leaving[arc[:2]] += x
        leaving[arc[2:]] -= x
    for node, supply in zip(nodes, random.permutation([*supplies, *-supplies]).tolist(), strict=True):
        model.rows.add(leaving[node] == supply)
    return sum(random.uniform(1, 10) * x for x in model.x.values())


def production(model):
    """An LP: 100 products share 5 machines over 240 periods, with stocks."""
    random, products, periods = _random(), range(100), range(240)
    model.made, model.stock = (pyo.Var(products, periods, bounds=(0, None)) for _ in range(2))
    for p, t in model.made:
        demand = random.uniform(5, 15) * (1 - 0.5 * np.sin(t / 8))
        model.rows.add((model.stock[p, t - 1] if t else 20) + model.made[p, t] - model.stock[p, t] == demand)
    hours = random.uniform(0.5, 1.5, 100).tolist()
    for machine, t in itertools.product(range(5), periods):
        model.rows.add(sum(hours[p] * model.made[p, t] for p in products[machine::5]) <= 250)
    return sum(random.uniform(4, 6) * model.made[k] + 0.2 * model.stock[k] for k in model.made)


def median_fit(model):
    """An LP: least absolute deviations, with 15 dense columns."""
    random = _random()
    model.w, model.miss, truth = pyo.Var(range(15)), pyo.Var(range(2000)), random.normal(size=15)
    for k, row in enumerate(random.normal(size=(2000, 15))):
        miss = _dot(row, model.w, range(15)) - float(row @ truth + random.standard_t(2))
        model.rows.add(miss <= model.miss[k])
        model.rows.add(-miss <= model.miss[k])
    return sum(model.miss.values())


def portfolio(model):
    """A QP: 3,000 assets, and 20 factors, which are dense rows."""
    random, assets = _random(), range(3000)
    model.x, model.factor = pyo.Var(assets, bounds=(0, 0.02)), pyo.Var(range(20))
    for factor in model.factor.values():
        model.rows.add(factor == _dot(random.normal(0, 0.2, 1000), model.x, random.choice(3000, 1000, replace=False)))
    model.rows.add(sum(model.x.values()) == 1)
    own = sum(random.uniform(0.05, 0.5) * x**2 - random.normal(0.05, 0.02) * x for x in model.x.values())
    return own + sum(factor**2 for factor in model.factor.values())


def support_vectors(model):
    """A QP: a soft margin between 4,000 points with 100 sparse features."""
    random = _random()
    model.w, model.miss, truth = pyo.Var(range(100)), pyo.Var(range(4000), bounds=(0, None)), random.normal(size=100)
    for miss in model.miss.values():
        places, row = random.choice(100, 8, replace=False), random.normal(size=8)
        model.rows.add(_dot(row * np.sign(row @ truth[places] + random.normal()), model.w, places) >= 1 - miss)
    return sum(w**2 for w in model.w.values()) / 2 + sum(model.miss.values())


def predictive_control(model):
    """A QP: a chain of six masses and springs, over 600 steps."""
    steps, masses = range(600), range(6)
    model.p, model.v = pyo.Var(steps, masses, bounds=(-4, 4)), pyo.Var(steps, masses)
    model.u = pyo.Var(steps, masses[::2], bounds=(-0.5, 0.5))
    for t, i in model.p:
        pull = sum(model.p[t, j] for j in (i - 1, i + 1) if j in masses) - 2 * model.p[t, i]
        model.rows.add(model.p[t, i] == (model.p[t - 1, i] if t else 2 * (-1) ** i) + 0.1 * model.v[t, i])
        model.rows.add(
            model.v[t, i] == (model.v[t - 1, i] if t else 0) + 0.1 * (pull + (0 if i % 2 else model.u[t, i]))
        )
    return sum(each**2 for kind in (model.p, model.v, model.u) for each in kind.values())


def denoising(model):
    """A QP: the total variation of a signal of 5,000 samples."""
    random = _random()
    signal = (np.repeat(random.normal(size=50), 100) + random.normal(0, 0.3, 5000)).tolist()
    model.x, model.jump = pyo.Var(range(5000)), pyo.Var(range(4999))
    for k, jump in model.jump.items():
        model.rows.add(model.x[k + 1] - model.x[k] <= jump)
        model.rows.add(model.x[k] - model.x[k + 1] <= jump)
    return sum((x - signal[k]) ** 2 for k, x in model.x.items()) + 3 * sum(model.jump.values())


def curve_fit(model):
    """Two decays, with errors in the 3,000 times too."""
    random, times = _random(), np.linspace(0, 5, 3000)
    seen = (3 * np.exp(-0.4 * times) + 2 * np.exp(-3 * times) + random.normal(0, 0.02, 3000)).tolist()
    times = (times + random.normal(0, 0.02, 3000)).tolist()
    p = model.p = pyo.Var(range(4), initialize=dict(enumerate([1, 0.1, 1, 1])), bounds=(0, None))
    model.t = pyo.Var(range(3000), initialize=dict(enumerate(times)))
    return sum(
        (p[0] * pyo.exp(-p[1] * t) + p[2] * pyo.exp(-p[3] * t) - seen[k]) ** 2 + (t - times[k]) ** 2
        for k, t in model.t.items()
    )


def entropy(model):
    """The likeliest table of 80 by 80 trips with given sums and a given cost."""
    random, zones = _random(), range(80)
    model.x, sums = pyo.Var(zones, zones, initialize=1, bounds=(0, None)), random.uniform(50, 150, 80).tolist()
    for i in zones:
        model.rows.add(sum(model.x[i, j] for j in zones) == sums[i])
        model.rows.add(sum(model.x[j, i] for j in zones) <= 1.05 * sums[-1 - i])
    model.rows.add(sum(abs(i - j) * x for (i, j), x in model.x.items()) <= 10 * sum(sums))
    return sum(x * pyo.log(x) for x in model.x.values())


PROBLEMS = (
    *(transport, network_flow, production, median_fit),
    *(portfolio, support_vectors, predictive_control, denoising, curve_fit, entropy),
)
