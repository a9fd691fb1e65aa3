"""The flags that several commands share, and what they mean to `solve_case` and `preset`."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ipxframe.core.errors import InputError
from ipxframe.names import KINDS, PART, PRESETS, file_of

if TYPE_CHECKING:
    from ipxframe.core.discrete.solver import Solver

CASE_HELP = (
    "a MATPOWER, PSS/E, ANAREDE, IEEE CDF, pandapower, CGMES or XIIDM file, or ieee14, ieee30, ieee57, ieee118, ieee300"
)
OUTAGES = "branches, generators, all, or a table or .con file of outages"
# The exit status where all is done and written, but with findings, a limit that is broken, or an outage that fails.
CAVEAT = 3
# Each flag is stored under the name of its option. Those of the second kind can be repeated, once for a bus or branch.
SINGLE_OPTIONS = (
    *("vmin", "vmax", "free_slack_q", "ratings", "controls", "taps", "tap_range", "parallel_together", "continuous"),
    *("max_moves", "step_cost", "objective", "voltage_weight", "distributed_slack", "drop_unsupplied", "flat_start"),
    *("time_limit", "parts", "phase_shifters", "shifter_range", "current_ratings", "reserve", "secure"),
    *("outage_margin", "skip_splits", "best_effort", "area", "kv"),
    *("operable", "hold_step_ups", "no_new_overloads", "setpoint_step", "least_gain", "load_margin"),
)
OPTIONS_BY_ELEMENT = ("voltage_limits", "q_limits", "branch_ratings", "shunts", "widen", "present")


def _form(shape: str, parse: Callable[[str], object]) -> dict[str, Any]:
    """The `type` and `metavar` of a flag whose value has this shape."""

    def checked(text: str) -> object:
        try:
            return parse(text)
        except ValueError as error:
            cause = f": {error}" if isinstance(error, InputError) else ""
            raise argparse.ArgumentTypeError(f"expected {shape}, not {text!r}{cause}") from None

    return {"type": checked, "metavar": shape}


def _numbers(count: int) -> Callable[[str], tuple[float, ...]]:
    return lambda text: tuple(float(part) for part, _ in zip(text.split(":"), range(count), strict=True))


def _by_element(shape: str, parse: Callable[[str], object]) -> dict[str, Any]:
    def pair(text: str) -> tuple[int, object]:
        element, value = text.split("=")
        return int(element), parse(value)

    return {"action": "append", **_form(shape, pair)}


def _positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    def parse(text: str) -> float:
        if not 0 < (value := kind(text)) < math.inf:
            raise InputError("it must be positive")
        return value

    return parse


def named(shape: str, kind: Callable[[str], float]) -> dict[str, Any]:
    def pair(text: str) -> tuple[str, float]:
        name, amount = text.rsplit("=", 1)
        return name, kind(amount)

    return _form(shape, pair)


def _rows(text: str) -> tuple[int, ...]:
    return () if text == "none" else tuple(map(int, text.split(",")))


def _bank(text: str) -> tuple[float, ...]:
    from ipxframe.problems.opf.network.positions import TooManyPositionsError, block_combinations

    blocks = [(int(count), float(size)) for count, size in (block.split("x") for block in text.split(","))]
    if not all(count > 0 and math.isfinite(size) for count, size in blocks):
        raise ValueError
    try:
        return block_combinations(blocks)
    except TooManyPositionsError as error:
        raise InputError(str(error)) from None


def add_control_flags(parser: argparse.ArgumentParser) -> None:
    """The flags that choose the controls, and the one for the text of the case."""
    parser.add_argument("--encoding", metavar="NAME", help="the code page of the case, such as cp1251, gbk or cp932")
    add = parser.add_argument_group("controls (by default, those that the file declares or implies)").add_argument
    add("--controls", metavar="FILE", help="a controls table, as `ipxframe controls` writes it")
    add("--taps", **_form("ROW,ROW,...", _rows), help="only these branches have taps that move; or none")
    add("--tap-range", **_form("LO:HI:STEP", _numbers(3)), help="the positions of every tap, such as 0.9:1.1:0.02")
    add(
        "--shunt",
        dest="shunts",
        **_by_element("BUS=MVAR,MVAR,...", lambda text: tuple(map(float, text.split(",")))),
        help="the settings of a switched shunt, which replaces the bus's own; reactors are negative",
    )
    add(
        "--shunt-bank",
        dest="shunts",
        **_by_element("BUS=NxMVAR,...", _bank),
        help="the same, from blocks of equal steps, such as 9=3x5,2x-10",
    )
    add("--parallel-together", action="store_true", help="parallel transformers take the same ratio")
    add("--phase-shifters", action="store_true", help="phase shifters move too")
    add("--shifter-range", **_form("LO:HI:STEP", _numbers(3)), help="their angles, as in --shifter-range=-20:20:2")


def add_limit_flags(parser: argparse.ArgumentParser, *, outages: bool = True) -> Callable[..., object]:
    """Those that a power flow can check. Returns the way to add more to their group."""
    add = parser.add_argument_group("limits (by default, those of the file)").add_argument
    add("--vmin", type=float, metavar="V", help="the lowest voltage of every bus, in pu")
    add("--vmax", type=float, metavar="V", help="the highest voltage of every bus, in pu")
    add("--voltage-limit", dest="voltage_limits", **_by_element("BUS=LO:HI", _numbers(2)), help="for one bus, in pu")
    add("--q-limit", dest="q_limits", **_by_element("BUS=LO:HI", _numbers(2)), help="for a bus's generators, in MVAr")
    add("--free-slack-q", action="store_true", help="the reference bus has no reactive limits")
    add("--ratings", action="store_true", help="keep branches within their ratings; otherwise only report overloads")
    add("--rating", dest="branch_ratings", **_by_element("ROW=MVA", float), help="the rating of one branch; 0 for none")
    add("--current-ratings", action="store_true", help="keep currents within what the ratings give at 1 pu")
    if not outages:
        return add
    add(
        "--outage-margin",
        type=float,
        metavar="PU",
        help="voltage limits after an outage are this much wider (default: the file's emergency limits, or 0.05)",
    )
    add("--skip-splits", action="store_true", help="list the outages that split the network, but do not solve them")
    return add


def add_case_flags(parser: argparse.ArgumentParser) -> None:
    """The flags that shape the problem: controls, limits, objective and start."""
    add_control_flags(parser)
    add = add_limit_flags(parser)
    add("--secure", nargs="?", const="branches", metavar="WHICH", help=f"hold under these outages too: {OUTAGES}")
    add("--best-effort", action="store_true", help="if limits conflict: the least violation, with none made worse")
    add("--reserve", type=float, metavar="SHARE", help="keep this share of each reactive range free at both ends")
    add(
        "--load-margin",
        type=float,
        metavar="SHARE",
        help="no voltage collapse while all load and generation grow by this share, such as 0.1; 0 only measures it",
    )
    add("--widen", action="append", **named("NAME=AMOUNT", float), help="loosen the limits of this name")

    add = parser.add_argument_group(
        "your part of the grid (only its controls move, and nothing outside gets worse)"
    ).add_argument
    add(
        "--area",
        action="extend",
        **_form("A,B,...", lambda text: text.split(",")),
        help="areas, countries or zones, by code or name",
    )
    add("--kv", **_form("LO:HI", _numbers(2)), help="the voltage levels, such as 110:400")

    add = parser.add_argument_group("the rules of a control room").add_argument
    add("--operable", action="store_true", help="all of these, and --parallel-together")
    add("--hold-step-ups", action="store_true", help="the taps of the plants' step-up transformers stay")
    add("--no-new-overloads", action="store_true", help="no overload arises or grows")
    add("--setpoint-step", type=float, metavar="PU", help="setpoints change to multiples of this (--operable: 0.005)")
    add("--least-gain", type=float, metavar="MW", help="make no move that gains less")

    add = parser.add_argument_group("the problem").add_argument
    add(
        "--part",
        dest="parts",
        action="append",
        metavar="NAME",
        help=f"add a device, limit or cost: file.py:Class, module:Class, an entry point, {', '.join(PART.shipped)};"
        " with any arguments, as in 'svc(9, -20, 20)'",
    )
    add("--present", action="append", **named("NAME=VALUE", float), help="of a part's control, as set_SVC_9=5")
    add("--continuous", action="store_true", help="let controls take any value within their ranges")
    add("--max-moves", type=int, metavar="N", help="move at most N taps and shunts")
    add("--step-cost", type=float, metavar="MW", help="what each step of a control must gain")
    add(
        "--objective",
        choices=("losses", "voltage", "load-margin", "parts"),
        help="the least losses (default), the least deviation from 1 pu, the greatest load margin, or the parts' costs",
    )
    add("--voltage-weight", type=float, metavar="MW", help="add this much to the losses for each pu^2 of deviation")
    add("--distributed-slack", action="store_true", help="all generators share the active imbalance")
    add("--drop-unsupplied", action="store_true", help="leave out islands that have load and no generator")
    add("--flat-start", action="store_true", help="start from 1 pu instead of the file's voltages")
    add("--time-limit", type=float, metavar="S", help="end after S seconds; in batch and compare, each solve")


def case_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `solve_case` for the flags that were given."""
    given = {name: value for name, value in vars(args).items() if value is not None and value is not False}
    single = {name: given[name] for name in SINGLE_OPTIONS if name in given}
    return single | {name: dict(given[name]) for name in OPTIONS_BY_ELEMENT if name in given}


def refuse_case_flags(args: argparse.Namespace, *others: str) -> None:
    """For a general model, to which nothing of a grid applies."""
    given = [*case_options(args), *(name for name in ("encoding", *others) if getattr(args, name))]
    for name in given:
        if name not in ("time_limit", "continuous"):
            flag = {"branch_ratings": "rating"}.get(
                name, name.removesuffix("s") if name in (*OPTIONS_BY_ELEMENT, "parts") else name
            )
            raise InputError(f"--{flag.replace('_', '-')} is for power flow cases, and does not apply to an .nl model")


def code_files(args: argparse.Namespace) -> list[str | None]:
    """The list of outages and the files of the user's own classes, which are inputs too."""
    given = (getattr(args, name) or () for name in ("parts", *KINDS))
    return [args.secure, *(file_of(name) for names in given for name in ([names] if isinstance(names, str) else names))]


def add_solver_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the solver (a part may also be module:Class, file.py:Class or an entry point)")
    group.add_argument("--preset", default="default", metavar="NAME", help=" or ".join(PRESETS))
    for flag, kind in KINDS.items():
        group.add_argument(f"--{flag}", metavar="NAME", help=f"the {kind.label}: {', '.join(kind.shipped)}")
    add_engine_flags(parser)


def add_engine_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("each run of the Engine (a discrete search makes many)").add_argument
    add("--max-iterations", **_form("N", _positive(int)), help="default: 1000")
    add("--tolerance", **_form("T", _positive(float)), help="of the KKT residuals; default: 1e-8")


def engine_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in ("max_iterations", "tolerance") if (value := getattr(args, name)) is not None}


def chosen_solver(args: argparse.Namespace) -> Solver:
    from ipxframe.presets import preset

    return preset(args.preset, **{kind: getattr(args, kind) for kind in KINDS}, **engine_options(args))
