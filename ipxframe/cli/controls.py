"""`ipxframe controls`."""

import argparse
import sys

from ipxframe.cli.command import Command, tell
from ipxframe.cli.flags import CASE_HELP, add_control_flags, case_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help=CASE_HELP)
    parser.add_argument(
        "-o", "--out", metavar="FILE", help="write the table here, as CSV or .xlsx, instead of to standard output"
    )
    add_control_flags(parser)


def run(args: argparse.Namespace, command: Command) -> int:
    from ipxframe.problems.opf import files
    from ipxframe.problems.opf.files.atomic import TABLE
    from ipxframe.problems.opf.network.controls import choose_controls
    from ipxframe.problems.opf.options import Options

    network, options = files.read_case(args.case, encoding=args.encoding), case_options(args)
    command.claim([(args.out, TABLE)], [network.path, args.controls])
    if args.controls is not None:
        options["controls"] = files.read_controls(args.controls, network)
    controls = choose_controls(network, Options(**options))
    for warning in network.warnings:
        tell(f"warning: {warning}")
    if args.out is None:
        sys.stdout.write(files.controls_csv(network, controls))
    else:
        files.write_controls(args.out, network, controls)
    return 0
