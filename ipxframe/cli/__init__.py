"""The `ipxframe` command. Nothing heavy loads until a command runs, so that `--help` is instant."""

import argparse
import contextlib
import gc
import io
import os
import sys
import threading
import warnings
from collections.abc import Sequence

from ipxframe.cli import ampl, batch, check, compare, controls, plan, schedule, screen, solve
from ipxframe.cli.command import Command, tell
from ipxframe.core.errors import InputError

__all__ = ["main"]

_COMMANDS = {
    "check": (check, "run the power flow of a case, and find what is wrong with it as it stands"),
    "solve": (solve, "find the taps, shunts and generator voltages with the least losses; or solve an .nl model"),
    "plan": (plan, "find the few actions that gain most, in an order that is safe"),
    "schedule": (schedule, "find settings for all hours of a day, within budgets of steps"),
    "screen": (screen, "check a case or an answer under each outage in turn"),
    "controls": (controls, "write a case's controls as a table, to edit and give to solve --controls"),
    "compare": (compare, "solve cases or .nl models with a grid of strategies"),
    "batch": (batch, "solve a case for each scenario of a table"),
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print("ipxframe", version("ipxframe"))
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ipxframe",
        description="Reactive optimal power flow with discrete taps and shunts. Try: ipxframe solve ieee14",
        epilog="Exit status: 0 solved, 1 not solved, 2 bad input or a failed output,"
        " 3 findings, broken limits or failing outages.",
    )
    parser.add_argument("-v", "--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for name, (module, purpose) in _COMMANDS.items():
        # An abbreviation in a user's script would break as soon as a later release adds a similar flag.
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _as_program() -> int:
    """`main` for a process that ends with it."""
    # Collections while the libraries load, and the last one at exit, find nothing and take a fifth of a small solve.
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    # Python would wait for a programme that a stop has left to HiGHS.
    if any(thread.name == "HiGHS" for thread in threading.enumerate()):
        os._exit(status)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    # The matrices are too small to gain from threads, and starting them is slow.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    words, command = sys.argv[1:] if arguments is None else arguments, Command()
    with warnings.catch_warnings(), command.stop.listening():
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        status = _status(words, command)
        try:
            sys.stdout.flush()
        except OSError as error:
            # Or Python would try again as it ends.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):
                command.fail(f"standard output cannot be written: {error.strerror}")
    return 2 if command.has_failed else status


def _status(words: Sequence[str], command: Command) -> int:
    try:
        with command, contextlib.suppress(BrokenPipeError):
            if ampl.is_called(words):
                return ampl.run(words, command=command)
            return int((args := _parser().parse_args(words)).run(args, command))
    except (InputError, OSError) as error:
        command.fail(str(error))
    except KeyboardInterrupt:
        tell("ipxframe: interrupted")
    return 1
