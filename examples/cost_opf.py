"""The usual cost OPF, from parts: free active power, `gencost`, ratings and limits on angle differences.

python examples/cost_opf.py CASE.m
"""

import sys

import numpy as np

import ipxframe
from ipxframe.grid import Part
from ipxframe.problems.opf.files import matpower_matrix

PIECEWISE, POLYNOMIAL = 1, 2


class Dispatch(Part):
    """Each generator's active power is a control with a cost, and no slack is left to the reference bus."""

    def build(self, grid):
        units = grid.generators[~grid.generators.is_dc_terminal]
        limits = {"lower": units.pmin_mw, "upper": units.pmax_mw}
        units.p_mw = p = grid.control("dispatch", units, **limits, present=units.filed.p_mw, unit="MW")
        references = grid.buses[grid.buses.is_reference]
        grid.equation("slack", references.p_slack_mw, references, unit="MW")

        gencost = matpower_matrix(grid.network, "gencost")
        if len(gencost) != len(units):
            raise ipxframe.InputError("gencost needs one row for each generator; costs of reactive power are not read")
        model, count, data = gencost[:, 0], gencost[:, 3].astype(int), gencost[:, 4:]
        for size in np.unique(count[model == POLYNOMIAL]):
            chosen = (model == POLYNOMIAL) & (count == size)
            cost = sum(data[chosen, k] * p[chosen] ** (size - 1 - k) for k in range(size))
            grid.cost("generation", cost, units[chosen])
        for size in np.unique(count[model == PIECEWISE]):
            chosen = (model == PIECEWISE) & (count == size)
            mw, money = data[chosen, : 2 * size : 2].T, data[chosen, 1 : 2 * size : 2].T
            # A convex cost is the least value that lies above all of its segments.
            cost = money.max() * grid.variable(units[chosen], start=1.0)
            for k, slope in enumerate(np.diff(money, axis=0) / np.diff(mw, axis=0)):
                grid.limit("cost segment", cost - money[k] - slope * (p[chosen] - mw[k]), units[chosen], lower=0)
            grid.cost("generation", cost, units[chosen])


class AngleLimits(Part):
    def build(self, grid):
        branch = matpower_matrix(grid.network, "branch")
        if branch.shape[1] >= 13:
            low, high = branch[:, 11], branch[:, 12]
            # MATPOWER's two ways to say that there is no limit.
            none = (low == 0) & (high == 0)
            low, high = np.where(none | (low <= -360), -np.inf, low), np.where(none | (high >= 360), np.inf, high)
            across = grid.branches.from_bus.va_deg - grid.branches.to_bus.va_deg
            grid.limit("angle difference", across, grid.branches, lower=low, upper=high, unit="deg")


def solve(case):
    return ipxframe.solve_case(case, parts=[Dispatch(), AngleLimits()], objective="parts", taps=[], ratings=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        answer = solve(sys.argv[1])
    except ipxframe.InputError as error:
        sys.exit(str(error))
    if not answer.solved:
        sys.exit(str(answer))
    print(f"{answer.case}: solved in {answer.iterations} iterations, at an hourly cost of {answer.objective_value:.6f}")
