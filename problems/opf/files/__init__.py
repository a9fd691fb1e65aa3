"""Case files and controls tables, in and out. What a plain solve does not need is imported on first use."""

import importlib
from typing import TYPE_CHECKING

from ipxframe.problems.opf.files.reading import BUNDLED_CASES, read_case
from ipxframe.problems.opf.network import Settings

if TYPE_CHECKING:
    from ipxframe.problems.opf.files.controls_table import controls_csv, read_controls, write_controls
    from ipxframe.problems.opf.files.pandapower_source import apply_to_pandapower
    from ipxframe.problems.opf.files.writing import check_case_output, write_case

__all__ = [
    "BUNDLED_CASES",
    "Settings",
    "apply_to_pandapower",
    "check_case_output",
    "controls_csv",
    "read_case",
    "read_controls",
    "write_case",
    "write_controls",
]

_MODULES = {
    "apply_to_pandapower": "pandapower_source",
    **dict.fromkeys(("check_case_output", "write_case"), "writing"),
    **dict.fromkeys(("controls_csv", "read_controls", "write_controls"), "controls_table"),
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
