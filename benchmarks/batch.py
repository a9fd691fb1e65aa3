"""A day of load levels on one process, on two, and on a Dask cluster of two workers: the times, and whether rows agree.

Each time is that of the whole `ipxframe batch` command, the start of its processes included. The cluster is running
before its clock starts.
"""

import argparse
import csv
import math
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.tables import print_table


def day(levels: int) -> str:
    """Loads from 70% at night to 100% in the afternoon, no two alike."""
    loads = (0.85 - 0.15 * math.cos(2 * math.pi * (k / levels - 0.17)) for k in range(levels))
    return "scenario,load\n" + "".join(f"{k + 1},{load:.6f}\n" for k, load in enumerate(loads))


def timed(case: str, folder: Path, flags: list[str]) -> tuple[float, list[dict[str, str]]]:
    """The seconds that the command takes, and its rows without their times."""
    files = [str(folder / "day.csv"), "--out", str(folder / "out.csv"), "--restart", "--quiet"]
    started = time.perf_counter()
    run = subprocess.run([sys.executable, "-m", "ipxframe.cli", "batch", case, *files, *flags], stdout=subprocess.PIPE)
    seconds = time.perf_counter() - started
    if not run.stdout:
        raise SystemExit("the batch did not run")
    with (folder / "out.csv").open(newline="") as file:
        return seconds, [row | {"solve_seconds": ""} for row in csv.DictReader(file)]


def main() -> int:
    from distributed import LocalCluster

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="ieee118")
    parser.add_argument("--levels", type=int, default=96)
    parser.add_argument("--repeats", type=int, default=3, help="the median of this many runs counts")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "day.csv").write_text(day(args.levels))
        runs: dict[str, list[tuple[float, list[dict[str, str]]]]] = {"1 process": [], "2 processes": []}
        for _ in range(args.repeats):
            for count, found in enumerate(runs.values(), 1):
                found.append(timed(args.case, folder, ["--workers", str(count)]))
        with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
            flags = ["--scheduler", cluster.scheduler_address]
            runs["Dask, 2 workers"] = [timed(args.case, folder, flags) for _ in range(args.repeats)]

    rows = runs["1 process"][0][1]
    seconds = {way: statistics.median(run[0] for run in found) for way, found in runs.items()}
    agrees = {way: all(run[1] == rows for run in found) for way, found in runs.items()}
    print_table(
        f"{args.levels} load levels on {args.case}, {sum(row['status'] == 'solved' for row in rows)} solved",
        ("run on", "seconds", "speed-up", "same rows"),
        (
            (way, f"{seconds[way]:.1f}", f"{seconds['1 process'] / seconds[way]:.2f}", "yes" if agrees[way] else "NO")
            for way in runs
        ),
    )
    return 0 if all(agrees.values()) else 1


if __name__ == "__main__":
    raise SystemExit(main())
