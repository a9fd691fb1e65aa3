"""A conic program: a linear cost, and linear forms that must be zero or make up semidefinite Hermitian blocks."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import attrs
import numpy as np
import scipy.sparse

from ipxframe.core.arrays import Mask, Vector

# A sparse matrix with a linear form in each row. Its column 0 holds the constants: that variable is 1.
Forms: TypeAlias = Any
# For each order of cone, a multiplier for each of its rows.
Dual: TypeAlias = dict[int, Vector]
EQUAL, NONNEGATIVE = 0, 1


@attrs.frozen(eq=False, kw_only=True)
class Program:
    """`cones` has the forms by order: those that are `EQUAL` to zero within their `play`, and then m×m blocks.

    A block takes m² rows: the real parts on and above its diagonal, and below it the imaginary parts of those above.
    Every point of interest lies between `low` and `high`, which are finite. They serve the proof, not the solver.
    """

    cost: Vector
    cones: dict[int, Forms]
    play: Vector
    low: Vector
    high: Vector

    @property
    def sizes(self) -> Vector:
        return np.asarray(np.maximum(-self.low, self.high))

    def cones_within(self, columns: Mask) -> dict[int, Mask]:
        """The rows of the cones that have no other columns."""
        outside = {order: (abs(forms) @ ~columns > 0) for order, forms in self.cones.items()}
        return {m: np.repeat(~rows.reshape(-1, m * m or 1).any(axis=1), m * m or 1) for m, rows in outside.items()}

    def on(self, columns: Mask) -> "Program":
        """A relaxation with only these columns."""
        kept = self.cones_within(columns)
        return Program(
            cost=self.cost[columns],
            cones={order: forms[kept[order]][:, columns] for order, forms in self.cones.items()},
            play=self.play[kept[EQUAL]],
            low=self.low[columns],
            high=self.high[columns],
        )


def stacked(forms: Iterable[Forms]) -> Forms:
    whole = scipy.sparse.vstack([*forms], format="csr")
    whole.eliminate_zeros()
    return whole


def times(factors: Any, forms: Forms) -> Forms:
    """Each form times its factor."""
    each = np.repeat(np.broadcast_to(factors, forms.shape[0]), np.diff(forms.indptr))
    return scipy.sparse.csr_array((forms.data * each, forms.indices.copy(), forms.indptr.copy()), shape=forms.shape)


def pairs(first: Forms, second: Forms, across: Forms) -> Forms:
    """The 2×2 blocks which say that |across|² ≤ first · second."""
    whole = stacked([first, across.real, across.imag, second])
    return whole[np.arange(whole.shape[0]).reshape(4, -1).T.ravel()]


def as_blocks(multipliers: Vector, order: int) -> Any:
    """The Hermitian matrices Z for which trace(Z · block) is the multipliers times the block's rows."""
    rows = multipliers.reshape(-1, order, order)
    upper = np.triu(rows) + 1j * np.tril(rows, -1).mT
    return (upper + upper.conj().mT) / 2


def as_multipliers(blocks: Any) -> Vector:
    return np.asarray((np.triu(blocks.real) + np.triu(blocks.real, 1) + 2 * np.triu(blocks.imag, 1).mT).ravel())
