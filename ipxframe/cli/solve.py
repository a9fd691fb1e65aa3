"""`ipxframe solve`."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from ipxframe.cli.command import PATIENCE, Command, tell
from ipxframe.cli.flags import (
    CASE_HELP,
    CAVEAT,
    OPTIONS_BY_ELEMENT,
    SINGLE_OPTIONS,
    add_case_flags,
    add_solver_flags,
    case_options,
    chosen_solver,
    code_files,
    refuse_case_flags,
)
from ipxframe.cli.progress import Progress
from ipxframe.cli.workers import add_executor_flags, worker_options
from ipxframe.core.errors import InputError
from ipxframe.names import is_model

if TYPE_CHECKING:
    from ipxframe.problems.opf.answer import Answer
    from ipxframe.problems.opf.network import Network
    from ipxframe.problems.opf.network.findings import Finding


def _advice_reference(text: str) -> tuple[str, int]:
    numbered = re.fullmatch(r"(.+):(\d+)", text)
    return (numbered[1], int(numbered[2])) if numbered else (text, 1)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_answer_arguments(parser)
    add = parser.add_argument_group("proof").add_argument
    add("--bound", action="store_true", help="prove a lower bound on the losses; a --time-limit is spent on raising it")


def add_answer_arguments(parser: argparse.ArgumentParser) -> None:
    """Those of every command that ends in one answer."""
    parser.usage = "%(prog)s CASE [options]"
    parser.set_defaults(csv=None)
    parser.add_argument("case", metavar="CASE", help=f"{CASE_HELP}; or a general model, as an AMPL .nl file")
    add = parser.add_argument_group("output").add_argument
    add("--json", metavar="FILE", help="the whole answer, solved or not")
    add("--out", metavar="FILE", help="the solved case, as .m, .mat, .raw, or in the input's format")
    add("--report", metavar="FILE", help="a self-contained HTML page")
    add("--tables", metavar="FOLDER", help="buses, generators, taps, shunts and limits as CSV files")
    add("-q", "--quiet", action="store_true", help="show no progress")
    add("-v", "--verbose", action="store_true", help="show every iteration")
    add_case_flags(parser)
    add = parser.add_argument_group("when there is no answer").add_argument
    add("--advice", type=_advice_reference, metavar="FILE[:N]", help="add the first or Nth advice of an earlier --json")
    add("--no-diagnosis", action="store_true", help="do not look for the cause")
    add_solver_flags(parser)
    add_executor_flags(parser.add_argument_group("the screens of --secure").add_argument)


def run(args: argparse.Namespace, command: Command) -> int:
    if is_model(args.case):
        return _run_model(args, command)
    from ipxframe.grid import solve_case

    return answer_with(partial(solve_case, bound=args.bound), args, command)


def _run_model(args: argparse.Namespace, command: Command) -> int:
    import attrs

    from ipxframe.models import solve_model
    from ipxframe.problems.opf.files.atomic import JSON, write_atomically

    refuse_case_flags(args, "out", "report", "tables", "advice", "bound")
    command.claim([(args.json, JSON)], inputs := [args.case, *code_files(args)])
    solver, progress = chosen_solver(args), Progress(command.stop, quiet=args.quiet, verbose=args.verbose)
    options = command.in_time(case_options(args))
    try:
        answer = command.result(lambda: solve_model(args.case, solver, callback=progress, **options), PATIENCE)
    finally:
        progress.clear()
    command.write((args.json, lambda path: write_atomically(path, answer.json(), inputs=inputs)))
    command.show(attrs.evolve(answer, seconds=command.seconds))
    return 0 if answer.result.solved else 1


def answer_with(solve: Callable[..., Answer], args: argparse.Namespace, command: Command) -> int:
    import attrs

    from ipxframe.problems.opf.answer.summary import summary
    from ipxframe.problems.opf.files import read_case

    options = {"solver": chosen_solver(args)} | case_options(args) | (_advice(*args.advice) if args.advice else {})
    network = read_case(args.case, encoding=args.encoding)
    _claim_outputs(args, network, command)
    progress = Progress(command.stop, quiet=args.quiet, verbose=args.verbose)
    shown = {"callback": progress, "progress": progress.screening, "on_findings": None if args.quiet else tell_findings}
    options = worker_options(args, command) | shown | command.in_time(options)
    try:
        answer = command.result(lambda: solve(network, diagnose=not args.no_diagnosis, **options), PATIENCE)
    finally:
        progress.clear()
    command.write(
        (args.json, answer.write_json),
        (args.out, lambda path: _write_case(path, answer)),
        (args.csv, answer.write_actions),
        (args.tables, answer.write_tables),
        (args.report, answer.write_report),
    )
    was_told = not args.quiet and (command.uses_stdout or (sys.stdout.isatty() and sys.stderr.isatty()))
    command.show(summary(attrs.evolve(answer, solve_seconds=command.seconds), with_findings=not was_told))
    has_caveat = answer.secure is False or (answer.best_effort and not answer.limits_met)
    return 1 if not answer.solved else CAVEAT if has_caveat else 0


def tell_findings(findings: Sequence[Finding]) -> None:
    from ipxframe.problems.opf.answer.summary import finding_lines

    if findings:
        tell("\n".join([*finding_lines(findings), ""]))


def _advice(path: str, number: int) -> dict[str, Any]:
    from ipxframe.problems.opf.answer import Answer

    diagnosis = Answer.read_json(path).diagnosis
    advice = diagnosis.advice if diagnosis else ()
    if not 1 <= number <= len(advice):
        raise InputError(f"{path} has no advice {number}; it holds {len(advice)}")
    options = advice[number - 1].options
    # A stored answer must never be able to load code.
    for name in options.keys() - ({"solver", *SINGLE_OPTIONS, *OPTIONS_BY_ELEMENT} - {"parts", "secure"}):
        raise InputError(f"{path}: the advice has the unknown option {name!r}")
    return options


def _claim_outputs(args: argparse.Namespace, network: Network, command: Command) -> None:
    from ipxframe.problems.opf import files
    from ipxframe.problems.opf.files.atomic import JSON, PAGE, TABLE

    outputs: list[tuple[str | None, Sequence[str]]] = [
        (args.json, JSON),
        (args.out, ()),
        (args.report, PAGE),
        (args.csv, TABLE),
    ]
    if args.tables is not None:
        from ipxframe.problems.opf.answer.saving import TABLES

        if os.path.isdir(args.tables):
            outputs += [(os.path.join(args.tables, name), TABLE) for name in TABLES]
        elif os.path.exists(args.tables):
            raise InputError(f"{args.tables}: this is a file; --tables needs a folder")
        else:
            outputs.append((args.tables.rstrip(os.sep), ()))
    command.claim(outputs, [network.path, args.controls, args.advice and args.advice[0], *code_files(args)])
    if args.out is not None:
        files.check_case_output(args.out, network)


def _write_case(path: str, answer: Answer) -> None:
    for warning in answer.write_case(path) if answer.solved else [f"{path} is not written: there is no answer"]:
        tell(f"warning: {warning}")
