"""The linear relaxation that the searches of one run share, with all the cuts that they have found."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.discrete.state import Candidate, SearchState
from ipxframe.core.result import Result, Status
from ipxframe.strategies.search.linear.encoding import Encoding
from ipxframe.strategies.search.linear.envelopes import Envelopes
from ipxframe.strategies.search.linear.partitions import Partitions
from ipxframe.strategies.search.linear.program import Budget, Found, Program, Rows
from ipxframe.strategies.search.linear.tangents import Tangents
from ipxframe.strategies.search.sampling import Sampler

# A setting must beat the best one by the first share, and by the second amount, which is the linear solver's tolerance.
_GAP, _LEAST_GAP = 1e-5, 1e-6
_ROOT_ROUNDS, _ROOT_GAIN = 20, 1e-4
_CURVATURE_POINTS = 20
_FIRST_ITERATIONS, _SECOND_ITERATIONS = 80, 250
# An unbounded programme is kept within so many times the size of the relaxed solution, and its terms within the
# second number.
_FENCE, _FAR = 1e3, 1e9
# A search's budget at effort 1, and what a round costs besides its programme. A million take about a second.
WORK, ROUND_WORK = 3e7, 1e5


class Relaxation:
    """Of formulas it is a true relaxation. Of other functions it holds tangents, and trusts them to be convex.

    `has_doubts` says that a setting was ruled out though its solve had failed, and `is_stuck` that nothing keeps
    the last point from being found again.
    """

    def __init__(self, state: SearchState) -> None:
        self._state, lifted, problem = state, state.lifted, state.problem
        variables, relaxed = problem.variables, state.relaxed()
        given = variables.lower, variables.upper
        self._program = program = Program(*((state.tightening and state.tightening.bounds(*given)) or given))
        if lifted and len(program.lower) < lifted.width:
            program.columns(np.zeros(lifted.width - len(variables)), 0.0)
        self._encoding = Encoding(program, state.choices)
        (self._objective,) = program.columns(-np.inf, np.inf).tolist()
        equalities, inequalities = len(relaxed.multipliers.equality), len(relaxed.multipliers.inequality)
        needs_planes = np.ones(1 + equalities + inequalities, dtype=np.bool_)
        with np.errstate(all="ignore"):
            self.envelopes = lifted and Envelopes(lifted, program, self._encoding, state.choices)
            needs_planes = self.envelopes.loose_rows() if self.envelopes else needs_planes
            self._tangents = Tangents(problem, needs_planes, equalities, self._objective)
            if self.envelopes and needs_planes.any():
                self._tangents.test_curvature(Sampler(state).points(_CURVATURE_POINTS), self.envelopes.wavy_rows())
        self._state_rows(bool(needs_planes[0] and self._tangents.is_convex[0]))
        self._partitions = lifted and self.envelopes and Partitions(lifted, program, self.envelopes.is_loose)
        self._visited: dict[bytes, Result] = {}
        self._set_aside: list[Rows] | None = []
        self._learnt: Candidate | None = None
        self.has_doubts = self.is_stuck = False
        self._learn(relaxed.x)

    @property
    def is_convex(self) -> bool:
        """Whether cuts alone can make it exact, as far as is known."""
        return bool(self._tangents.is_convex.all())

    def _state_rows(self, objective_has_planes: bool) -> None:
        program, lifted = self._program, self._state.lifted
        if lifted is None or objective_has_planes:
            program.costs[self._objective] = 1.0
        if lifted is None:
            return
        upper = -lifted.constants[1:]
        program.add(Rows(lifted.matrix[1:], np.where(np.arange(len(upper)) < lifted.equalities, upper, -np.inf), upper))
        costs, constant = lifted.matrix[[0]], lifted.constants[0]
        if objective_has_planes:
            program.add_row([*costs.indices, self._objective], [*costs.data, -1.0], -np.inf, -constant)
        else:
            program.costs[[*costs.indices, self._objective]] = [*costs.data, 1.0]
            program.lower[self._objective] = program.upper[self._objective] = constant

    def _learn(self, x: Vector) -> None:
        """Cuts at a point that the Engine reached."""
        with np.errstate(all="ignore"):
            self._tangents.add(x)
            if self.envelopes and self._state.lifted:
                for rows in self.envelopes.cuts(self._state.lifted.lift(x[:, None])[:, 0], exact=True):
                    self._program.add(rows)

    def _cut_off(self, found: Found) -> bool:
        """Whether any cut parts a solution of the programme from the problem."""
        assert found.z is not None
        with np.errstate(all="ignore"):
            cuts = self.envelopes.cuts(found.z, exact=False) if self.envelopes else []
            for rows in cuts:
                self._program.add(rows)
            return self._tangents.add(self._point(found.z), found.objective) or any(len(rows.upper) for rows in cuts)

    def _point(self, z: Vector) -> Vector:
        variables = self._state.problem.variables
        return np.clip(z[: len(variables)], variables.lower, variables.upper)

    def deepen(self, work: float) -> None:
        """Cuts off solutions without their integers, which are cheap, while that lifts the bound."""
        bounds = [-np.inf] * 3
        for _ in range(_ROOT_ROUNDS if self.envelopes else 0):
            found = self.solve(Budget(0, work))
            if (
                found.z is None
                or not self._cut_off(found)
                or found.objective - bounds[-3] <= _ROOT_GAIN * abs(found.objective)
            ):
                return
            bounds.append(found.objective)

    def solve(self, budget: Budget, box: tuple[Vector, Vector] | None = None) -> Found:
        """Seeks a point that beats the best setting. A `box` bounds the variables, or all the lifted columns."""
        state, program, best = self._state, self._program, self._state.best
        state.check_stop()
        if best is not None and best is not self._learnt:
            self._learn(best.result.x)
            self._learnt = best
        cutoff = np.inf if best is None else best.merit - max(_GAP * abs(best.merit), _LEAST_GAP)
        lower, upper = program.lower.copy(), program.upper.copy()
        if box is not None:
            count = len(box[0])
            lower[:count], upper[:count] = np.maximum(lower[:count], box[0]), np.minimum(upper[:count], box[1])
        more = [*(self._set_aside or ()), *(self._partitions.rows() if self._partitions and box is None else ())]
        found = self._solve_within(lower, upper, more, cutoff, budget)
        if not found.is_unbounded:
            return found
        centre = (best.result if best else state.relaxed()).x
        terms = (0, len(lower) - len(centre))
        centre, reach = (
            np.pad(centre, terms),
            np.pad(_FENCE * np.maximum(1.0, np.abs(centre)), terms, constant_values=_FAR),
        )
        lower, upper = np.clip(centre - reach, lower, upper), np.clip(centre + reach, lower, upper)
        found = self._solve_within(lower, upper, more, cutoff, budget)
        return found._replace(is_complete=False, is_unbounded=found.is_complete or found.is_unbounded)

    def _solve_within(self, lower: Vector, upper: Vector, more: list[Rows], cutoff: float, budget: Budget) -> Found:
        state, rows = self._state, more + self._tangents.planes()
        if state.lifted and state.tightening and self.envelopes:
            width = state.lifted.width
            if (bounds := state.tightening.bounds(lower[:width], upper[:width], cutoff)) is None:
                return Found(None, np.inf, True)
            lower[:width], upper[:width] = bounds
            with np.errstate(all="ignore"):
                rows += self.envelopes.within(lower, upper)
        else:
            rows += self._tangents.local_planes((state.best.result if state.best else state.relaxed()).x)
        return self._program.solve(
            lower, upper, rows, cutoff, budget._replace(seconds=min(budget.seconds, state.time_left))
        )

    def visit(self, found: Found, *, is_whole: bool = False) -> None:
        """Solves the problem at the setting that was found, and makes sure that the same point is not found for ever.

        If it `is_whole` programme's optimum, the terms that are not convex are tightened around it.
        """
        assert found.z is not None
        state, x = self._state, self._point(found.z)
        positions = state.sets.nearest_position(x[state.sets.indices])
        x[state.sets.indices] = state.sets.at(positions)
        before, has_changed = self._visited.get(positions.tobytes()), self._cut_off(found)
        if self._partitions and is_whole and not self.is_convex:
            with np.errstate(all="ignore"):
                has_changed |= self._partitions.refine(found.z)
        result = before
        if result is None or not (result.solved and self.is_convex):
            settled = state.settle(positions, x, max_iterations=_SECOND_ITERATIONS if before else _FIRST_ITERATIONS)
            # One row of the history tells that the Engine ran.
            result = self._visited[positions.tobytes()] = attrs.evolve(
                settled.result, history=settled.result.history[:1]
            )
            if settled is not state.best and result.history:
                self._learn(result.x)
        is_decided = result.status in (Status.SOLVED, Status.INFEASIBLE)
        if self.is_convex or state.lifted is None or (is_decided and not result.history):
            if before or (is_decided and not self.is_convex):
                self.has_doubts |= not is_decided
                self._rule_out(positions, self._program.add, bool(before))
        elif self._set_aside is not None:
            self._rule_out(positions, self._set_aside.append, bool(before) and is_whole and not has_changed)
        else:
            self.is_stuck |= is_whole and not has_changed

    def _rule_out(self, positions: Indices, keep: Callable[[Rows], None], must: bool) -> None:
        if (row := self._encoding.excluding(positions)) is not None:
            keep(row)
        self.is_stuck |= must and row is None

    def reopen(self) -> bool:
        """Takes back the settings that were set aside after a solve that was only local; False if there are none."""
        had_some, self._set_aside = bool(self._set_aside), None
        return had_some
