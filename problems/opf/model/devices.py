"""The controls that can move, as discrete variables: one for each tap or group of taps, then one for each shunt."""

from collections import defaultdict
from functools import cache

import attrs
import numpy as np

from ipxframe.core.arrays import Indices, Vector
from ipxframe.core.discrete.sets import DiscreteSets
from ipxframe.core.errors import InputError
from ipxframe.problems.opf.network import ShuntControl, TapControl
from ipxframe.problems.opf.network.controls import choose_controls, common_positions
from ipxframe.problems.opf.network.energised import System
from ipxframe.problems.opf.network.topology import bus_rows, listed
from ipxframe.problems.opf.options import Options


@attrs.frozen(eq=False, kw_only=True)
class Devices:
    """`present` and `sets` have an entry for each variable, in per unit.

    `tap_branch` and `shunt_bus` are places in the system. `tap_variable` and `shunt_variable` are places in `present`.
    """

    taps: tuple[TapControl, ...]
    tap_branch: Indices
    tap_variable: Indices
    shunts: tuple[ShuntControl, ...]
    shunt_bus: Indices
    shunt_variable: Indices
    present: Vector
    sets: DiscreteSets
    warnings: tuple[str, ...]


def find_devices(system: System, options: Options) -> Devices:
    controls = choose_controls(system.network, options)
    ratio, energised = system.network.branches.ratio, set(system.number.tolist())
    groups, warnings = _free_groups(system, controls.taps, options.max_moves is not None)
    shunts = tuple(shunt for shunt in controls.shunts if not shunt.locked and shunt.bus in energised)
    if dead := set(options.shunts) - energised:
        warnings.append(f"the shunt is not used, as its bus is not energised: bus {listed(sorted(dead))}")
    members = sorted(((tap, k) for k, group in enumerate(groups) for tap in group), key=lambda pair: pair[0].branch)
    rising = cache(np.unique)
    allowed = [rising(common_positions(group)) for group in groups]
    allowed += [rising(tuple(shunt.positions_mvar)) / system.base for shunt in shunts]
    return Devices(
        taps=tuple(tap for tap, _ in members),
        tap_branch=np.searchsorted(system.topology.branches, [tap.branch - 1 for tap, _ in members]),
        tap_variable=np.array([k for _, k in members], dtype=np.intp),
        shunts=shunts,
        shunt_bus=bus_rows(system.number, np.array([shunt.bus for shunt in shunts], dtype=np.intp), "a shunt"),
        shunt_variable=len(groups) + np.arange(len(shunts)),
        present=np.array(
            [ratio[group[0].branch - 1] for group in groups] + [shunt.initial_mvar / system.base for shunt in shunts]
        ),
        sets=DiscreteSets.of(range(len(allowed)), allowed),
        warnings=tuple(warnings),
    )


def _free_groups(
    system: System, taps: tuple[TapControl, ...], moves_are_limited: bool
) -> tuple[list[list[TapControl]], list[str]]:
    closed, ratio = set((system.topology.branches + 1).tolist()), system.network.branches.ratio
    groups: dict[str | int, list[TapControl]] = defaultdict(list)
    for tap in taps:
        if tap.branch in closed:
            groups[tap.group or tap.branch].append(tap)
    free, warnings = [], []
    for name, group in groups.items():
        if locked := [tap for tap in group if tap.locked]:
            if len(locked) < len(group):
                warnings.append(f"tap group {name!r} is held, because branch {locked[0].branch} is locked")
        elif not common_positions(group):
            branches = listed(tap.branch for tap in group)
            raise InputError(f"the taps of group {name!r} (branch {branches}) have no position in common")
        # One variable cannot stand for ratios that differ, so such a group could never count as unmoved.
        elif moves_are_limited and len({ratio[tap.branch - 1] for tap in group}) > 1:
            warnings.append(f"tap group {name!r} is held under the move limit, because its present ratios differ")
        else:
            free.append(group)
    return free, warnings
