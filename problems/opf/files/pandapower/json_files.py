"""Opens a pandapower JSON file. pandapower imports the modules that the file names, so those are checked first."""

import re
from typing import Any

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.text import DEEPEST_NESTING, Text, parsed_json

# Older ones call whatever function a file names.
_FIRST_SAFE = (3, 5, 3)
# Module and class of what pandapower itself saves with a net.
_KNOWN = re.compile(
    r"pandapower\.auxiliary pandapowerNet"
    r"|pandapower\.(control|timeseries|protection)(\.[a-zA-Z]\w*)+ [A-Z]\w*"
    r"|pandas(\.core\.(frame|series|indexes\.\w+))? (DataFrame|Series|\w*Index)"
    r"|numpy ((u?int|float|complex)\d*|bool_?|array)"
    r"|builtins (complex|tuple|set|frozenset)"
    r"|networkx MultiGraph|geopandas\.geodataframe GeoDataFrame|shapely (Point|LineString|Polygon)"
)
# An output writer names how it sums up its results.
_FUNCTIONS = re.compile(r"numpy(\._?core\.fromnumeric)? (a?max|a?min|sum|mean|median|std)")


def load_json(text: Text) -> Any:
    whole = parsed_json(text)
    if "pandapowerNet" not in text.content and '"ext_grid"' not in text.content:
        raise InputError(f"{text.label}: this JSON is not a pandapower net")
    _check(text, whole, 0)
    try:
        import pandapower
    except ImportError:
        raise InputError(f"{text.label}: reading it needs pandapower: pip install 'ipxframe[pandapower]'") from None
    if tuple(map(int, re.findall(r"\d+", pandapower.__version__)[:3])) < _FIRST_SAFE:
        needed = ".".join(map(str, _FIRST_SAFE))
        raise InputError(
            f"{text.label}: pandapower {pandapower.__version__} lets a file run code; install {needed} or later"
        )
    try:
        return pandapower.from_json_string(text.content, convert=True)
    except Exception as error:  # pandapower raises every kind for a damaged file
        raise InputError(f"{text.label}: pandapower cannot read it: {error}") from error


def _check(text: Text, value: Any, depth: int) -> None:
    """Tables and controllers are JSON within a string, and may hold objects in turn."""
    if depth > DEEPEST_NESTING:
        raise InputError(f"{text.label}: nested deeper than the limit of {DEEPEST_NESTING}")
    if isinstance(value, dict) and "_module" in value:
        module, kind, content = value["_module"], value.get("_class"), value.get("_object")
        known, name = (_FUNCTIONS, content) if kind == "function" else (_KNOWN, kind)
        if not known.fullmatch(f"{module} {name}"):
            advice = "if you trust the file, open it with pandapower and give the net to solve_case"
            raise InputError(f"{text.label}: it asks to import {f'{module}.{name}'[:80]!r}, which is refused; {advice}")
        # pandapower takes a table that is not JSON for the path of another file.
        if isinstance(content, str) and kind != "function" and module not in ("numpy", "builtins"):
            _check(
                text, parsed_json(attrs.evolve(text, label=f"{text.label}, in a {kind}", content=content)), depth + 1
            )
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        if isinstance(item, dict | list):
            _check(text, item, depth + 1)
