"""How the outages fare under the settings of a point, beside the case as it stands."""

import copy
from collections.abc import Callable, Collection, Mapping
from functools import cached_property

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.result import Result
from ipxframe.problems.formulas import Values
from ipxframe.problems.opf.answer.confirmation import confirm
from ipxframe.problems.opf.model.places import variables_at
from ipxframe.problems.opf.model.plain import reaction
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network.outages import outages_of
from ipxframe.problems.opf.options import Options
from ipxframe.problems.opf.security.findings import TOLERANCE, Finding
from ipxframe.problems.opf.security.intact import Intact, intact_at
from ipxframe.problems.opf.security.limits import outage_limits
from ipxframe.problems.opf.security.screening import Screener
from ipxframe.problems.opf.security.secured import SecuredOpf

# Those of a point, by the bus that is held, where they are not simply its voltages.
Setpoints = Callable[[Vector], Mapping[int, float]]
# A case that is no further outside its limits, in per unit, has settings near its own that meet them.
_NEARLY_MET = 0.01


@attrs.frozen(eq=False)
class Point:
    """A solution of the plain problem, what its outages lead to, and which of them bind.

    `secured` is the problem with outages that gave it, and its result.
    """

    result: Result
    intact: Intact
    findings: list[Finding]
    can_be_applied: bool
    is_fully_screened: bool = True
    binding: Collection[int] = ()
    secured: tuple[SecuredOpf, Result] | None = None

    @property
    def failures(self) -> int:
        return sum(finding.row.fails for finding in self.findings)


@attrs.frozen(kw_only=True)
class _Staying(Options):
    @property
    def may_stay(self) -> bool:
        return True


class Judge:
    def __init__(self, problem: ReactiveOpf, screener: Screener, setpoints: Setpoints | None = None) -> None:
        self.problem, self.screener, self._setpoints = problem, screener, setpoints
        self.outages, self.limits = outages_of(problem.network, problem.options.secure or ()), outage_limits(problem)
        self._before = problem.before.limited

    @cached_property
    def filed(self) -> list[Finding] | None:
        """The screen of the case as it stands, if that has a power flow."""
        if self._before is None:
            return None
        problem, point = self.problem, self.problem.statements.model.start
        intact = intact_at(problem, self._before, point, problem.reaction_before, self.limits, is_answer=False)
        return self.screener(intact, self.outages)

    @cached_property
    def allowances(self) -> Vector:
        """By how much each outage may pass its limits, and be no worse than as filed."""
        return np.array([each.allowance for each in self.filed]) if self.filed else np.full(len(self.outages), np.inf)

    @cached_property
    def home(self) -> Vector | None:
        """The variables of the case as it stands, if that meets its limits or nearly so."""
        if self._before is None:
            return None
        check = confirm(self.problem, x := variables_at(self.problem, self._before))[0]
        return x if check.holds or (check.converged and (check.violation_pu or 0.0) <= _NEARLY_MET) else None

    def letting_stay(self) -> "Judge":
        """The same judge of a problem in which each control may stay as filed, even between its positions."""
        judge, problem = copy.copy(self), self.problem
        options = _Staying(**attrs.asdict(problem.options, recurse=False))
        judge.problem = ReactiveOpf(problem.network, options, states=problem.states, before=problem.before)
        vars(judge).pop("home", None)
        return judge

    def is_worse(self, k: int, finding: Finding) -> bool:
        return bool(finding.row.fails and finding.reach > self.allowances[k] + TOLERANCE)

    def worse(self, findings: list[Finding]) -> list[int]:
        """The outages that are worse than as filed."""
        return [k for k, each in enumerate(findings) if self.is_worse(k, each)]

    def rank(self, point: Point) -> tuple[int, int, float]:
        """To be no worse than the file comes first, unless the file is no state to run in."""
        worse, failures = len(self.worse(point.findings)), point.failures
        return (*((failures, worse) if self.home is None else (worse, failures)), point.result.objective)

    def intact(self, x: Vector, dialled: Mapping[int, float] | None = None) -> tuple[Intact | None, bool]:
        """None where the point has no power flow; and whether that confirms it as an answer."""
        check, _, seen = confirm(self.problem, x)
        if not check.converged:
            return None, False
        system, point = self.problem.system, self.problem.point(x)
        held = np.flatnonzero(system.is_held & system.regulation.regulates)
        setpoints = dict(
            zip(system.number[system.regulation.target[held]].tolist(), system.regulation.v_set[held], strict=True)
        )
        # Plants that share a bus are dialled to its voltage, and share as in any answer.
        shared = set(system.number[system.regulation.target[system.regulation.is_shared]].tolist())
        setpoints |= {bus: aim for bus, aim in (dialled or {}).items() if bus not in shared}
        setpoints |= self._setpoints(x) if self._setpoints else {}
        react = reaction(self.problem.grids[0], Values(point))
        intact = intact_at(self.problem, seen.operation, point, react, self.limits, is_answer=True, setpoints=setpoints)
        return intact, check.holds

    def screened(self, result: Result, dialled: Mapping[int, float] | None = None) -> Point | None:
        """None unless the result can be applied."""
        intact, holds = self.intact(result.x, dialled)
        return Point(result, intact, self.screener(intact, self.outages), True) if intact and holds else None
