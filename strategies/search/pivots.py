"""The compiled loops of a `Tableau`, and of the branch and bound on it.

A tableau of n entries is one flat array: its matrix; the output, the held value, the side and the freedom of each
entry; their lower and upper bounds; then the energy and the tolerance.
"""

from __future__ import annotations

from math import inf

from ipxframe.core.arrays import Indices, Mask, Vector
from ipxframe.core.compiled import kernel

_OUTPUT, _HELD_AT, _SIDE, _FREE, _LOWER, _UPPER, _ENERGY = range(7)
# Only rounding errors can make the method cycle; this many moves for each entry then end it.
_MOVES_PER_ENTRY = 4
_TINY = 1e-150
# Stands for the compliance of an entry that a bound holds.
_RIGID = 1e-100


@kernel
def sweep_all(matrix: Vector, n: int, chosen: Mask) -> bool:
    """The sweep operator on the chosen entries of a symmetric matrix; False at a pivot of zero."""
    for entry in range(n):
        if chosen[entry]:
            if not abs(matrix[entry * n + entry]) > 0:
                return False
            _sweep(matrix, n, entry, matrix[entry * n + entry])
    return True


def _sweep(matrix: Vector, n: int, entry: int, divisor: float) -> None:
    row = matrix[entry * n :]
    pivot = row[entry] if row[entry] else _TINY
    for other in range(n):
        target, factor = matrix[other * n :], row[other] / pivot
        if other != entry and factor:
            for column in range(n):
                target[column] -= factor * row[column]
    for other in range(n):
        row[other] /= divisor if divisor else _TINY
        matrix[other * n + entry] = row[other]
    row[entry] = -1 / pivot


def _set_free(t: Vector, n: int, entry: int) -> None:
    _sweep(t, n, entry, abs(t[entry * n + entry]))
    own = t[n * n + entry :]
    own[_OUTPUT * n], own[_SIDE * n], own[_FREE * n] = own[_HELD_AT * n], 0.0, 1.0


def _force(t: Vector, n: int, entry: int) -> float:
    return 0.0 if t[(n + _FREE) * n + entry] else -float(t[(n + _OUTPUT) * n + entry])


def _value(t: Vector, n: int, entry: int) -> float:
    return float(t[(n + (_OUTPUT if t[(n + _FREE) * n + entry] else _HELD_AT)) * n + entry])


def _move(t: Vector, n: int, entry: int, value: float, side: float, cutoff: float) -> bool:
    """Pushes an entry to `value`, or lets it go if that is infinite. On the way, bounds let go as their forces end."""
    output, sides, energy, row = t[n * n :], t[(n + _SIDE) * n :], t[(n + _ENERGY) * n :], t[entry * n :]
    force = _force(t, n, entry)
    if not t[(n + _FREE) * n + entry]:
        _set_free(t, n, entry)
    while row[entry] > 0:
        push = -force if value == inf else (value - output[entry]) / row[entry]
        travel, urgency, blocking = push * row[entry], 1.0, -1
        for other in range(n):
            if row[other] * push * sides[other] > urgency * (abs(output[other]) + _TINY):
                urgency, blocking = row[other] * push * sides[other] / (abs(output[other]) + _TINY), other
        share = 1 / urgency
        energy[0] += share * travel * (force + share * push / 2)
        force += share * push
        if not energy[0] + force * travel * (1 - share) < cutoff:
            return False
        for other in range(n):
            output[other] += share * push * row[other]
        if blocking >= 0:
            _set_free(t, n, blocking)
            continue
        if value != inf:
            _sweep(t, n, entry, abs(row[entry]))
            own = output[entry:]
            own[_OUTPUT * n], own[_HELD_AT * n], own[_SIDE * n], own[_FREE * n] = -force, value, side, 0.0
        return True
    return False


def _restore(t: Vector, n: int, cutoff: float) -> bool:
    """Brings the free entries back into the box, the costliest first."""
    output, free, lower, upper = t[n * n :], t[(n + _FREE) * n :], t[(n + _LOWER) * n :], t[(n + _UPPER) * n :]
    for _ in range(_MOVES_PER_ENTRY * n):
        worst, entry = t[(n + _ENERGY) * n + 1], -1
        for other in range(n):
            excess = max(lower[other] - output[other], output[other] - upper[other], 0.0)
            if free[other] and excess * excess / t[other * n + other] > worst:
                worst, entry = excess * excess / t[other * n + other], other
        if entry < 0:
            return True
        is_low = output[entry] < lower[entry]
        if not _move(t, n, entry, lower[entry] if is_low else upper[entry], 1.0 if is_low else -1.0, cutoff):
            return False
    return False


@kernel
def fix(t: Vector, n: int, entry: int, value: float, cutoff: float) -> bool:
    return _move(t, n, entry, value, 0.0, cutoff) and _restore(t, n, cutoff)


@kernel
def settle(t: Vector, n: int, mistaken: Indices) -> bool:
    """Lets go of the entries whose bounds pull them, and then restores the box."""
    for place in range(len(mistaken)):
        if not _move(t, n, mistaken[place], inf, 0.0, inf):
            return False
    return _restore(t, n, inf)


def _copy(source: Vector, target: Vector, count: int) -> None:
    for place in range(count):
        target[place] = source[place]


@kernel
def probe(t: Vector, n: int, reaches: Vector, spare: Vector, trials: Vector) -> int:
    """Pushes each first entry by its reach, both ways. Lists all values after each push that succeeds; how many did."""
    count = 0
    for attempt in range(2 * len(reaches)):
        entry = attempt // 2
        _copy(t, spare, len(t))
        if fix(spare, n, entry, _value(t, n, entry) + reaches[entry] * (2 * (attempt % 2) - 1), inf):
            for other in range(n):
                trials[count * n + other] = _value(spare, n, other)
            count += 1
    return count


@kernel
def descend(
    stack: Vector,
    n: int,
    width: int,
    options: Vector,
    keys: Indices,
    barred: Indices,
    chosen: Indices,
    limits: Vector,
    best: Vector,
    spent: float,
    moves: int,
) -> None:
    """Fixes one more entry, nearest value first (Schnorr and Euchner, 1994). `Enumeration.run` lays out the arrays."""
    size = len(best)
    entry = _hardest(stack, n, width, options, chosen, moves)
    if entry < 0:
        _keep(stack, width, keys, barred, chosen, limits, best, spent)
        return
    own, child, here = options[3 * entry * width :], stack[size + 4 * width + 3 :], _value(stack, n, entry)
    estimates, tangents, found, low, high = stack[size:], stack[size + width :], 1, -inf, inf
    for position in range(width):
        estimates[position] = _estimate(stack, n, entry, own[3 * position :], moves)
    # The least energy is convex in this entry, so each solve gives a tangent that bounds it below, and each one that
    # meets the cutoff rules out all beyond it.
    tangents[0], tangents[1], tangents[2] = 0.0, stack[size - 2], _force(stack, n, entry)
    for _ in range(width):
        position = _take_least(estimates, width)
        if position < 0 or limits[2] <= 0:
            break
        value, cost, bound = own[3 * position], spent + own[3 * position + 1], -inf
        for k in range(found):
            bound = max(bound, tangents[3 * k + 1] + tangents[3 * k + 2] * (value - here - tangents[3 * k]))
        if not low < value - here < high or bound + cost >= limits[0]:
            continue
        limits[2] -= 1
        _copy(stack, child, size)
        if not fix(child, n, entry, value, limits[0] - spent):
            low, high = low if value > here else value - here, value - here if value > here else high
            continue
        tangents[3 * found], tangents[3 * found + 1] = value - here, child[size - 2]
        tangents[3 * found + 2] = _force(child, n, entry)
        found += 1
        if child[size - 2] + cost < limits[0]:
            chosen[entry] = position
            descend(
                child, n, width, options, keys, barred, chosen, limits, best, cost, moves - (own[3 * position + 2] > 0)
            )
    chosen[entry] = -1


def _estimate(t: Vector, n: int, entry: int, option: Vector, moves: int) -> float:
    distance = option[0] - _value(t, n, entry)
    return (
        inf if option[2] and moves <= 0 else distance * distance / (2 * max(t[entry * n + entry], _RIGID)) + option[1]
    )


def _hardest(t: Vector, n: int, width: int, options: Vector, chosen: Indices, moves: int) -> int:
    """The open entry whose best value seems dearest; −1 if none is open."""
    hardest, dearest = -1, -inf
    for entry in range(len(chosen) // 2):
        if chosen[entry] < 0:
            least = inf
            for position in range(width):
                least = min(least, _estimate(t, n, entry, options[3 * (entry * width + position) :], moves))
            if hardest < 0 or least > dearest:
                hardest, dearest = entry, least
    return hardest


def _take_least(estimates: Vector, width: int) -> int:
    least, found = inf, -1
    for position in range(width):
        if estimates[position] < least:
            least, found = estimates[position], position
    if found >= 0:
        estimates[found] = inf
    return found


def _keep(
    t: Vector, width: int, keys: Indices, barred: Indices, chosen: Indices, limits: Vector, best: Vector, spent: float
) -> None:
    count, key = len(chosen) // 2, 0
    for entry in range(count):
        key ^= keys[entry * width + chosen[entry]]
    for place in range(len(barred)):
        if barred[place] == key:
            return
    for entry in range(count):
        chosen[count + entry] = chosen[entry]
    _copy(t, best, len(best))
    limits[0] = t[len(best) - 2] + spent - limits[1]
