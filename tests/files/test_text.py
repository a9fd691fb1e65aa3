import os
import pickle
import subprocess
import sys

import pytest

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files import read_case
from ipxframe.problems.opf.files.atomic import write_atomically
from ipxframe.problems.opf.files.text import SIZE_LIMIT_MB
from tests.files.helpers import SAMPLES, assert_same_numbers, sample_text

CASES = ["feeder.m", "plant.raw", "plant35.raw", "town.cdf"]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    ("encoding", "newline"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("utf-32", "\n"), ("cp1252", "\r")],
)
def test_encoding_line_ends_and_suffix_do_not_matter(tmp_path, name, encoding, newline):
    (tmp_path / "case.txt").write_bytes(sample_text(name).replace("\n", newline).encode(encoding))
    network, clean = read_case(tmp_path / "case.txt"), read_case(SAMPLES / name)
    assert_same_numbers(network, clean)
    assert network.buses.name == clean.buses.name


@pytest.mark.parametrize("name", CASES)
def test_a_network_can_go_to_another_process(name):
    network = read_case(SAMPLES / name)
    assert_same_numbers(pickle.loads(pickle.dumps(network)), network)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b" \n", "empty"), (b"PK\x03\x04", "zip"), (b"abc\0def", "not a text file"), (b"hello", "not a MATPOWER")],
)
def test_other_files_are_named_for_what_they_are(tmp_path, content, message):
    (tmp_path / "case").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_case(tmp_path / "case")


def test_a_missing_file_a_folder_and_a_number(tmp_path):
    for source, message in (("ieee15", "ieee14, ieee30"), (tmp_path, "cannot be read"), (14, "a case is a path")):
        with pytest.raises(InputError, match=message):
            read_case(source)


def test_the_size_limit(tmp_path):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(SIZE_LIMIT_MB * 10**6 + 1)
    with pytest.raises(InputError, match="larger than the limit of 200 MB"):
        read_case(tmp_path / "huge.m")


def test_a_bundled_case_loads_no_other_reader():
    code = "import sys; from ipxframe.problems.opf.files import read_case; read_case('ieee14'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not [name for name in loaded if name.startswith(("scipy", "pandas")) or name.endswith((".raw", ".writing"))]


def test_an_input_is_not_overwritten_through_a_link(tmp_path):
    (tmp_path / "in").write_text("mine")
    (tmp_path / "link").symlink_to(tmp_path / "in")
    with pytest.raises(InputError, match="never overwritten"):
        write_atomically(tmp_path / "link", "new", inputs=[tmp_path / "in"])
    assert (tmp_path / "in").read_text() == "mine"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "out").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(tmp_path / "out", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (tmp_path / "out").touch(mode=0o600)
    write_atomically(tmp_path / "out", "new")
    assert ((tmp_path / "out").read_text(), (tmp_path / "out").stat().st_mode & 0o777) == ("new", 0o600)
