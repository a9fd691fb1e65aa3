"""Which outages a problem keeps, in which form, and which it has given up."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.answer.tables import split_among_generators
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.energised import build_system
from ipxframe.problems.opf.network.outages import Outage
from ipxframe.problems.opf.options import Options
from ipxframe.problems.opf.security.flows import TOLERANCE, After, Finding, OutageFlows
from ipxframe.problems.opf.security.intact import Intact
from ipxframe.problems.opf.security.secured import Watch, excesses

# The operating states of a problem have at most so many buses together.
_MOST_BUSES = 8000
_FEWEST_STATES, _MOST_STATES, _NEW_STATES = 2, 24, 4
# A limit is watched when it is this near: at most so many of them in a state, and so many for a stand-in.
NEAR_PU = 0.015
_LIMITS_OF_A_STATE, _LIMITS_OF_A_STAND_IN = 150, 10


class WatchList:
    """Outages go by their places in the list. The worst become operating states, as far as the case's size allows."""

    def __init__(self, case: Network, outages: Sequence[Outage]) -> None:
        self._case, self._outages = case, outages
        self._most_states = int(np.clip(_MOST_BUSES // len(case.buses.number), _FEWEST_STATES, _MOST_STATES))
        self.watches: dict[int, Watch] = {}
        self._given_up: set[int] = set()

    @property
    def is_small(self) -> bool:
        """Whether there is room for as many operating states as most cases need."""
        return self._most_states == _MOST_STATES

    @property
    def buses(self) -> int:
        """Of the intact network and all operating states."""
        return len(self._case.buses.number) * (1 + sum(bool(watch.network) for watch in self.watches.values()))

    def open(self, findings: Sequence[Finding], beyond: float = TOLERANCE) -> list[int]:
        """The outages that pass a limit by more than this and have not been given up, worst first."""
        found = (k for k, finding in enumerate(findings) if finding.reach > beyond and k not in self._given_up)
        return sorted(found, key=lambda k: -findings[k].reach)

    def give_up(self, outages: Iterable[int]) -> None:
        for k in outages:
            del self.watches[k]
            self._given_up.add(k)

    def update(self, intact: Intact, findings: Sequence[Finding], modelled: dict[int, Vector]) -> None:
        """Takes in the outages that fail now, and brings the others up to date.

        `modelled` has what the last problem made of the watched excesses. The offsets make up for its error.
        """
        flows, states = OutageFlows(intact), [k for k, watch in self.watches.items() if watch.network]
        fresh = [k for k in self.open(findings, TOLERANCE / 2) if k not in states]
        # Outages that break the same limit are mostly mended together.
        leaders = {tuple(limit[:2] for limit in findings[k].row.violations[:1]): k for k in reversed(fresh)}
        states += sorted(leaders.values(), key=fresh.index)[: min(_NEW_STATES, self._most_states - len(states))]
        whole, base = flows.after(Outage("")), self._case.base_mva
        for k in dict.fromkeys([*self.watches, *states, *(fresh if len(states) >= self._most_states else ())]):
            old, after = self.watches.pop(k, None), flows.after(self._outages[k])
            if after is None or whole is None:
                continue
            found = excesses(after, intact.limits, base)
            nearest = np.argsort(-found, kind="stable")[: _LIMITS_OF_A_STATE if k in states else _LIMITS_OF_A_STAND_IN]
            rows = np.union1d(nearest[found[nearest] > -NEAR_PU], old.rows if old else nearest[:1])
            in_model = (found if k in states else excesses(whole, intact.limits, base)).copy()
            if old and old.network and k in modelled:
                in_model[old.rows] = modelled[k]
            network = self._state(flows, self._outages[k], after) if k in states else None
            self.watches[k] = Watch(rows, found[rows] - in_model[rows], network)

    def _state(self, flows: OutageFlows, outage: Outage, after: After) -> Network:
        """The case after the outage, with its own parts and present settings, at the solution of the screen."""
        case, solved = outage.applied_to(self._case), flows.network_after(outage)
        system, units = build_system(solved, Options()), solved.generators
        rows, q = system.topology.generators, units.q_mvar.copy()
        limits = units.qmin_mvar[rows], units.qmax_mvar[rows]
        q[rows] = split_among_generators(system, after.q_generated_mvar[system.topology.buses], *limits)
        buses = attrs.evolve(case.buses, vm_pu=np.nan_to_num(after.vm_pu, nan=1.0), va_deg=np.nan_to_num(after.va_deg))
        return attrs.evolve(case, buses=buses, generators=attrs.evolve(units, q_mvar=q), regulators=solved.regulators)
