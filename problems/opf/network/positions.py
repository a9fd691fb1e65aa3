"""The settings of a control, from the ways in which files state them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

MOST_POSITIONS = 10_000


class TooManyPositionsError(Exception):
    def __init__(self) -> None:
        super().__init__(f"more than {MOST_POSITIONS} positions")


def distinct(values: Iterable[float]) -> tuple[float, ...]:
    """In rising order, with rounding noise removed so that 0.1 + 0.2 and 0.3 are one setting."""
    positions = tuple(sorted({round(float(value), 12) + 0.0 for value in values}))
    if len(positions) > MOST_POSITIONS:
        raise TooManyPositionsError
    return positions


def evenly_spaced(low: float, high: float, count: int) -> tuple[float, ...]:
    if count > MOST_POSITIONS:
        raise TooManyPositionsError
    return distinct(np.linspace(low, high, count).tolist())


def stepped(low: float, high: float, step: float) -> tuple[float, ...]:
    """From `low` in whole steps. A step that misses `high` only because it was rounded still ends on it."""
    steps = min((high - low) / step, MOST_POSITIONS)
    if math.isclose(steps, round(steps), abs_tol=1e-3):
        return evenly_spaced(low, high, round(steps) + 1)
    return evenly_spaced(low, low + math.floor(steps) * step, math.floor(steps) + 1)


def even_step(positions: Sequence[float]) -> float | None:
    """The step of evenly spaced positions, or None."""
    steps = np.diff(positions)
    return float(steps.mean()) if len(steps) and np.ptp(steps) < 1e-10 else None


def sums(choices: Iterable[Sequence[float]]) -> tuple[float, ...]:
    """Every total of one value from each choice."""
    totals: tuple[float, ...] = (0.0,)
    for choice in choices:
        if len(totals) * len(choice) > 100 * MOST_POSITIONS:
            raise TooManyPositionsError
        totals = distinct(total + value for total in totals for value in choice)
    return totals


def block_combinations(blocks: Iterable[tuple[int, float]]) -> tuple[float, ...]:
    """The settings of a bank whose blocks, each so many steps of one size, switch independently."""
    return sums(evenly_spaced(0, count * size, count + 1) for count, size in blocks)


def blocks_in_order(blocks: Iterable[tuple[int, float]]) -> tuple[float, ...]:
    """The settings of a bank that switches its reactors, or else its capacitors, on in the order given."""
    positions = [0.0]
    for count, size in blocks:
        reached = max(positions) if size > 0 else min(positions)
        positions += evenly_spaced(reached, reached + count * size, count + 1)
    return distinct(positions)


def split(total: float, choices: Sequence[Sequence[float]], present: Sequence[float]) -> list[float]:
    """One value from each choice, with the sum nearest to `total` and, among those, the least movement."""
    ways: dict[float, tuple[float, list[float]]] = {0.0: (0.0, [])}
    for choice, now in zip(choices, present, strict=True):
        longer = [(moved + abs(value - now), [*values, value]) for moved, values in ways.values() for value in choice]
        ways = {round(sum(way[1]), 9): way for way in sorted(longer, reverse=True)}
    return ways[min(ways, key=lambda reached: abs(reached - total))][1]
