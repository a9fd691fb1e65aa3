"""What a search says of how it ended."""

from ipxframe.core.result import Status

_STOPS = {Status.TIME_LIMIT: "the time limit", Status.INTERRUPTED: "a request to stop"}
_MORE = {
    True: "Raise time_limit (--time-limit)",
    False: "Give a time_limit (--time-limit), which the default search uses",
}


def on_success(stop: Status | None, exhausted: bool, uses_time: bool) -> str:
    if stop is not None:
        more = f" {_MORE[True]}." * (uses_time and stop is Status.TIME_LIMIT)
        return f"The search was cut short by {_STOPS[stop]}; a better setting may exist.{more}"
    if exhausted:
        return "The search is exhausted: it tried or ruled out every other setting, which is a proof if all is convex."
    return f"The search stopped at its budget; a better setting may exist. {_how_to_go_on(uses_time)}."


def on_stop(stop: Status) -> str:
    return f"Ended by {_STOPS[stop]} before any feasible setting."


def on_failure(move_limit: int | None, exhausted: bool, uses_time: bool) -> str:
    within = "" if move_limit is None else f" within the move limit of {move_limit}"
    found = f"The search found no feasible setting of the discrete variables{within}"
    if exhausted:
        return f"{found}. It is exhausted, which is a proof if all is convex."
    return f"{found}; one may still exist." + f" {_MORE[False]}." * uses_time


def _how_to_go_on(uses_time: bool) -> str:
    return _MORE[False] if uses_time else "Raise the effort of AutomaticSearch"
