from concurrent.futures import ThreadPoolExecutor

import pytest

from ipxframe.problems.opf.security import screening


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def on_a_thread(monkeypatch):
    """The jobs of a study spare the start of a process."""
    monkeypatch.setattr("ipxframe.studies.workers.LocalProcesses", lambda _: ThreadPoolExecutor(1))


@pytest.fixture
def small_pieces(monkeypatch):
    """Of 20 outages."""
    monkeypatch.setattr(screening, "_PIECE", 0)
