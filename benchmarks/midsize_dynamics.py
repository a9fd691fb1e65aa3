"""Mid-size Pyomo models of differential equations: optimal control, parameter fits and PDE control."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo

FREE = None, None


def _collocated(model, slopes, states, controls, elements, horizon):
    """Three Radau points in each element, with constant controls. Returns the states at the elements' ends.

    A state is its first value and its bounds, and a control its start and its bounds.
    """
    points = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
    powers = np.vander(points, increasing=True)
    weights = (powers[1:, :-1] * [1, 2, 3] @ np.linalg.inv(powers)[1:]).tolist()
    kinds = range(len(states))
    model.x = pyo.Var(
        range(elements), range(3), kinds, initialize=lambda *k: states[k[-1]][0], bounds=lambda *k: states[k[-1]][1]
    )
    model.u = pyo.Var(
        range(elements),
        range(len(controls)),
        initialize=lambda *k: controls[k[-1]][0],
        bounds=lambda *k: controls[k[-1]][1],
    )
    ends = [[first for first, _ in states]]
    for e in range(elements):
        inner, u = [[model.x[e, j, s] for s in kinds] for j in range(3)], [model.u[e, c] for c in range(len(controls))]
        for row, x in zip(weights, inner, strict=True):
            for s, slope in enumerate(slopes(*x, *u)):
                change = sum(w * at[s] for w, at in zip(row, [ends[-1], *inner], strict=True))
                model.rows.add(change == horizon / elements * slope)
        ends.append(inner[-1])
    return ends[1:]


def _fix(model, variables, values):
    for variable, value in zip(variables, values, strict=False):
        model.rows.add(variable == value)


def _simulated(slopes, first, horizon, count, noise):
    from scipy.integrate import solve_ivp

    times = np.linspace(0, horizon, count + 1)[1:]
    exact = solve_ivp(lambda _, x: slopes(*x), (0, horizon), first, t_eval=times, rtol=1e-8).y.T
    return (exact + noise * np.random.default_rng(0).normal(size=exact.shape)).tolist()


def _misfit(states, data):
    return sum((x - y) ** 2 for pair in zip(states, data, strict=True) for x, y in zip(*pair, strict=True))


def reactor(model):
    """A cooled stirred tank with an exothermic reaction moves to another operating point."""

    def slopes(c, t, coolant):
        rate = 300 * pyo.exp(-5 / t) * c
        return (1 - c) / 20 - rate, (0.3947 - t) / 20 + rate - 1.95e-4 * coolant * (t - 0.3816)

    ends = _collocated(model, slopes, [(0.1367, (0, 1)), (0.7293, (0.3, 1))], [(390, (0, 500))], 1000, 10)
    tracking = sum(1e6 * (c - 0.0944) ** 2 + 2e3 * (t - 0.7766) ** 2 for c, t in ends)
    return (tracking + 1e-3 * sum((u - 340) ** 2 for u in model.u.values())) / 100


def batch_reactor(model):
    """The temperature that gives the most of B in A → B → C."""

    def slopes(a, b, t):
        first = 4000 * pyo.exp(-2500 / t) * a**2
        return -first, first - 620000 * pyo.exp(-5000 / t) * b

    return -_collocated(model, slopes, [(1, (0, 1)), (0, (0, 1))], [(340, (298, 398))], 600, 1)[-1][1]


def oscillator(model):
    """Van der Pol's, with a limit on a state."""

    def slopes(x, y, _, u):
        return (1 - y**2) * x - y + u, x, x**2 + y**2 + u**2

    return _collocated(model, slopes, [(0, (-0.25, None)), (1, FREE), (0, FREE)], [(0, (-1, 1))], 1500, 10)[-1][2]


def pendulum(model):
    """A swing up with a weak motor."""

    def slopes(angle, speed, torque):
        return speed, torque - pyo.sin(angle) - 0.1 * speed

    ends = _collocated(model, slopes, [(0, FREE), (0, FREE)], [(0.1, (-0.8, 0.8))], 400, 12)
    _fix(model, ends[-1], [math.pi, 0])
    return 0.03 * sum(u**2 for u in model.u.values())


def rocket(model):
    """The greatest height, with a free final time and a singular arc."""
    model.time = pyo.Var(initialize=0.2, bounds=(0.01, 1))

    def slopes(height, speed, mass, thrust):
        drag = 310 * speed**2 * pyo.exp(-500 * (height - 1))
        return speed, (thrust - drag) / mass - 1 / height**2, -2 * thrust

    states = [(1, (1, None)), (0, (0, None)), (1, (0.6, 1))]
    return -_collocated(model, slopes, states, [(1.75, (0, 3.5))], 300, model.time)[-1][0]


def vehicle(model):
    """A car steers round three discs."""

    def slopes(_x, _y, heading, speed, steering, push):
        return speed * pyo.cos(heading), speed * pyo.sin(heading), speed * steering, push

    states = [(0, FREE), (0, FREE), (0.5, FREE), (1, (0, 3))]
    ends = _collocated(model, slopes, states, [(0, (-1, 1)), (0, (-1, 1))], 300, 10)
    for (x, y, *_), (a, b) in itertools.product(ends, [(3, 1), (6, 4.5), (8, 3)]):
        model.rows.add((x - a) ** 2 + (y - b) ** 2 >= 0.8)
    return (ends[-1][0] - 10) ** 2 + (ends[-1][1] - 6) ** 2 + sum(u**2 for u in model.u.values()) / 30


def epidemic(model):
    """The least distancing that keeps the infected share under a cap."""

    def slopes(healthy, ill, distancing):
        caught = 0.3 * (1 - distancing) * healthy * ill
        return -caught, caught - 0.1 * ill

    _collocated(model, slopes, [(0.99, (0, 1)), (0.01, (0, 0.08))], [(0.3, (0, 0.9))], 700, 200)
    return sum(u**2 for u in model.u.values()) / 3.5


def kinetics_fit(model):
    """Three rate constants, which are dense columns."""

    def slopes(k):
        return lambda a, b: (-(k[0] + k[2]) * a**2, k[0] * a**2 - k[1] * b)

    model.k = pyo.Var(range(3), initialize=1, bounds=(0, None))
    ends = _collocated(model, slopes(model.k), [(1, FREE), (0, FREE)], [], 1000, 1)
    return _misfit(ends, _simulated(slopes([12, 8, 1]), [1, 0], 1, 1000, 0.01))


def predator_fit(model):
    """Lotka and Volterra's four rates. The states start at the data."""

    def slopes(k):
        return lambda prey, hunters: (k[0] * prey - k[1] * prey * hunters, k[2] * prey * hunters - k[3] * hunters)

    model.k = pyo.Var(range(4), initialize=0.5, bounds=(0, 10))
    data = _simulated(slopes([1.1, 0.4, 0.1, 0.4]), [10, 5], 30, 500, 0.1)
    ends = _collocated(model, slopes(model.k), [(10, FREE), (5, FREE)], [], 500, 30)
    for (element, _, state), variable in model.x.items():
        variable.value = data[element][state]
    return _misfit(ends, data)


def _plate(model, side, **options):
    """Values inside a unit square, with zero on its edge, and each cell with its four neighbours."""
    cells = [*itertools.product(range(1, side + 1), repeat=2)]
    model.y = pyo.Var(cells, **options)
    steps = (1, 0), (-1, 0), (0, 1), (0, -1)
    around = {(i, j): [model.y[k] if (k := (i + a, j + b)) in model.y else 0 for a, b in steps] for i, j in cells}
    return around, 1 / (side + 1)


def poisson_control(model):
    """A source in each cell, with limits on both it and the state."""
    around, h = _plate(model, 70, initialize=0, bounds=(None, 0.18))
    model.u = pyo.Var([*around], initialize=0, bounds=(-2, 6))
    for cell, others in around.items():
        model.rows.add(4 * model.y[cell] - sum(others) == h * h * model.u[cell])
    wanted = {(i, j): 4 * i * h * (1 - i * h) * j * h * (1 - j * h) for i, j in around}
    return h * h * sum((model.y[k] - wanted[k]) ** 2 + 1e-3 * model.u[k] ** 2 for k in around)


def bratu_control(model):
    """A plate that heats itself, and is cooled in some of its cells."""
    around, h = _plate(model, 60, initialize=0)
    model.u = pyo.Var([(i, j) for i, j in around if i % 3 == j % 3 == 0], initialize=0, bounds=(-60, 0))
    cooling = dict(model.u.items())
    for cell, others in around.items():
        model.rows.add(4 * model.y[cell] - sum(others) == h * h * (5 * pyo.exp(model.y[cell]) + cooling.get(cell, 0)))
    return h * h * (sum((y - 0.1) ** 2 for y in model.y.values()) + 1e-5 * sum(u**2 for u in model.u.values()))


def minimal_surface(model):
    """A film over an obstacle."""
    around, h = _plate(model, 70, initialize=0.5)
    for (i, j), y in model.y.items():
        y.setlb(0.5 - 8 * ((i * h - 0.5) ** 2 + (j * h - 0.4) ** 2))
    return h * sum(
        pyo.sqrt(h * h + (model.y[k] - others[side]) ** 2 + (model.y[k] - others[side + 2]) ** 2)
        for k, others in around.items()
        for side in (0, 1)
    )


def _rod(model, steps, cells, first, slope, horizon):
    """Implicit Euler in time. The right end is the control, and the left one is zero."""
    model.y = pyo.Var(range(steps), range(cells), initialize=lambda _, __, i: first(i / cells))
    model.u = pyo.Var(range(steps), initialize=0, bounds=(-0.5, 1))
    before = [first(i / cells) for i in range(cells)]
    for t in range(steps):
        now = [0, *(model.y[t, i] for i in range(cells)), model.u[t]]
        for i in range(cells):
            model.rows.add(now[i + 1] - before[i] == horizon / steps * slope(*now[i : i + 3]))
        before = now[1:-1]
    return sum(u**2 for u in model.u.values()) / steps


def heat_control(model):
    """A rod that also radiates."""
    effort = _rod(model, 100, 30, lambda _: 0, lambda a, y, b: 900 * (a - 2 * y + b) - y**4, 1)
    return sum((y - 0.6 * math.sin(t / 20) * i / 30) ** 2 for (t, i), y in model.y.items()) / 3000 + 1e-3 * effort


def burgers_control(model):
    """A wave is calmed from one end."""

    def slope(a, y, b):
        return 125 * (a - 2 * y + b) - 25 * y * (b - a)

    effort = _rod(model, 80, 50, lambda x: math.sin(math.pi * x), slope, 1)
    return sum(y**2 for y in model.y.values()) / 4000 + 0.01 * effort


PROBLEMS = (
    *(reactor, batch_reactor, oscillator, pendulum, rocket, vehicle, epidemic, kinetics_fit, predator_fit),
    *(poisson_control, bratu_control, minimal_surface, heat_control, burgers_control),
)
