"""The time of ten times the hours or the outages, and of a table that is too long."""

import argparse
import itertools
import math
import random
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.tables import print_table


def timed(folder: Path, *words: str) -> tuple[float, float, int]:
    """The seconds that a command takes, those of processor in all its processes, and its exit status."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    started, before = time.perf_counter(), used()
    status = subprocess.run([sys.executable, "-m", "ipxframe.cli", *words, "-q"], cwd=folder, capture_output=True)
    return time.perf_counter() - started, used() - before, status.returncode


def hours(count: int) -> str:
    """No two days are the same."""
    loads = ((0.8 - 0.25 * math.cos(math.pi * (t - 3) / 12)) * (1 + 0.03 * math.sin(t / 17)) for t in range(count))
    return "load\n" + "".join(f"{load:.6f}\n" for load in loads)


def outages(count: int) -> str:
    """Pairs of the branches of ieee118."""
    pairs = random.Random(0).sample([*itertools.combinations(range(1, 187), 2)], count)
    return "branch\n" + "".join(f"{first} {second}\n" for first, second in pairs)


_STUDIES = {
    "schedule": ("schedule ieee14 rows.csv --free-slack-q --step-cost 0.02 --max-steps 4", hours, 24),
    "screen": ("screen ieee118 --outages rows.csv", outages, 500),
}


def growth(folder: Path, names: list[str]) -> Iterator[list[object]]:
    for line, table, count in map(_STUDIES.__getitem__, names):
        found = []
        # The first run loads what the others then find in memory.
        for rows in (1, count, 10 * count):
            (folder / "rows.csv").write_text(table(rows))
            found.append(timed(folder, *line.split(), "--json", "out.json"))
        (short, short_processor, _), (long, long_processor, status) = found[1:]
        ratios = f"{long / short:.1f}", f"{long_processor / short_processor:.1f}"
        yield [
            line.replace(" rows.csv", ""),
            f"{count} and {10 * count}",
            status,
            f"{short:.1f}",
            f"{long:.1f}",
            *ratios,
        ]


def long_tables(folder: Path) -> Iterator[list[object]]:
    for count in (30_000, 400_000, 1_000_000):
        (folder / "rows.csv").write_text("name,branch\n" + "".join(f"n{k},{k % 20 + 1}\n" for k in range(count)))
        seconds, _, status = timed(
            folder, "screen", "ieee14", "--outages", "rows.csv", "--time-limit", "5", "--restart"
        )
        yield [f"{count:,}", status, f"{seconds:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="*", choices=_STUDIES, default=[*_STUDIES])
    parser.add_argument("--no-tables", action="store_true", help="leave out the long tables")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        header = "command", "rows", "exit status", "s", "s, ten times the rows", "ratio", "ratio of processor time"
        print_table("growth", header, growth(Path(name), args.studies))
        if not args.no_tables:
            print_table(
                "a long table of outages, with --time-limit 5", ("rows", "exit status", "s"), long_tables(Path(name))
            )
