"""What is left of a time limit."""

# It stands for a limit that is used up, since an option must be positive.
_NO_TIME = 1e-9


def left_of(time_limit: float | None, spent: float) -> float | None:
    """A limit that is none, or is to be refused, stays as it is."""
    return max(time_limit - spent, _NO_TIME) if time_limit is not None and time_limit > 0 else time_limit
