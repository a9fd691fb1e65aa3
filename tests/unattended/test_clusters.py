"""A Dask cluster, in processes of its own on this machine, loses its worker and then its scheduler."""

import contextlib
import json
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ipxframe.studies import compare, schedule, screen
from ipxframe.studies.workers import WorkersLost
from tests.studies.faults import HEAVY, levels, timeless, wait_until
from tests.unattended.processes import ended, posix, running, said

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@posix
def test_a_run_says_that_no_worker_is_left_and_ends_cleanly_with_the_scheduler(tmp_path):
    distributed = pytest.importorskip("distributed")
    Path("day.csv").write_text(f"hour,load\n1,0.7\n2,{HEAVY}\n")
    (token := Path("token")).touch()
    with contextlib.ExitStack() as stack:

        def start(*words, module="ipxframe.cli"):
            return stack.enter_context(running(*words, cwd=tmp_path, module=module))

        scheduler = start(*LOOPBACK, "--port", 0, module="distributed.cli.dask_scheduler")
        address = next(line for line in scheduler.stderr if "Scheduler at:" in line).split()[-1]
        worker = start(address, *LOOPBACK, "--no-nanny", "--nthreads", 1, module="distributed.cli.dask_worker")
        flags = "--free-slack-q", "--search", "tests.studies.faults:HangsOnToken", "--workers", 1
        batch = start("batch", "ieee14", "day.csv", *flags, "--scheduler", address)
        wait_until(token.read_text)
        said(batch, "[1/2]")
        worker.kill()
        said(batch, "no worker is left")

        secure = start("solve", "ieee14", "--secure", "--json", "a.json", "--scheduler", address)
        with distributed.Client(address, set_as_default=False) as client:
            executor = client.get_executor(pure=False)
            with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning, match="no worker is left"):
                warnings.filterwarnings("ignore", "(?!no worker)")
                screen("ieee14", executor=executor)
            assert schedule("ieee14", levels(1), executor=executor, time_limit=0.3).hours[0].status == "time_limit"
        said(secure, "no worker is left")

        scheduler.kill()
        for status, _, errors in map(ended, (batch, secure)):
            assert status == 2 and "the workers cannot go on" in errors
            assert all(line.startswith(("warning:", "ipxframe:", "day-")) for line in errors.splitlines()), errors
    assert [row["status"] for row in timeless("day-results.csv")] == ["solved"]
    answer = json.loads(Path("a.json").read_text())
    assert (answer["status"], answer["secure"], answer["stopped"]) == ("solved", False, True)


def test_the_loss_of_an_executor_keeps_the_runs_and_the_hours_that_are_done():
    with ThreadPoolExecutor(1) as threads, pytest.raises(WorkersLost) as lost:
        compare(
            "ieee14",
            barrier="all",
            continuous=True,
            executor=threads,
            workers=1,
            progress=lambda *_: threads.shutdown(),
        )
    assert [run.status for run in lost.value.kept.runs] == ["solved", "interrupted", "interrupted"]
    with ThreadPoolExecutor(1) as threads, pytest.raises(WorkersLost) as lost:
        schedule("ieee14", levels(1, 0.9), taps=[], executor=threads, progress=lambda _: threads.shutdown())
    assert [row.status for row in lost.value.kept.hours] == ["solved", "interrupted"]
