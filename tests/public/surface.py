"""The public surface as plain data. `python -m tests.public.surface` prints it, to record a release."""

import argparse
import importlib
import inspect
import json

import attrs

# Every import path that the manual shows, with its public names where the module has no `__all__`.
MODULES = {
    "ipxframe": None,
    "ipxframe.cli": None,
    "ipxframe.core.linear": None,
    "ipxframe.grid": None,
    "ipxframe.names": None,
    "ipxframe.problems.functions": None,
    "ipxframe.problems.opf.files": None,
    "ipxframe.problems.opf.network": ["Controls", "Network", "Settings", "ShuntControl", "TapControl"],
    "ipxframe.problems.opf.records": None,
    "ipxframe.problems.opf.report": None,
    "ipxframe.strategies": None,
    "ipxframe.strategies.search": None,
    "ipxframe.studies": None,
    "ipxframe.testing": None,
}


def parameters(function):
    """Each as "name", "name=default" or "*name", with a leading "*, " where it is keyword-only."""
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        mark = {parameter.KEYWORD_ONLY: "*, ", parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}
        is_plain = isinstance(parameter.default, str | int | float | None)
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}" if is_plain else "=..."
        found.append(f"{mark.get(parameter.kind, '')}{name}{default}")
    return found


def described(name, thing):
    """Pairs of a dotted name and its parameters, which are None for what is not called."""
    if not getattr(thing, "__module__", "").startswith("ipxframe"):
        yield name, None
    elif inspect.isfunction(thing):
        yield name, parameters(thing)
    else:
        yield name, None if issubclass(thing, Exception | str) else parameters(thing)
        yield f"{name}.__abstractmethods__", sorted(getattr(thing, "__abstractmethods__", ()))
        fields = attrs.fields_dict(thing) if attrs.has(thing) else ()
        own = {member for kind in thing.__mro__ if kind.__module__.startswith("ipxframe") for member in vars(kind)}
        for member in sorted(each for each in {*own, *fields} if not each.startswith("_")):
            value = getattr(thing, member, None)
            yield f"{name}.{member}", parameters(value) if inspect.isroutine(value) and callable(value) else None


def flags():
    from ipxframe.cli import _parser

    (commands,) = (action for action in _parser()._actions if isinstance(action, argparse._SubParsersAction))
    return [
        f"ipxframe {name} {flag}"
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings
    ]


def surface():
    found = dict.fromkeys(flags())
    for path, names in MODULES.items():
        module = importlib.import_module(path)
        for name in names or module.__all__:
            found.update(described(f"{path}.{name}", getattr(module, name)))
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in surface().items()) + "\n}")
