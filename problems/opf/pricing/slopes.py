"""The slopes of a weighted sum of formulas by any of their nodes, which the compiled problem has no columns for."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.core.sparse import sum_by
from ipxframe.problems.formulas import Formula, Values
from ipxframe.problems.formulas.formula import GATHER, TOTAL
from ipxframe.problems.formulas.graph import inputs_first

# The relative step of a central difference, at which its error of rounding meets that of truncation.
_STEP = 1e-6


class Slopes:
    """Reverse accumulation at the point of `values`, over only the nodes between the `roots` and the wanted ones."""

    def __init__(self, values: Values, roots: Iterable[Formula], is_wanted: Callable[[Formula], bool]) -> None:
        self._values, self._nodes = values, dict[Formula, None]()
        for node in inputs_first(roots, lambda formula: formula.inputs):
            if is_wanted(node) or not self._nodes.keys().isdisjoint(node.inputs):
                self._nodes[node] = None

    def __call__(self, weights: Mapping[Formula, Vector]) -> dict[Formula, Vector]:
        """`weights` are those of the roots. A node on which the sum does not depend is left out."""
        slopes = {root: weight for root, weight in weights.items() if root in self._nodes}
        for node in filter(slopes.__contains__, reversed(self._nodes)):
            for k, part in enumerate(node.inputs):
                if part in self._nodes:
                    slopes[part] = slopes.get(part, 0.0) + self._passed(node, k, slopes[node])
        return slopes

    def _passed(self, node: Formula, k: int, slope: Vector) -> Vector:
        """To the input `k` of a node that has this slope."""
        operation, size = node.operation, node.inputs[k].size
        if operation is GATHER:
            return sum_by(node.data, slope, size)
        if operation is TOTAL:
            return np.asarray(slope[node.data])
        if operation is np.multiply:
            slope = slope * self._values(node.inputs[1 - k])
        elif isinstance(operation, np.ufunc) and operation is not np.add:
            inputs = [*map(self._values, node.inputs)]
            step = _STEP * np.where(inputs[k] == 0, 1.0, np.abs(inputs[k]))
            with np.errstate(all="ignore"):
                above, below = (operation(*inputs[:k], inputs[k] + h, *inputs[k + 1 :]) for h in (step, -step))
                slope = np.where(slope == 0, 0.0, slope * (above - below) / (2 * step))
        return slope
