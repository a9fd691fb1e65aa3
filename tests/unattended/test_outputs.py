"""Two runs share no output, one that fails costs no other, and a file is what its suffix says."""

import errno
import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openpyxl
import pytest

from ipxframe import InputError, read_case, solve_case
from ipxframe.cli import main
from ipxframe.studies import batch
from tests.faults import INPUTS
from tests.studies.faults import HEAVY, levels, timeless, wait_until
from tests.unattended.processes import ended, posix, running


@pytest.fixture(scope="module")
def answer():
    return solve_case("ieee14", continuous=True)


@posix
def test_an_output_is_refused_while_another_run_has_it_and_is_free_after_a_kill(tmp_path, capsys, answer, on_a_thread):
    Path("day.csv").write_text(f"hour,load\n1,{HEAVY}\n")
    (token := Path("token")).touch()
    os.symlink("out", "link")
    words = ["batch", "ieee14", "day.csv", "--free-slack-q", "--out", "out"]
    with running(*words, "--search", "tests.studies.faults:HangsOnToken", cwd=tmp_path) as first:
        wait_until(token.read_text)
        others = "solve ieee14 --json link", "plan ieee14 --actions 1 --csv out", "schedule ieee14 day.csv --report out"
        more = (
            "screen ieee14 --json out",
            "check ieee14 --json out",
            "compare ieee14 --csv out",
            "controls ieee14 -o out",
        )
        for line in (f"{' '.join(words)} --continuous --restart", *others, *more):
            assert main(line.split()) == 2
            assert "another run is writing" in capsys.readouterr().err
        with pytest.raises(InputError, match="another run"):
            answer.write_json("out")
        first.kill()
        first.wait()
    assert main([*words, "--continuous"]) == 0
    assert sorted(os.listdir()) == ["day.csv", "link", "out", "token"]


def test_two_threads_do_not_share_a_batch(on_a_thread):
    def second(*_):
        with ThreadPoolExecutor(1) as other:
            errors.append(other.submit(batch, "ieee14", levels(1), out="out.csv", restart=True).exception())

    errors = []
    batch("ieee14", levels(1), out="out.csv", continuous=True, progress=second)
    assert "another run is writing" in str(errors[0])
    assert len(timeless("out.csv")) == 1


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("line", "written", "summary"),
    [
        ("solve ieee14 --continuous --json /dev/full --out a.m --tables t", ["a.m", "t"], "Losses after"),
        ("plan ieee14 --actions 1 --taps none --json /dev/full --csv a.csv", ["a.csv"], "ieee14: "),
        ("schedule ieee14 day.csv --taps none --json /dev/full --csv a.csv", ["a.csv", "a.csv.journal"], "Energy"),
        ("screen ieee14 --json /dev/full", ["ieee14-screen.journal"], "outages"),
        ("check ieee14 --json /dev/full", [], "power flow"),
        ("compare ieee14 --barrier log --continuous --csv /dev/full", [], "solved"),
    ],
)
def test_a_full_disk_costs_no_other_output_nor_the_summary(line, written, summary, capsys, on_a_thread):
    Path("day.csv").write_text("load\n1\n")
    assert main(line.split()) == 2
    out, errors = capsys.readouterr()
    assert summary in out and "/dev/full: cannot be written: No space" in errors
    assert sorted({*os.listdir()} - {"day.csv"}) == written


SMALL_DISK = """
import resource, sys
from ipxframe.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
sys.exit(main(sys.argv[1:]))
"""


@posix
def test_a_disk_that_fills_leaves_the_old_file_and_no_part_of_a_new_one(tmp_path):
    Path("a.json").write_text("old")
    words = "solve", "ieee14", "--json", "a.json", "--out", "a.m"
    with running("-B", "-c", SMALL_DISK, *words, cwd=tmp_path, module=None) as process:
        status, out, errors = ended(process)
    assert (status, "Losses after" in out, "a.json: cannot be written" in errors) == (2, True, True)
    assert (sorted(os.listdir()), Path("a.json").read_text()) == (["a.json", "a.m"], "old")


@pytest.mark.parametrize("is_new", [True, False])
def test_a_folder_of_tables_is_written_whole_or_not_at_all(answer, monkeypatch, is_new):
    def fills(_):
        if not next(room, False):
            raise OSError(errno.ENOSPC, "No space left on device")

    if not is_new:
        os.mkdir("t")
        Path("t/buses.csv").write_text("old")
    room = iter([True, True])
    monkeypatch.setattr(os, "fsync", fills)
    with pytest.raises(InputError, match=r"taps\.csv: cannot be written"):
        answer.write_tables("t")
    assert sorted(map(str, Path().rglob("*"))) == ([] if is_new else ["t", os.path.join("t", "buses.csv")])
    assert is_new or Path("t/buses.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("line", "cells"),
    [
        ("plan ieee14 --actions 1 --free-slack-q --taps none", ("number", 1)),
        ("schedule ieee14 day.csv --taps none", ("scenario", "=1+1")),
        ("compare ieee14 --barrier log --continuous", ("case", "ieee14")),
    ],
)
def test_a_table_that_is_named_xlsx_is_a_workbook(line, cells, capsys, on_a_thread):
    Path("day.csv").write_text("scenario,load\n=1+1,1\n")
    main([*line.split(), "--csv", "x.XLSX"])
    with open("x.XLSX", "rb") as file:
        column = openpyxl.load_workbook(file).active["A"]
    assert (column[0].value, column[1].value) == cells and column[1].data_type != "f"


@pytest.mark.parametrize(
    "line",
    [
        *("solve ieee14 --json x.xlsx", "solve ieee14 --report x.pdf", "plan ieee14 --actions 1 --csv x.xls"),
        *("schedule ieee14 day.csv --csv x.json", "batch ieee14 day.csv --out x.xlsx", "screen ieee14 --json x.csv"),
        *("check ieee14 --json x.json.gz", "compare ieee14 --csv x.ods", "controls ieee14 --out x.html"),
        "screen ieee14 --journal x.json",
    ],
)
def test_a_suffix_that_would_mislead_is_refused_before_the_work(line, capsys):
    Path("day.csv").write_text("load\n1\n")
    assert main(line.split()) == 2
    out, errors = capsys.readouterr()
    assert (out, "end its name in" in errors, os.listdir()) == ("", True, ["day.csv"])


def test_in_python_too_a_misleading_suffix_is_refused(answer):
    for write, name in ((answer.write_json, "a.csv"), (answer.write_report, "a.pdf"), (answer.write_actions, "a.json")):
        with pytest.raises(InputError, match="end its name in"):
            write(name)
    answer.write_json("a.txt")
    assert json.loads(Path("a.txt").read_text())["status"] == "solved"


@pytest.mark.parametrize(("encoding", "name"), [("cp932", "表ソ能"), ("cp932", "十条変電所"), ("gbk", "東莞運輸錦")])
def test_a_rawx_file_whose_letters_hold_the_byte_of_a_backslash_is_read_and_written_back(encoding, name):
    assert b"\\" in name.encode(encoding)
    Path("a.rawx").write_bytes((INPUTS / "five.rawx").read_text().replace("VL1_0", name).encode(encoding))
    assert read_case("a.rawx", encoding=encoding).buses.name[0] == name
    guessed = read_case("a.rawx")
    assert any("--encoding" in warning for warning in guessed.warnings)
    assert encoding != "cp932" or guessed.buses.name[0] == name
    solve_case(guessed, continuous=True).write_case("b.rawx")
    assert read_case("b.rawx", encoding=encoding).buses.name[0] == name
