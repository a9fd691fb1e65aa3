"""`ipxframe compare`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from ipxframe.cli.command import Command, tell
from ipxframe.cli.flags import (
    CASE_HELP,
    add_case_flags,
    add_engine_flags,
    case_options,
    code_files,
    engine_options,
    refuse_case_flags,
)
from ipxframe.cli.workers import add_worker_flags, worker_options
from ipxframe.names import KINDS, PRESETS

if TYPE_CHECKING:
    from ipxframe.studies import Run


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CASE [CASE ...] [options]"
    parser.add_argument("cases", nargs="+", metavar="CASE", help=f"{CASE_HELP}; an .nl model; or a folder of either")
    add = parser.add_argument_group(
        "the grid",
        "Each flag takes names with commas between them, or all. A name may also be module:Class, file.py:Class or an"
        " entry point. A part with no flag is the preset's. With none of these flags, every barrier, penalty, inertia"
        " corrector and step rule takes part.",
    ).add_argument
    add("--preset", action="extend", type=_names, metavar="NAMES", help=", ".join(PRESETS))
    for flag, kind in KINDS.items():
        add(f"--{flag}", action="extend", type=_names, metavar="NAMES", help=", ".join(kind.shipped))
    add = parser.add_argument_group("output").add_argument
    add("--csv", metavar="FILE", help="the table, with the message of each run, as CSV or .xlsx")
    add("--plot", metavar="FILE", help="as .png, .svg or .pdf; of a folder or of models, the performance profiles")
    add_worker_flags(parser)
    add_case_flags(parser)
    add_engine_flags(parser)


def run(args: argparse.Namespace, command: Command) -> int:
    from ipxframe.problems.opf.files.atomic import TABLE
    from ipxframe.studies import compare
    from ipxframe.studies.comparison import plot_format
    from ipxframe.studies.subjects import Subjects

    subjects = Subjects(args.cases, args.encoding, lambda text: tell(f"warning: {text}"))
    if subjects.are_general:
        refuse_case_flags(args)
    grid = {kind: getattr(args, kind) for kind in ("preset", *KINDS) if getattr(args, kind)}
    command.claim([(args.csv, TABLE), (args.plot, ())], [*subjects.paths, args.controls, *code_files(args)])
    if args.plot is not None:
        plot_format(args.plot)
    for name, case in subjects.by_name.items():
        for warning in getattr(case, "warnings", ()):
            tell(f"warning: {name}: {warning}")

    def progress(row: Run, done: int, total: int) -> None:
        tell(f"[{done}/{total}] {row.case}, {' '.join(row[2:7])}: {row.status}")

    options = grid | worker_options(args, command) | engine_options(args) | case_options(args)
    comparison = command.result(lambda: compare(subjects, progress=None if args.quiet else progress, **options))
    command.write((args.csv, comparison.write_csv), (args.plot, comparison.write_plot))
    command.show(comparison)
    solved = {row.case for row in comparison.runs if row.solved}
    is_whole = all(row.status != "interrupted" for row in comparison.runs)
    return 0 if is_whole and len(solved) == len(subjects.by_name) else 1
