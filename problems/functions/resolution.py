"""What rounding leaves of finite differences: the step that they need, and when no step will do."""

from collections.abc import Callable

import numpy as np

from ipxframe.core.arrays import Vector, largest
from ipxframe.core.interfaces.problem import Variables
from ipxframe.core.sparse import Sparse
from ipxframe.problems.functions.differences import RELATIVE_STEP, Colouring, Slopes, inward_steps

_DOUBLE, _SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)
# The usual step serves while rounding is below this share of a function's change over the size of a variable.
_CLEAR = 1e-12
_LONGEST_STEP = 0.05
# A jump of this many roundings is the function's own.
_JUMP = 1000
# A Jacobian of more colours than the first number reuses second derivatives within the second share of each variable.
_COSTLY, _CLOSE = 200, 0.02


class Differenced:
    """A function whose differences take longer steps where its values are coarse: large, or of single precision."""

    def __init__(self, function: Callable[[Vector], Vector], variables: Variables) -> None:
        self._function, self._variables = function, variables
        self._is_single = True
        self._nearby: tuple[Vector, Slopes] | None = None
        self.step = RELATIVE_STEP

    def _values(self, x: Vector) -> Vector:
        values = self._function(x)
        if self._is_single:
            with np.errstate(over="ignore"):
                self._is_single = bool((values.astype(np.float32) == values)[np.isfinite(values)].all())
        return values

    def _rounding(self, values: Vector) -> Vector:
        return (_SINGLE if self._is_single else _DOUBLE) * np.abs(values)

    def slopes(self, x: Vector, values: Vector, colouring: Colouring) -> Slopes:
        """It leaves the step that it took in `step`. A second derivative that rounding hides is zero."""
        if (found := self._from_nearby(x, colouring)) is not None:
            return found
        pattern, sizes = colouring.pattern, np.maximum(1.0, np.abs(x))[colouring.pattern.columns]
        self.step, change = RELATIVE_STEP, np.ones(len(values))
        found = colouring.slopes(
            self._values if self._is_single else self._function, x, values, self._variables, self.step
        )
        np.maximum.at(change, pattern.rows, np.abs(found.jacobian.values * sizes))
        rounding = self._rounding(values)
        share = max(float((rounding / change).max(initial=0.0)), _SINGLE * self._is_single)
        if _CLEAR < share < np.inf:
            # Whole powers of four keep the step, and so the error, the same from one point to the next.
            self.step = min(4.0 ** np.round(np.log2(share) / 6), _LONGEST_STEP)
            jacobian, bends = colouring.slopes(self._values, x, values, self._variables, self.step)
            is_seen = np.abs(jacobian.values) * 2 * self.step * sizes > rounding[pattern.rows]
            found = Slopes(Sparse(pattern, np.where(is_seen, jacobian.values, 0.0)), bends)
        is_seen = np.abs(found.bends) * (self.step * sizes) ** 2 > 10 * rounding[pattern.rows]
        seen = found._replace(bends=np.where(is_seen, found.bends, 0.0))
        self._nearby = (x.copy(), seen) if colouring.count > _COSTLY and self.step == RELATIVE_STEP else None
        return seen

    def _from_nearby(self, x: Vector, colouring: Colouring) -> Slopes | None:
        """Half the work: differences to one side, corrected by the second derivatives of a point close by."""
        if self._nearby is None or (known := self._nearby[1]).jacobian.pattern is not colouring.pattern:
            return None
        if largest((x - self._nearby[0]) / np.maximum(1.0, np.abs(x))) > _CLOSE:
            return None
        steps, pattern = inward_steps(x, self._variables, self.step), colouring.pattern
        slopes = colouring.forward_slopes(self._function, x, steps) - known.bends * steps[pattern.columns] / 2
        return known._replace(jacobian=Sparse(pattern, slopes))

    def hidden_change(
        self, x: Vector, gradient: Vector, variables: Variables, allows: Callable[[Vector], bool]
    ) -> int | None:
        """Of the sum of the values: a variable in which it is flat at `x`, and yet falls or jumps further on."""
        here, flat = float(self._values(x).sum()), (gradient == 0) & (variables.lower < variables.upper)
        return next((k for k in np.flatnonzero(flat).tolist() if self._hides(x, here, k, variables, allows)), None)

    def _hides(self, x: Vector, here: float, k: int, variables: Variables, allows: Callable[[Vector], bool]) -> bool:
        lower, upper, size = variables.lower[k], variables.upper[k], max(1.0, abs(x[k]))
        step, rounding = self.step * size, self._rounding(np.array(here)).item()

        def moved(to: float) -> Vector:
            point = x.copy()
            point[k] = min(max(to, lower), upper)
            return point

        def value(at: float) -> float:
            return float(self._values(moved(at)).sum())

        if not value(x[k] - step) == here == value(x[k] + step):
            return False
        for side, room in ((-1, x[k] - lower), (1, upper - x[k])):
            reach = room if room < np.inf else 4 * size
            for distance in np.geomspace(step, max(step, reach), 12).tolist():
                rise = (there := value(at := x[k] + side * distance)) - here
                if rise < -2 * rounding and allows(moved(at)):
                    return True
                if not abs(rise) <= _JUMP * rounding:
                    if np.isfinite(there) and there == value(at - side * step):
                        return True
                    break
        return False
