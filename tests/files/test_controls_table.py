import csv
import io

import pytest

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files import controls_csv, read_case, read_controls, write_controls
from ipxframe.problems.opf.network import Controls, ShuntControl, TapControl
from tests.files.helpers import SAMPLES, sample_text

STORED = "controls_version_1.csv"
EXPECTED = Controls(
    taps=(
        TapControl(branch=8, positions=(0.95, 0.975, 1, 1.025, 1.05), group="Évora"),
        TapControl(branch=9, positions=(0.95, 0.969, 1.025), group="Évora"),
        TapControl(branch=10, positions=(0.9, 1, 1.1), locked=True),
    ),
    shunts=(
        ShuntControl(bus=9, initial_mvar=19, positions_mvar=(-5, 0, 7.5, 19)),
        ShuntControl(bus=14, initial_mvar=0, positions_mvar=(-4, -1.5, 0, 1, 2.5, 5)),
    ),
)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", case="ieee14"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return read_controls(tmp_path / "table.csv", read_case(case))

    return read


def test_a_table_of_the_first_release_keeps_its_meaning():
    assert read_controls(SAMPLES / STORED, read_case("ieee14")) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        lambda text: text.replace(",", "\t"),
        lambda text: "sep=;\n" + text.replace(",", ";"),
        lambda text: "Taps, by type and branch\n\n" + text.replace("\n", "\n,,,\n\n"),
        lambda text: text.replace("type,branch,from_bus", " Type ,BRANCH,From Bus").replace("tap", "TAP"),
        lambda text: text.replace("\n", ",remark\n").replace("yes", "TRUE").replace(",8,", ",8.0,"),
        lambda text: "\n".join(",".join(f'"{c}"' for c in line.split(",")[::-1]) for line in text.splitlines()),
        lambda text: text.replace("19 7.5 0 -5", '"19, 7.5, 0, −5"'),
    ],
)
def test_spreadsheet_variants_read_the_same(read, change, encoding):
    text = change(sample_text(STORED))
    assert read(text.replace("−", "-") if encoding == "cp1252" else text, encoding) == EXPECTED


def test_written_tables_read_back(tmp_path):
    plant = read_case(SAMPLES / "plant.raw")
    for network, controls in ((read_case("ieee14"), EXPECTED), (plant, plant.declared), (plant, Controls())):
        write_controls(tmp_path / "table.csv", network, controls)
        back = read_controls(tmp_path / "table.csv", network)
        assert back.shunts == controls.shunts
        for tap, original in zip(back.taps, controls.taps, strict=True):
            assert (tap.branch, tap.locked, tap.group) == (original.branch, original.locked, original.group)
            assert tap.positions == pytest.approx(original.positions, abs=2e-12)


@pytest.mark.parametrize("group", ["=1+1", "@x", "'=1", "-a", 'a,"b"\nc', "'plain"])
def test_a_group_name_stays_text(read, group):
    controls = Controls(taps=(TapControl(branch=8, positions=(0.9, 1), group=group),))
    text = controls_csv(read_case("ieee14"), controls)
    assert next(csv.DictReader(io.StringIO(text)))["group"][0] not in "=+-@"
    assert read(text) == controls


def test_a_tap_by_its_ends_keeps_the_range_of_the_case(read):
    case = SAMPLES / "plant.raw"
    assert read("type,from_bus,to_bus\ntap,1,3", case=case).taps == read_case(case).declared.taps[:1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", "no header row"),
        ("branch,min\n8,1", "line 1: the column 'type' is missing"),
        ("type,branch,lockd\ntap,8,yes", "line 1: unknown column 'lockd'; is 'locked' meant"),
        ("type,branch,min,max,step (%)\ntap,8,0.9,1.1,1", "line 1: unknown column"),
        ("type,branch,format_version\ntap,8,2", "line 2: .*later release"),
        ("type,branch,positions\ntap,99,1", "line 2: there is no branch 99"),
        ("type,branch,from_bus,positions\ntap,8,5,1", "line 2: in this case branch 8 runs from bus 4 to bus 7"),
        ("type,branch,positions\ntap,8,1\n\ntap,8,1", "line 4: branch 8 has a row already"),
        ("type,branch,min,max,step\ntap,8,90,110,1", "in per unit"),
        ("type,branch,min,max,step\ntap,8,0.9,1.1,1e-9", "more than 10000 positions"),
        ("type,branch,min,max,step\ntap,8,1.1,0.9,0.1", "min 1.1 is above max 0.9"),
        ("type,branch,min,max,step\ntap,8,0,9,1,1,0,1", "more cells than the header"),
        ("type,branch,positions,locked\ntap,8,1,maybe", "write yes or no"),
        ("type,bus\nshunt,9", "exactly one way"),
        ("type,bus,positions\nshunt,99,0 5", "there is no bus 99"),
        ('type,bus,positions\nshunt,9,"0,5"', "one number or two"),
        ('type,bus,min,max,step\nshunt,9,0,"1,200",100', "ambiguous"),
        ('type,bus,positions\nshunt,9,"0 5\nshunt,4,0 5', "line 2: a quote is never closed"),
    ],
)
def test_faults_are_named_with_their_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
