"""The limits that the power flow after an outage breaks."""

from typing import NamedTuple

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.answer.limit_rows import AnyLimit
from ipxframe.problems.opf.answer.rows import Limit, Screened
from ipxframe.problems.opf.network.outages import Outage
from ipxframe.problems.opf.security.flows import OutageFlows

# After an outage, a limit is broken when it is passed by more than this, in per unit.
TOLERANCE = 1e-4
_MOST_LISTED = 20


class Finding(NamedTuple):
    """`reach` is the largest excess over a limit that counts, in per unit.

    It is negative where all have room, infinite with no solution, and −∞ where the outage was not solved.
    """

    row: Screened
    reach: float = -np.inf

    @property
    def allowance(self) -> float:
        """How far other settings may pass the limits of this outage, and be no worse than these."""
        return self.reach if self.row.fails else 0.0 if self.row.status == "holds" else np.inf


def finding(flows: OutageFlows, outage: Outage) -> Finding:
    left, network = flows.aftermath(outage), flows.intact.network
    named = outage_row(outage, "splits")._replace(lost_load_mw=round(left.lost_load_mw, 6))
    if left.splits and flows.intact.skips_splits:
        return Finding(named)
    if (after := flows.after(left)) is None:
        return Finding(named._replace(status="no_solution"), np.inf)
    limits, numbers = flows.intact.limits, network.buses.number
    limits = limits if left.is_plain else limits.with_units(left.network.generators.in_service)
    low, high = limits.vmin_pu - after.vm_pu, after.vm_pu - limits.vmax_pu
    excess = np.fmax(np.maximum(low, high), -np.inf)
    violations: tuple[AnyLimit, ...] = tuple(
        Limit(
            "vmax" if high[k] > 0 else "vmin",
            int(numbers[k]),
            float(after.vm_pu[k]),
            round(float((limits.vmax_pu if high[k] > 0 else limits.vmin_pu)[k]), 10),
        )
        for k in _worst(excess)
    )
    at_from, at_to = np.fmax(after.carried_mva - limits.rating_mva, -np.inf)
    over = np.maximum(at_from, at_to) / network.base_mva
    rows = _worst(over)
    ends = (at_to[rows] > at_from[rows]).astype(np.intp), rows
    overloaded = zip(rows, after.carried_mva[ends].tolist(), limits.rating_mva[ends].tolist(), strict=True)
    overloads: tuple[AnyLimit, ...] = tuple(Limit("rating", k + 1, mva, rating) for k, mva, rating in overloaded)
    reach = worst = float(excess.max())
    if limits.enforces_ratings:
        violations, overloads, reach = violations + overloads, (), max(worst, over.max(initial=-np.inf))
    if parts := limits.of_parts:
        enforced, others = (np.where(kind, after.of_parts, -np.inf) for kind in (parts.is_enforced, ~parts.is_enforced))
        violations += tuple(parts.rows(enforced, _worst(enforced)))
        overloads, reach = (*overloads, *parts.rows(others, _worst(others))), max(reach, enforced.max())
    status, bus = "broken" if violations else "holds", int(numbers[excess.argmax()])
    row = named._replace(status=status, excess_pu=max(worst, 0.0), bus=bus, violations=violations, overloads=overloads)
    return Finding(row, float(reach))


def outage_row(outage: Outage, status: str) -> Screened:
    is_single = (
        sum(map(len, (outage.branches, outage.generators, outage.buses, outage.injections, outage.changes))) == 1
    )
    branch, generator = (rows[0] if rows and is_single else None for rows in (outage.branches, outage.generators))
    return Screened(outage.name, branch, generator, status)


def _worst(excess: Vector) -> list[int]:
    beyond = np.flatnonzero(excess > TOLERANCE)
    return [*beyond[np.argsort(-excess[beyond], kind="stable")[:_MOST_LISTED]].tolist()]
