"""The limits that hold after an outage."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from ipxframe.core.arrays import Mask, Vector
from ipxframe.problems.opf.files.validation import DEFAULT_VMAX_PU, DEFAULT_VMIN_PU
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network.energised import System
from ipxframe.problems.opf.network.inventory import Band
from ipxframe.problems.opf.network.tables import Emergency
from ipxframe.problems.opf.parts.ratings import rated_currents
from ipxframe.problems.opf.security.part_limits import PartLimits

_USUAL_MARGIN_PU = 0.05


class Borrowed(NamedTuple):
    """The bus in this row has its limits from `units`, by their 0-based rows. Without them it has its `own`."""

    row: int
    own: Band
    units: Mapping[int, Band]


@attrs.frozen(eq=False, kw_only=True)
class OutageLimits:
    """By the rows of the network. `rating_mva` has a row for each end, and is a current where `is_current`."""

    vmin_pu: Vector
    vmax_pu: Vector
    rating_mva: Vector
    is_current: Mask
    enforces_ratings: bool
    borrowed: tuple[Borrowed, ...]
    of_parts: PartLimits | None

    def with_units(self, in_service: Mask) -> "OutageLimits":
        """Without the limits of the generators that are lost."""
        if not (freed := [each for each in self.borrowed if not in_service[[*each.units]].all()]):
            return self
        low, high = self.vmin_pu.copy(), self.vmax_pu.copy()
        for row, own, units in freed:
            lows, highs = zip(own, *(band for unit, band in units.items() if in_service[unit]), strict=True)
            # A limit that holds no longer gives way to the bus's own, which may be the tighter one.
            if not any(in_service[[*units]]):
                low[row], high[row] = own
            else:
                low[row], high[row] = min(low[row], max(lows)), max(high[row], min(highs))
        return attrs.evolve(self, vmin_pu=low, vmax_pu=high)


def outage_limits(problem: ReactiveOpf) -> OutageLimits:
    """An emergency limit never makes a limit tighter."""
    system, options = problem.system, problem.options
    network, topology = system.network, system.topology
    buses, branches = len(network.buses.number), len(network.branches.ratio)
    stated = network.emergency
    if stated is None or (len(stated.vmin_pu), len(stated.rating_mva)) != (buses, branches):
        stated = Emergency(np.zeros(buses), np.zeros(buses), np.zeros(branches))
    low, high, real = np.full(buses, -np.inf), np.full(buses, np.inf), topology.buses[system.is_real]
    low[real], high[real] = system.vmin[system.is_real], system.vmax[system.is_real]
    follows_file = options.outage_margin is None
    margin = _USUAL_MARGIN_PU if options.outage_margin is None else options.outage_margin

    def widened(low: Vector | float, high: Vector | float, rows: slice | int = slice(None)) -> tuple[Vector, Vector]:
        least, most = stated.vmin_pu[rows], stated.vmax_pu[rows]
        return (
            np.where(follows_file & (least > 0), np.minimum(least, low), low - margin),
            np.where(follows_file & (most > 0), np.maximum(most, high), high + margin),
        )

    def band_at(row: int, band: Band) -> Band:
        least, most = widened(*band, row)
        return float(least), float(most)

    rating = np.full(branches, np.inf)
    rating[topology.branches] = system.base * system.rating
    is_given = np.isin(np.arange(branches) + 1, [*options.branch_ratings])
    rating = np.where(
        (stated.rating_mva > 0) & ~is_given, np.fmax(stated.rating_mva, np.nan_to_num(rating, posinf=0)), rating
    )
    is_current, factors = rated_currents(network, everywhere=options.current_ratings)
    of_parts, (vmin, vmax) = PartLimits(problem) if options.parts else None, widened(low, high)
    return OutageLimits(
        vmin_pu=vmin,
        vmax_pu=vmax,
        rating_mva=factors * rating,
        is_current=is_current,
        enforces_ratings=options.ratings or options.current_ratings,
        borrowed=tuple(
            Borrowed(row, band_at(row, own), {unit: band_at(row, band) for unit, band in units.items()})
            for row, own, units in _borrowed(system)
        ),
        of_parts=of_parts if of_parts and of_parts.entries else None,
    )


def _borrowed(system: System) -> Iterator[Borrowed]:
    """Limits that leave a generator's bus no room are a setpoint. Where it has no others, it gets the case's usual."""
    inventory, topology, at_bus = system.network.names.inventory, system.topology, defaultdict(list)
    has_room = system.is_real & (system.vmin < system.vmax)
    usual = DEFAULT_VMIN_PU, DEFAULT_VMAX_PU
    if has_room.any():
        usual = float(np.median(system.vmin[has_room])), float(np.median(system.vmax[has_room]))
    for row, at in zip(topology.generators.tolist(), topology.generator_bus.tolist(), strict=True):
        at_bus[at].append(row)
    for at, rows in at_bus.items():
        low, high = float(system.vmin[at]), float(system.vmax[at])
        units = {row: inventory.unit_limits[row + 1] for row in rows if row + 1 in inventory.unit_limits}
        if not (system.is_real[at] and (units or low == high)):
            continue
        units = units or dict.fromkeys(rows, (low, high))
        own = inventory.bus_limits.get(int(system.number[at]), usual)
        own, (lows, highs) = own if own[0] < own[1] else usual, zip(*units.values(), strict=True)
        # A limit that is none of theirs is the bus's own, or was given in the options.
        is_theirs = np.isclose(low, lows).any(), np.isclose(high, highs).any()
        yield Borrowed(
            int(topology.buses[at]), (own[0] if is_theirs[0] else low, own[1] if is_theirs[1] else high), units
        )
