"""Chooses among the directions that one factorisation offers."""

import math

from ipxframe.core.arrays import largest
from ipxframe.core.engine.line import NewtonLine
from ipxframe.core.engine.newton import NewtonSystem

_CENTRALITY_CORRECTORS = 2
# A step longer than this is not worth another solve.
_LONG_ENOUGH = 0.9
# Below this violation, a corrected direction must still lower the merit.
_SMALL_VIOLATION = 1e-4
# A correction that makes the direction this many times longer has drowned it.
_LONGEST_CORRECTION = 10.0


def candidate_lines(system: NewtonSystem, creeping: bool) -> list[NewtonLine]:
    """The most promising line, then the plain predictor's to fall back on.

    `creeping` says that the last steps were full ones and yet needed a shift, as happens near a saddle.
    """
    predictor = NewtonLine(system, system.predictor())
    if not math.isfinite(predictor.slope):
        return []
    near_saddle = system.factors.is_shifted and (creeping or predictor.negligible)
    if near_saddle and (escape := system.off_saddle(predictor.direction)):
        return [NewtonLine(system, escape), predictor]
    parted = system.parted(predictor.direction)
    best = predictor if parted is predictor.direction else NewtonLine(system, parted)
    best = _corrected(best) if system.iterate.s.size else best
    return [predictor] if best is predictor else [best, predictor]


def _corrected(predictor: NewtonLine) -> NewtonLine:
    """Applies the paper's corrector and then Gondzio's, each only if it lets the step go further."""
    system, best = predictor.system, predictor

    def descends(line: NewtonLine) -> bool:
        if largest(line.direction.dx) > _LONGEST_CORRECTION * largest(predictor.direction.dx):
            return False
        return system.iterate.violation >= _SMALL_VIOLATION or line.slope <= max(0.0, 2 * predictor.slope)

    line = NewtonLine(system, system.corrector(predictor.direction))
    if descends(line) and min(line.longest(1.0)) >= min(predictor.longest(1.0)):
        best = line
    for _ in range(_CENTRALITY_CORRECTORS):
        primal, dual = best.longest(1.0)
        if min(primal, dual) > _LONG_ENOUGH:
            break
        line = NewtonLine(system, system.recentred(best.direction, _aspired(primal), _aspired(dual)))
        new_primal, new_dual = line.longest(1.0)
        if not (descends(line) and new_primal * new_dual > 1.01 * primal * dual):
            break
        best = line
    return best


def _aspired(length: float) -> float:
    return min(1.0, 1.5 * length + 0.3)
