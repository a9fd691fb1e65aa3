"""The time of `ipxframe solve ieee14`, beside that of only importing the libraries that it loads."""

import os
import subprocess
import sys
import time
from importlib.metadata import packages_distributions
from statistics import median

from benchmarks.tables import print_table

_REPEATS = 21
_LIST_PACKAGES = """
import atexit, runpy, sys
before = set(sys.modules)
atexit.register(lambda: print("\\n", *(n for n in set(sys.modules) - before if hasattr(sys.modules[n], "__path__"))))
runpy.run_module("ipxframe.cli", run_name="__main__")
"""


def libraries(arguments: list[str]) -> list[str]:
    """The installed packages that a command loads, with SciPy by its public parts."""
    done = subprocess.run(
        [sys.executable, "-c", _LIST_PACKAGES, *arguments], capture_output=True, text=True, check=True
    )
    modules, installed = done.stdout.splitlines()[-1].split(), packages_distributions().keys() - {"ipxframe"}
    parts = [name for name in modules if name.startswith("scipy.") and "._" not in name]
    return sorted(installed.intersection(modules).union(parts) - {"scipy"})


def seconds(arguments: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
    return time.perf_counter() - started


def row(arguments: list[str]) -> list[str]:
    loaded = libraries(arguments)
    commands = [["-m", "ipxframe.cli", *arguments], ["-c", "; ".join(f"import {name}" for name in loaded) or "pass"]]
    ours, imports = map(median, zip(*([seconds(each) for each in commands] for _ in range(_REPEATS)), strict=True))
    times = [f"{ours:.3f}", f"{imports:.3f}", f"{ours / imports:.2f}" if loaded else ""]
    return [f"`ipxframe {' '.join(arguments)}`", ", ".join(loaded) or "none", *times]


def main() -> None:
    # An installed package has its bytecode, as the libraries do.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    header = ["command", "libraries loaded", "seconds", "importing them alone", "ratio"]
    print_table("Start-up", header, map(row, [["solve", "ieee14"], ["--help"]]))


if __name__ == "__main__":
    main()
