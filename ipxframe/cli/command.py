"""What every command does around its work: the clock, the stop, and outputs that fail one by one."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import combinations
from typing import Any, TypeVar

from ipxframe.cli.stopping import Stop
from ipxframe.core.errors import InputError
from ipxframe.core.text import printable
from ipxframe.time_limits import left_of

T = TypeVar("T")

# The seconds that a stop waits for the next iteration, or the next piece of a screen.
PATIENCE = 2.0


class Command(contextlib.ExitStack):
    """It holds the outputs against other runs until it is closed. One that `has_failed` ends with status 2."""

    def __init__(self) -> None:
        super().__init__()
        self.stop, self.has_failed = Stop(), False
        self._started, self._paths = time.perf_counter(), list[str]()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def in_time(self, options: dict[str, Any]) -> dict[str, Any]:
        """With what is left of their time limit."""
        return options | {name: left_of(options[name], self.seconds) for name in options.keys() & {"time_limit"}}

    def claim(self, outputs: Iterable[tuple[str | None, Sequence[str]]], inputs: Sequence[Any]) -> None:
        """Finds now what would otherwise fail after a long solve. Each path comes with the suffixes that suit it."""
        from ipxframe.problems.opf.files.atomic import check_writable, same_file
        from ipxframe.problems.opf.files.claims import claimed

        given = [(path, suffixes) for path, suffixes in outputs if path is not None]
        self._paths += (path for path, _ in given)
        for first, second in combinations(self._paths, 2):
            if same_file(first, second):
                raise InputError(f"{second}: two outputs would go to this one file")
        for path, suffixes in given:
            check_writable(path, inputs=inputs, suffixes=suffixes)
            self.enter_context(claimed(path))

    def result(self, work: Callable[[], T], patience: float = 0.0) -> T:
        """Also where the workers were lost, if the work has kept something."""
        self.stop.patience = patience
        try:
            return work()
        except InputError as error:
            kept: T | None = getattr(error, "kept", None)
            if kept is None:
                raise
            self.fail(str(error))
            return kept
        finally:
            self.stop.hold()

    def write(self, *outputs: tuple[str | None, Callable[[str], object]]) -> None:
        for path, write in outputs:
            try:
                if path is not None:
                    write(path)
            except InputError as error:
                self.fail(str(error))
            except Exception as error:  # Not even a fault of ours in one output may cost the others.
                self.fail(f"{path}: cannot be written: {type(error).__name__}: {error}")

    @property
    def uses_stdout(self) -> bool:
        from ipxframe.problems.opf.files.atomic import same_file

        return any(same_file(path, "/dev/stdout") and not same_file(path, os.devnull) for path in self._paths)

    def show(self, summary: object) -> None:
        """After the files, so that a closed pipe loses none. It gives way to an output that goes where it would."""
        with contextlib.suppress(BrokenPipeError):
            print(printable(str(summary)), file=sys.stderr if self.uses_stdout else sys.stdout)

    def fail(self, message: str) -> None:
        self.has_failed = True
        tell(f"ipxframe: error: {message}")


def tell(text: str) -> None:
    # A reader that has gone away must not cost the user the study.
    with contextlib.suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)
