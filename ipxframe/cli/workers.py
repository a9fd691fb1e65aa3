"""Where a command runs its jobs."""

import argparse
import contextlib
from collections.abc import Callable
from typing import Any

from ipxframe.cli.command import Command
from ipxframe.core.errors import InputError

_CONNECT_SECONDS, _CLOSE_SECONDS = 10, 2


def add_worker_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add_executor_flags(add)
    add("-q", "--quiet", action="store_true", help="show no progress")


def add_executor_flags(add: Callable[..., object]) -> None:
    add("--workers", type=int, metavar="N", help="run N jobs at a time (default: one for each core, or Dask worker)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address, not on local processes")


def worker_options(args: argparse.Namespace, command: Command) -> dict[str, Any]:
    """The keywords of a study for these flags. The connection to a cluster lasts as long as the command."""
    if args.scheduler is None:
        return {"workers": args.workers, "executor": None}
    return {"workers": args.workers, "executor": _connected(args.scheduler, command).get_executor(pure=False)}


def _connected(address: str, command: Command) -> Any:
    import logging

    try:
        from distributed import Client
        from distributed.comm import get_address_host
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    # Given no address, Dask would start a cluster of its own.
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    # When a scheduler goes, these log tracebacks of their own. The command says what that means.
    for log in map(
        logging.getLogger, ("distributed", "distributed.client", "tornado", "asyncio", "concurrent.futures")
    ):
        command.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL + 1)
    try:
        get_address_host(address)  # Refuses a malformed address at once.
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    command.callback(_close, client)
    return client


def _close(client: Any) -> None:
    # With no scheduler to answer, that may fail in any way.
    with contextlib.suppress(Exception):
        client.close(timeout=_CLOSE_SECONDS)
