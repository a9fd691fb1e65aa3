"""From a name to a strategy: a shipped name, `module:Class`, `file.py:Class`, or the name of an entry point.

This module loads nothing heavy, so that a command's help can list the shipped names.
"""

import importlib
import os
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

from ipxframe.core.errors import InputError

__all__ = ["KINDS", "PRESETS", "available", "resolve"]

PRESETS = ("default", "paper")


class Kind(NamedTuple):
    """One replaceable part: its interface, the module that ships it, and its classes by name."""

    label: str
    interface: str
    module: str
    shipped: Mapping[str, str]
    entry_points: str


KINDS = {
    "barrier": Kind(
        "barrier",
        "ipxframe.core.interfaces.barrier:BarrierFunction",
        "ipxframe.strategies.barriers",
        {"log": "LogBarrier", "modified": "ModifiedBarrier", "extrapolated": "ExtrapolatedBarrier"},
        "ipxframe.barriers",
    ),
    "penalty": Kind(
        "penalty",
        "ipxframe.core.interfaces.penalty:DiscretePenalty",
        "ipxframe.strategies.penalties",
        {"sinusoidal": "SinusoidalPenalty", "polynomial": "PolynomialPenalty"},
        "ipxframe.penalties",
    ),
    "inertia": Kind(
        "inertia corrector",
        "ipxframe.core.interfaces.inertia:InertiaCorrector",
        "ipxframe.strategies.correctors",
        {"none": "NoCorrection", "geometric": "GeometricCorrection", "wachter-biegler": "WachterBiegler"},
        "ipxframe.correctors",
    ),
    "step": Kind(
        "step rule",
        "ipxframe.core.interfaces.step:StepRule",
        "ipxframe.strategies.step_rules",
        {"boundary": "FractionToBoundary", "filter": "FilterLineSearch"},
        "ipxframe.step_rules",
    ),
    "search": Kind(
        "discrete search",
        "ipxframe.core.interfaces.search:DiscreteSearch",
        "ipxframe.strategies.search",
        {
            "automatic": "AutomaticSearch",
            "penalty": "PenaltyContinuation",
            "dive": "Dive",
            "local": "LocalImprovement",
            "branch-and-bound": "BranchAndBound",
        },
        "ipxframe.searches",
    ),
}


def available(kind: str) -> list[str]:
    """The shipped names of this kind, then those that installed packages declare."""
    return list({**KINDS[kind].shipped, **_declared(KINDS[kind])})


def resolve(kind: str, given: object) -> Any:
    """An instance of the kind's interface, from an instance, a class that needs no arguments, or a name."""
    part = KINDS[kind]
    found = _load(_reference(part, given)) if isinstance(given, str) else given
    interface = _load(part.interface)
    if isinstance(found, type) and issubclass(found, interface):
        try:
            return found()
        except TypeError as error:
            raise InputError(f"the {part.label} {given!r} can't be built without arguments: {error}") from error
    if not isinstance(found, interface):
        raise InputError(f"{given!r} is no {part.label}: it must derive from ipxframe.{interface.__name__}")
    return found


def _declared(part: Kind) -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: f"{point.module}:{point.attr}" for point in entry_points(group=part.entry_points)}


def _reference(part: Kind, name: str) -> str:
    if name in part.shipped:
        return f"{part.module}:{part.shipped[name]}"
    if ":" in name:
        return name
    declared = _declared(part)
    if name not in declared:
        choices = ", ".join({**part.shipped, **declared})
        raise InputError(f"unknown {part.label} {name!r}; choose {choices}, or give your own as module:Class")
    return declared[name]


def _load(reference: str) -> Any:
    place, _, path = reference.rpartition(":")
    found: Any = _import(place)
    for attribute in path.split("."):
        if not hasattr(found, attribute):
            raise InputError(f"{place} has no {path!r}")
        found = getattr(found, attribute)
    return found


def _import(place: str) -> ModuleType:
    """A module by name or by file. Its folder stays on the path, so that worker processes can unpickle its classes."""
    is_file = place.endswith(".py")
    folder, name = os.path.split(os.path.abspath(place[:-3])) if is_file else (os.getcwd(), place)
    if is_file and not os.path.isfile(place):
        raise InputError(f"{place}: no such file")
    if not name or name.startswith("."):
        raise InputError(f"{place!r} is no module name; write module:Class or file.py:Class")
    # A command, unlike `python`, does not have the working folder on its path.
    if not name.startswith("ipxframe.") and folder not in sys.path:
        sys.path.append(folder)
    try:
        module = importlib.import_module(name)
    except (ImportError, SyntaxError) as error:
        raise InputError(f"can't import {place}: {error}") from error
    if is_file and os.path.realpath(getattr(module, "__file__", None) or "") != os.path.realpath(place):
        raise InputError(f"{place} has the name of another module, {name}; rename the file")
    return module
