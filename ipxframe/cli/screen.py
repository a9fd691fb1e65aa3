"""`ipxframe screen`."""

import argparse

from ipxframe.cli.command import PATIENCE, Command
from ipxframe.cli.flags import CASE_HELP, CAVEAT, OUTAGES, add_limit_flags, case_options
from ipxframe.cli.progress import Progress
from ipxframe.cli.resuming import add_journal_flags, journal_for, settle
from ipxframe.cli.workers import add_worker_flags, worker_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE [options]"
    add = parser.add_argument
    add("case", metavar="CASE", help=f"{CASE_HELP}; or the JSON of an answer")
    add("--outages", default="branches", metavar="WHICH", help=f"{OUTAGES} (default: branches)")
    add("--answer", metavar="FILE", help="screen the settings in this JSON of solve, for the case")
    add("--json", metavar="FILE", help="the result of every outage")
    add("--encoding", metavar="NAME", help="the code page of the case")
    add_limit_flags(parser)
    add = parser.add_argument_group("the power flow").add_argument
    add("--part", dest="parts", action="append", metavar="NAME", help="add a device, as for solve")
    add("--distributed-slack", action="store_true", help="all generators share the imbalance of the intact case")
    add("--drop-unsupplied", action="store_true", help="leave out islands that have load and no generator")
    add("--time-limit", type=float, metavar="S", help="leave the outages unchecked that are not done by then")
    add_journal_flags(parser)
    add_worker_flags(parser)


def run(args: argparse.Namespace, command: Command) -> int:
    import attrs

    from ipxframe.names import file_of
    from ipxframe.problems.opf.answer import Answer
    from ipxframe.problems.opf.answer.saving import case_of_answer
    from ipxframe.problems.opf.files import read_case
    from ipxframe.problems.opf.files.atomic import JSON
    from ipxframe.studies import screen

    own_case = case_of_answer(args.case)
    network, stored = read_case(own_case or args.case, encoding=args.encoding), args.case if own_case else args.answer
    inputs = [network.path, stored, args.outages, *map(file_of, args.parts or ())]
    command.claim([(args.json, JSON)], inputs)
    case = network if stored is None else Answer.read_json(stored, case=network)
    journal, progress = (
        journal_for(args, command, [args.json], args.case, inputs),
        Progress(command.stop, quiet=args.quiet),
    )
    options = worker_options(args, command) | command.in_time(case_options(args))
    try:
        found = command.result(
            lambda: screen(case, args.outages, journal=journal, progress=progress.screening, **options), PATIENCE
        )
    finally:
        progress.clear()
    command.write((args.json, found.write_json))
    settle(journal, command, stopped=found.stopped)
    command.show(attrs.evolve(found, seconds=command.seconds))
    return 0 if found.secure else CAVEAT if any(row.fails for row in found.outages) else 1
