"""The whole `ipxframe solve` command, beside an earlier commit's, in turns."""

import argparse
import subprocess
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.opf import BEST_KNOWN
from benchmarks.opf_runs import ROOT, solve_command
from benchmarks.tables import print_table


def line(case: str, trees: list[Path], flags: list[str], repeats: int) -> list[object]:
    then, now = zip(*([solve_command(case, *flags, tree=tree) for tree in trees] for _ in range(repeats)), strict=True)
    losses = (f"{now[0][key] / then[0][key] - 1:+.1e}" for key in ("relaxed_losses_mw", "losses_mw"))
    times = ([median(run[key] for run in runs) for runs in (then, now)] for key in ("process", "seconds"))
    return [case, *losses, f"{then[0]['iterations']}, {now[0]['iterations']}", *(f"{b / a:.2f}" for a, b in times)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to the command.")
    parser.add_argument("commit")
    parser.add_argument("--cases", nargs="+", default=[*BEST_KNOWN])
    parser.add_argument("--repeats", type=int, default=3, help="runs behind each median (default: 3)")
    options, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        trees = [Path(folder, "then"), ROOT]
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, trees[0]], check=True)
        subprocess.run(["git", "-C", trees[0], "checkout", "--quiet", options.commit], check=True)
        for tree in trees:
            solve_command("case1354pegase", tree=tree)  # compiles the kernels
        header = ["case", "relaxed losses", "losses", "iterations then, now", "process time", "solve time"]
        rows = (line(case, trees, flags, options.repeats) for case in options.cases)
        print_table(f"Relative to {options.commit}", header, rows)


if __name__ == "__main__":
    main()
