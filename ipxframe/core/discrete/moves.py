"""How far the discrete variables may leave their present values."""

import attrs
import numpy as np

from ipxframe.core.arrays import Vector


def _vector(values: Vector) -> Vector:
    return np.array(values, dtype=np.float64, ndmin=1)


@attrs.frozen(eq=False)
class Moves:
    """`present` holds the value of each discrete variable now, in order of index.

    At most `limit` variables may change; under a limit, a variable may also stay at a present value that is not in its
    set. Each step along a set costs `step_cost`, in units of the objective. Among equally good answers the search
    prefers the one that stays.
    """

    present: Vector = attrs.field(converter=_vector)
    limit: int | None = attrs.field(default=None, validator=attrs.validators.optional(attrs.validators.ge(0)))
    step_cost: float = attrs.field(default=0.0, validator=[attrs.validators.ge(0), attrs.validators.lt(np.inf)])
