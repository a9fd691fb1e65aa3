"""Where `compare` and `batch` run their solves, and how they show progress."""

import argparse
import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from ipxframe.core.errors import InputError
from ipxframe.core.text import printable

_CONNECT_SECONDS = 10


def add_worker_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add_executor_flags(add)
    add("-q", "--quiet", action="store_true", help="show no progress")


def add_executor_flags(add: Callable[..., object]) -> None:
    add("--workers", type=int, metavar="N", help="run N jobs at a time (default: one for each core, or Dask worker)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address, not on local processes")


@contextlib.contextmanager
def worker_options(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The keywords of a study for these flags, valid while the connection to a cluster lasts."""
    with warnings.catch_warnings(), contextlib.ExitStack() as connections:
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        executor = None
        if args.scheduler is not None:
            executor = connections.enter_context(_connected(args.scheduler)).get_executor(pure=False)
        yield {"workers": args.workers, "executor": executor}


def _connected(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import get_address_host
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    # Given no address, Dask would start a cluster of its own.
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        get_address_host(address)  # Refuses a malformed address at once.
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    if not client.nthreads():
        tell(f"waiting for a worker to join {address}")
    return client


def tell(text: str) -> None:
    # A reader that has gone away must not cost the user the study.
    with contextlib.suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)
