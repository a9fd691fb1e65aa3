"""What a control room would object to: reactive power that circulates, and overloads."""

from typing import Any

import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.sparse import sum_by
from ipxframe.core.text import counted
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.limit_rows import AnyLimit, Limit
from ipxframe.problems.opf.checking.state import limits_broken_before
from ipxframe.problems.opf.flow.power_flow import Operation
from ipxframe.problems.opf.model.stated import StatedOpf
from ipxframe.problems.opf.network.topology import listed
from ipxframe.problems.opf.network.transformers import branch_ends, parallel_sets

# Less than this share of what the units carry is not worth a word, nor less than the second number in per unit.
_NOTICEABLE, _LEAST_PU = 0.01, 1e-4


def caution_fields(case: StatedOpf, now: Operation, answer: Answer) -> dict[str, Any]:
    """The `cautions` of an answer, and how much reactive power circulates before and after."""
    base, before = case.system.base, case.before.counted
    sets = parallel_sets(case.network, (tap.branch for tap in answer.taps))
    amounts, moved = _circulating(now, sets), {tap.branch for tap in answer.taps if tap.moved}
    ours = sorted(((q, [*rows]) for q, rows in zip(amounts, sets, strict=True) if q and moved & {*rows}), reverse=True)
    cautions = []
    if ours:
        names = (case.network.names.of("branch", row) or f"branch {row}" for row in ours[0][1])
        total, most = base * sum(q for q, _ in ours), base * ours[0][0]
        cautions.append(
            f"{total:,.1f} MVAr circulate in {counted(len(ours), 'set')} of parallel transformers that are out of step,"
            f" {most:,.1f} of them in {listed(names, 3)}; --operable keeps them in step"
        )
    if grown := _new_overloads(case, answer.overloads):
        amount, limit = max(grown)
        name = case.network.names.of("branch", limit.element) or limit.place
        cautions.append(
            f"an overload arises or grows on {counted(len(grown), 'branch')}, most on {name}, by {amount:.3g} MVA;"
            " --operable lets none arise or grow, and --ratings removes them all"
        )
    return {
        "cautions": tuple(cautions),
        "circulating_mvar": base * sum(amounts),
        "initial_circulating_mvar": before and base * sum(_circulating(before, sets)),
    }


def _circulating(now: Operation, sets: list[dict[int, bool]]) -> list[float]:
    """For each set whose ratios differ, what its units carry against each other, beyond their shares by admittance."""
    network, closed = now.system.network, now.system.topology.branches
    members = [(number, row - 1, is_along) for number, each in enumerate(sets) for row, is_along in each.items()]
    table = np.array(members, dtype=np.intp).reshape(-1, 3)
    group, rows, along = table[np.isin(table[:, 1], closed)].T
    at, ends = np.searchsorted(closed, rows), branch_ends(network)

    def summed(values: Vector) -> Vector:
        return sum_by(group, values, len(sets))

    is_star, admittance = network.buses.is_internal[ends[:, rows]], 1 / _unit_impedances(now, ends)[rows]
    flows = np.where(np.where(is_star.any(axis=0), is_star[1], along == 0), now.sent[at], now.returned[at])
    amounts = summed(np.abs(flows.imag - summed(flows.imag)[group] * admittance / summed(admittance)[group])) / 2
    ratios = np.log(now.state.ratio[at]) * (2 * along - 1)
    differ = summed(np.abs(ratios - ratios[np.searchsorted(group, group)])) >= 1e-9
    return [*(amounts * (differ & (amounts > np.maximum(_NOTICEABLE * summed(np.abs(flows)), _LEAST_PU)))).tolist()]


def _unit_impedances(now: Operation, ends: Indices) -> Any:
    """That of a winding is the sum over its unit, since a star's own legs may be near zero."""
    branches, is_internal = now.system.network.branches, now.system.network.buses.is_internal
    own, star = np.hypot(branches.r_pu, branches.x_pu), np.where(is_internal[ends[0]], *ends)
    return np.where(is_internal[star], np.bincount(star, own)[star], own)


def _new_overloads(case: StatedOpf, overloads: tuple[AnyLimit, ...]) -> list[tuple[float, Limit]]:
    ratings = [limit for limit in overloads if isinstance(limit, Limit)]
    before = {limit[:2]: limit.value for limit in limits_broken_before(case, enforced=False)} if ratings else {}
    grown = ((limit.value - before.get(limit[:2], limit.limit), limit) for limit in ratings)
    return [(amount, limit) for amount, limit in grown if amount > _LEAST_PU * max(limit.limit, 1.0)]
