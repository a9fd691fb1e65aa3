"""`ipxframe schedule`."""

import argparse

from ipxframe.cli.command import Command, tell
from ipxframe.cli.flags import (
    CASE_HELP,
    CAVEAT,
    add_case_flags,
    add_solver_flags,
    case_options,
    chosen_solver,
    code_files,
    named,
)
from ipxframe.cli.resuming import add_journal_flags, journal_for, settle
from ipxframe.cli.solve import tell_findings
from ipxframe.cli.workers import add_worker_flags, worker_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE SCENARIOS.csv [options]"
    parser.add_argument("case", metavar="CASE", help=CASE_HELP)
    parser.add_argument(
        "scenarios", metavar="SCENARIOS.csv", help="the hours, as for batch, with times or a duration_h"
    )
    add = parser.add_argument_group("the schedule (--step-cost is in MWh)").add_argument
    add("--max-steps", type=int, metavar="N", help="the steps that each device may take in a day")
    add("--budget", action="append", **named("COLUMN=N", int), help="the same for one device, as tap_8=2")
    add("--fixed-dispatch", action="store_true", help="leave a change of load or generation to the slack")
    add("--json", metavar="FILE", help="the whole schedule")
    add("--csv", metavar="FILE", help="the settings of each hour, as CSV or .xlsx")
    add("--report", metavar="FILE", help="a self-contained HTML page, with a chart of the positions")
    add_journal_flags(parser)
    add_worker_flags(parser)
    add_case_flags(parser)
    add_solver_flags(parser)


def run(args: argparse.Namespace, command: Command) -> int:
    import attrs

    from ipxframe.problems.opf.files import read_case
    from ipxframe.problems.opf.files.atomic import JSON, PAGE, TABLE
    from ipxframe.studies import check, schedule

    solver, network = chosen_solver(args), read_case(args.case, encoding=args.encoding)
    paths, inputs = [args.json, args.csv, args.report], [network.path, args.scenarios, args.controls, *code_files(args)]
    command.claim(zip(paths, (JSON, TABLE, PAGE), strict=True), inputs)
    journal = journal_for(args, command, paths, args.scenarios, inputs)
    if not args.quiet:
        tell_findings(check(network, **case_options(args)).findings)
    found = command.result(
        lambda: schedule(
            network,
            args.scenarios,
            max_steps=args.max_steps,
            budgets=dict(args.budget or ()),
            journal=journal,
            follow_load=not args.fixed_dispatch,
            solver=solver,
            progress=None if args.quiet else tell,
            **worker_options(args, command),
            **command.in_time(case_options(args)),
        )
    )
    command.write(*zip(paths, (found.write_json, found.write_csv, found.write_report), strict=True))
    settle(journal, command, stopped=found.stopped)
    command.show(attrs.evolve(found, seconds=command.seconds))
    return 1 if not found.solved else CAVEAT if found.best_effort and not found.limits_met else 0
