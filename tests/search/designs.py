"""Two classic design problems with discrete sizes, as Sandgren (1990) states them."""

import numpy as np

import ipxframe as ix

WIRES = [0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331, 0.362, 0.394, 0.4375, 0.5]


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
