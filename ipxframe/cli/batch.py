"""`ipxframe batch`."""

from __future__ import annotations

import argparse
import os
from collections import Counter
from typing import TYPE_CHECKING

from ipxframe.cli.command import Command, tell
from ipxframe.cli.flags import CASE_HELP, CAVEAT, add_case_flags, add_solver_flags, case_options, chosen_solver
from ipxframe.cli.solve import tell_findings
from ipxframe.cli.workers import add_worker_flags, worker_options

if TYPE_CHECKING:
    from ipxframe.studies import Outcome

_MOST_FAILURES = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE SCENARIOS.csv [options]"
    parser.add_argument("case", metavar="CASE", help=CASE_HELP)
    parser.add_argument(
        "scenarios",
        metavar="SCENARIOS.csv",
        help="a table with any of the columns scenario, load, bus, p_mw, q_mvar, branch_out, generator_out and note",
    )
    add = parser.add_argument_group("the batch").add_argument
    add(
        "-o", "--out", metavar="FILE", help="the results as CSV, which a rerun resumes (default: SCENARIOS-results.csv)"
    )
    add("--restart", action="store_true", help="discard the rows that the results file holds")
    add("--series", action="store_true", help="start each scenario from the last settings; --max-moves holds between")
    add("--fixed-dispatch", action="store_true", help="leave a change of load or generation to the slack")
    add("--no-diagnosis", action="store_true", help="do not look for the cause where there is no answer")
    add_worker_flags(parser)
    add_case_flags(parser)
    add_solver_flags(parser)


def run(args: argparse.Namespace, command: Command) -> int:
    from ipxframe.problems.opf.files import read_case
    from ipxframe.studies import batch, check
    from ipxframe.studies.workers import WorkersLost

    out = f"{os.path.splitext(args.scenarios)[0]}-results.csv" if args.out is None else args.out
    solver, network, fresh = chosen_solver(args), read_case(args.case, encoding=args.encoding), []
    for warning in network.warnings:
        tell(f"warning: {warning}")

    if not args.quiet:
        tell_findings(check(network, **case_options(args)).findings)

    def status(outcome: Outcome) -> str:
        return "best effort" if args.best_effort and outcome.limits_met is False else outcome.status

    def progress(outcome: Outcome, done: int, total: int) -> None:
        fresh.append(outcome)
        if not args.quiet:
            figures = f", {outcome.losses_mw:.6f} MW, moves: {outcome.moves}" if outcome.solved else ""
            tell(f"[{done}/{total}] {outcome.scenario}: {status(outcome)}{figures}")

    try:
        outcomes = batch(
            network,
            args.scenarios,
            out=out,
            restart=args.restart,
            series=args.series,
            follow_load=not args.fixed_dispatch,
            solver=solver,
            diagnose=not args.no_diagnosis,
            progress=progress,
            **worker_options(args, command),
            **case_options(args),
        )
    except (KeyboardInterrupt, WorkersLost):
        if fresh:
            tell(f"{out} keeps the rows that are done; run the same command again to go on")
        raise
    counts = ", ".join(f"{count} {word}" for word, count in Counter(map(status, outcomes)).most_common())
    kept = f" ({len(outcomes) - len(fresh)} kept from an earlier run)" if len(fresh) < len(outcomes) else ""
    failures = [
        f"  {row.scenario}: {status(row)}. {row.message}"
        for row in outcomes
        if status(row) != "solved" or row.secure is False
    ]
    more = [f"  and {len(failures) - _MOST_FAILURES} more"] * (len(failures) > _MOST_FAILURES)
    command.show(
        "\n".join([f"{out}: {counts}{kept}", *failures[:_MOST_FAILURES], *more, f"It took {command.seconds:.2f} s."])
    )
    return 1 if not all(row.solved for row in outcomes) else CAVEAT if failures else 0
