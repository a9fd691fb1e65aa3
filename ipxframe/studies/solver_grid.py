"""Every combination of some presets and parts, each under its labels."""

import itertools
from collections import Counter
from typing import Any

import attrs

from ipxframe import presets
from ipxframe.core.discrete.solver import Solver
from ipxframe.core.errors import InputError
from ipxframe.names import KINDS, PRESETS, available

AXES = ("preset", "barrier", "penalty", "inertia", "step", "search")


def solver_grid(given: dict[str, object], **limits: Any) -> dict[tuple[str, ...], Solver]:
    """Each solver, under the labels of its preset and parts."""
    axes = {axis: _choices(axis, listed) for axis, listed in given.items() if listed is not None}
    grid = {}
    for combination in itertools.product(*axes.values()):
        labels = dict(zip(axes, combination, strict=True))
        parts = {axis: axes[axis][label] for axis, label in labels.items()}
        solver = presets.preset(parts.pop("preset", "default"), **parts, **limits)
        engine = solver.engine
        built = engine.barrier, engine.penalty, engine.corrector, engine.step_rule, solver.search
        own = "default", *(_shipped_name(type(part)) for part in built)
        grid[tuple(map(labels.get, AXES, own))] = solver
    return grid


def _choices(axis: str, given: object) -> dict[str, Any]:
    """By label, with "all" spelled out and no name twice."""
    choices: list[Any] = []
    for choice in as_list(given, axis):
        every = (PRESETS if axis == "preset" else available(axis)) if choice == "all" else [choice]
        choices += [item for item in every if not isinstance(item, str) or item not in choices]
    return dict(zip(_labels(choices), choices, strict=True))


def _labels(choices: list[Any]) -> list[str]:
    """Names as they were given. Instances of one class are told apart by their fields."""
    classes = [choice if isinstance(choice, type) else type(choice) for choice in choices]
    labels = []
    for choice, kind in zip(choices, classes, strict=True):
        shows_fields = classes.count(kind) > 1 and attrs.has(type(choice))
        labels.append(choice if isinstance(choice, str) else repr(choice) if shows_fields else _shipped_name(kind))
    return told_apart(labels)


def _shipped_name(kind: type) -> str:
    names = {class_name: name for part in KINDS.values() for name, class_name in part.shipped.items()}
    return names.get(kind.__name__, kind.__name__) if kind.__module__.startswith("ipxframe.") else kind.__name__


def told_apart(names: list[str]) -> list[str]:
    counts = Counter(names)
    return [f"{name} ({names[: k + 1].count(name)})" if counts[name] > 1 else name for k, name in enumerate(names)]


def as_list(given: object, what: str) -> list[Any]:
    if not isinstance(given, list | tuple):
        return [given]
    if not given:
        raise InputError(f"{what} is an empty list, which leaves nothing to compare")
    return list(given)
