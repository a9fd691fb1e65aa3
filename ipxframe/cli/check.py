"""`ipxframe check`."""

import argparse

from ipxframe.cli.command import Command
from ipxframe.cli.flags import CASE_HELP, CAVEAT, add_limit_flags, case_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE [options]"
    add = parser.add_argument
    add("case", metavar="CASE", help=CASE_HELP)
    add("--json", metavar="FILE", help="the findings, and the voltages of the power flow")
    add("--encoding", metavar="NAME", help="the code page of the case")
    add("--part", dest="parts", action="append", metavar="NAME", help="add a device or a limit, as for solve")
    add("--distributed-slack", action="store_true", help="all generators share the active imbalance")
    add_limit_flags(parser, outages=False)


def run(args: argparse.Namespace, command: Command) -> int:
    from ipxframe.names import file_of
    from ipxframe.problems.opf.files import read_case
    from ipxframe.problems.opf.files.atomic import JSON
    from ipxframe.studies.checks import check

    network = read_case(args.case, encoding=args.encoding)
    command.claim([(args.json, JSON)], [network.path, *map(file_of, args.parts or ())])
    found = command.result(lambda: check(network, **case_options(args)))
    command.write((args.json, found.write_json))
    command.show(found)
    return 1 if not found.has_power_flow else CAVEAT if found.findings else 0
