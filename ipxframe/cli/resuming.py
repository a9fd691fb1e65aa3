"""The journal of `schedule` and `screen`."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ipxframe.cli.command import Command, tell
from ipxframe.core.errors import InputError

if TYPE_CHECKING:
    from ipxframe.studies.journal import Journal


def add_journal_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("resuming (the same command goes on where a broken run ended)").add_argument
    add("--journal", metavar="FILE", help="keep the work here (default: OUTPUT.journal, until the run is complete)")
    add("--restart", action="store_true", help="discard what the journal holds")


def journal_for(
    args: argparse.Namespace, command: Command, outputs: Sequence[str | None], subject: str, inputs: Sequence[Any]
) -> Journal:
    """Unless one is asked for, it lies beside the first output that is a file, or else here, named for the subject."""
    from ipxframe.problems.opf.files.claims import claimed, is_stream
    from ipxframe.studies.journal import SUFFIX, Journal

    if args.journal is not None:
        command.claim([(args.journal, [SUFFIX])], inputs)
        return Journal(args.journal, args.restart)
    files = (path for path in outputs if path and not is_stream(path) and not os.path.abspath(path).startswith("/dev/"))
    path = next(files, f"{Path(subject).stem}-{args.command}") + SUFFIX
    try:
        command.enter_context(claimed(path))
    except InputError:
        tell(f"warning: another run has {path}, so this one keeps no journal; --journal gives it its own")
        return Journal()
    return Journal(path, args.restart, is_unasked=True)


def settle(journal: Journal, command: Command, *, stopped: bool) -> None:
    """Once the outputs are written."""
    if (stopped or command.has_failed) and journal.has_entries:
        tell(f"{journal.path} keeps what is done; run the same command again to go on")
    elif journal.is_unasked:
        journal.remove()
