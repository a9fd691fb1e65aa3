import csv
import multiprocessing
import os
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from ipxframe import InputError, preset
from ipxframe.cli import main
from ipxframe.studies import batch
from ipxframe.studies.processes import LocalProcesses, WorkerDied
from tests.studies.faults import HEAVY, Faulty, levels, timeless

DAY = levels(0.8, HEAVY, 0.9, 1.0)
OWN_BARRIER = """
import attrs
from ipxframe.strategies.barriers import LogBarrier

@attrs.frozen
class Mine(LogBarrier):
    label: str = "mine"
"""


def run(fault, token=None, **options):
    return batch("ieee14", DAY, solver=preset(search=Faulty(fault, token)), free_slack_q=True, **options)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
    ):
        yield cluster


def test_a_process_has_one_thread_may_print_and_is_replaced_when_it_dies(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with LocalProcesses(1) as pool:
        first = pool.submit(os.getpid).result()
        assert pool.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
        assert pool.submit(os.write, 1, b"noise\n").result() == 6
        assert isinstance(pool.submit(int, "x").exception(), ValueError)
        assert pool.submit(os.getpid).result() == first
        assert isinstance(pool.submit(os._exit, 3).exception(), WorkerDied)
        assert pool.submit(os.getpid).result() != first


def test_only_the_scenario_that_kills_its_worker_is_blamed():
    rows = run("die", workers=2)
    assert [row.status for row in rows] == ["solved", "error", "solved", "solved"]
    assert "exit code 7" in rows[1].message


def test_a_worker_that_dies_once_costs_no_row(tmp_path):
    (token := tmp_path / "token").touch()
    assert all(row.solved for row in run("die once", str(token), workers=1))
    assert not token.exists()


def test_the_run_outlives_a_broken_process_pool():
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(RuntimeWarning, match="the executor broke"),
    ):
        assert [row.status for row in run("die", executor=pool)] == ["solved", "error", "solved", "solved"]


def test_a_script_needs_no_main_guard_and_may_define_its_own_class(tmp_path):
    use = "from ipxframe.studies import compare\nprint(compare('ieee14', barrier=Mine).runs[0][2::5])"
    (script := tmp_path / "script.py").write_text(OWN_BARRIER + use)
    output = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert output.stdout.startswith("('Mine', 'solved'"), output.stderr


def test_one_process_two_and_dask_give_the_same_rows(tmp_path, monkeypatch, cluster):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day.csv").write_text("load\n0.7\n0.8\n1\n")
    ways = {"one": ["--workers", "1"], "two": ["--workers", "2"], "dask": ["--scheduler", cluster.scheduler_address]}
    for name, flags in ways.items():
        assert main(["batch", "ieee118", "day.csv", "--out", name, *flags]) == 0
    assert len({row["losses_mw"] for row in timeless("one")}) == 3
    assert timeless("one") == timeless("two") == timeless("dask")


def test_a_loose_file_reaches_dask_workers_and_an_edit_to_it_stops_a_resume(tmp_path, monkeypatch, capsys, cluster):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "loose_barrier.py").write_text(OWN_BARRIER)
    (tmp_path / "day.csv").write_text("load\n1\n")
    command = [
        "batch",
        "ieee14",
        "day.csv",
        "--barrier",
        "loose_barrier:Mine",
        "--scheduler",
        cluster.scheduler_address,
    ]
    assert main(command) == 0
    (tmp_path / "loose_barrier.py").write_text(OWN_BARRIER + "    other = 1\n")
    assert main(command) == 2
    assert "the solver changed" in capsys.readouterr().err


def test_the_run_outlives_a_dead_dask_worker(cluster):
    with cluster.get_client() as client:
        rows = run("die", executor=client.get_executor(pure=False))
    assert [row.status for row in rows] == ["solved", "error", "solved", "solved"]


def test_a_job_that_kills_its_dask_worker_runs_twice_whatever_dask_allows(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 3)
    (tmp_path / "runs").touch()
    solver = preset(search=Faulty("die and count", str(tmp_path / "runs")))
    with cluster.get_client() as client:
        (row,) = batch(
            "ieee14", levels(HEAVY), solver=solver, free_slack_q=True, executor=client.get_executor(pure=False)
        )
    assert (row.status, (tmp_path / "runs").read_text()) == ("error", "xx")


def test_an_executor_that_cancels_its_jobs_ends_the_run_which_then_resumes(tmp_path):
    def stop(*_):
        executor.shutdown(wait=False, cancel_futures=True)

    with ThreadPoolExecutor(1) as executor, pytest.raises(InputError, match="the workers cannot go on"):
        batch("ieee14", levels(*[1.0] * 6), out=tmp_path / "out", executor=executor, progress=stop)
    done, fresh = len(timeless(tmp_path / "out")), []
    with ThreadPoolExecutor(1) as executor:
        batch(
            "ieee14",
            levels(*[1.0] * 6),
            out=tmp_path / "out",
            executor=executor,
            progress=lambda *row: fresh.append(row),
        )
    assert 0 < done == 6 - len(fresh) < 6


def test_a_closed_executor_ends_the_run_and_blames_no_scenario(tmp_path):
    with ThreadPoolExecutor(1) as executor, pytest.raises(InputError, match="the workers cannot go on"):
        batch(
            "ieee14", DAY, out=tmp_path / "out", executor=executor, workers=1, progress=lambda *_: executor.shutdown()
        )
    assert [row["scenario"] for row in timeless(tmp_path / "out")] == ["hour 0"]


@pytest.mark.parametrize("options", [{"workers": 0}, {"executor": "threads"}, {"vmim": 0.9}, {"shunts": {99: [0]}}])
def test_bad_options_are_refused_before_any_file_is_made(tmp_path, options):
    with pytest.raises(InputError):
        batch("ieee14", DAY, out=tmp_path / "out.csv", **options)
    assert not list(tmp_path.iterdir())


OWN_PART = """
from ipxframe.grid import Part

class Capacitor(Part):
    def build(self, grid):
        line = grid.branches[2]
        line.x_pu *= 1 - grid.control("series capacitor", line, allowed=[0, 0.1, 0.2])
"""


def test_a_part_from_a_loose_file_travels_to_any_worker_and_counts_as_an_input(cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "loose_part.py").write_text(OWN_PART)
    (tmp_path / "day.csv").write_text("scenario,load,branch_out\nnoon,1,\nstorm,0.6,2\nnight,1,\n")
    command = [
        "batch",
        "ieee14",
        "day.csv",
        "--free-slack-q",
        "--taps",
        "none",
        "--series",
        "--part",
        "loose_part.py:Capacitor",
        "-q",
        "-o",
    ]
    assert main([*command, "local.csv", "--workers", "1"]) == 0
    assert main([*command, "dask.csv", "--scheduler", cluster.scheduler_address]) == 0
    for name in ("local.csv", "dask.csv"):
        noon, storm, night = csv.DictReader((tmp_path / name).read_text().splitlines())
        assert float(noon["set_series_capacitor_2"]) == float(night["set_series_capacitor_2"]) > 0
        assert (noon["moves"], storm["set_series_capacitor_2"], night["moves"]) == ("1", "", "0")

    (tmp_path / "loose_part.py").write_text(OWN_PART.replace("0.2]", "0.25]"))
    del sys.modules["loose_part"]
    assert main([*command, "local.csv"]) == 2
    assert main(["solve", "ieee14", "--part", "loose_part.py:Capacitor", "--json", "loose_part.py"]) == 2
    del sys.modules["loose_part"]
    assert re.search("the options changed(?s:.*)never overwritten", capsys.readouterr().err)
