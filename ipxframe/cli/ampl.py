"""`ipxframe STUB -AMPL`: the way in which AMPL and Pyomo call a solver."""

import os
import shlex
from collections.abc import Callable, Sequence
from typing import Any

from ipxframe.cli.command import PATIENCE, Command, tell
from ipxframe.core.errors import InputError
from ipxframe.names import KINDS

_OPTIONS: dict[str, tuple[Callable[[str], Any], str]] = {
    "time_limit": (float, "seconds, which the default search uses"),
    "tolerance": (float, "of the KKT residuals"),
    "max_iterations": (int, "of each run of the Engine"),
    "initial_mu": (float, "the first barrier parameter"),
    "acceptable_tol": (float, "of the KKT residuals, once no more progress can be made"),
    "continuous": (int, "1 relaxes the discrete variables"),
    "outlev": (int, "1 shows the progress, and 2 every iteration"),
    "wantsol": (int, "ignored: the .sol file is always written"),
    "preset": (str, "default or paper"),
    **{name: (str, f"the {kind.label}: {', '.join(kind.shipped)}") for name, kind in KINDS.items()},
}
# The names that Ipopt, Bonmin and AMPL's other solvers have for them.
_SYNONYMS = {
    **dict.fromkeys(("max_cpu_time", "max_wall_time", "bonmin.time_limit", "timelimit", "timelim"), "time_limit"),
    "tol": "tolerance",
    "max_iter": "max_iterations",
    "mu_init": "initial_mu",
    "print_level": "outlev",
}
# From this level on, Ipopt shows every iteration.
_IPOPT_ITERATIONS = 5
_ENVIRONMENT = "ipxframe_options"


def is_called(arguments: Sequence[str]) -> bool:
    return "-AMPL" in arguments[1:] or list(arguments) == ["-="]


def run(arguments: Sequence[str], warn: Callable[[str], None] | None = None, command: Command | None = None) -> int:
    """The status is 0 whenever the .sol file is written, as that tells how the solve ended.

    Without a `command`, as within Pyomo's process, signals stay the caller's.
    """
    if arguments[0] == "-=":
        print("\n".join(f"{name:18}{meaning}" for name, (_, meaning) in _OPTIONS.items()))
        print("\n".join(f"{name:18}the same as {own}" for name, own in _SYNONYMS.items()))
        return 0
    from importlib.metadata import version

    import attrs

    from ipxframe.cli.progress import Progress
    from ipxframe.models import solve_model
    from ipxframe.presets import preset
    from ipxframe.problems.opf.files.atomic import write_atomically

    stub, (options, unknown) = arguments[0].removesuffix(".nl"), _options([w for w in arguments[1:] if w != "-AMPL"])
    notes = [f"unknown option {name!r} is ignored; the options are {', '.join(_OPTIONS)}" for name in unknown]
    for note in notes:
        tell(f"ipxframe: warning: {note}") if warn is None else warn(note)
    model, solution, level = f"{stub}.nl", f"{stub}.sol", options.pop("outlev", 0)
    limits = {"time_limit": options.pop("time_limit", None), "continuous": bool(options.pop("continuous", 0))}
    options.pop("wantsol", None)
    first_mu, acceptable = options.pop("initial_mu", None), options.pop("acceptable_tol", None)
    solver, name = preset(options.pop("preset", "default"), **options), f"ipxframe {version('ipxframe')}"
    leniency = max(1.0, acceptable / solver.engine.tolerance) if acceptable else solver.engine.leniency
    engine = attrs.evolve(solver.engine, initial_mu=first_mu or solver.engine.initial_mu, leniency=leniency)
    solver = attrs.evolve(solver, engine=engine)
    with command or Command() as own:
        own.claim([(solution, ())], [model])
        progress = Progress(own.stop, quiet=not level, verbose=level > 1)
        try:
            answer = own.result(lambda: solve_model(model, solver, callback=progress, **own.in_time(limits)), PATIENCE)
        finally:
            progress.clear()
        try:
            write_atomically(solution, answer.sol(name, unknown), inputs=[model])
        finally:
            own.show(answer.banner(name))
    return 0


def _options(given: list[str]) -> tuple[dict[str, Any], list[str]]:
    """Pairs such as `name=value` or `name value`, from the environment and then from the command; and unknown names."""
    try:
        words = [*shlex.split(os.environ.get(_ENVIRONMENT, ""), posix=os.name != "nt"), *given]
    except ValueError as error:
        raise InputError(f"{_ENVIRONMENT}: {error}") from None
    parts = iter([part for word in words for part in word.split("=", 1) if part])
    options, unknown = {}, {}
    for name in parts:
        own, text = _SYNONYMS.get(name, name), next(parts, "").strip("\"'")
        if own not in _OPTIONS:
            unknown[name] = text
            continue
        kind = _OPTIONS[own][0]
        try:
            options[own] = kind({"True": "1", "False": "0"}.get(text, text).removesuffix(".0"))
        except ValueError:
            raise InputError(f"the option {name} needs a {'whole ' * (kind is int)}number, not {text!r}") from None
        if name == "print_level":
            options[own] = (options[own] > 0) + (options[own] >= _IPOPT_ITERATIONS)
        if own in ("tolerance", "max_iterations", "initial_mu", "acceptable_tol") and not options[own] > 0:
            raise InputError(f"the option {name} must be positive, not {text}")
    return options, [*unknown]
