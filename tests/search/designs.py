"""Classic design problems with discrete sizes. The first three are as Sandgren (1990) states them."""

import numpy as np

import ipxframe as ix

WIRES = [0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5]
SECTIONS = [
    *(1.62, 1.8, 1.99, 2.13, 2.38, 2.62, 2.63, 2.88, 2.93, 3.09, 3.13, 3.38, 3.47, 3.55, 3.63, 3.84, 3.87, 3.88, 4.18),
    *(4.22, 4.49, 4.59, 4.8, 4.97, 5.12, 5.74, 7.22, 7.97, 11.5, 13.5, 13.9, 14.2, 15.5, 16, 16.9, 18.8, 19.9, 22),
    *(22.9, 26.5, 30, 33.5),
]


def pressure_vessel(start=(1.25, 0.625, 50.0, 120.0)):
    """The thicknesses of shell and heads, the radius and the length. The least cost is 6059.714."""

    def cost(x):
        shell, head, r, length = x
        return 0.6224 * shell * r * length + 1.7781 * head * r**2 + shell**2 * (3.1661 * length + 19.84 * r)

    def limits(x):
        shell, head, r, length = x
        return [0.0193 * r - shell, 0.00954 * r - head, 1296000 - np.pi * r**2 * (length + 4 * r / 3)]

    plates = 0.0625 * np.arange(1, 100)
    return {
        "objective": cost,
        "start": start,
        "constraints": ix.Constraint(limits, upper=0),
        "lower": [0, 0, 10, 10],
        "upper": [7, 7, 200, 200],
        "discrete": {0: plates, 1: plates},
    }


def coil_spring(start=(10.0, 1.5, 0.3)):
    """The number of coils, their diameter and that of the wire. The least volume is 2.65856."""

    def limits(x):
        coils, diameter, wire = x
        index, stiffness = diameter / wire, 11.5e6 * wire**4 / (8 * coils * diameter**3)
        stress = 8 * ((4 * index - 1) / (4 * index - 4) + 0.615 / index) * 1000 * diameter / (np.pi * wire**3)
        length = 1000 / stiffness + 1.05 * (coils + 2) * wire
        return [
            stress - 189000,
            length - 14,
            diameter + wire - 3,
            3 - index,
            300 / stiffness - 6,
            1.25 - 700 / stiffness,
        ]

    return {
        "objective": lambda x: np.pi**2 * x[1] * x[2] ** 2 * (x[0] + 2) / 4,
        "start": start,
        "constraints": ix.Constraint(limits, upper=0),
        "lower": [1, 0.6, 0.2],
        "upper": [70, 3, 0.5],
        "discrete": {0: range(1, 71), 2: WIRES},
    }


def gear_train(start=(30.0, 30.0, 30.0, 30.0)):
    """The teeth of four gears. The least error is 2.700857e-12."""
    return {
        "objective": lambda x: (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2,
        "start": start,
        "discrete": dict.fromkeys(range(4), range(12, 61)),
    }


def stepped_cantilever(start=(5.0, 60.0) * 5):
    """The width and the height of five segments, from the wall on (Thanedar and Vanderplaats, 1995).

    The least volume is 64578.19.
    """

    def limits(x):
        width, height = x[::2], x[1::2]
        stress = 6 * 50_000 * 100 * np.arange(5, 0, -1) / (width * height**2)
        deflection = 50_000 * 100**3 / (3 * 2e7) * np.sum(np.array([61, 37, 19, 7, 1]) * 12 / (width * height**3))
        return np.concatenate([stress - 14_000, height - 20 * width, [deflection - 2.7]])

    widths, heights = [2.4, 2.6, 2.8, 3.1], [45, 50, 55, 60]
    return {
        "objective": lambda x: 100 * (x[::2] @ x[1::2]),
        "start": start,
        "constraints": ix.Constraint(limits, upper=0),
        "lower": [1, 30] * 5,
        "upper": [5, 65] * 5,
        "discrete": {0: int, 1: int, 2: widths, 3: heights, 4: widths, 5: heights},
    }


def ten_bar_truss(start=(20.0,) * 10):
    """The sections of ten bars, from a catalogue (Rajeev and Krishnamoorthy, 1992). The least weight is 5490.738."""
    nodes = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
    ends = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
    spans = nodes[ends[:, 1]] - nodes[ends[:, 0]]
    lengths, incidence = np.hypot(*spans.T), np.eye(6)[ends[:, 1]] - np.eye(6)[ends[:, 0]]
    strains = (incidence[:, :4, None] * spans[:, None]).reshape(10, 8) / lengths[:, None] ** 2

    def responses(areas):
        moves = np.linalg.solve(strains.T * (1e4 * areas * lengths) @ strains, [0, 0, 0, -100, 0, 0, 0, -100])
        return np.concatenate([1e4 * strains @ moves / 25, moves / 2])

    return {
        "objective": lambda areas: 0.1 * lengths @ areas,
        "start": start,
        "constraints": ix.Constraint(responses, lower=-1, upper=1),
        "discrete": dict.fromkeys(range(10), SECTIONS),
    }
