"""Names in code pages, and tables saved as workbooks."""

import csv
import datetime

import openpyxl
import pytest

from ipxframe import InputError, read_case, solve_case
from ipxframe.cli import main
from ipxframe.problems.opf.files import read_controls
from ipxframe.studies.scenarios import read_scenarios
from tests.files.helpers import SAMPLES, sample_text
from tests.studies.test_stored import STORED

NAMES = {"cp1251": "Москва", "gbk": "北京变", "cp932": "表参道", "cp949": "서울"}


@pytest.mark.parametrize("encoding", NAMES)
def test_a_code_page_is_guessed_aloud_or_given_and_written_back(encoding, tmp_path, capsys):
    path, name = tmp_path / "case.raw", NAMES[encoding]
    path.write_bytes(sample_text("plant.raw").replace("Évora", name).encode(encoding))
    (warning,) = read_case(path).warnings
    assert "read as Windows-1252" in warning
    assert "--encoding" in warning
    network = read_case(path, encoding=encoding)
    assert (network.buses.name[2], network.warnings) == (name, ())
    for flags in ([], ["--encoding", encoding]):
        assert main(["solve", str(path), "--out", str(tmp_path / "out.raw"), *flags]) == 0
        assert f"3,'{name}'".encode(encoding) in (tmp_path / "out.raw").read_bytes()


def test_the_columns_of_a_card_count_bytes(tmp_path):
    plain = read_case(SAMPLES / "town.cdf")
    (tmp_path / "case.cdf").write_bytes(
        sample_text("town.cdf").replace(plain.buses.name[0][:4], "北京", 2).encode("gbk", "replace")
    )
    network = read_case(tmp_path / "case.cdf", encoding="gbk")
    assert network.buses.name[0] == "北京" + plain.buses.name[0][4:]
    assert network.buses.vm_pu.tolist() == plain.buses.vm_pu.tolist()


def test_one_stray_byte_does_not_spoil_utf8(tmp_path):
    data = sample_text("plant.raw").encode().replace(b"MILL", b"M\xdcHLE")
    (tmp_path / "case.raw").write_bytes(data)
    answer = solve_case(tmp_path / "case.raw")
    assert [bus.name for bus in answer.buses[2:4]] == ["Évora", "MÜHLE"]
    answer.write_case(tmp_path / "out.raw")
    assert b"M\xdcHLE" in (tmp_path / "out.raw").read_bytes()


@pytest.mark.parametrize(("encoding", "message"), [("klingon", "no known encoding"), ("ascii", "is not in ascii")])
def test_a_wrong_encoding_is_refused(encoding, message):
    with pytest.raises(InputError, match=message):
        read_case(SAMPLES / "plant.raw", encoding=encoding)


def test_a_table_in_another_script_warns(tmp_path):
    (tmp_path / "day.csv").write_bytes("scenario,load\nНочь,0.8\n".encode("cp1251"))
    with pytest.warns(UserWarning, match="line 2: .* is read as Windows-1252"):
        read_scenarios(tmp_path / "day.csv", read_case("ieee14"))


def as_workbook(path, rows):
    """With a sheet of notes in front."""

    def typed(cell):
        try:
            return float(cell)
        except (TypeError, ValueError):
            return cell or None

    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("data")
    for row in rows:
        sheet.append([*map(typed, row)])
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("table", "read"),
    [(SAMPLES / "controls_version_1.csv", read_controls), (STORED / "scenarios-1.csv", read_scenarios)],
)
def test_a_workbook_reads_as_its_csv(table, read, tmp_path):
    network, rows = read_case("ieee14"), csv.reader(table.read_text(encoding="utf-8").splitlines())
    assert read(as_workbook(tmp_path / "table.xlsx", rows), network) == read(table, network)


def test_times_name_scenarios_and_an_uncomputed_formula_is_refused(tmp_path):
    network, rows = read_case("ieee14"), [["scenario", "load"], [datetime.datetime(2030, 1, 2, 3), 1.025]]
    (scenario,) = read_scenarios(as_workbook(tmp_path / "day.xlsx", rows), network)
    assert (scenario.name, scenario.load) == ("2030-01-02 03:00", 1.025)
    with pytest.raises(InputError, match="sheet 'data', line 3: B3 is a formula with no stored value"):
        read_scenarios(as_workbook(tmp_path / "day.xlsx", [*rows, ["noon", "=B2*2"]]), network)


def test_controls_are_written_as_a_workbook_with_names(tmp_path):
    assert main(["controls", str(SAMPLES / "plant.raw"), "-o", str(tmp_path / "table.xlsx")]) == 0
    network = read_case(SAMPLES / "plant.raw")
    assert len(read_controls(tmp_path / "table.xlsx", network).taps) == len(network.declared.taps)
    assert [*openpyxl.load_workbook(tmp_path / "table.xlsx").active.values][1][-1] == "transformer 1-3 '1' (T1)"
