"""Tap changers. What a position does to a branch is taken from pandapower's own conversion."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.files.builder import NetworkBuilder, Row
from ipxframe.problems.opf.files.pandapower.frames import column, names_in
from ipxframe.problems.opf.files.steps import add_steps
from ipxframe.problems.opf.network import TapControl
from ipxframe.problems.opf.network.names import Dial
from ipxframe.problems.opf.network.positions import stepped

_SIDES = {"trafo": {"hv": 0, "lv": 0}, "trafo3w": {"hv": 0, "mv": 1, "lv": 2}}
_MOST_SAMPLED = 200


class Changer(NamedTuple):
    """It is in the `leg`th of its transformer's branches. A plain one changes only the ratio, by equal steps."""

    table: str
    key: int
    name: str
    element: Any
    leg: int
    is_plain: bool

    @property
    def is_flipped(self) -> bool:
        return bool(self.element.tap_side != "hv")

    @property
    def positions(self) -> Vector:
        low, high = sorted(self.element.get(end, np.nan) for end in ("tap_min", "tap_max"))
        return np.arange(low, high + 0.5) if high - low < _MOST_SAMPLED else np.zeros(0)

    def rows(self, net: Any) -> list[int]:
        first, count = net._pd2ppc_lookups["branch"][self.table][0], len(net[self.table])
        legs = 1 if self.table == "trafo" else 3
        return [first + net[self.table].index.get_loc(self.key) + leg * count for leg in range(legs)]


def find_changers(builder: NetworkBuilder, net: Any) -> list[Changer]:
    """One that lacks only its type or position gets them here, at neutral, where pandapower takes it to be."""
    found = []
    for table, sides in _SIDES.items():
        elements, names = net[table], names_in(net, table)
        for index in elements.index[column(elements, "tap2_max", 0) > column(elements, "tap2_min", 0)]:
            builder.warn("second tap changers are held", names[index])
        for index, row in elements[elements.in_service.astype(bool) & elements.tap_side.isin(sides)].iterrows():
            stated = row.dropna()
            has_range = stated.get("tap_min", 0) != stated.get("tap_max", 0) and {"tap_min", "tap_max"} <= {
                *stated.index
            }
            kind, has_table = stated.get("tap_changer_type"), bool(stated.get("tap_dependency_table"))
            if not (kind or has_range or has_table):
                continue
            if missing := next(_missing(stated, kind, has_table), None):
                builder.warn(f"tap changers without a {missing} are held", names[index])
                continue
            if not (kind or has_table):
                builder.warn(
                    "tap changers with no tap_changer_type stand at neutral, and get the type Ratio", names[index]
                )
            if not (kind or has_table) or "tap_pos" not in stated:
                stated["tap_changer_type"], stated["tap_pos"] = kind or "Ratio", stated.get("tap_neutral", 0)
                set_position(net, table, index, stated.tap_pos)
            is_plain = stated.get("tap_changer_type") in ("Ratio", "Symmetrical") and not any(
                map(stated.get, ("tap_step_degree", "tap_dependency_table", "tap_at_star_point"))
            )
            found.append(Changer(table, index, names[index], stated, sides[stated.tap_side], is_plain))
    return found


def _missing(stated: Any, kind: str | None, has_table: bool) -> Iterator[str]:
    if not has_table:
        yield from ["tap_neutral"] * ("tap_neutral" not in stated)
        yield from ["tap_step_percent"] * (not (stated.get("tap_step_percent") or stated.get("tap_step_degree")))
        yield from ["tap_changer_type"] * bool(not kind and stated.get("tap_step_degree"))


def set_position(net: Any, table: str, index: int, position: float) -> None:
    """pandapower passes over the position of a tap changer that has no type."""
    elements = net[table]
    if elements.tap_pos.dtype != float:
        elements["tap_pos"] = column(elements, "tap_pos", np.nan)
    elements.loc[index, "tap_pos"] = position
    kind = elements.loc[index].get("tap_changer_type")
    if not (isinstance(kind, str) and kind):
        elements["tap_changer_type"] = (
            elements["tap_changer_type"].astype(object) if "tap_changer_type" in elements else None
        )
        elements.loc[index, "tap_changer_type"] = "Ratio"


def sampled(net: Any, changers: list[Changer], branches: Callable[[], list[Row]]) -> dict[str, list[list[Row]]]:
    """For each changer that is not plain, by its name, the branches of its transformer at each position."""
    positions = {each.name: each.positions for each in changers if not each.is_plain}
    samples: dict[str, list[list[Row]]] = {name: [] for name in positions}
    for k in range(max(map(len, positions.values()), default=0)):
        moving = [each for each in changers if k < len(positions.get(each.name, ()))]
        for each in moving:
            set_position(net, each.table, each.key, positions[each.name][k])
        rows = branches()
        for each in moving:
            samples[each.name].append([rows[row] for row in each.rows(net)])
    for each in changers:
        if not each.is_plain:
            set_position(net, each.table, each.key, each.element.tap_pos)
    return samples


def add_changer(builder: NetworkBuilder, net: Any, changer: Changer, samples: list[list[Row]]) -> int:
    """Returns the 1-based row of its branch."""
    rows, element = changer.rows(net), changer.element
    row = rows[changer.leg] + 1
    for legs in ([builder.branches[each] for each in rows], *samples) if changer.is_flipped else ():
        _flip(legs[changer.leg])
    if not changer.is_plain:
        legs_at = {each + 1: [legs[k] for legs in samples] for k, each in enumerate(rows)}
        add_steps(builder, row, changer.name, "tap_pos", changer.positions.tolist(), legs_at)
        return row
    step, neutral, ratio = element.tap_step_percent / 100, element.tap_neutral, builder.branches[row - 1]["ratio"]
    neutral_ratio = ratio / (1 + (element.tap_pos - neutral) * step)
    step *= neutral_ratio
    ends = (neutral, neutral + 1), (neutral_ratio, neutral_ratio + step)
    builder.tap_dials[row] = Dial(changer.name, "tap_pos", *ends, ratio)
    low, high = sorted(neutral_ratio + (element.get(end, np.nan) - neutral) * step for end in ("tap_min", "tap_max"))
    if low < high:
        builder.taps.append(TapControl(branch=row, positions=stepped(low, high, abs(step))))
    return row


def _flip(branch: Row) -> None:
    """The same branch seen from its other end, where its impedance no longer changes with the tap."""
    squared = branch["ratio"] ** 2
    branch |= {
        "from_bus": branch["to_bus"],
        "to_bus": branch["from_bus"],
        "ratio": 1 / branch["ratio"],
        "shift_deg": -branch["shift_deg"],
        **{name: branch[name] * squared for name in ("r_pu", "x_pu")},
        **{f"{part}_pu": (branch[f"{part}_pu"] + 2 * branch[f"{part}_to_pu"]) / squared for part in "gb"},
        **{f"{part}_to_pu": branch[f"{part}_to_pu"] / -squared for part in "gb"},
    }
    if "current_factors" in branch:
        branch["current_factors"] = branch["current_factors"][::-1]
