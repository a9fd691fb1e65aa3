"""The reactive OPF written a second time, in CasADi, for Ipopt and Bonmin and to check ipxframe's answers.

It shares no code with ipxframe. It minimises the branch losses, with active generation fixed and reactive limits summed
for each bus, except at the reference bus, which has neither. A tap is a branch with a ratio other than 0 or 1 and no
phase shift, and takes the values of `GRID`. There are no branch limits.
"""

from pathlib import Path
from typing import Any

import casadi
import numpy as np
from matpowercaseframes import CaseFrames

GRID = np.linspace(0.9, 1.1, 11)
STEP = 0.02
TOLERANCE = 1e-6


class ReferenceOpf:
    """The variables are the angles, the voltages and the tap ratios, in this order."""

    def __init__(self, path: Path) -> None:
        case = CaseFrames(str(path))
        self.base = float(case.baseMVA)
        self._bus = bus = case.bus[case.bus.BUS_TYPE != 4]
        self._row = {int(number): row for row, number in enumerate(bus.BUS_I)}
        running, branch = case.gen[case.gen.GEN_STATUS > 0], case.branch.reset_index(drop=True)
        self._branch = branch = branch[branch.BR_STATUS > 0]
        self._taps = np.flatnonzero(~branch.TAP.isin([0, 1]) & (branch.SHIFT == 0))
        self.taps = slice(2 * len(bus), None)

        p, q_min, q_max = (
            np.bincount(self._rows(running.GEN_BUS), running[name], len(bus)) / self.base
            for name in ("PG", "QMIN", "QMAX")
        )
        reference, angles = (bus.BUS_TYPE == 3).to_numpy(), np.radians(bus.VA.to_numpy(float))
        self._held = np.flatnonzero(np.tile(~reference, 2)).tolist()
        self.row_lower, self.row_upper = (np.concatenate([p, q])[self._held] for q in (q_min, q_max))
        self.start = np.concatenate([angles, bus.VM, branch.TAP.iloc[self._taps]])
        ends = np.ones(len(self._taps))
        self.lower = np.concatenate([np.where(reference, angles, -np.inf), bus.VMIN, GRID[0] * ends])
        self.upper = np.concatenate([np.where(reference, angles, np.inf), bus.VMAX, GRID[-1] * ends])

    def _rows(self, numbers: Any) -> list[int]:
        return [self._row[int(number)] for number in numbers]

    def equations(self, x: Any) -> tuple[Any, Any]:
        """The losses in MW, and the active and reactive generation that the buses need, in pu."""
        bus, branch, n = self._bus, self._branch, len(self._bus)
        va, vm, source, target = x[:n], x[n : 2 * n], self._rows(branch.F_BUS), self._rows(branch.T_BUS)
        series = 1 / (branch.BR_R + 1j * branch.BR_X).to_numpy()
        g, b, charging = casadi.DM(series.real), casadi.DM(series.imag), casadi.DM(branch.BR_B.to_numpy(float) / 2)
        ratio = type(x)(casadi.DM(branch.TAP.replace(0, 1).to_numpy(float)))
        ratio[self._taps.tolist()] = x[self.taps]
        near, far = vm[source] / ratio, vm[target]
        angle = va[source] - va[target] - np.radians(branch.SHIFT.to_numpy(float))
        along, across = near * far * casadi.cos(angle), near * far * casadi.sin(angle)
        p_from, q_from = g * (near**2 - along) - b * across, b * along - (b + charging) * near**2 - g * across
        p_to, q_to = g * (far**2 - along) + b * across, b * along - (b + charging) * far**2 + g * across

        count = 2 * len(branch)
        gather = casadi.DM(casadi.Sparsity.triplet(n, count, source + target, list(range(count))), 1)
        pd, qd, gs, bs = (casadi.DM(bus[name].to_numpy(float) / self.base) for name in ("PD", "QD", "GS", "BS"))
        p = gather @ casadi.vertcat(p_from, p_to) + pd + gs * vm**2
        q = gather @ casadi.vertcat(q_from, q_to) + qd - bs * vm**2
        return self.base * casadi.sum1(p_from + p_to), casadi.vertcat(p, q)[self._held]

    def fault(self, answer: dict[str, Any], discrete: bool) -> str | None:
        """The first rule that an answer's `voltages`, `ratios` and `losses` break."""
        vm, va = np.array([answer["voltages"][int(number)] for number in self._bus.BUS_I]).T
        rows = (self._branch.index[self._taps] + 1).tolist()
        if set(rows) != set(answer["ratios"]):
            return "other taps"
        x = np.concatenate([np.radians(va), vm, [answer["ratios"][row] for row in rows]])
        losses, needs = (value.full().ravel() for value in self.equations(casadi.DM(x)))
        excess = {
            "power balance": np.maximum(self.row_lower - needs, needs - self.row_upper),
            "bounds": np.maximum(self.lower - x, x - self.upper),
            "losses": np.abs(losses - answer["losses"]) / self.base / max(1, len(vm) / 100),
            "tap positions": 1e3 * discrete * np.abs(nearest(x[self.taps]) - x[self.taps]),
        }
        return next((rule for rule, values in excess.items() if not values.max(initial=0) <= TOLERANCE), None)


def nearest(ratios: Any) -> Any:
    return GRID[np.abs(np.subtract.outer(ratios, GRID)).argmin(axis=-1)]
