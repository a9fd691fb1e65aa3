"""The 302 small constrained CUTEst problems, for each barrier beside Ipopt and trust-constr.

A run counts as solved when the solver reports success and, recomputed here, no relative violation exceeds 1e-6 and the
residual of stationarity is within 1e-5.
Each solver's rows are kept in a folder, so solvers can be run one at a time and tabulated together.
"""

import argparse
import json
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from urllib.parse import quote, unquote

import attrs
import numpy as np

from benchmarks.capped import Row, run_capped
from benchmarks.s2mpj import CutestProblem, names
from benchmarks.tables import print_table
from ipxframe.presets import preset

MAX_ITERATIONS = 1000
FEASIBLE, STATIONARY = 1e-6, 1e-5
SAME_OBJECTIVE = 1e-5
BARRIERS = ("log", "modified", "extrapolated")
PEERS = ("ipopt", "trust-constr")

Rows = dict[str, Row]


def solver_named(name: str) -> Callable[[CutestProblem], Row]:
    if name in PEERS:
        from benchmarks import cutest_peers

        return partial(getattr(cutest_peers, name.replace("-", "_")), max_iterations=MAX_ITERATIONS)
    engine = attrs.evolve(preset(barrier=name).engine, max_iterations=MAX_ITERATIONS)

    def ours(problem: CutestProblem) -> Row:
        result = engine.solve(problem)
        return {"status": str(result.status), "x": result.x, "iterations": result.iterations}

    return ours


def measure(solver: Callable[[CutestProblem], Row], problem: CutestProblem) -> Row:
    warnings.simplefilter("ignore")
    started = time.process_time()
    row = solver(problem)
    seconds, x = time.process_time() - started, row.pop("x")
    checks = {"violation": problem.violation(x), "stationarity": problem.stationarity(x)}
    return row | {"seconds": seconds, "objective": problem.objective(x)} | checks


def is_solved(row: Row) -> bool:
    if row["status"] != "solved":
        return False
    return bool(row["violation"] <= FEASIBLE and row["stationarity"] <= STATIONARY and np.isfinite(row["objective"]))


def run(solver_name: str, problems: list[str], seconds: float) -> Rows:
    solver, rows = solver_named(solver_name), {}
    for name in problems:
        rows[name] = row = run_capped(partial(measure, solver, CutestProblem(name)), seconds)
        if not is_solved(row):
            print(solver_name, name, row, file=sys.stderr, flush=True)
    return rows


def against(rows: Rows, reference: Rows) -> str:
    """How often the objective is better than, equal to and worse than the reference's, where both solved."""
    signs: Counter[int] = Counter()
    for name, row in rows.items():
        if name in reference and is_solved(row) and is_solved(reference[name]):
            excess = (row["objective"] - reference[name]["objective"]) / max(1.0, abs(reference[name]["objective"]))
            signs[(excess > SAME_OBJECTIVE) - (excess < -SAME_OBJECTIVE)] += 1
    return f"{signs[-1]} / {signs[0]} / {signs[1]}"


def summary(solver: str, results: dict[str, Rows]) -> list[object]:
    rows = results[solver]
    solved = [row for row in rows.values() if is_solved(row)]
    return [
        solver,
        f"{len(solved)} of {len(rows)}",
        sum(row["status"] == "solved" for row in rows.values()) - len(solved),
        against(rows, results["ipopt"]) if solver != "ipopt" and "ipopt" in results else "",
        f"{median(row['iterations'] for row in solved):g}" if solved else "",
        f"{1000 * median(row['seconds'] for row in solved):.0f}" if solved else "",
    ]


def draw_profile(results: dict[str, Rows], path: Path) -> None:
    """The performance profiles of Dolan and Moré (2002), on the problems that every solver has tried."""
    from matplotlib.figure import Figure

    problems = sorted(set.intersection(*map(set, results.values())))
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (cost, label, least) in zip(
        panels, [("iterations", "iterations", 1), ("seconds", "CPU time", 1e-4)], strict=True
    ):
        costs = np.array(
            [[rows[name][cost] if is_solved(rows[name]) else np.inf for name in problems] for rows in results.values()]
        ).clip(least)
        factors = np.geomspace(1, 64, 400)
        for solver, own in zip(results, costs, strict=True):
            within = np.isfinite(own) & (own <= factors[:, None] * costs.min(axis=0))
            ours = solver not in PEERS
            axes.plot(
                factors, within.mean(axis=1), "-" if ours else "--", label=f"ipxframe, {solver}" if ours else solver
            )
        axes.set_xscale("log", base=2)
        axes.set(xlabel=f"{label}, as a multiple of the best solver's", xlim=(1, 64), ylim=(0, 1))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(f"share of {len(problems)} problems solved")
    panels[0].legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--solvers", nargs="*", default=[*BARRIERS, *PEERS], help="barriers and peers to run; none only tabulates"
    )
    parser.add_argument("--problems", nargs="+", help="names of problems (default: all)")
    parser.add_argument("--failed", action="store_true", help="rerun only what the kept rows show as unsolved")
    parser.add_argument("--seconds", type=float, default=10, help="CPU time for each run (default: 10)")
    parser.add_argument("--rows", type=Path, default=Path("build/cutest"), help="the folder of kept rows")
    parser.add_argument("--profile", type=Path, help="draw the performance profiles into this picture")
    options = parser.parse_args()

    options.rows.mkdir(parents=True, exist_ok=True)
    results: dict[str, Rows] = {
        unquote(path.stem): json.loads(path.read_text()) for path in sorted(options.rows.glob("*.json"))
    }
    for solver in options.solvers:
        kept = results.get(solver, {})
        chosen = [
            name
            for name in options.problems or names()
            if not (options.failed and name in kept and is_solved(kept[name]))
        ]
        results[solver] = kept | run(solver, chosen, options.seconds)
        (options.rows / f"{quote(solver, safe='')}.json").write_text(json.dumps(results[solver], indent=1))
    header = ["solver", "solved", "false successes", "objective better / equal / worse than Ipopt's"]
    order = sorted(results, key=lambda solver: (solver in PEERS, solver != "log"))
    print_table("CUTEst", [*header, "median iterations", "median ms"], (summary(solver, results) for solver in order))
    if options.profile:
        draw_profile({solver: results[solver] for solver in order}, options.profile)


if __name__ == "__main__":
    main()
