"""The reactive OPF on MATPOWER's cases, beside Ipopt and Bonmin on the same model, with one thread each.

Our time runs from the parsed network to the checked answer, in a new process unless it is called warm. A peer's is its
solves alone.
"""

import argparse
from collections.abc import Iterator
from statistics import geometric_mean

import attrs

from benchmarks import startup
from benchmarks.capped import Row
from benchmarks.opf_runs import Runs
from benchmarks.phases import PHASES
from benchmarks.tables import print_table

# The least losses in MW that round, dive, sine or Bonmin gave in runs with no cap but Bonmin's 60 s (CasADi 3.8.2).
BEST_KNOWN = {
    "case57": 24.62640,
    "case89pegase": 117.76768,
    "case118": 114.93511,
    "case300": 382.31029,
    "case1354pegase": 1490.35311,
    "case1888rte": 906.29563,
    "case2383wp": 572.98138,
    "case2869pegase": 2470.68668,
    "case_ACTIVSg10k": 2197.65272,
}
CASES = {
    "relaxed": list(BEST_KNOWN),
    "discrete": list(BEST_KNOWN),
    "phases": ["case1354pegase", "case2869pegase", "case_ACTIVSg10k"],
    "hard": ["case2848rte", "case6470rte", "case9241pegase"],
    "perturbed": ["case9241pegase", "case_ACTIVSg10k", "case13659pegase", "case_ACTIVSg25k", "case_ACTIVSg70k"],
    "sizes": ["case2869pegase", "case_ACTIVSg10k", "case_ACTIVSg25k"],
    "scaling": ["case1354pegase", "case_ACTIVSg10k", "case13659pegase", "case_ACTIVSg25k", "case_ACTIVSg70k"],
}
COSTLY_FLAGS = {"case300": ["--max-moves", "1"], "case1354pegase": ["--vmin", "1.0", "--vmax", "1.03"]}
CASES["options"] = [*COSTLY_FLAGS]
SEARCHES = ["round", "dive", "sine", "bonmin"]
LARGE = 1000

Lines = Iterator[list[object]]


def solved(*rows: Row) -> bool:
    return all(row.get("status") == "solved" for row in rows)


def outcome(row: Row, *details: str) -> str:
    """The losses or what went wrong, then the `details` "iterations" and "seconds" where they are known."""
    formats = {"iterations": "{} it", "seconds": "{:.3g} s"}
    known = ", ".join(formats[name].format(row[name]) for name in details if name in row)
    head = f"{row['losses']:.5f}" if solved(row) else row.get("status", "not run").replace("_", " ")
    return f"{head} ({known})" if known else str(head)


def time_ratio(ours: Row, peer: Row) -> str:
    return f"{ours['seconds'] / peer['seconds']:.2f}" if solved(ours) and "seconds" in peer else ""


def _process(row: Row) -> list[str]:
    return [f"{row['process']:.2f}", f"{row['peak']:.0f}"]


def relaxed(runs: Runs, cases: list[str], peers: list[str]) -> None:
    ratios = []

    def lines() -> Lines:
        for case in cases:
            warm, new = runs.ours(case, continuous=True), runs.command(case, "--continuous")
            theirs = runs.peers(case, [peer for peer in ("ipopt", "logs") if peer in peers])
            ipopt, logs = theirs.get("ipopt", {}), theirs.get("logs", {})
            if solved(warm, ipopt) and warm["buses"] >= LARGE:
                ratios.append([row["seconds"] / ipopt["seconds"] for row in (new, warm)])
            excess = f"{warm['losses'] / ipopt['losses'] - 1:+.0e}" if solved(warm, ipopt) else ""
            outcomes = (outcome(row, "iterations", "seconds") for row in (warm, ipopt, logs))
            times = time_ratio(new, ipopt), time_ratio(warm, ipopt), time_ratio(new, logs)
            yield [case, *outcomes, excess, *times, *_process(new)]

    header = ["case", "ipxframe, warm", "Ipopt", "Ipopt in logarithms", "relative excess", "time ÷ Ipopt's", "warm"]
    header += ["÷ that in logarithms", "whole process, s", "MB"]
    print_table("Relaxed losses in MW", header, lines())
    if ratios:
        new, warm = map(geometric_mean, zip(*ratios, strict=True))
        print(f"\nGeometric mean of the {len(ratios)} time ratios from {LARGE} buses: {new:.2f}, and warm {warm:.2f}")


def discrete(runs: Runs, cases: list[str], peers: list[str]) -> None:
    searches = [peer for peer in SEARCHES if peer in peers]

    def line(case: str) -> list[object]:
        checked, new = attrs.evolve(runs, repeats=1).ours(case, continuous=False), runs.command(case)
        ours, theirs = checked | {"seconds": new["seconds"]}, runs.peers(case, searches)
        known = [row["losses"] for row in theirs.values() if solved(row)] + [BEST_KNOWN.get(case)]
        best = min(filter(None, known), default=None)
        return [
            case,
            ours.get("taps", ""),
            *(outcome(row, "seconds") for row in (ours, *theirs.values())),
            f"{ours['losses'] / best - 1:+.4%}" if solved(ours) and best else "",
            time_ratio(ours, theirs.get("dive", {})),
            *_process(new),
        ]

    header = ["case", "taps", "ipxframe", *searches, "above the best known", "time ÷ dive's", "whole process, s", "MB"]
    print_table("Discrete losses in MW", header, map(line, cases))


def options(runs: Runs, cases: list[str], peers: list[str]) -> None:
    def line(case: str, *flags: str) -> list[object]:
        plain, changed = runs.command(case), runs.command(case, *flags)
        return [f"`{' '.join([case, *flags])}`", changed["status"], f"{changed['seconds'] / plain['seconds']:.1f}"]

    lines = (line(case, *COSTLY_FLAGS[case]) for case in cases if case in COSTLY_FLAGS)
    print_table("A move limit, and a diagnosis", ["solve", "status", "time ÷ the plain solve's"], lines)


def phases(runs: Runs, cases: list[str], peers: list[str]) -> None:
    def lines() -> Lines:
        for case in cases:
            for kind in ("relaxed", "discrete"):
                row = runs.phases(case, continuous=kind == "relaxed")
                shares = (
                    f"{row['phases'][name] / row['phases'].total():.0%}" if solved(row) else "" for name in PHASES
                )
                yield [case, kind if solved(row) else f"{kind}: {row['status']}", *shares]

    print_table("Where ipxframe's time goes", ["case", "solve", *PHASES], lines())


def hard(runs: Runs, cases: list[str], peers: list[str]) -> None:
    def line(case: str) -> list[object]:
        ipopt = runs.peers(case, ["ipopt"])["ipopt"] if "ipopt" in peers else {}
        rows = ipopt, runs.ours(case, continuous=True), runs.ours(case, continuous=False)
        return [case, *(outcome(row, "iterations", "seconds") for row in rows)]

    header = ["case", "Ipopt, relaxed", "ipxframe, relaxed", "ipxframe, discrete"]
    print_table("Losses in MW on the hard cases", header, map(line, cases))


def perturbed(runs: Runs, cases: list[str], peers: list[str]) -> None:
    def line(case: str) -> list[object]:
        rows = runs.perturbed(case, range(5))
        counts = [str(row["iterations"] if solved(row) else row["status"]) for row in rows]
        return [case, outcome(rows[0]), counts[0], ", ".join(counts[1:])]

    header = ["case", "objective", "iterations", "from five starts perturbed by 1e-9"]
    print_table("The relaxed problem of large cases", header, map(line, cases))


def sizes(runs: Runs, cases: list[str], peers: list[str]) -> None:
    rows = [runs.command(case) for case in cases]
    lines = (
        [
            case,
            outcome(row | {"losses": row["losses_mw"]}, "iterations", "seconds"),
            time_ratio(row, rows[0]),
            *_process(row),
        ]
        for case, row in zip(cases, rows, strict=True)
    )
    print_table("Discrete solves by size", ["case", "losses", "time ÷ the first's", "whole process, s", "MB"], lines)


def scaling(runs: Runs, cases: list[str], peers: list[str]) -> None:
    def lines() -> Lines:
        first = None
        for case in cases:
            row, figures = runs.ours(case, continuous=True), [""] * 3
            if row.get("iterations"):
                own = 1000 * row["seconds"] / row["iterations"], row["peak"], max(1.0, row["growth"])
                first = first or own
                figures = [f"{value:.0f} (×{value / base:.1f})" for value, base in zip(own, first, strict=True)]
            yield [case, row.get("buses", ""), outcome(row, "iterations", "seconds"), *figures]

    header = ["case", "buses", "relaxed losses in MW", "ms per iteration", "peak MB", "of which the case and its solve"]
    print_table("Scaling", header, lines())


TABLES = {table.__name__: table for table in (relaxed, discrete, options, phases, hard, perturbed, sizes, scaling)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tables, peers = [*TABLES, "startup"], ["ipopt", "logs", *SEARCHES]
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables, help="default: all")
    parser.add_argument("--cases", nargs="+", help="cases of the matpower package; for perturbed, any case files too")
    parser.add_argument("--peers", nargs="*", choices=peers, default=peers, help="default: all")
    parser.add_argument("--repeats", type=int, default=3, help="solves behind each median (default: 3)")
    parser.add_argument("--seconds", type=float, default=150, help="hard cap on each run's CPU time (default: 150)")
    parser.add_argument("--bonmin-seconds", type=float, default=60, help="when Bonmin is asked to stop (default: 60)")
    given = parser.parse_args()

    runs = Runs(repeats=given.repeats, seconds=given.seconds, bonmin_seconds=given.bonmin_seconds)
    for name in given.tables:
        if name == "startup":
            startup.main()
        else:
            TABLES[name](runs, given.cases or CASES[name], given.peers)


if __name__ == "__main__":
    main()
