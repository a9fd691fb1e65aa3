"""Tap changers and banks that a file states step by step, as controls with curves for what else each step changes."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ipxframe.core.arrays import Vector
from ipxframe.problems.opf.files.builder import SHIFTERS_HELD, NetworkBuilder, Row
from ipxframe.problems.opf.network import ShuntControl, TapControl
from ipxframe.problems.opf.network.names import Dial, bank_values
from ipxframe.problems.opf.network.positions import TooManyPositionsError, distinct, sums
from ipxframe.problems.opf.parts.curves import Curve

Key = TypeVar("Key")

_COLUMNS = ("ratio", "shift_deg", "r_pu", "x_pu", "g_pu", "b_pu", "g_to_pu", "b_to_pu")
# A tap changer that turns the phase by more than this over its range is a phase shifter.
_SLIGHT_SHIFT_DEG = 1.0
# A shunt that draws more MW for each MVAr is a load, and no bank to switch off.
_LOSSIEST_BANK = 0.1
# The losses of a bus's banks are worked out for every total, which takes time in proportion to its square.
_MOST_MIXED_TOTALS = 300


class Bank(NamedTuple):
    """`steps` has the MW + j MVAr at 1 pu of each position, capacitive being positive."""

    name: str
    word: str
    steps: Mapping[float, complex]
    present: complex


def add_steps(
    builder: NetworkBuilder,
    row: int,
    name: str,
    word: str,
    positions: Sequence[float],
    branches: Mapping[int, Sequence[Row]],
    scaled: Collection[str] = (),
) -> str:
    """A tap changer in the 1-based `row`. `branches` has, by row, each branch that it changes at each position.

    The `scaled` columns change by a factor, so that two changers on one branch combine. The others change by a sum.
    Returns the column that is its setting, or nothing if it cannot move.
    """

    def along(each: int, column: str) -> Vector:
        return np.array([branch.get(column, 0.0) for branch in branches[each]])

    shifts = len(positions) > 1 and np.ptp(along(row, "shift_deg")) > _SLIGHT_SHIFT_DEG
    setting = "shift_deg" if shifts else "ratio"
    values = along(row, setting).round(12)
    settings, first = np.unique(values, return_index=True)
    controls, dials = (builder.shifters, builder.shifter_dials) if shifts else (builder.taps, builder.tap_dials)
    if len(settings) < 2 or row in dials:
        builder.warn("tap changers without a usable range are held", name)
        return ""
    if shifts:
        builder.warn(SHIFTERS_HELD, name)
    present = builder.branches[row - 1].get(setting, 0.0)
    controls.append(TapControl(branch=row, positions=distinct(settings)))
    dials[row] = Dial(name, word, tuple(positions), tuple(values.tolist()), present)
    for each in branches:
        for column in _COLUMNS:
            now, found = builder.branches[each - 1].get(column, 0.0), along(each, column)[first]
            if (each, column) != (row, setting) and np.abs(found - now).max() > 1e-10 * max(abs(now), 1e-3):
                scales = column in scaled and now != 0
                builder.curves.append(
                    Curve(
                        table="branches",
                        element=each,
                        column=column,
                        follows=row,
                        setting=setting,
                        settings=tuple(settings.tolist()),
                        values=tuple((found / now if scales else found - now).tolist()),
                        scales=scales,
                    )
                )
    return setting


def add_banks(builder: NetworkBuilder, bus: int, given: Mapping[Key, Bank]) -> list[Key]:
    """The banks of one bus make one control. Returns the keys of those that it switches."""
    banks = {}
    for key, bank in given.items():
        if any(abs(each.real) > _LOSSIEST_BANK * abs(each.imag) for each in bank.steps.values()):
            if len(bank.steps) > 2:
                builder.warn("shunts that draw much active power are held", bank.name)
        elif len({each.imag for each in bank.steps.values()}) > 1:
            banks[key] = bank
    dials = tuple(
        Dial(bank.name, bank.word, (*bank.steps,), tuple(each.imag for each in bank.steps.values()), bank.present.imag)
        for bank in banks.values()
    )
    try:
        totals = sums(dial.values for dial in dials)
        losses = _losses([*banks.values()], dials, totals)
    except TooManyPositionsError:
        builder.warn("the banks of a bus are held where they combine in too many ways", f"bus {bus}")
        return []
    if not banks:
        return []
    builder.banks[bus] = dials
    builder.shunts.append(ShuntControl(bus=bus, initial_mvar=sum(d.present for d in dials), positions_mvar=totals))
    if any(losses):
        rest = builder.bus(bus, 0)["b_shunt_mvar"] - builder.shunts[-1].initial_mvar
        settings = tuple(rest + total for total in totals)
        builder.curves.append(
            Curve(
                table="buses",
                element=bus,
                column="g_shunt_mw",
                follows=bus,
                setting="b_shunt_mvar",
                settings=settings,
                values=losses,
            )
        )
    return [*banks]


def _losses(banks: list[Bank], dials: tuple[Dial, ...], totals: tuple[float, ...]) -> tuple[float, ...]:
    """For each total, how many more MW the banks draw than now."""
    now = sum(bank.present for bank in banks)
    shares = {round(each.real / each.imag, 12) for bank in banks for each in bank.steps.values() if each.imag}
    if len(shares) <= 1:
        return tuple(max(shares, default=0.0) * total - now.real for total in totals)
    if len(totals) > _MOST_MIXED_TOTALS:
        raise TooManyPositionsError
    drawn = [{each.imag: each.real for each in reversed([*bank.steps.values()])} for bank in banks]
    splits = (bank_values(dials, total - now.imag) for total in totals)
    return tuple(sum(mw[value] for mw, value in zip(drawn, split, strict=True)) - now.real for split in splits)
