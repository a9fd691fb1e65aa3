"""From violations to advice: the wider limits and added shunts that would take them in."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ipxframe.problems.opf.controls import choose_controls
from ipxframe.problems.opf.model import ReactiveOpf
from ipxframe.problems.opf.records import Advice, Limit

# A new shunt reaches what is needed in about this many steps, and has two to spare.
_SHUNT_STEPS = 4
_LEAST_VOLTAGE_MARGIN = 0.001
# No equipment runs further than this from 1 pu, so it is no advice to allow it.
_WILDEST_DEVIATION = 0.3
_MOST_PHRASES = 6
_VOLTAGE = ("vmin", "vmax")


def remedy(opf: ReactiveOpf, violations: Iterable[Limit], vm: dict[int, float], margin: float) -> Advice | None:
    """Each limit goes past the value that broke it by the share `margin`, which leaves room for discrete settings.

    `vm` holds the voltage of each bus. None when active power is lacking, or a voltage is beyond all reason.
    """
    system, place = opf.system, {bus: k for k, bus in enumerate(opf.system.number.tolist())}
    changes: dict[str, dict[int, Any]] = {}
    phrases, flags = [], []
    for limit in violations:
        at, room = limit.element, limit.excess * (1 + margin)
        if limit.kind == "p_balance" or (limit.kind in _VOLTAGE and abs(limit.value - 1) > _WILDEST_DEVIATION):
            return None
        if limit.kind == "q_balance":
            added = math.copysign(limit.excess, limit.value) / vm[at] ** 2
            option, flag, value = "shunts", "--shunt", _bank(opf, at, added)
            phrases.append(
                f"add about {abs(added):.3g} MVAr of {'capacitors' if added > 0 else 'reactors'} at bus {at}"
            )
        elif limit.kind == "rating":
            option, flag, value = "branch_ratings", "--rating", (_widened(limit, room),)
            phrases.append(f"raise the rating of branch {at} from {limit.limit:g} to {value[0]:g} MVA")
        else:
            if limit.kind in _VOLTAGE:
                option, flag, unit = "voltage_limits", "--voltage-limit", "pu"
                limits, room = (system.vmin, system.vmax), room + _LEAST_VOLTAGE_MARGIN
            else:
                option, flag, unit = "q_limits", "--q-limit", "MVAr"
                limits = system.qmin * system.base, system.qmax * system.base
            low, high = (round(float(side[place[at]]), 10) for side in limits)
            wider = _widened(limit, room)
            value = (wider, high) if limit.kind.endswith("min") else (low, wider)
            phrases.append(f"widen {limit.kind} at bus {at} from {limit.limit:g} to {wider:g} {unit}")
        changes.setdefault(option, dict(getattr(opf.options, option)))[at] = value[0] if flag == "--rating" else value
        flags += [flag, f"{at}=" + ("," if flag == "--shunt" else ":").join(f"{number:.12g}" for number in value)]
    more = len(phrases) - _MOST_PHRASES
    text = "; ".join(phrases[:_MOST_PHRASES]) + (
        f"; and make {more} more such change{'s' * (more > 1)}" if more > 0 else ""
    )
    return Advice(f"{text[:1].upper()}{text[1:]}.", tuple(flags), changes) if changes else None


def _digits(size: float) -> int:
    """The decimals that give two figures of `size`."""
    return 1 - math.floor(math.log10(size))


def _widened(limit: Limit, room: float) -> float:
    outwards, digits = (-1 if limit.kind.endswith("min") else 1), _digits(room)
    if limit.kind in _VOLTAGE:
        digits = 3
    return round(outwards * math.ceil((outwards * limit.limit + room) * 10.0**digits) / 10.0**digits, digits) + 0.0


def _bank(opf: ReactiveOpf, bus: int, added: float) -> tuple[float, ...]:
    """The settings that the bus has, and further steps beyond them."""
    network = opf.system.network
    switched = [shunt for shunt in choose_controls(network, opf.options).shunts if shunt.bus == bus]
    settings = np.zeros(1) if switched else network.buses.b_shunt_mvar[network.buses.number == bus]
    for shunt in switched:
        settings = np.unique(np.add.outer(settings, [shunt.initial_mvar] if shunt.locked else shunt.positions_mvar))
    step = round(added / _SHUNT_STEPS, _digits(abs(added) / _SHUNT_STEPS))
    beyond = settings[-1 if added > 0 else 0] + step * np.arange(1, _SHUNT_STEPS + 3)
    return tuple(np.union1d(settings, beyond).round(9).tolist())
