"""Switched shunts. The banks of one bus make one control."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ipxframe.problems.opf.files.builder import NetworkBuilder
from ipxframe.problems.opf.files.psse.records import Record
from ipxframe.problems.opf.network.names import Dial
from ipxframe.problems.opf.network.positions import (
    TooManyPositionsError,
    block_combinations,
    blocks_in_order,
    distinct,
    sums,
)
from ipxframe.problems.opf.network.tables import ShuntControl

LOCKED, DISCRETE, CONTINUOUS = 0, 1, 2


class _Bank(NamedTuple):
    record: Record
    positions_mvar: tuple[float, ...]


def add_switched_shunts(builder: NetworkBuilder, records: list[Record]) -> dict[int, list[Record]]:
    """Returns those in service by bus number, in the order of their dials."""
    banks = defaultdict(list)
    try:
        for record in records:
            bus = builder.bus(record.number("I", None), record.line)
            if record.is_on("STAT"):
                banks[int(bus["number"])].append(_Bank(record, _positions(builder, record)))
                bus["b_shunt_mvar"] += record.number("BINIT")
        for number, found in banks.items():
            record = found[-1].record
            _add_control(builder, number, found)
    except TooManyPositionsError as error:
        raise record.error(f"the switched shunts of this bus have {error}") from None
    return {number: [bank.record for bank in found] for number, found in banks.items()}


def mode_of(record: Record) -> int:
    return record.code("MODSW", DISCRETE, range(7))


def _positions(builder: NetworkBuilder, record: Record) -> tuple[float, ...]:
    blocks = []
    for block in range(1, 9):
        count, size = record.code(f"N{block}", 0, range(1000)), record.number(f"B{block}")
        if not (count and size):
            break
        if record.is_on(f"S{block}"):
            blocks.append((count, size))
    positions = block_combinations(blocks) if record.code("ADJM", 0, range(2)) else blocks_in_order(blocks)
    initial = record.number("BINIT")
    # Before version 30 a name stands here, and every later field is one place further left.
    record.number("RMPCT")
    if mode_of(record) == CONTINUOUS and blocks:
        builder.warn("continuous shunts take only their present value and the steps of their blocks", record.line)
        positions = distinct([*positions, min(max(initial, positions[0]), positions[-1])])
    return positions if blocks else (initial,)


def _add_control(builder: NetworkBuilder, bus: int, banks: list[_Bank]) -> None:
    """A locked bank stays, unless all are locked and so is the control. Steps count from 0 with all blocks off."""
    all_locked, dials = all(mode_of(bank.record) == LOCKED for bank in banks), []
    for record, positions in banks:
        initial, steps = record.number("BINIT"), np.arange(len(positions)) - np.searchsorted(positions, 0.0)
        name = "switched shunt" + (record.word("ID") and f" '{record.word('ID')}'")
        dial = Dial(name, "step", tuple(steps.tolist()), positions, initial)
        stays = mode_of(record) == LOCKED and not all_locked
        dials.append(Dial(name, "step", (dial.position(initial),), (initial,), initial) if stays else dial)
    builder.banks[bus] = tuple(dials)
    totals, present = sums(dial.values for dial in dials), sum(dial.present for dial in dials)
    if len(totals) > 1:
        builder.shunts.append(ShuntControl(bus=bus, initial_mvar=present, positions_mvar=totals, locked=all_locked))
