"""What the parts have stated, as linear rows over terms that the relaxation knows.

Only the branches' flows are taken as known. All else is read from the formulas by which an answer is accepted. A row
that cannot be read is left out, which only widens the relaxation; but a balance or a cost that cannot gives no bound.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.answer.limits import TOLERANCE
from ipxframe.problems.opf.bound.circuits import Circuits, Domains, NotCovered
from ipxframe.problems.opf.bound.polynomials import Expansion, Monomial, Polynomial, lone_atom
from ipxframe.problems.opf.bound.program import Forms
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.model.statements import LimitSet

FLOWS = "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "losses_mw"
# By so much an accepted answer may break a limit. The extra hundredth is for the rounding in reading a formula.
PLAY = 1.01 * TOLERANCE
# The balances are those of a power flow that has converged, to a tenth of this, unless an impedance is so short.
_BALANCES, _BALANCED, _SHORTEST = ("p_balance", "q_balance"), 1e-7, 1e-5


class Term(NamedTuple):
    """A `factor` that depends on the variable at `place` alone, if on any, times a `power` of a bus's voltage."""

    factor: Monomial
    place: int
    bus: int
    power: int


class Disc(NamedTuple):
    """Two terms, each times its weight, have squares that add up to no more than the term `within`."""

    terms: tuple[int, ...]
    weights: tuple[float, ...]
    within: int


class Coverage:
    """`lower` ≤ `rows` · terms ≤ `upper` at every answer that could be accepted, and so are the `discs`.

    The terms are 1, each bus's squared voltage and the `FLOWS` of all branches; `others` numbers the rest.
    `low` and `high` bound the variables. `domains` has the settings of the discrete ones, and the ends of some others.
    """

    def __init__(self, problem: ReactiveOpf) -> None:
        _check_objective(problem)
        grid, model = problem.grids[0], problem.statements.model
        buses, live = grid.buses[grid.buses.in_service], grid.branches.in_service
        self.base, self._first_flow = problem.network.base_mva, len(model.start)
        self.expansion = Expansion(self._first_flow, (grid.tables["branches"].results[name] for name in FLOWS), live)
        self.voltages = np.array([_variable(each) for each in self.expansion(buses.vm_pu)], dtype=np.intp)
        self._bus_of = {place: bus for bus, place in enumerate(self.voltages.tolist())}
        self._angles = self.expansion.leaves(monomial for each in self.expansion(buses.va_deg) for monomial in each)
        self.low, self.high = model.lower - PLAY, model.upper + PLAY
        self.domains, self.staying = _settings(problem)
        self.discrete, self.max_moves = frozenset(self.domains), problem.options.max_moves
        self._first_other = 1 + len(buses) + len(FLOWS) * int(live.sum())
        self.others, self.discs, self.left_out = dict[Term, int](), list[Disc](), list[str]()
        self._rows = list[tuple[dict[int, float], float, float]]()
        for number in buses.number[model.lower[self.voltages] < 0][:1]:
            raise NotCovered(f"the lower voltage limit of bus {number} is negative; give vmin")
        filed = grid.branches[live].filed
        balanced = _BALANCED if (np.hypot(filed.r_pu, filed.x_pu) > _SHORTEST).all() else PLAY
        for limits in problem.statements.limits:
            if limits.enforced and not limits.state:
                self._read(limits, balanced)
        for number in buses.number[self.high[self.voltages] == np.inf][:1]:
            raise NotCovered(f"bus {number} has no upper voltage limit; give vmax")
        self.circuits = Circuits(grid, self.expansion, self._domain, self.discrete)
        self.rows, self.lower, self.upper = self._without_slacks()

    def _domain(self, place: int) -> Vector | None:
        """Of a variable that a device follows. None if it is no setting with a finite range."""
        if place >= self._first_flow or place in self._bus_of or place in self._angles:
            return None
        if place not in self.domains and np.isfinite(self.high[place] - self.low[place]):
            self.domains[place] = np.array([self.low[place], self.high[place]])
        return self.domains.get(place)

    def _read(self, limits: LimitSet, balanced: float) -> None:
        stated, is_balance = limits.restriction, limits.name in _BALANCES and not limits.added
        play = balanced if is_balance else PLAY
        entries = zip(self.expansion(stated.formula), stated.lower.tolist(), stated.upper.tolist(), strict=True)
        for element, (polynomial, lower, upper) in zip(limits.elements.tolist(), entries, strict=True):
            if self._is_taken(polynomial, lower - play, upper + play):
                continue
            if is_balance:
                raise NotCovered(f"the relaxation does not cover the formula of a device at bus {element}")
            self.left_out += [limits.name] * (limits.name not in self.left_out)

    def _is_taken(self, polynomial: Polynomial, lower: float, upper: float) -> bool:
        if not all(map(math.isfinite, polynomial.values())):
            return False
        if len(polynomial) == 1 and () not in polynomial:
            ((monomial, factor),) = polynomial.items()
            (atom, power), (low, high) = monomial[0], sorted((lower / factor, upper / factor))
            function, arguments = self.expansion.applied.get(atom, (None, ()))
            if function is np.sqrt and lone_atom(monomial) is not None:
                return self._is_taken(arguments[0], low * low if low > 0 else -math.inf, high * abs(high))
            if len(monomial) == 1 and power == 2 and atom in self._bus_of:
                low, high, power = math.sqrt(max(low, 0.0)), math.sqrt(max(high, 0.0)), 1
            if len(monomial) == power == 1 and atom < self._first_flow and atom not in self.discrete:
                self.low[atom], self.high[atom] = max(self.low[atom], low), min(self.high[atom], high)
                return atom not in self._angles
        if (row := self._linear(polynomial.items())) is not None:
            self._rows.append((row, lower, upper))
            return True
        return self._is_disc(polynomial, upper) and lower <= 0

    def _is_disc(self, polynomial: Polynomial, upper: float) -> bool:
        """Takes an apparent power P² + Q², or a current (P² + Q²)/V²."""
        below = {tuple((atom, -power) for atom, power in monomial if power < 0) for monomial in polynomial}
        above = [tuple((atom, power) for atom, power in monomial if power > 0) for monomial in polynomial]
        are_squares = all(len(each) == 1 and each[0][1] == 2 for each in above) and min(polynomial.values()) > 0
        if not (are_squares and len(above) == 2 and len(below) == 1 and 0 < upper < math.inf):
            return False
        divisor = below.pop()
        if divisor and not (len(divisor) == 1 and divisor[0][0] in self._bus_of and divisor[0][1] == 2):
            return False
        roots = [(((each[0][0], 1),), math.sqrt(v / upper)) for each, v in zip(above, polynomial.values(), strict=True)]
        row, within = self._linear(roots), self._term(divisor)
        if row is None or len(row) != 2 or within is None:
            return False
        self.discs.append(Disc(tuple(row), tuple(row.values()), within))
        return True

    def _linear(self, items: Iterable[tuple[Monomial, float]]) -> dict[int, float] | None:
        row = {}
        for monomial, value in items:
            if (term := self._term(monomial)) is None:
                return None
            row[term] = value
        return row

    def _term(self, monomial: Monomial) -> int | None:
        if not monomial:
            return 0
        atom = lone_atom(monomial)
        if atom is not None and atom >= self._first_flow and atom not in self.expansion.applied:
            return 1 + len(self.voltages) + atom - self._first_flow
        factor = tuple(each for each in monomial if each[0] not in self._bus_of)
        (bus, power), *more = [(self._bus_of[at], p) for at, p in monomial if at in self._bus_of] or [(-1, 0)]
        place, *several = self.expansion.leaves([factor]) or [-1]
        if more or several or power not in (0, 1, 2) or place >= self._first_flow or place in self._angles:
            return None
        if not factor and power == 2:
            return 1 + bus
        if factor and place in self.discrete:
            if not np.isfinite(self.expansion.value({factor: 1.0}, self.domains)).all():
                return None
        elif factor and (lone_atom(factor) != place or (power and self._domain(place) is None)):
            return None
        return self.others.setdefault(Term(factor, place, bus, power), self._first_other + len(self.others))

    def _without_slacks(self) -> tuple[Forms, Vector, Vector]:
        """A variable that only one row has, such as a plant's output, becomes that row's range."""
        count = self._first_other + len(self.others)
        uses = np.bincount([term for row, *_ in self._rows for term in row], minlength=count)
        uses[[term for disc in self.discs for term in disc.terms]] += 2
        slacks = {k: term.place for term, k in self.others.items() if self.is_plain(term) and uses[k] == 1}
        lower, upper = (np.array([row[side] for row in self._rows], dtype=np.float64) for side in (1, 2))
        for k, (row, *_) in enumerate(self._rows):
            for term in [term for term in row if term in slacks]:
                ends = row.pop(term) * np.array([self.low[slacks[term]], self.high[slacks[term]]])
                # Ends that cross leave no answer at all, so any range will do for them.
                lower[k], upper[k] = lower[k] - ends.max(), upper[k] - ends.min()
        values = [value for row, *_ in self._rows for value in row.values()]
        terms = np.array([term for row, *_ in self._rows for term in row], dtype=np.intp)
        starts = np.cumsum([0, *(len(row) for row, *_ in self._rows)])
        rows = scipy.sparse.csr_array((values, terms, starts), shape=(len(lower), count), dtype=float)
        self.others = {term: k for term, k in self.others.items() if k not in slacks}
        return rows, lower, upper

    def is_plain(self, term: Term) -> bool:
        """Whether it is a continuous variable that no device follows."""
        return not term.power and term.place not in self.domains


class Region(NamedTuple):
    """Where an answer is sought. `ranges` has a lowest and a highest value for each of the watched quantities.

    Those are the buses' squared voltages, and then the active and the reactive power into the series impedances.
    """

    domains: Domains
    ranges: Vector


def whole_region(coverage: Coverage) -> Region:
    squared = np.array([coverage.low, coverage.high])[:, coverage.voltages].clip(min=0) ** 2
    free = np.repeat([[-np.inf], [np.inf]], coverage.circuits.ends.size, axis=1)
    return Region(coverage.domains, np.hstack([squared, free]))


def _check_objective(problem: ReactiveOpf) -> None:
    if type(problem) is not ReactiveOpf:
        raise NotCovered("a bound cannot see what a subclass changes; state that as a part")
    if problem.options.objective != "losses":
        raise NotCovered(f"the objective is {problem.options.objective!r}, and only losses can be bounded")
    for cost in problem.statements.costs:
        if cost.added or cost.name != "losses":
            raise NotCovered(f"the cost {cost.name!r} is minimised beside the losses")
    if problem.unsupplied:
        raise NotCovered("some load has no path to a generator")


def _variable(polynomial: Polynomial) -> int:
    place = lone_atom(next(iter(polynomial), ()))
    if place is None or [*polynomial.values()] != [1.0]:
        raise NotCovered("the voltages are not variables of the model")
    return place


def _settings(problem: ReactiveOpf) -> tuple[Domains, dict[int, float]]:
    """Those of the discrete variables, and where they are if moves are limited: then each may stay off its steps."""
    allowed = {} if problem.options.continuous else dict(problem.statements.model.allowed)
    if problem.options.max_moves is None:
        return allowed, {}
    start = problem.point(problem.variables.start)
    staying = {place: float(start[place]) for place in allowed}
    return {place: np.union1d(values, [staying[place]]) for place, values in allowed.items()}, staying
