"""What the summary and the report both say: places by the file's own names, and the case as it stood."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ipxframe.core.result import Status
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.limit_rows import AnyLimit
from ipxframe.problems.opf.answer.limits import TOLERANCE
from ipxframe.problems.opf.answer.rows import Bus, Device, Label
from ipxframe.problems.opf.network import Network


class Setpoint(NamedTuple):
    """The plant at `bus` holds the voltage of the bus `held`."""

    bus: int
    held: int
    initial: float
    value: float

    @property
    def moved(self) -> bool:
        return abs(self.value - self.initial) >= 5e-5


class Wording:
    def __init__(self, answer: Answer) -> None:
        self._buses = {bus.bus: bus for bus in answer.buses}
        self._branches = dict(answer.labels)
        self._units: dict[int, list[str]] = {}
        for unit in answer.generators:
            self._units.setdefault(unit.bus, []).extend([unit.name] * bool(unit.name))
        self._generators = {unit.generator: unit.name for unit in answer.generators}

    @classmethod
    def of(cls, buses: tuple[Bus, ...], labels: tuple[Label, ...]) -> "Wording":
        return cls(Answer(case="", status=Status.SOLVED, message="", buses=buses, labels=labels))

    @classmethod
    def of_case(cls, network: Network) -> "Wording":
        buses = network.buses
        columns = zip(buses.number.tolist(), buses.name, buses.base_kv.tolist(), strict=True)
        rows = (Bus(number, name, 1.0, 0.0, None, None, None, False, kv) for number, name, kv in columns)
        words = cls.of(tuple(rows), tuple(map(Label._make, enumerate(network.names.branches, 1))))
        words._generators = dict(enumerate(network.names.generators, 1))
        return words

    def bus(self, number: int, *, in_full: bool = False) -> str:
        """Such as "7 (North, 110 kV)". A name such as "Bus 7 LV" only stutters in a sentence."""
        bus = self._buses.get(number)
        name = " ".join(bus.name.split()) if bus else ""
        stutters = (
            not in_full and (found := re.fullmatch(r"(?i)bus ?(-?\d+)( \w\w)?", name)) and found[1] == str(number)
        )
        known = [name] * (name not in ("", str(number)) and not stutters) + (
            [f"{bus.base_kv:g} kV"] if bus and bus.base_kv else []
        )
        return f"{number} ({', '.join(known)})" if known else str(number)

    def element(self, on: str, number: int) -> str:
        name = {"branch": self._branches, "generator": self._generators}.get(on, {}).get(number)
        return name or f"{on or 'number'} {self.bus(number) if on == 'bus' else number}"

    def place(self, limit: AnyLimit) -> str:
        """Empty for a limit that stands alone."""
        return limit.place and self.element(limit.on, limit.element)

    def limit(self, limit: AnyLimit) -> str:
        return limit.at(self.place(limit))

    def control(self, control: Device) -> str:
        place = self.element(control.on, control.element)
        if control.label:
            return f"{control.label} at {place}" if control.on == "bus" else control.label
        return place + ("" if control.from_bus is None else f" (bus {control.from_bus} to {control.to_bus})")

    def plant(self, setpoint: Setpoint) -> str:
        units = self._units.get(setpoint.bus, [])
        named = ", ".join(units[:3]) + " and others" * (len(units) > 3)
        holding = f", holding bus {self.bus(setpoint.held)}" if setpoint.held != setpoint.bus else ""
        return f"{named and f'{named} at '}bus {self.bus(setpoint.bus)}{holding}"


def branch_labels(network: Network, limits: Iterable[AnyLimit]) -> tuple[Label, ...]:
    rows = sorted({limit.element for limit in limits if limit.on == "branch"})
    return tuple(Label(row, name) for row in rows if (name := network.names.of("branch", row)))


def limits_in(answer: Answer) -> Iterator[AnyLimit]:
    yield from answer.binding + answer.overloads + answer.violations + answer.initial_violations
    yield from answer.diagnosis.violations + answer.diagnosis.conflicts if answer.diagnosis else ()
    yield from (limit for row in answer.outages for limit in row.violations + row.overloads)


def objective_unit(answer: Answer) -> str:
    return {"losses": "MW", "voltage": "pu²"}.get(answer.objective, "")


def setpoints(answer: Answer) -> list[Setpoint]:
    """One for each bus with a generator that was free to move."""
    found = {}
    for unit in answer.generators:
        if unit.held or (unit.qmin_mvar is not None and unit.qmin_mvar == unit.qmax_mvar):
            continue
        found[unit.bus] = Setpoint(unit.bus, unit.bus, unit.initial_v_set_pu, unit.v_set_pu)
        if unit.remote_bus is not None:
            voltages = unit.initial_remote_v_set_pu or math.nan, unit.remote_v_set_pu or math.nan
            found[unit.bus] = Setpoint(unit.bus, unit.remote_bus, *voltages)
    return [*found.values()]


def losses_before(answer: Answer) -> float | None:
    """With reactive limits, where that is known."""
    return answer.initial_losses_mw if answer.initial_limited_losses_mw is None else answer.initial_limited_losses_mw


def vm_before(bus: Bus) -> float | None:
    return bus.initial_vm_pu if bus.initial_limited_vm_pu is None else bus.initial_limited_vm_pu


def is_outside(bus: Bus, vm: float | None) -> bool:
    return vm is not None and not (bus.vmin_pu or 0) - TOLERANCE <= vm <= (bus.vmax_pu or math.inf) + TOLERANCE
