"""Short digests that tell whether the inputs of a study have changed."""

import contextlib
import hashlib
import inspect
import itertools
import re
import sys
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, cast

import attrs
import numpy as np

from ipxframe.core.discrete.solver import Solver
from ipxframe.core.linear import AutomaticSolver
from ipxframe.presets import preset
from ipxframe.problems.opf.files.matpower.reader import MatpowerSource
from ipxframe.problems.opf.model.part import Part
from ipxframe.problems.opf.network import Generators, Network
from ipxframe.problems.opf.options import Options
from ipxframe.studies.workers import user_classes

EQUIPMENT = "case's equipment"
_NOT_OF_THE_TABLES: dict[str, Any] = {
    **dict.fromkeys(("warnings", "omissions", "parts", "regulators", "findings", "unranged"), ()),
    **dict.fromkeys(("path", "source", "currents", "names", "emergency", "regions", "slack_weights", "coordinates")),
    "name": "",
}


def fingerprints(
    network: Network, scenarios: object, options: Options, modes: object, solver: Solver
) -> dict[str, str]:
    """They follow what the inputs mean, so a file may be moved, or saved again in another form."""
    declared = network.declared if options.phase_shifters else attrs.evolve(network.declared, shifters=())
    # A preset goes by the values that it was released with, so that its batches resume.
    if solver.search == preset("paper").search:
        released = {"round_tolerance": 0.0, "round_iterations": None, "round_first": False}
        solver = attrs.evolve(solver, search=attrs.evolve(cast(Any, solver.search), **released))
    if solver.engine.linear_solver == preset().engine.linear_solver:
        solver = attrs.evolve(solver, engine=attrs.evolve(solver.engine, linear_solver=AutomaticSolver()))
    equipment = {name: getattr(network, name) for name in ("parts", "regulators", "currents")}
    parts: dict[str, object] = {
        "case": attrs.evolve(network, declared=declared, generators=_as_filed(network), **_NOT_OF_THE_TABLES),
        "controls": options.controls,
        "scenarios": scenarios,
        "options": (attrs.evolve(options, controls=None), modes, *sorted(map(_code_of, user_classes(options.parts)))),
        "solver": (solver, sorted(map(_code_of, user_classes(solver)))),
    }
    if options.area:
        parts["options"] = parts["options"], network.regions
    if options.secure is not None:
        parts["options"] = parts["options"], network.emergency, options.outage_margin
    if _has_equipment(network):
        parts[EQUIPMENT] = equipment
    if network.slack_weights and (network.slack_weights.is_on or options.distributed_slack):
        parts["slack weights"] = network.slack_weights
    return {name: digest(part) for name, part in parts.items()}


def digest(value: object) -> str:
    return hashlib.sha256(b"\0".join(_tokens(value))).hexdigest()[:8]


def _as_filed(network: Network) -> Generators:
    units, is_unranged = network.generators, np.isin(np.arange(len(network.generators.bus)) + 1, network.unranged)
    qmin, qmax = (np.where(is_unranged & np.isinf(limit), 0.0, limit) for limit in (units.qmin_mvar, units.qmax_mvar))
    return attrs.evolve(units, qmin_mvar=qmin, qmax_mvar=qmax)


def _has_equipment(network: Network) -> bool:
    """Whether the case may hold more than the first release read from it. A plain MATPOWER case does not."""
    if network.parts or network.regulators or network.currents:
        return True
    if isinstance(network.source, MatpowerSource):
        return bool(((network.generators.pmin_mw < 0) & (network.generators.pmax_mw == 0)).any())
    return network.source is not None


def _code_of(kind: type) -> str:
    """The file of a user's class. A script holds much else and a notebook has none, so there its methods count."""
    if kind.__module__ != "__main__":
        with contextlib.suppress(OSError):
            return inspect.getsource(sys.modules[kind.__module__])
    methods = [
        method.__code__ for name, method in vars(kind).items() if inspect.isfunction(method) and "__" not in name
    ]
    if issubclass(kind, Part):
        # Its names and lists of elements matter as much as its numbers.
        return repr(
            [
                (code.co_code, code.co_names, [*itertools.filterfalse(inspect.iscode, code.co_consts)])
                for code in methods
            ]
        )
    return repr([(code.co_code, code.co_names, [c for c in code.co_consts if isinstance(c, Real)]) for code in methods])


def _tokens(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield value.astype("<f8").tobytes()
    elif isinstance(value, Real):
        yield repr(float(value)).encode()
    elif isinstance(value, str | None):
        yield ascii(value).encode()
    elif isinstance(value, tuple | list):
        yield b"[%d" % len(value)
        for item in value:
            yield from _tokens(item)
    elif isinstance(value, Mapping):
        yield from _tokens(sorted(value.items(), key=lambda item: str(item[0])))
    elif attrs.has(type(value)):
        # A field that came after a release counts only where it is used, so that the release's batches resume.
        later = [field.name for field in attrs.fields(type(value)) if field.metadata.get("later")]
        fields = attrs.asdict(value, recurse=False)
        used = [(name, given) for name in later if (given := fields.pop(name))]
        yield from _tokens((type(value).__name__, (*fields.values(), *used)))
    elif isinstance(value, Part) and hasattr(value, "__dict__"):
        yield from _tokens((type(value).__name__, vars(value)))
    else:
        yield re.sub(r" at 0x\w+", "", ascii((value, object.__getstate__(value)))).encode()
