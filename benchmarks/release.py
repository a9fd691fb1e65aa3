"""The whole `ipxframe solve` command, beside an earlier commit's, in turns."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.opf import BEST_KNOWN
from benchmarks.opf_runs import case_path
from benchmarks.tables import print_table

ROOT = Path(__file__).resolve().parents[1]
_FLAGS = "--quiet", "--free-slack-q", "--tap-range", "0.9:1.1:0.02"


def solve(tree: Path, case: str, scratch: Path, flags: list[str]) -> dict[str, float]:
    command = [sys.executable, "-m", "ipxframe.cli", "solve", str(case_path(case)), *_FLAGS, *flags]
    # An installed package has its bytecode.
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": ""}
    started = time.perf_counter()
    subprocess.run([*command, "--json", "answer.json"], cwd=scratch, env=environment, check=True, capture_output=True)
    return {"process": time.perf_counter() - started} | json.loads((scratch / "answer.json").read_text())


def line(case: str, trees: list[Path], scratch: Path, flags: list[str], repeats: int) -> list[object]:
    then, now = zip(*([solve(tree, case, scratch, flags) for tree in trees] for _ in range(repeats)), strict=True)
    losses = (f"{now[0][key] / then[0][key] - 1:+.1e}" for key in ("relaxed_losses_mw", "losses_mw"))
    times = ([median(run[key] for run in runs) for runs in (then, now)] for key in ("process", "solve_seconds"))
    return [case, *losses, f"{then[0]['iterations']}, {now[0]['iterations']}", *(f"{b / a:.2f}" for a, b in times)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to the command.")
    parser.add_argument("commit")
    parser.add_argument("--cases", nargs="+", default=[*BEST_KNOWN])
    parser.add_argument("--repeats", type=int, default=3, help="runs behind each median (default: 3)")
    options, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch, trees = Path(folder), [Path(folder, "then"), ROOT]
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, trees[0]], check=True)
        subprocess.run(["git", "-C", trees[0], "checkout", "--quiet", options.commit], check=True)
        for tree in trees:
            solve(tree, "case1354pegase", scratch, ["--continuous"])  # compiles the kernels
        header = ["case", "relaxed losses", "losses", "iterations then, now", "process time", "solve time"]
        rows = (line(case, trees, scratch, flags, options.repeats) for case in options.cases)
        print_table(f"Relative to {options.commit}", header, rows)


if __name__ == "__main__":
    main()
