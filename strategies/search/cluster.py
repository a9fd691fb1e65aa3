"""Moves a few coupled variables at a time to their best setting on the quadratic model."""

from __future__ import annotations

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.discrete.choices import Choices
from ipxframe.strategies.search.enumeration import Enumeration
from ipxframe.strategies.search.quadratic import Patch, QuadraticModel
from ipxframe.strategies.search.tableau import Tableau

# A patch takes in the constraints that a step takes at least this far towards switching: at most so many for each
# variable, and so many more.
_EXPOSED, _PER_VARIABLE, _BESIDES = 0.5, 3, 10
# The same for the probes, which push each variable this many steps from the relaxed minimum.
_PROBED, _PROBED_PER_VARIABLE, _PROBE = 0.7, 2, 0.7
# Constraints that an answer turns out to switch are added, so many at a time and so many times.
_SWITCHED, _ADDED, _ATTEMPTS = 1.05, 15, 4
# Setting up a patch takes about as long as this many nodes, and as this many for each of its quantities.
_PATCH_WORK, _QUANTITY_WORK = 5, 0.5
# However large its set, a variable takes at most so many steps in a round.
_FARTHEST = 128
_SCRAMBLE = 0x2545F4914F6CDD1D


@attrs.define(eq=False, kw_only=True)
class Mover:
    """Keeps `positions` and the model in step as it makes moves, and sums their `gain` and its `work` in nodes.

    A step from home costs `price`. A move must gain `margin`, and is never one of those already `made`: the model's
    errors then can't send the search round in a circle. No variable goes further than the share `reach` of its set, or
    than one step if that is more; under a move limit it may also go home.
    """

    model: QuadraticModel
    choices: Choices
    positions: Indices
    price: float
    margin: float
    nodes: int
    made: list[int]
    reach: float
    work: float = 0.0
    gain: float = 0.0
    _first: Indices = attrs.field(init=False)
    _values: Vector = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        sets, rows = self.choices.sets, np.arange(len(self.positions))
        span = np.maximum(1, np.round(self.reach * (sets.counts - 1)).astype(np.intp))
        first, last = np.maximum(self.positions - span, 0), np.minimum(self.positions + span, sets.counts - 1)
        if self.choices.limit is not None:
            first, last = np.minimum(first, self.choices.home), np.maximum(last, self.choices.home)
        first, last = np.maximum(first, self.positions - _FARTHEST), np.minimum(last, self.positions + _FARTHEST)
        window = first[:, None] + np.arange((last - first).max() + 1)
        values = self.scaled(np.minimum(window, last[:, None]), rows[:, None])
        self._first, self._values = first, np.where(window <= last[:, None], values, np.inf)
        self.model.confine(self.distances(first, rows), self.distances(last, rows))

    def scaled(self, positions: Indices, rows: Indices) -> Vector:
        return self.model.scale(self.choices.sets.at(positions, rows), rows)

    def distances(self, positions: Indices, rows: Indices) -> Vector:
        """From where these variables are, as the model measures it."""
        return self.scaled(positions, rows) - self.scaled(self.positions[rows], rows)

    def improve(self, rows: Indices) -> None:
        """Makes the best move of these discrete variables, if there is one."""
        quantities = self._exposed(rows)
        if (patch := self._relaxed(quantities, len(rows))) is None:
            return
        missed = self._probed(patch, rows)
        for _ in range(_ATTEMPTS):
            if len(missed):
                quantities = np.concatenate([quantities, missed])
                patch = self._relaxed(quantities, len(rows))
            if patch is None or (found := self._enumerate(patch, rows)) is None:
                return
            chosen, tableau = found
            missed = self._missed(patch, tableau)
            # A constraint that was held for too long only hides some of the gain.
            if self.model.response.held[missed].all():
                self.made.append(np.bitwise_xor.reduce(self._keys(rows, chosen)))
                self._go(rows, chosen, tableau, patch)
                return

    def _go(self, rows: Indices, positions: Indices, tableau: Tableau, patch: Patch) -> None:
        saved = self.choices.steps_to(self.positions[rows], rows) - self.choices.steps_to(positions, rows)
        self.gain += self.price * saved.sum() - tableau.energy
        self.positions[rows] = positions
        self.model.apply(patch, tableau.values)

    def way_home(self, row: int, enough: float = np.inf) -> Patch | None:
        """Its tableau has this variable at home. Past `enough`, its energy may be understated."""
        rows = np.array([row])
        quantities, distance = self._exposed(rows), self.distances(self.choices.home[rows], rows).item()
        for _ in range(_ATTEMPTS):
            patch = self._patch(quantities, 1)
            if patch is None or not patch.tableau.fix(0, distance):
                return None
            missed = self._missed(patch, patch.tableau)
            if not len(missed) or (patch.tableau.energy > enough and not self.model.response.held[missed].any()):
                return patch
            quantities = np.concatenate([quantities, missed])
        return None

    def cost_of_return(self, row: int) -> float:
        return patch.tableau.energy if (patch := self.way_home(row)) else np.inf

    def send_home(self, row: int, enough: float) -> float:
        """Only if that costs no more than `enough`. Returns what was spent."""
        if (patch := self.way_home(row, enough)) is None or patch.tableau.energy > enough:
            return 0.0
        self._go(np.array([row]), self.choices.home[[row]], patch.tableau, patch)
        return patch.tableau.energy

    def _patch(self, quantities: Indices, fixed: int) -> Patch | None:
        self.work += _PATCH_WORK + _QUANTITY_WORK * len(quantities)
        return self.model.patch(quantities, fixed, self.margin / 100)

    def _relaxed(self, quantities: Indices, count: int) -> Patch | None:
        patch = self._patch(quantities, count)
        return patch if patch and all(patch.tableau.release(entry) for entry in range(count)) else None

    def _exposed(self, rows: Indices) -> Indices:
        exposure = self.model.exposure(rows, self.choices.spacing[rows])
        return np.concatenate([rows, self._greatest(exposure, _EXPOSED, _PER_VARIABLE * len(rows) + _BESIDES)])

    def _probed(self, patch: Patch, rows: Indices) -> Indices:
        """The constraints that switch only after others have. Without them, good moves would look blocked."""
        trials = patch.tableau.probed(_PROBE * self.choices.spacing[rows])
        self.work += 2 * len(trials)
        strain = self.model.strain(patch, trials)
        return self._greatest(strain, _PROBED, _PROBED_PER_VARIABLE * len(rows) + _BESIDES)

    def _missed(self, patch: Patch, tableau: Tableau) -> Indices:
        strain, held = (
            self.model.strain(patch, tableau.values[None]),
            self.model.local.held,
        )
        return np.concatenate([self._greatest(strain * kind, _SWITCHED, _ADDED) for kind in (~held, held)])

    def _greatest(self, strains: Vector, least: float, count: int) -> Indices:
        over = np.flatnonzero(strains > least)
        return self.model.local.quantities[over[np.argsort(-strains[over], kind="stable")[:count]]]

    def _keys(self, rows: Indices, positions: Indices) -> Indices:
        """A number that is as good as random for each new position, and 0 for staying. A move is told by all of its."""
        keys = (positions * 1_000_003 + rows + 1) * _SCRAMBLE
        return np.where(positions == self.positions[rows], 0, (keys ^ keys >> 31) * _SCRAMBLE)

    def _enumerate(self, patch: Patch, rows: Indices) -> tuple[Indices, Tableau] | None:
        table, first = self._values[rows], self._first[rows]
        here = np.arange(len(rows)), self.positions[rows] - first
        window = first[:, None] + np.arange(table.shape[1])
        steps = self.choices.steps_to(window, rows[:, None])
        costs, is_move = self.price * (steps - self.choices.steps_to(self.choices.home[rows], rows)[:, None]), steps > 0
        search = Enumeration(
            values=table - table[here][:, None],
            costs=costs,
            is_move=is_move,
            keys=self._keys(rows[:, None], window),
            barred=np.array([0, *self.made]),
            cutoff=costs[here].sum() - self.margin,
            margin=self.margin,
            nodes=self.nodes * len(rows),
        )
        best = search.run(patch.tableau, int(is_move[here].sum()) + self.choices.moves_left(self.positions))
        self.work += self.nodes * len(rows) - search.nodes
        return best and (first + best[0], best[1])
