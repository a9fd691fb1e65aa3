"""`ipxframe plan`."""

import argparse

from ipxframe.cli import solve
from ipxframe.cli.command import Command


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the plan").add_argument
    add("--actions", type=int, required=True, metavar="N", help="change at most N taps, banks and plant setpoints")
    add("--csv", metavar="FILE", help="the switching list, as CSV or .xlsx")
    solve.add_answer_arguments(parser)
    parser.usage = "%(prog)s CASE --actions N [options]"


def run(args: argparse.Namespace, command: Command) -> int:
    from functools import partial

    from ipxframe.studies import plan

    return solve.answer_with(partial(plan, actions=args.actions), args, command)
