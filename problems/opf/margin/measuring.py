"""The margins of the case as it stands and of an answer, and the rows that show them."""

import attrs
import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.formulas import Values
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.rows import PvCurve
from ipxframe.problems.opf.flow.power_flow import operation_at
from ipxframe.problems.opf.flow.reactive_limits import Plants
from ipxframe.problems.opf.margin.continuation import Continuation, Curve
from ipxframe.problems.opf.model.plain import reaction
from ipxframe.problems.opf.model.problem import ReactiveOpf

# So many of the buses whose voltages fall furthest have their curves in an answer.
_WEAKEST = 5


def curve_before(problem: ReactiveOpf) -> Curve | None:
    """None if the case as it stands has no power flow with reactive limits."""
    if (now := problem.before.limited) is None:
        return None
    return Continuation(problem.network, now, Plants.of(now.system), problem.reaction_before).curve()


def curve_after(problem: ReactiveOpf, answer: Answer, required: float) -> Curve | None:
    """With the settings and setpoints that the solved answer states, and the reactive limits of the solve."""
    settings, grid, values = answer.settings(), problem.grids[0], Values(_point_of(problem, answer))
    solved, topology, regulation = (
        settings.applied_to(problem.network),
        problem.system.topology,
        problem.system.regulation,
    )
    keeps_share = np.isin(problem.system.number[regulation.target], [*(settings.setpoints or ())])
    regulation = attrs.evolve(
        regulation,
        v_set=settings.aims_pu(problem.network)[topology.buses][regulation.target],
        filed_weight=np.where(keeps_share, regulation.filed_weight, regulation.weight),
    )
    system = problem.system.with_network(solved)
    system = attrs.evolve(
        system, regulation=regulation, q_set=system.by_bus(settings.q_mvar[topology.generators]) / system.base
    )
    state = attrs.evolve(
        system.present, vm=settings.vm_pu[topology.buses], va=np.radians(settings.va_deg[topology.buses])
    )
    plants = Plants.of(system)
    is_reference = topology.is_reference[plants.at]
    plants = attrs.evolve(
        plants,
        low=np.where(is_reference, -np.inf, system.qmin[plants.at]),
        high=np.where(is_reference, np.inf, system.qmax[plants.at]),
    )
    return Continuation(problem.network, operation_at(system, state), plants, reaction(grid, values)).curve(required)


def _point_of(problem: ReactiveOpf, answer: Answer) -> Vector:
    """With the controls where the answer has them."""
    point = problem.statements.model.start.copy()
    controls = problem.statements.controls.values()
    devices = iter(answer.controls)
    for control in sorted(controls, key=lambda control: (control.added, not control.added and control.name != "tap")):
        point[control.places] = [next(devices).value / control.scale for _ in control.places]
    return point


def pv_curves(problem: ReactiveOpf, before: Curve | None, after: Curve) -> tuple[PvCurve, ...]:
    """The weakest bus comes first."""
    falls, number = np.where(problem.system.is_real, after.vm[0] - after.vm[-1], -np.inf), problem.system.number

    def points(curve: Curve | None, bus: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return (tuple(curve.shares), tuple(float(vm[bus]) for vm in curve.vm)) if curve else ((), ())

    weakest = np.argsort(-falls, kind="stable")[: min(_WEAKEST, problem.system.is_real.sum())]
    return tuple(PvCurve(int(number[bus]), *points(after, bus), *points(before, bus)) for bus in weakest)
