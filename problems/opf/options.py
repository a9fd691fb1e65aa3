"""What a user may ask of the reactive OPF."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any, Literal

import attrs

from ipxframe.core.errors import InputError
from ipxframe.core.fields import LATER_FIELD
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.network import Controls
from ipxframe.problems.opf.network.outages import KINDS, Outage
from ipxframe.problems.opf.network.positions import MOST_POSITIONS

_USUAL_SETPOINT_STEP = 0.005


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _positive(_: object, field: "attrs.Attribute[Any]", value: float | None) -> None:
    if value is not None and not (_is_number(value) and value > 0):
        raise InputError(f"{field.name} must be a positive number, not {value!r}")


def _price(_: object, field: "attrs.Attribute[Any]", value: float) -> None:
    if not (_is_number(value) and 0 <= value < math.inf):
        raise InputError(f"{field.name} must be finite and not negative, not {value!r}")


def _count(_: object, field: "attrs.Attribute[Any]", value: int | None) -> None:
    if value is not None and not (isinstance(value, Integral) and value >= 0):
        raise InputError(f"{field.name} must be a whole number, 0 or more, not {value!r}")


def _range(_: object, field: "attrs.Attribute[Any]", value: tuple[float, float, float] | None) -> None:
    if value is None:
        return
    if not isinstance(value, tuple | list) or len(value) != 3 or not all(map(_is_number, value)):
        raise InputError(f"{field.name} must be three numbers (lowest, highest, step), not {value!r}")
    (low, high, step), least = value, 0 if field.name == "tap_range" else -360
    named = f"{field.name.replace('_', ' ')} {low:g}:{high:g}:{step:g}"
    if not (least < low <= high < math.inf and 0 < step < math.inf):
        raise InputError(f"{named} needs {least} < lowest ≤ highest and a positive step")
    if (high - low) / step > MOST_POSITIONS - 1:
        raise InputError(f"{named} has more than {MOST_POSITIONS} positions")


def _reserve(_: object, field: "attrs.Attribute[Any]", value: float) -> None:
    if not (_is_number(value) and 0 <= value < 0.5):
        raise InputError(f"reserve is the share kept at each end of a range: from 0 to below 0.5, not {value!r}")


def _by_name(_: object, field: "attrs.Attribute[Any]", value: Mapping[str, float]) -> None:
    least = 0 if field.name == "widen" else -math.inf
    for name, number in value.items() if isinstance(value, Mapping) else [(None, value)]:
        if not (isinstance(name, str) and _is_number(number) and math.isfinite(number) and number >= least):
            raise InputError(f"{field.name} must map names to finite numbers{', 0 or more' * (not least)}: {value!r}")


def _parts(given: Iterable[Part] | Part) -> tuple[Part, ...]:
    parts = tuple(given) if isinstance(given, Iterable) else (given,)
    for part in parts:
        if not isinstance(part, Part):
            raise InputError(f"parts must be instances of ipxframe.grid.Part, not {part!r}")
    return parts


def _outages(given: object) -> str | tuple[Outage, ...] | None:
    if given is None or isinstance(given, bool):
        return KINDS[0] if given else None
    if isinstance(given, str) and given in KINDS:
        return given
    outages = tuple(given) if isinstance(given, Iterable) else (given,)
    if not (outages and all(isinstance(outage, Outage) for outage in outages)):
        raise InputError(f"outages are {', '.join(KINDS)}, a file or some ipxframe.grid.Outage, not {given!r:.80}")
    return outages


def _margin(options: object, field: "attrs.Attribute[Any]", value: float | None) -> None:
    if value is not None and not (_is_number(value) and 0 <= value < 1):
        raise InputError(f"{field.name} is in pu, from 0 to below 1, such as 0.05; not {value!r}")


def _by_number(given: Mapping[int, Any]) -> dict[int, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(number, Integral) for number in given):
        raise InputError(f"expected a mapping from bus or branch numbers, not {given!r}")
    return {int(number): value for number, value in given.items()}


def _limits(_: object, field: "attrs.Attribute[Any]", value: Mapping[int, tuple[float, float]]) -> None:
    for bus, limits in value.items():
        pair = isinstance(limits, tuple | list) and len(limits) == 2 and all(map(_is_number, limits))
        if not (pair and limits[0] <= limits[1] and limits[0] < math.inf and limits[1] > -math.inf):
            raise InputError(f"{field.name} of bus {bus} must be two numbers, the lower first, not {limits!r}")


def _branch_limits(_: object, field: "attrs.Attribute[Any]", value: Mapping[int, float]) -> None:
    for branch, rating in value.items():
        if not (_is_number(rating) and rating >= 0):
            raise InputError(f"the rating of branch {branch} must be a number, 0 or more, not {rating!r}")


def _objective(_: object, field: "attrs.Attribute[Any]", value: str) -> None:
    if value not in ("losses", "voltage", "load-margin", "parts"):
        known = "'losses' or 'voltage', 'load-margin', or 'parts' for their costs alone"
        raise InputError(f"objective must be {known}, not {value!r}")


def _shunts(given: Mapping[int, Iterable[float]]) -> dict[int, tuple[float, ...]]:
    shunts = {bus: tuple(values) if isinstance(values, Iterable) else () for bus, values in _by_number(given).items()}
    for bus, values in shunts.items():
        if not values or not all(_is_number(value) and math.isfinite(value) for value in values):
            raise InputError(f"the shunt at bus {bus} needs a list of finite settings in MVAr, not {given[bus]!r}")
    return {bus: tuple(sorted(set(map(float, values)))) for bus, values in shunts.items()}


def _rows(given: Iterable[int] | None) -> tuple[int, ...] | None:
    if not isinstance(given, Iterable | None):
        raise InputError(f"taps must be a list of branch rows, not {given!r}")
    return None if given is None else tuple(given)


def _step(_: object, field: "attrs.Attribute[Any]", value: float | None) -> None:
    if value is not None and not (_is_number(value) and 0 <= value <= 0.1):
        raise InputError(f"{field.name} is in pu, from 0 to 0.1, such as {_USUAL_SETPOINT_STEP}; not {value!r}")


def _areas(given: object) -> tuple[str, ...]:
    if given is None:
        return ()
    areas = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not all(isinstance(area, str | Real) and str(area).strip() for area in areas):
        raise InputError(f"area takes codes or names, not {given!r}")
    return tuple(str(area).strip() for area in areas)


def _levels(_: object, field: "attrs.Attribute[Any]", value: tuple[float, float] | None) -> None:
    is_pair = isinstance(value, tuple | list) and len(value) == 2 and all(map(_is_number, value))
    if value is not None and not (is_pair and value[0] <= value[1]):
        raise InputError(f"kv must be two numbers, the lower first, not {value!r}")


@attrs.frozen(kw_only=True)
class Options:
    """The limits, controls and objective of a solve. By default the file's own limits and controls hold.

    Buses are given by number, and branches by their 1-based row in the file.

    Attributes:
        vmin, vmax: voltage limits in pu for every bus of the file.
        voltage_limits: (lowest, highest) in pu for single buses; they win over `vmin` and `vmax`.
        q_limits: (lowest, highest) in MVAr for the generators of single buses, taken together.
        free_slack_q: the reference buses have no reactive limits.
        ratings: keep every branch within its rating. Otherwise an overload is only reported.
        branch_ratings: ratings in MVA for single branches; 0 means none.
        controls: the taps and shunts to use, in place of those that the file declares or implies.
        taps: the only branches whose taps may move.
        tap_range: (lowest, highest, step) of every tap.
        shunts: the allowed settings in MVAr of a switched shunt, by bus. It replaces the shunt that the bus has.
        parallel_together: transformers from one bus to another take the same ratio, and count as one control.
        continuous: let every control take any value within its range.
        max_moves: at most this many controls leave their present settings.
        step_cost: what each step of a control must gain, in the objective's unit.
        objective: "losses" in MW, or "voltage": the deviation Σ(V − 1)² over all buses, in pu². "load-margin"
            maximises that share. The costs of the parts are added to each, and "parts" minimises them alone.
        voltage_weight: adds this many MW to the losses for each pu² of deviation.
        distributed_slack: all generators of an island share its imbalance, in proportion to the room that each has.
        drop_unsupplied: leave out the islands that have load and no generator. Otherwise they make a case infeasible.
        flat_start: start from 1 pu and equal angles instead of the file's voltages.
        time_limit: seconds after which the best answer so far is returned.
        parts: devices, limits and costs to add.
        phase_shifters: let the phase shifters move that the file declares or implies.
        shifter_range: (lowest, highest, step) in degrees of every phase shifter that moves.
        current_ratings: keep the current of every branch within what its rating gives at 1 pu.
        reserve: the share of its reactive range that each plant keeps from both of its limits.
        widen: moves the limits of a name, or NAME@ELEMENT, outwards by this much of their unit.
        present: the present settings of added controls, by their columns in a batch, such as set_SVC_9.
        secure: the outages under which the settings must hold too: "branches", "generators", "all", or a list.
        outage_margin: the pu by which voltage limits widen after an outage, in place of the file's emergency limits.
        skip_splits: list the outages that split the network, but do not solve them.
        best_effort: where the limits cannot be met, give the least violation and then the least losses. No limit that
            the case meets is broken, and none that it breaks gets worse.
        area: the codes or names of the areas, countries or zones whose controls move and whose losses count.
        kv: (lowest, highest) base voltage of the buses whose controls move and whose losses count.
        operable: the rules of a control room: `parallel_together` and the next four.
        hold_step_ups: the taps of the plants' step-up transformers stay.
        no_new_overloads: no branch goes above its rating, or further above it than it is.
        setpoint_step: a setpoint that changes takes a multiple of this many pu.
        least_gain: what a move must gain to be made, in the objective's unit.
        load_margin: a power flow keeps a solution when all load and generation grow by this share; 0 only measures it.
    """

    vmin: float | None = attrs.field(default=None, validator=_positive)
    vmax: float | None = attrs.field(default=None, validator=_positive)
    voltage_limits: Mapping[int, tuple[float, float]] = attrs.field(
        factory=dict, converter=_by_number, validator=_limits
    )
    q_limits: Mapping[int, tuple[float, float]] = attrs.field(factory=dict, converter=_by_number, validator=_limits)
    free_slack_q: bool = False
    ratings: bool = False
    branch_ratings: Mapping[int, float] = attrs.field(factory=dict, converter=_by_number, validator=_branch_limits)
    controls: Controls | None = attrs.field(default=None, repr=False)
    taps: tuple[int, ...] | None = attrs.field(default=None, converter=_rows)
    tap_range: tuple[float, float, float] | None = attrs.field(default=None, validator=_range)
    shunts: dict[int, tuple[float, ...]] = attrs.field(factory=dict, converter=_shunts)
    parallel_together: bool = False
    continuous: bool = False
    max_moves: int | None = attrs.field(default=None, validator=_count)
    step_cost: float = attrs.field(default=0.0, validator=_price)
    objective: Literal["losses", "voltage", "load-margin", "parts"] = attrs.field(
        default="losses", validator=_objective
    )
    voltage_weight: float = attrs.field(default=0.0, validator=_price)
    distributed_slack: bool = False
    drop_unsupplied: bool = False
    flat_start: bool = False
    time_limit: float | None = attrs.field(default=None, validator=_positive)
    parts: tuple[Part, ...] = attrs.field(default=(), converter=_parts, metadata=LATER_FIELD)
    phase_shifters: bool = attrs.field(default=False, metadata=LATER_FIELD)
    shifter_range: tuple[float, float, float] | None = attrs.field(default=None, validator=_range, metadata=LATER_FIELD)
    current_ratings: bool = attrs.field(default=False, metadata=LATER_FIELD)
    reserve: float = attrs.field(default=0.0, validator=_reserve, metadata=LATER_FIELD)
    widen: Mapping[str, float] = attrs.field(factory=dict, validator=_by_name, metadata=LATER_FIELD)
    present: Mapping[str, float] = attrs.field(factory=dict, validator=_by_name, metadata=LATER_FIELD)
    secure: str | tuple[Outage, ...] | None = attrs.field(
        default=None, converter=_outages, repr=False, metadata=LATER_FIELD
    )
    outage_margin: float | None = attrs.field(default=None, validator=_margin, metadata=LATER_FIELD)
    skip_splits: bool = attrs.field(default=False, metadata=LATER_FIELD)
    best_effort: bool = attrs.field(default=False, metadata=LATER_FIELD)
    area: tuple[str, ...] = attrs.field(default=(), converter=_areas, metadata=LATER_FIELD)
    kv: tuple[float, float] | None = attrs.field(default=None, validator=_levels, metadata=LATER_FIELD)
    operable: bool = attrs.field(default=False, metadata=LATER_FIELD)
    hold_step_ups: bool = attrs.field(default=False, metadata=LATER_FIELD)
    no_new_overloads: bool = attrs.field(default=False, metadata=LATER_FIELD)
    setpoint_step: float | None = attrs.field(default=None, validator=_step, metadata=LATER_FIELD)
    least_gain: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(_price), metadata=LATER_FIELD
    )
    load_margin: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(_price), metadata=LATER_FIELD
    )

    @property
    def heeds_load_margin(self) -> bool:
        return self.load_margin is not None or self.objective == "load-margin"

    @property
    def may_stay(self) -> bool:
        """Where nothing may get worse, the case as it stands must be a setting, even with a tap between positions."""
        return bool(self.best_effort or self.area or self.kv or self.rules_out_overloads or self.least_gain)

    @property
    def rules_out_overloads(self) -> bool:
        return self.operable or self.no_new_overloads

    @property
    def setpoint_step_pu(self) -> float:
        """0 where any value will do."""
        return _USUAL_SETPOINT_STEP * self.operable if self.setpoint_step is None else self.setpoint_step

    @property
    def dials_setpoints(self) -> bool:
        return bool(self.setpoint_step_pu or (self.operable if self.least_gain is None else self.least_gain))

    def without_rules(self) -> "Options":
        """Those of a control room. `parallel_together` stays, unless it came with `operable`."""
        off: dict[str, Any] = dict.fromkeys(("operable", "hold_step_ups", "no_new_overloads"), False)
        return attrs.evolve(self, **off, setpoint_step=None, least_gain=None)

    def __attrs_post_init__(self) -> None:
        if self.vmin is not None and self.vmax is not None and self.vmin > self.vmax:
            raise InputError(f"vmin {self.vmin:g} lies above vmax {self.vmax:g}")
        if self.continuous and (self.max_moves is not None or self.step_cost):
            raise InputError("a move limit or a step cost needs discrete controls, so it cannot go with continuous")
        if self.objective != "losses" and self.voltage_weight:
            raise InputError(
                f"voltage_weight adds to the losses, so it cannot go with the objective {self.objective!r}"
            )
