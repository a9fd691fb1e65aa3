"""Local improvement: a large-neighbourhood search on the quadratic model, checked by real solves."""

from __future__ import annotations

import attrs
import numpy as np
from attrs.validators import deep_iterable, ge, gt, le, min_len

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.discrete.state import Candidate, SearchState
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.core.result import Result
from ipxframe.strategies.search.anchors import anchor
from ipxframe.strategies.search.cluster import Mover
from ipxframe.strategies.search.coupling import Coupling
from ipxframe.strategies.search.idle import return_idle
from ipxframe.strategies.search.quadratic import QuadraticModel
from ipxframe.strategies.search.regions import regions_of

# A warm solve that needs more iterations than this most likely has an infeasible setting.
SETTLING_ITERATIONS = 50
# A move must gain this share of one variable's part of the gap, and the gap counts as at most this share of the
# objective. Smaller gains are mostly the model's error.
_MARGIN, _LARGEST_GAP = 0.1, 0.01
# A variable starts a cluster if its slope promises this many margins in one step.
_PROMISING = 3
# The most work in one round, and the budget at `effort` 1, in nodes:
# so much for each variable of the problem, but no less than the least.
_WORK_PER_VARIABLE, _LEAST_WORK = 3, 16_000
# Rounds for each size of cluster; and as many again while the setting is infeasible or worse than the best.
_ROUNDS = 5
# The reach is a trust region, as a share of each set. It grows after a round that gains a good part of what the model
# promised, and shrinks after a poor one.
_FIRST_REACH, _GROWTH, _GOOD, _POOR = 0.2, 1.5, 0.75, 0.25
# Under a move limit, each cluster may trade its moves for those of this many moved variables elsewhere.
_TRADED = 3


@attrs.frozen(kw_only=True)
class LocalImprovement(DiscreteSearch):
    """Improves the setting that an earlier search left, or repairs it if it is infeasible. Alone, it first rounds.

    Clusters of coupled variables, of each of the `sizes` in turn, are set by branch and bound on a quadratic model,
    with at most `nodes` nodes for each variable. The sizes after the first run until a budget of work is spent, which
    grows with the problem and with `effort`. Last, variables that moved for no gain go back.
    """

    sizes: tuple[int, ...] = attrs.field(
        default=(8, 16, 12, 24), converter=tuple, validator=deep_iterable([gt(0), le(64)], min_len(1))
    )
    nodes: int = attrs.field(default=12, validator=gt(0))
    effort: float = attrs.field(default=1.0, validator=ge(0))

    def explore(self, state: SearchState) -> None:
        if state.is_hopeless():
            return
        relaxed, latest = state.relaxed(), state.latest
        round_work = max(_LEAST_WORK, _WORK_PER_VARIABLE * len(relaxed.x))
        has_few_moves = state.choices.limit is not None or len(state.sets) <= self.sizes[0]
        walk = _Walk(state, self.nodes, round_work, self.effort * round_work, 1.0 if has_few_moves else _FIRST_REACH)
        if latest is None:
            start = walk.visit(state.choices.rounded(state.values(relaxed)), relaxed)
        elif state.best is not None and latest.result.solved:
            start = state.best
        else:
            start = anchor(state, latest.positions, relaxed)
        # Every size past the number of variables gives the same cluster.
        for count, size in enumerate(dict.fromkeys(min(size, len(state.sets)) for size in self.sizes)):
            end = walk.sweep(start, size, budgeted=count > 0)
            start = state.best or end
        if state.best is not None and state.choices.counts_steps and (mover := walk.mover_at(state.best)):
            return_idle(state, state.best, mover, SETTLING_ITERATIONS)


@attrs.define(eq=False)
class _Walk:
    state: SearchState
    nodes: int
    round_work: float
    work_left: float
    reach: float
    made: list[int] = attrs.Factory(list)

    def visit(self, positions: Indices, warm_start: Result) -> Candidate:
        """Solves at a setting; on springs if it is infeasible, so that the model can show the way out."""
        found = self.state.settle(positions, warm_start, max_iterations=SETTLING_ITERATIONS)
        return found if found.result.solved else anchor(self.state, positions, warm_start)

    def sweep(self, current: Candidate, size: int, budgeted: bool) -> Candidate:
        """Rounds of moves on the model, each followed by a solve. Returns the setting of least merit."""
        state, leader, couplings = self.state, current, dict[int, Coupling]()
        pending = np.ones(len(state.sets), dtype=bool)
        for count in range(2 * _ROUNDS):
            may_stop = current is state.best
            if may_stop and (count >= _ROUNDS or (budgeted and self.work_left <= 0)):
                break
            if (mover := self.mover_at(current)) is None:
                break
            if self._is_stretched(current):
                couplings.clear()
                pending[:] = True
            budget = min(self.round_work, self.work_left if budgeted and may_stop else np.inf)
            self._move_regions(mover, couplings, pending, size, budget)
            self.work_left -= mover.work
            if not (changed := mover.positions != current.positions).any():
                break
            pending |= changed
            warm_start = mover.model.predicted(current.result) if current.result.solved else current.result
            reached = self.visit(mover.positions, warm_start)
            gain = current.merit - reached.merit if reached.result.solved else -np.inf
            if gain >= _GOOD * mover.gain:
                self.reach = min(1.0, _GROWTH * self.reach)
            elif gain < _POOR * mover.gain - _PROMISING * mover.margin:
                self.reach = min(self.reach, 2 * _FIRST_REACH) / 2
            # A round that lost mostly holds good moves and a few bad ones, so the next round gets to mend it.
            is_worth_going_on = gain > 0 or (current is leader and reached.result.solved)
            current = reached if is_worth_going_on else leader
            if current.merit < leader.merit or not leader.result.solved:
                leader = current
        return leader

    def _is_stretched(self, candidate: Candidate) -> bool:
        return not np.array_equal(self.state.values(candidate.result), self.state.sets.at(candidate.positions))

    def mover_at(self, current: Candidate) -> Mover | None:
        state, choices, relaxed = self.state, self.state.choices, self.state.relaxed().objective
        if (model := QuadraticModel.at(state, current)) is None:
            return None
        gap = min((state.best or current).result.objective - relaxed, _LARGEST_GAP * abs(relaxed))
        if self._is_stretched(current):
            gap = max(gap, current.result.objective - relaxed)
        price = choices.step_price(relaxed)
        return Mover(
            model=model,
            choices=choices,
            positions=current.positions.copy(),
            price=price,
            margin=max(_MARGIN * gap / len(state.sets), 3 * (price - choices.step_cost)),
            nodes=self.nodes,
            made=self.made,
            reach=self.reach,
        )

    def _move_regions(
        self, mover: Mover, couplings: dict[int, Coupling], pending: Mask, size: int, budget: float
    ) -> None:
        """Each region gets a share of the budget by its promising variables, and of what earlier ones left."""
        regions = self.state.shared(regions_of)
        counts = np.array([np.count_nonzero(_promise(mover, region.core) * pending[region.core]) for region in regions])
        for number in np.flatnonzero(counts).tolist():
            mover.model.focus(regions[number].near)
            if number not in couplings:
                couplings[number] = Coupling(mover.model, self.state.check_stop)
            share = mover.work + (budget - mover.work) * counts[number] / counts[number:].sum()
            self._move_clusters(mover, couplings[number], regions[number].core, pending, size, share)

    def _move_clusters(
        self, mover: Mover, coupling: Coupling, core: Indices, pending: Mask, size: int, budget: float
    ) -> None:
        """Tries a cluster around each pending variable of the core, the most promising first."""
        choices, positions, count = mover.choices, mover.positions, len(pending)
        returns: dict[tuple[int, int], float] = {}
        while mover.work < budget and (promise := _promise(mover, core) * pending[core]).any():
            self.state.check_stop()
            seed = int(core[promise.argmax()])
            rows = coupling.cluster(seed, size)
            # The outer half of a cluster has neighbours outside it, and so gets clusters of its own.
            pending[rows if size >= count else rows[: (size + 1) // 2]] = False
            if choices.moves_left(positions) < _TRADED and size < count:
                rows = np.concatenate([rows, _cheapest_to_return(mover, rows, returns)])
            mover.improve(rows)


def _promise(mover: Mover, rows: Indices) -> Vector:
    """What one step of each variable would gain by its slope, or 0 if that is not worth a cluster."""
    choices, positions, slopes = mover.choices, mover.positions[rows], mover.model.forces[rows]
    can_descend = np.where(slopes > 0, positions > 0, positions < choices.sets.counts[rows] - 1)
    gain = np.abs(slopes) * choices.spacing[rows] * can_descend + choices.step_cost * choices.steps_to(positions, rows)
    return np.where(gain > _PROMISING * mover.margin, gain, 0.0)


def _cheapest_to_return(mover: Mover, besides: Indices, known: dict[tuple[int, int], float]) -> Indices:
    moved = np.setdiff1d(np.flatnonzero(mover.choices.steps_to(mover.positions)), besides)
    places = list(zip(moved.tolist(), mover.positions[moved].tolist(), strict=True))
    known.update({place: mover.cost_of_return(place[0]) for place in places if place not in known})
    return moved[np.argsort([known[place] for place in places], kind="stable")[:_TRADED]]
