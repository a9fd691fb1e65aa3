"""One operating state, as the parts state it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.errors import InputError
from ipxframe.problems.formulas import Formula, Restriction, as_formula
from ipxframe.problems.formulas.formula import VARIABLE, Operand
from ipxframe.problems.formulas.graph import inputs_first
from ipxframe.problems.opf.answer.limit_rows import USUAL_LIMITS
from ipxframe.problems.opf.model.arguments import (
    allowed_sets,
    check_name,
    checked_bounds,
    count_of,
    one_for_each,
    with_present,
)
from ipxframe.problems.opf.model.elements import Elements, noun_of
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.model.statements import ControlSet, CostTerm, LimitSet, Statements, setting_names
from ipxframe.problems.opf.model.tables import tables_of
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.energised import System

if TYPE_CHECKING:
    from ipxframe.problems.opf.options import Options

# Half of what a voltage limit counts for, so that a diagnosis first blames what was added to a case.
_USUAL_PRICE = 5.0


@attrs.frozen
class OperatingState:
    """The case under other conditions, such as an outage or another hour, which the same settings must serve.

    `network` has the case's own rows. The state's costs count `weight` times in the objective.
    """

    name: str
    network: Network = attrs.field(repr=False)
    weight: float = 0.0


@attrs.frozen
class OutageState(OperatingState):
    """A state in which plants let their voltage go at a reactive limit, and no limit is kept but those put on it later.

    The corner at a reactive limit is rounded over `rounding_pu` of voltage.
    """

    rounding_pu: float = 1e-3


class Grid:
    """What a part builds on: `buses`, `branches` and `generators`, and the methods that state things about them.

    Every `at` is some of those elements. It gives the entries their numbers in the answer, and leaves out those that
    are out of service. Bounds and present values are one for all, or one for each. A `unit` of MW, MVAr, MVA, deg or %
    sets the scale on which the solver works; any other is only shown.

    `state` is the name of the operating state, and `first` the grid of the first one, whose name is empty.
    `system` and `tables` are not public.
    """

    def __init__(
        self, system: System, options: Options, statements: Statements, state: OperatingState, first: Grid | None
    ) -> None:
        self.network, self.state, self.first = system.network, state.name, first or self
        self.system, self.tables = system, tables_of(system)
        self.buses, self.branches, self.generators = (
            Elements(table, np.arange(len(table.labels))) for table in self.tables.values()
        )
        self._options, self._statements, self._weight = options, statements, state.weight
        self._control_names, self._columns = Counter[str](), Counter[str]()
        self._added, self._keeps_limits = False, not isinstance(state, OutageState)

    def include(self, part: Part, *, added: bool = True) -> None:
        """Builds a part here. One part may include another."""
        outer, self._added = self._added, added
        try:
            part.build(self)
        except InputError as error:
            raise InputError(f"the part {type(part).__name__}: {error}") from error
        self._added = outer

    def control(
        self,
        name: str,
        at: Elements | None = None,
        *,
        allowed: Sequence[Any] | Vector | None = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        present: ArrayLike = 0.0,
        unit: str = "",
        groups: Sequence[str] | None = None,
        labels: Sequence[str] | None = None,
    ) -> Formula:
        """A setting for each element, which the solve chooses, the answer lists, and all operating states share.

        It is discrete with `allowed`: one list of values, or a list of them for each element. Otherwise it lies between
        `lower` and `upper`. Elements with the same non-empty text in `groups` move as one, as the first of them may.
        `labels` name each in the answer.
        """
        check_name(name)
        key = name, self._control_names[name]
        self._control_names[name] += 1
        if key in self._statements.controls:
            return self._statements.controls[key].formula
        size = count_of(at, np.size(present))
        groups, labels = ([""] * size if texts is None else texts for texts in (groups, labels))
        if not len(groups) == len(labels) == size:
            raise InputError(f"groups and labels of {name!r} need one text for each of the {size} elements")
        entries, described = self._described(name, at, size, unit)
        now = one_for_each(present, size, f"present of {name!r}", finite=True).copy()
        if self._added:
            columns = setting_names(((name, element) for element in described["elements"].tolist()), self._columns)
            now[entries] = [*map(self._options.present.get, columns, now[entries])]
        is_chosen = self.system.chosen(described["on"], described["elements"])
        is_chosen &= ~np.isin([groups[k] for k in entries], [groups[k] for k in entries[~is_chosen] if groups[k]])
        entries, described["elements"] = entries[is_chosen], described["elements"][is_chosen]
        leaders: dict[object, int] = {}
        leading = [leaders.setdefault(groups[k] or k, k) for k in entries.tolist()]
        own, variable_of = np.unique(np.array(leading, dtype=np.intp), return_inverse=True)
        model, scale = self._statements.model, described["scale"]
        start = now[own] / scale
        # A group whose members differ has no present setting.
        differs = np.bincount(variable_of, now[entries] != now[own][variable_of], len(own)) > 0
        may_stay = np.where(self._options.may_stay & ~differs, start, np.nan)
        if allowed is None:
            low, high = (limit[own] / scale for limit in checked_bounds(lower, upper, size, name, at))
            variables = model.variables(start, np.fmin(low, may_stay), np.fmax(high, may_stay))
        else:
            variables = model.discrete(start, with_present(allowed_sets(allowed, size, own, scale, name), may_stay))
        held = now.copy()
        held[entries] = 0.0
        control = self._statements.controls[key] = ControlSet(
            **described,
            formula=(scale * variables[variable_of]).sum_by(entries, size) + held,
            present=now,
            entries=entries,
            places=variables.data[variable_of],
            groups=tuple(groups[k] for k in entries.tolist()),
            labels=tuple(str(labels[k]) for k in entries.tolist()),
            is_discrete=allowed is not None,
        )
        return control.formula

    def variable(
        self,
        at: Elements | None = None,
        *,
        start: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        unit: str = "",
    ) -> Formula:
        """An unknown of this operating state alone, which is no setting. Out of service, it stays at its start."""
        size, scale = count_of(at, np.size(start)), self._scale(unit)
        first, bounds = (
            one_for_each(start, size, "start", finite=True),
            checked_bounds(lower, upper, size, "a variable", at),
        )
        low, high = bounds if at is None else np.where(at.in_service, bounds, first)
        return scale * self._statements.model.variables(first / scale, low / scale, high / scale)

    def limit(
        self,
        name: str,
        value: Operand,
        at: Elements | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        unit: str = "",
        enforce: bool = True,
        price: ArrayLike = _USUAL_PRICE,
    ) -> None:
        """Keeps a value within its limits. With `enforce` false, it is only reported among the overloads if broken.

        Where limits conflict, a diagnosis blames those with the lowest `price` for one per unit; a voltage's is 10.
        """
        if lower is None and upper is None:
            raise InputError(f"{name!r} limits nothing; give it `lower`, `upper` or both")
        low, high = -np.inf if lower is None else lower, np.inf if upper is None else upper
        if self._keeps_limits or self._added:
            self._restrict(name, value, at, low, high, unit, price, enforced=enforce, is_equation=False)

    def equation(
        self, name: str, value: Operand, at: Elements | None = None, *, unit: str = "", price: ArrayLike = _USUAL_PRICE
    ) -> None:
        """Keeps a value at zero. Unlike a limit, it is not listed as binding. `price` is as for a limit."""
        self._restrict(name, value, at, 0.0, 0.0, unit, price, enforced=True, is_equation=True)

    def cost(self, name: str, value: Operand, at: Elements | None = None) -> None:
        """Adds the sum of the values to the objective, in its unit: MW when losses are minimised."""
        check_name(name)
        formula = as_formula(value) if at is None else as_formula(value).broadcast(count_of(at, 0))[at.in_service]
        if self._weight:
            is_added = self._added or self.first is not self
            title = f"{name} in {self.state}" if self.state else name
            self._statements.costs.append(CostTerm(title, self._weight * formula.sum(), is_added))

    def _restrict(
        self,
        name: str,
        value: Operand,
        at: Elements | None,
        lower: ArrayLike,
        upper: ArrayLike,
        unit: str,
        price: ArrayLike,
        *,
        enforced: bool,
        is_equation: bool,
    ) -> None:
        check_name(name)
        if self._added and name in USUAL_LIMITS:
            raise InputError(f"the name {name!r} is taken by a limit that every case has")
        formula = as_formula(value)
        size = count_of(at, len(formula))
        entries, described = self._described(name, at, size, unit)
        room = self._room(name, described["elements"])
        (low, high), scale = checked_bounds(lower, upper, size, name, at), described["scale"]
        restriction = Restriction(
            formula.broadcast(size)[entries] / scale, (low[entries] - room) / scale, (high[entries] + room) / scale
        )
        if enforced and (self._keeps_limits or is_equation):
            self._statements.model.restrictions.append(restriction)
        prices = one_for_each(price, size, f"price of {name!r}")[entries]
        self._statements.limits.append(
            LimitSet(
                **described,
                enforced=enforced,
                is_equation=is_equation,
                restriction=restriction,
                prices=prices,
                state=self.state,
            )
        )

    def _room(self, name: str, elements: Indices) -> Vector:
        """What the option `widen` adds to each side."""
        widen = self._options.widen
        if not widen:
            return np.zeros(len(elements))
        return np.array([widen.get(f"{name}@{element}", widen.get(name, 0.0)) for element in elements.tolist()])

    def _described(self, name: str, at: Elements | None, size: int, unit: str) -> tuple[Indices, dict[str, Any]]:
        """The entries that are in service, and the fields of their `Statement`."""
        entries = np.arange(size) if at is None else np.flatnonzero(at.in_service)
        elements = entries + 1 if at is None else at.number[entries]
        fields = {"name": name, "on": noun_of(at), "elements": elements, "unit": unit, "scale": self._scale(unit)}
        return entries, fields | {"added": self._added}

    def _scale(self, unit: str) -> float:
        scales = dict.fromkeys(("mw", "mvar", "mva"), self.network.base_mva) | {"deg": math.degrees(1), "%": 100.0}
        return scales.get(unit.lower().partition(" ")[0], 1.0)


def hold(grid: Grid, name: str, value: Formula, at: Elements, to: Vector, unit: str) -> None:
    """An equation that fixes a variable outright, where `value` is one."""
    if len(at):
        grid._restrict(name, value, at, to, to, unit, np.inf, enforced=True, is_equation=True)


def prefer_logarithms(grid: Grid, values: Formula) -> None:
    """Has the Engine iterate on the logarithms of the variables that these values are made of."""
    model = grid._statements.model
    leaves = (
        each.data for each in inputs_first([values], lambda formula: formula.inputs) if each.operation is VARIABLE
    )
    model.logarithmic = np.concatenate([model.logarithmic, *leaves])
