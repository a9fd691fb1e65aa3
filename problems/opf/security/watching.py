"""Which outages a problem keeps, in which form, and how much it asks of each."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from ipxframe.core.arrays import Mask, Vector, largest
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.outages import Outage
from ipxframe.problems.opf.parts.response import Relief
from ipxframe.problems.opf.security.findings import TOLERANCE, Finding
from ipxframe.problems.opf.security.flows import OutageFlows
from ipxframe.problems.opf.security.intact import Intact
from ipxframe.problems.opf.security.secured import Watch, excesses
from ipxframe.problems.opf.security.states import state_network
from ipxframe.problems.opf.security.vicinity import Vicinity, vicinity_of

# The operating states of a problem have at most so many buses together.
_MOST_BUSES = 8000
_FEWEST_STATES, _MOST_STATES, _NEW_STATES = 2, 24, 4
# With more buses than the first number, a state has only the vicinity of its outage, and there may be so many.
_MOST_BUSES_WHOLE, _MOST_VICINITIES = 800, 8
# A vicinity is chosen anew where its state was off by more than this, at most so often. Offsets make up for the rest.
_MISLEADING_PU, _MOST_CHOICES = 3e-3, 3
# No larger vicinity is tried for an outage that stays this far beyond its limits.
_FAR_PU = 0.05
# An outage with no solution can only be a state, so it may be one of so many more.
_SPARE_STATES = 2
# A limit is watched when it is this near: at most so many of them in a state, and so many for a stand-in.
NEAR_PU = 0.015
_LIMITS_OF_A_STATE, _LIMITS_OF_A_STAND_IN = 150, 10
# The price of an outage that would be worse than as filed rises by the first factor, up to the second.
_DEARER, _DEAREST = 10.0, 100.0


class WatchList:
    """Outages go by their places in the list. The worst become operating states, as far as the case's size allows.

    An outage that cannot be mended may pass its limits by its entry in `allowances`, and no more. Where the list
    `confines`, a state has only the vicinity of its outage.
    """

    def __init__(self, case: Network, outages: Sequence[Outage], allowances: Vector, *, may_confine: bool) -> None:
        self._case, self._outages, self._allowances = case, outages, allowances
        size = len(case.buses.number)
        self.confines = may_confine and size > _MOST_BUSES_WHOLE
        fitting = min(max(_MOST_BUSES // size, _FEWEST_STATES), _MOST_STATES)
        self._most_states = _MOST_VICINITIES if self.confines else fitting
        self._vicinities: dict[int, Vicinity] = {}
        self._choices, self._cramped = np.zeros(len(outages), np.intp), list[int]()
        self.watches: dict[int, Watch] = {}
        self._allowed, self._weights = np.zeros(len(outages)), np.ones(len(outages))
        self._reliefs: dict[int, Relief] = {}
        self._stand_ins, self._reinstated = set[int](), set[int]()

    @property
    def is_small(self) -> bool:
        """Whether there is room for as many operating states as most cases need."""
        return self._most_states == _MOST_STATES

    @property
    def buses(self) -> int:
        """Of the intact network and all operating states."""
        size = len(self._case.buses.number)
        return size + sum(int(each.kept.sum()) if (each := self._vicinities.get(k)) else size for k in self.states)

    @property
    def states(self) -> list[int]:
        return [k for k, watch in self.watches.items() if watch.network]

    def open(self, findings: Sequence[Finding], beyond: float = TOLERANCE) -> list[int]:
        """The outages that pass what is asked of them by more than this, worst first."""
        found = (k for k, finding in enumerate(findings) if finding.reach > self._allowed[k] + beyond)
        return sorted(found, key=lambda k: self._allowed[k] - findings[k].reach)

    def is_at_least(self, k: int) -> bool:
        """Whether no more is asked of it than to be as good as filed."""
        return bool(self._allowed[k] >= self._allowances[k])

    def ask_less(self, unmet: Sequence[int], findings: Sequence[Finding], *, insists: bool) -> None:
        """Of those that are asked for more than they have as filed. If none is, and it `insists`, prices rise."""
        for k in [k for k in unmet if not self.is_at_least(k)] or unmet:
            if not self.is_at_least(k):
                self._allowed[k] = self._allowances[k]
            elif insists and self._weights[k] < _DEAREST:
                self._weights[k] *= _DEARER
            else:
                self._allowed[k] = np.inf
            if self._allowed[k] < np.inf and findings[k].reach > self._allowed[k] - NEAR_PU:
                self.watches[k] = attrs.evolve(self.watches[k], allowed=self._allowed[k], weight=self._weights[k])
            elif self._allowed[k]:
                del self.watches[k]
            else:
                self.watches[k] = attrs.evolve(self.watches[k], weight=self._weights[k])

    def enlarge(self, unmet: dict[int, float], findings: Sequence[Finding]) -> list[int]:
        """Those that came so near that only their vicinity may be at fault. The next update gives them a larger one."""
        self._cramped = [
            k
            for k, left in unmet.items()
            if 0 < self._choices[k] < _MOST_CHOICES
            and self.watches[k].network
            and self._vicinities[k].is_cut_short
            and left < min((findings[k].reach - self._allowed[k]) / 2, _FAR_PU)
        ]
        return self._cramped

    def stand_in_for(self, states: Iterable[int]) -> None:
        """From the next update on, as their states are more than the solver can take."""
        for k in states:
            del self.watches[k]
            self._stand_ins.add(k)

    def reinstate(self) -> None:
        """Each such outage gets a second try as a state, from another point and with all that was asked of it."""
        for k in self._stand_ins - self._reinstated:
            self._stand_ins.remove(k)
            self._reinstated.add(k)
            self._allowed[k], self._weights[k] = 0.0, 1.0

    def update(self, intact: Intact, findings: Sequence[Finding], modelled: dict[int, Vector]) -> None:
        """Takes in the outages that fail now, and brings the others up to date.

        `modelled` has what the last problem made of the watched excesses. The offsets make up for its error. A state
        that gets a new vicinity is taken out of it.
        """
        flows, states = OutageFlows(intact), self.states
        fresh = [k for k in self.open(findings, TOLERANCE / 2) if k not in states]
        eligible = [k for k in fresh if k not in self._stand_ins]
        unsolved = sorted((k for k in eligible if findings[k].reach == np.inf), key=self._allowances.__getitem__)
        # Outages that break the same limit are mostly mended together.
        leaders = {
            findings[k].row.violations[0][:2] if findings[k].row.violations else (): k
            for k in reversed(eligible)
            if k not in unsolved
        }
        new = self._most_states if self.confines else _NEW_STATES
        states += sorted(leaders.values(), key=fresh.index)[: max(min(new, self._most_states - len(states)), 0)]
        is_full = len(states) >= self._most_states
        states += unsolved[: min(_SPARE_STATES, self._most_states + _SPARE_STATES - len(states))]
        whole, base = flows.after(flows.aftermath(Outage(""))), self._case.base_mva
        for k in dict.fromkeys([*self.watches, *states, *(k for k in fresh if is_full or k in self._stand_ins)]):
            left, old = flows.aftermath(self._outages[k]), self.watches.get(k)
            solved = flows.after(left)
            if whole is None or (solved is None and k not in states):
                continue
            if after := solved:
                relief = self._reliefs.get(k)
                relief = relief and attrs.evolve(relief, start=0.0)
            else:
                self._reliefs[k], after = flows.relieved(left)
                relief = self._reliefs[k]
            found = excesses(after, intact.limits.with_units(left.network.generators.in_service), base)
            nearest = np.argsort(-found, kind="stable")[: _LIMITS_OF_A_STATE if k in states else _LIMITS_OF_A_STAND_IN]
            rows = np.union1d(nearest[found[nearest] > self._allowed[k] - NEAR_PU], old.rows if old else nearest[:1])
            network, in_state = None, np.full(len(rows), k in states)
            if k in states and self.confines:
                error = (
                    largest(found[old.rows] - modelled[k] - old.offsets)
                    if old and old.network and k in modelled
                    else None
                )
                if self._needs_vicinity(k, error, is_solved=solved is not None):
                    self._vicinities[k] = vicinity_of(flows.start_of(left)[0], whole, after, self._vicinities.get(k))
                    modelled.pop(k, None)
            if k in states:
                network = state_network(self._case, self._outages[k], left, after, relief)
                if vicinity := self._vicinities.get(k):
                    network, in_state = vicinity.confining(network), self._limits_within(vicinity.inside)[rows]
            in_model = np.where(in_state, *(excesses(each, intact.limits, base)[rows] for each in (after, whole)))
            if solved and old and old.network and k in modelled:
                in_model[np.searchsorted(rows, old.rows)] = modelled[k]
            self.watches[k] = Watch(rows, found[rows] - in_model, in_state, network, self._allowed[k], self._weights[k])
        self._cramped = []

    def _needs_vicinity(self, k: int, error: float | None, *, is_solved: bool) -> bool:
        """A first or a larger one. Where even the last has a solution that the network has not, the state gets all."""
        is_misled = error is not None and not (is_solved and error <= _MISLEADING_PU)
        if self._choices[k] and not (is_misled or k in self._cramped):
            return False
        self._choices[k] += 1
        if self._choices[k] > _MOST_CHOICES and not is_solved:
            self._vicinities.pop(k, None)
        return bool(self._choices[k] <= _MOST_CHOICES)

    def _limits_within(self, inside: Mask) -> Mask:
        """In the order of `excesses`."""
        buses, branches = self._case.buses, self._case.branches
        is_near = inside[buses.rows(branches.from_bus)] | inside[buses.rows(branches.to_bus)]
        return np.concatenate([inside, inside, is_near, is_near])
