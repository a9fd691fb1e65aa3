"""`ipxframe STUB -AMPL`: the way in which AMPL and Pyomo call a solver."""

import os
import shlex
from collections.abc import Callable, Sequence
from typing import Any

from ipxframe.core.errors import InputError
from ipxframe.names import KINDS

_OPTIONS: dict[str, tuple[Callable[[str], Any], str]] = {
    "time_limit": (float, "seconds, which the default search uses"),
    "tolerance": (float, "of the KKT residuals"),
    "max_iterations": (int, "of each run of the Engine"),
    "continuous": (int, "1 relaxes the discrete variables"),
    "outlev": (int, "1 shows the progress, and 2 every iteration"),
    "wantsol": (int, "ignored: the .sol file is always written"),
    "preset": (str, "default or paper"),
    **{name: (str, f"the {kind.label}: {', '.join(kind.shipped)}") for name, kind in KINDS.items()},
}
_ENVIRONMENT = "ipxframe_options"


def is_called(arguments: Sequence[str]) -> bool:
    return "-AMPL" in arguments[1:] or list(arguments) == ["-="]


def run(arguments: Sequence[str]) -> int:
    """The status is 0 whenever the .sol file is written, as that tells how the solve ended."""
    if arguments[0] == "-=":
        print("\n".join(f"{name:16}{meaning}" for name, (_, meaning) in _OPTIONS.items()))
        return 0
    from importlib.metadata import version

    from ipxframe.cli.progress import Progress
    from ipxframe.models import solve_model
    from ipxframe.presets import preset
    from ipxframe.problems.opf.files.atomic import check_writable, write_atomically

    stub, options = arguments[0].removesuffix(".nl"), _options([word for word in arguments[1:] if word != "-AMPL"])
    model, solution, level = f"{stub}.nl", f"{stub}.sol", options.pop("outlev", 0)
    check_writable(solution, inputs=[model])
    limits = {"time_limit": options.pop("time_limit", None), "continuous": bool(options.pop("continuous", 0))}
    options.pop("wantsol", None)
    solver, progress = preset(options.pop("preset", "default"), **options), Progress(level > 1)
    try:
        answer = solve_model(model, solver, callback=progress if level else None, **limits)
    finally:
        progress.clear()
    name = f"ipxframe {version('ipxframe')}"
    write_atomically(solution, answer.sol(name), inputs=[model])
    print(answer.banner(name))
    return 0


def _options(given: list[str]) -> dict[str, Any]:
    """Pairs such as `name=value` or `name value`, from the environment and then from the command."""
    try:
        words = [*shlex.split(os.environ.get(_ENVIRONMENT, ""), posix=os.name != "nt"), *given]
    except ValueError as error:
        raise InputError(f"{_ENVIRONMENT}: {error}") from None
    parts, options = iter([part for word in words for part in word.split("=", 1) if part]), {}
    for name in parts:
        if name not in _OPTIONS:
            raise InputError(f"unknown option {name!r}; choose {', '.join(_OPTIONS)}")
        kind, text = _OPTIONS[name][0], next(parts, "").strip("\"'")
        try:
            options[name] = kind({"True": "1", "False": "0"}.get(text, text))
        except ValueError:
            raise InputError(f"the option {name} needs a {'whole ' * (kind is int)}number, not {text!r}") from None
        if name in ("tolerance", "max_iterations") and not options[name] > 0:
            raise InputError(f"the option {name} must be positive, not {text}")
    return options
