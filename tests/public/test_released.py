"""Programs written against a release keep working. Each file in `released/` is a release's surface: never edit one."""

import json
from pathlib import Path

import pytest

from tests.public.surface import surface

RELEASES = sorted(Path(__file__).with_name("released").glob("*.json"))


def accepts_old_calls(name, old, new):
    if name.endswith("__abstractmethods__"):
        return set(new) <= set(old)
    if old is None or new is None:
        return old is None
    by_position = [parameter for parameter in old if not parameter.startswith("*")]
    added = [parameter for parameter in new if parameter not in old]
    return (
        new[: len(by_position)] == by_position
        and set(old) <= set(new)
        and all("=" in parameter or parameter.startswith("**") for parameter in added)
    )


def breaks(released, present):
    return [
        name for name, old in released.items() if name not in present or not accepts_old_calls(name, old, present[name])
    ]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_the_released_surface_still_holds(release):
    assert breaks(json.loads(release.read_text(encoding="utf-8")), surface()) == []


@pytest.mark.parametrize(
    ("present", "is_break"),
    [
        ({"f": ["a", "b=1", "c=2", "*, k=None", "*, more=3"]}, False),
        ({}, True),
        ({"f": ["b=1", "a", "*, k=None"]}, True),
        ({"f": ["a", "b=2", "*, k=None"]}, True),
        ({"f": ["a", "b=1"]}, True),
        ({"f": ["a", "b=1", "*, k=None", "*, needed"]}, True),
    ],
)
def test_the_check_tells_a_break_from_an_addition(present, is_break):
    assert bool(breaks({"f": ["a", "b=1", "*, k=None"]}, present)) == is_break
