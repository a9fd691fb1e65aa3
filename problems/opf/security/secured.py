"""The reactive OPF with soft limits on what some outages lead to."""

from collections.abc import Sequence

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.result import Result
from ipxframe.problems.formulas import Formula, Model, Values, as_formula
from ipxframe.problems.formulas.formula import VARIABLE
from ipxframe.problems.opf.model.grid import Grid, OutageState
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.parts.response import RELIEF
from ipxframe.problems.opf.security.flows import After
from ipxframe.problems.opf.security.limits import OutageLimits
from ipxframe.problems.opf.security.part_limits import entries_in

# A plant that holds its voltage at a limit does so after every outage, which must not count as a limit that binds.
_ALLOWED = 2e-5
# The variables of a state cost nothing, so a factorisation in a fixed order meets zero pivots, and takes five times as
# long. A spring to their start prevents that. As a share of the price, it is too weak to move the answer.
_SPRING = 1e-9


@attrs.frozen(eq=False)
class Watch:
    """An outage whose limits the problem keeps. `rows` are among those of `excesses`, and `offsets` are added to them.

    With a `network`, the outage is an operating state, which has the rows that are `in_state`. For the others the
    intact network stands in, and the offsets are the whole of what the outage changes. The excesses may come to
    `allowed`, and beyond that cost `weight` times the usual price.
    """

    rows: Indices
    offsets: Vector
    in_state: Mask
    network: Network | None
    allowed: float
    weight: float


def excesses(after: After, limits: OutageLimits, base_mva: float) -> Vector:
    """In per unit, by row: over each lowest voltage, each highest one, each rating at both ends, and the parts."""
    over = (after.carried_mva - limits.rating_mva).ravel() / base_mva if limits.enforces_ratings else np.zeros(0)
    of_parts = np.where(limits.of_parts.is_enforced, after.of_parts, -np.inf) if limits.of_parts else np.zeros(0)
    found = np.concatenate([limits.vmin_pu - after.vm_pu, after.vm_pu - limits.vmax_pu, over, of_parts])
    return np.where(np.isnan(found), -np.inf, found)


class SecuredOpf(ReactiveOpf):
    """The variables of the `plain` problem come first. Each watch may break its limits, at `price` for one per unit."""

    def __init__(
        self, plain: ReactiveOpf, watches: Sequence[Watch], limits: OutageLimits, price: float, rounding_pu: float
    ) -> None:
        self._watches, self._limits = watches, limits
        self._first_of_states, self._spring = len(plain.statements.model.start), _SPRING * price
        self._prices = price * np.array([watch.weight for watch in watches])
        networks = (watch.network for watch in watches if watch.network)
        states = (OutageState(f"outage {k}", network, rounding_pu=rounding_pu) for k, network in enumerate(networks))
        super().__init__(plain.network, plain.options, states=[*plain.states, *states], before=plain.before)

    def _complete(self, model: Model) -> None:
        watches, states = self._watches, [k for k, watch in enumerate(self._watches) if watch.network]
        grids = dict(zip(states, self.grids[len(self.grids) - len(states) :], strict=True))
        self._payer = self._owner = np.repeat(np.arange(len(watches)), [len(watch.rows) for watch in watches])
        rows, in_state = np.concatenate([w.rows for w in watches]), np.concatenate([w.in_state for w in watches])
        # The stand-ins go into one formula, as there may be hundreds.
        groups = [(self.grids[0], ~in_state), *((grid, in_state & (self._owner == k)) for k, grid in grids.items())]
        self._modelled = as_formula(np.zeros(len(rows)))
        for grid, chosen in groups:
            if chosen.any():
                self._modelled += self._excesses(grid, rows[chosen]).sum_by(np.flatnonzero(chosen), len(rows))
        beyond = [self._modelled + np.concatenate([watch.offsets - watch.allowed for watch in watches]) - _ALLOWED]
        for k, grid in grids.items():
            for relief in (each for each in self.statements.limits if (each.name, each.state) == (RELIEF, grid.state)):
                beyond.append(relief.restriction.formula - relief.restriction.upper)
                self._payer = np.append(self._payer, k)
        own = np.arange(self._first_of_states, len(model.start))
        model.objective += self._spring * ((Formula(VARIABLE, (), len(own), own) - model.start[own]) ** 2).sum()
        self._paid = model.variables(np.zeros(len(self._watches)), 0.0)
        self._restriction = model.restrict(as_formula(beyond) - (self._paid / self._prices)[self._payer], -np.inf, 0.0)
        model.objective += self._paid.sum()

    def _excesses(self, grid: Grid, rows: Indices) -> Formula:
        """These entries of `excesses`."""
        limits, buses, count = self._limits, len(grid.buses), len(grid.branches)
        is_voltage, bus = rows < 2 * buses, rows % buses
        sign, edge = np.where(rows < buses, -1.0, 1.0), np.where(rows < buses, limits.vmin_pu[bus], limits.vmax_pu[bus])
        found = ((grid.buses.vm_pu[bus[is_voltage]] - edge[is_voltage]) * sign[is_voltage]).sum_by(
            np.flatnonzero(is_voltage), len(rows)
        )
        side, branch = np.divmod(rows - 2 * buses, max(count, 1))
        first_of_parts = 2 * buses + 2 * count * limits.enforces_ratings
        if limits.of_parts and (places := np.flatnonzero(rows >= first_of_parts)).size:
            entries, formula = entries_in(self.statements, grid.state)
            # A limit that this state does not have is left to its offset.
            known = {entry.key: k for k, entry in enumerate(entries)}
            own = [known.get(limits.of_parts.entries[row - first_of_parts].key, len(entries)) for row in rows[places]]
            found += as_formula([formula, as_formula(0.0)])[np.array(own)].sum_by(places, len(rows))
        for k, end in enumerate(("from", "to")):
            if (places := np.flatnonzero((side == k) & (rows < first_of_parts))).size:
                line = grid.branches[branch[places] + 1]
                carried = np.hypot(getattr(line, f"p_{end}_mw"), getattr(line, f"q_{end}_mvar"))
                carried /= np.where(limits.is_current[branch[places]], getattr(line, f"{end}_bus").vm_pu, 1.0)
                found += ((carried - limits.rating_mva[k, branch[places]]) / grid.system.base).sum_by(places, len(rows))
        return as_formula(found)

    def start_from(self, x: Vector) -> Vector:
        """With this point of the plain problem, and each watch paying for what it breaks there."""
        start = self.variables.start.copy()
        start[: len(x)] = x
        beyond = Values(self.point(start))(self._restriction.formula)
        np.maximum.at(start[len(start) - len(self._watches) :], self._payer, self._prices[self._payer] * beyond)
        return start

    def modelled(self, result: Result) -> list[Vector]:
        """For each watch, its excesses as the model has them, without the offsets."""
        values = Values(self.point(result.x))(self._modelled)
        return [values[self._owner == k] for k in range(len(self._watches))]

    def unmet(self, result: Result) -> Vector:
        """By how much each watch still breaks its limits."""
        return Values(self.point(result.x))(self._paid) / self._prices

    def payments(self, unmet: Vector) -> Vector:
        """The last variables, where the watches break their limits by so much."""
        return self._prices * unmet

    def pressures(self, result: Result) -> Vector:
        """What each watch costs for one per unit of its limits, as a share of the price."""
        return np.bincount(self._payer, self.forces(self._restriction, result.multipliers)[1]) / self._prices

    def is_exact(self, result: Result) -> bool:
        """Whether every watch that presses is an operating state. A stand-in does not have its outage's slopes."""
        return all(watch.network or p < 1e-5 for watch, p in zip(self._watches, self.pressures(result), strict=True))
