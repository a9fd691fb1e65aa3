"""Searches of a tree whose nodes are real solves: diving, and branch and bound."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np
from attrs.validators import ge, gt, le

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.discrete.state import SearchState
from ipxframe.core.interfaces.search import DiscreteSearch
from ipxframe.core.result import Result, Status
from ipxframe.strategies.search.anchors import pull
from ipxframe.strategies.search.stepwise import StepwiseSearch, Turns

_NODE_TOLERANCE = 1e-7
_NODE_ITERATIONS = 60
# A variable this close to an allowed value, in steps, counts as on it.
_ON_VALUE = 1e-4


@attrs.frozen(eq=False)
class _Box:
    """The settings from positions `low` to `high`, and the solve of a box around them."""

    state: SearchState
    low: Indices
    high: Indices
    around: Result

    @classmethod
    def whole(cls, state: SearchState) -> _Box:
        return cls(state, np.zeros_like(state.sets.counts), state.sets.counts - 1, state.relaxed())

    @property
    def cheapest(self) -> Indices:
        """The setting in the box that takes the fewest steps."""
        return np.clip(self.state.choices.home, self.low, self.high)

    @property
    def bound(self) -> float:
        """No setting in the box has a lower merit, if the problem is convex."""
        return self.state.choices.merit(self.around.objective, self.cheapest) if self.around.solved else -math.inf

    @property
    def values(self) -> Vector:
        sets = self.state.sets
        return np.clip(self.state.values(self.around), sets.at(self.low), sets.at(self.high))

    def narrowed(self, rows: Indices | int, low: Indices | int, high: Indices | int) -> _Box:
        box = attrs.evolve(self, low=self.low.copy(), high=self.high.copy())
        box.low[rows], box.high[rows] = low, high
        return box

    def solved(self, *, prunes: bool = False) -> _Box | None:
        """The box with its own solve; None if it is infeasible, or a single setting, which is offered to the state.

        If it `prunes`, a box that cannot beat the best setting counts as infeasible.
        """
        state, low, high = self.state, self.low, self.high
        if (moves := state.choices.moves_left(self.cheapest)) < 0:
            return None
        if not moves:
            stays = state.choices.steps_to(self.cheapest) == 0
            low, high = np.where(stays, self.cheapest, low), np.where(stays, self.cheapest, high)
        cutoff = state.best.merit if prunes and state.best else math.inf
        if np.array_equal(low, high):
            state.settle(low, self.around, max_iterations=_NODE_ITERATIONS, cutoff=cutoff)
            return None
        if self.around is state.relaxed() and np.array_equal(high - low, state.sets.counts - 1):
            return self
        result = state.solve_within(
            state.sets.at(low),
            state.sets.at(high),
            self.around,
            tolerance=_NODE_TOLERANCE,
            max_iterations=_NODE_ITERATIONS,
            cutoff=cutoff,
        )
        # A failed solve rules nothing out, unless it also ended far from feasible.
        if result.status is Status.INFEASIBLE or not result.residuals.feasibility <= math.sqrt(_NODE_TOLERANCE):
            return None
        return _Box(state, low, high, result if result.solved else self.around)

    def nearest(self) -> tuple[Indices, Vector]:
        """The nearest setting, and the distances to it in steps."""
        positions = self.state.sets.nearest_position(self.values)
        return positions, np.abs(self.values - self.state.sets.at(positions)) / self.state.choices.spacing

    def branches(self, costs: _PseudoCosts) -> list[_Box]:
        """Boxes that share out this one's settings, the most promising first."""
        choices, values, (nearest, distances) = self.state.choices, self.values, self.nearest()
        is_open, cheapest = self.low < self.high, self.cheapest
        away = np.abs(values - choices.sets.at(cheapest)) / choices.spacing * is_open
        may_stay = (away > _ON_VALUE) & (choices.steps_to(cheapest) == 0)
        if choices.limit is not None and choices.moves_left(cheapest) == 1 and np.count_nonzero(may_stay) > 1:
            # The last move is in one half or the other, and a small group is mostly ruled out as a whole.
            undecided = np.flatnonzero(is_open & (choices.steps_to(cheapest) == 0))
            halves = np.array_split(undecided[np.argsort(away[undecided], kind="stable")], 2)
            return [self.narrowed(rows, cheapest[rows], cheapest[rows]) for rows in halves]
        if choices.limit is not None and np.count_nonzero(may_stay) > choices.moves_left(cheapest):
            row = int((away * may_stay).argmax())
            cuts = [cheapest[row], cheapest[row] + 1]
        elif distances.max() > _ON_VALUE or not choices.step_cost or away.max() <= _ON_VALUE:
            row = int(np.where(is_open, costs.scores(self) * (distances > _ON_VALUE), -1.0).argmax())
            above = nearest[row] + (values[row] > choices.sets.at(nearest[row], row))
            cuts = [np.clip(above, self.low[row] + 1, self.high[row])]
        else:
            # Every variable is on a value, but the bound does not yet pay for the steps to it.
            row = int(away.argmax())
            cuts = [nearest[row] + (nearest[row] < cheapest[row])]
        return self.split(row, cuts, nearest[row])

    def split(self, row: int, cuts: list[int], favoured: int) -> list[_Box]:
        """Starts a new box at each cut in one variable's range. Those nearest the favoured position come first."""
        edges = [self.low[row], *cuts, self.high[row] + 1]
        ranges = [(first, end - 1) for first, end in itertools.pairwise(edges) if first < end]
        ranges.sort(key=lambda ends: abs(np.clip(favoured, *ends) - favoured))
        return [self.narrowed(row, *ends) for ends in ranges]


class _PseudoCosts:
    """What it has cost so far to push each variable down and up, for a step (Bénichou and others, 1971)."""

    def __init__(self, count: int) -> None:
        self._sums, self._counts = np.zeros((2, 2, count))

    def learn(self, branch: _Box, solved: _Box | None) -> None:
        pushes = (branch.values - branch.state.values(branch.around)) / branch.state.choices.spacing
        row = int(np.abs(pushes).argmax())
        if solved is not None and solved.around.solved and branch.around.solved and abs(pushes[row]) > _ON_VALUE:
            place = int(pushes[row] > 0), row
            self._sums[place] += max(solved.around.objective - branch.around.objective, 0.0) / abs(pushes[row])
            self._counts[place] += 1

    def scores(self, box: _Box) -> Vector:
        """The product of what the two branches on each variable promise to add to the bound."""
        mean = self._sums.sum() / max(self._counts.sum(), 1.0) or 1.0
        costs = np.where(self._counts > 0, self._sums / np.maximum(self._counts, 1.0) / mean, 1.0)
        distances = np.abs(box.state.sets.interval(box.values) - box.values) / box.state.choices.spacing
        return np.asarray(np.maximum(costs * distances, _ON_VALUE**2).prod(axis=0))


@attrs.frozen(kw_only=True)
class BranchAndBound(StepwiseSearch):
    """Best-first branch and bound. On a convex problem, it finds the best setting if `max_nodes` solves suffice.

    It leaves out boxes that can't beat the best setting by the share `gap` of the objective.
    """

    max_nodes: int = attrs.field(default=2000, validator=gt(0))
    gap: float = attrs.field(default=1e-6, validator=ge(0))

    def turns(self, state: SearchState) -> Turns:
        # Among equal bounds the newest box goes first. Until there is a feasible setting, it always does.
        ages = itertools.count(0, -1)
        costs, heap = _PseudoCosts(len(state.sets)), [(-math.inf, next(ages), _Box.whole(state))]
        for _ in range(self.max_nodes):
            while heap and not self._may_improve(heap[0][2]):
                heapq.heappop(heap)
            if not heap:
                return state.relaxed().solved
            yield
            parent = heapq.heappop(heap)[2]
            box = parent.solved(prunes=True)
            costs.learn(parent, box)
            if box is None or not self._may_improve(box):
                continue
            nearest, distances = box.nearest()
            if distances.max() <= _ON_VALUE and state.choices.moves_left(nearest) >= 0:
                state.settle(nearest, box.around, max_iterations=_NODE_ITERATIONS)
            for branch in reversed(box.branches(costs)):
                heapq.heappush(heap, (branch.bound if state.best else -math.inf, next(ages), branch))
        return False

    def _may_improve(self, box: _Box) -> bool:
        if (best := box.state.best) is None:
            return True
        # The price of ties is left out, or the search would prove which of many equal settings moves least.
        choices = box.state.choices
        ties = (choices.step_price(best.merit) - choices.step_cost) * (choices.steps_to(best.positions).sum() + 1)
        return bool(box.bound < best.merit - self.gap * abs(best.merit) - ties)


@attrs.frozen(kw_only=True)
class Dive(DiscreteSearch):
    """Fixes the `share` of the free variables that lie nearest to a value, solves again, and repeats.

    Where that is infeasible it backtracks: to other values of the variable that resists most, and then to earlier
    choices. It ends at its first feasible setting, or after `max_nodes` nodes. Under a move limit it first sends home
    the variables that are nearest to it.
    """

    share: float = attrs.field(default=0.25, validator=[gt(0), le(1)])
    max_nodes: int = attrs.field(default=300, validator=gt(0))

    def explore(self, state: SearchState) -> None:
        if state.is_hopeless():
            return
        stack, before = [iter([_Box.whole(state)])], state.latest
        for _ in range(self.max_nodes):
            box = None
            while stack and (box := next(stack[-1], None)) is None:
                stack.pop()
            if box is None:
                return
            if (solved := box.solved()) is not None:
                stack.append(self._children(solved))
            if state.latest is not None and state.latest is not before and state.latest.result.solved:
                return

    def _children(self, box: _Box) -> Iterator[_Box]:
        """The box with a batch of variables fixed and, should that fail, the branches on the one to blame."""
        state, sets, (rows, targets) = box.state, box.state.sets, self._batch(box)
        yield box.narrowed(rows, targets[rows], targets[rows])
        anchors, tied = sets.at(targets), np.isin(np.arange(len(sets)), rows)
        pulled = pull(state, state.within(sets.at(box.low), sets.at(box.high)), anchors, tied, box.around)
        stretch = (state.values(pulled) - anchors) / state.choices.spacing
        row = int(rows[np.abs(stretch[rows]).argmax()])
        yield from box.split(row, [targets[row], targets[row] + 1], targets[row] + (1 if stretch[row] > 0 else -1))

    def _batch(self, box: _Box) -> tuple[Indices, Indices]:
        """The variables to fix next, and a position for every variable."""
        choices, (targets, distances) = box.state.choices, box.nearest()
        is_open = box.low < box.high
        count = max(math.ceil(self.share * is_open.sum()), np.count_nonzero(is_open & (distances <= _ON_VALUE)))
        if (excess := -choices.moves_left(targets)) > 0:
            targets = box.cheapest
            distances = np.abs(box.values - choices.sets.at(targets)) / choices.spacing
            is_open &= choices.steps_to(targets) == 0
            count = min(math.ceil(self.share * is_open.sum()), excess + np.count_nonzero(is_open & (distances < 0.5)))
        return np.flatnonzero(is_open)[np.argsort(distances[is_open], kind="stable")[:count]], targets
