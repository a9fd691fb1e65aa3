"""PSS/E files. pypowsybl is the judge of what is written."""

import json
import shutil

import numpy as np
import pytest

from benchmarks.peer_flows import pypowsybl_distance, pypowsybl_flow, pypowsybl_losses
from ipxframe import InputError, read_case, solve_case
from ipxframe.problems.opf.files.psse.records import read_records
from ipxframe.problems.opf.files.text import read_text
from tests.cases import shared_file
from tests.faults import INPUTS
from tests.files.helpers import SAMPLES, assert_same_numbers, edited_file, pypower_flow

pypowsybl = pytest.importorskip("pypowsybl")


def written(answer, folder, name="out.raw"):
    answer.write_case(folder / name)
    return folder / name


def fields(path, section, *names):
    return [[record.number(name) for name in names] for record in read_records(read_text(path)).sections[section]]


def changed(folder, name, *replacements):
    text = (INPUTS / name).read_text(encoding="utf-8")
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new, 1)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    ("name", "before_mw"),
    [
        ("open_breaker.raw", 0.081205),
        ("one_remote.raw", 1.199772),
        ("correction_table.raw", 1.317447),
        ("statcom.raw", 0.848477),
        *((name, 1.142878) for name in ("rev30.raw", "rev32.raw", "five.rawx", "five.mat", "apostrophe.raw")),
    ],
)
def test_the_losses_before_and_a_file_that_reads_back_solved(name, before_mw, tmp_path):
    answer = solve_case(INPUTS / name)
    assert answer.initial_losses_mw == pytest.approx(before_mw, abs=1e-6)
    again = solve_case(written(answer, tmp_path, name))
    assert again.initial_limited_losses_mw == pytest.approx(answer.losses_mw, abs=1e-6)


@pytest.mark.parametrize("controls", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        *("shared_remote.raw", "one_remote.raw", "statcom.raw", "open_breaker.raw", "regulates_dead_bus.raw"),
        *("gen_on_load_bus.raw", "rev32.raw", "five.rawx", "five.mat"),
    ],
)
def test_the_written_file_reproduces(name, controls, tmp_path):
    answer = solve_case(INPUTS / name)
    network = pypowsybl_flow(written(answer, tmp_path, name), controls=controls)
    assert pypowsybl_distance(network, answer) < 1e-6
    assert pypowsybl_losses(network) == pytest.approx(answer.losses_mw, abs=1e-4)


def test_wecc_240_reproduces(tmp_path):
    answer = solve_case(shared_file("cases/raw/WECC240.raw"))
    assert pypowsybl_distance(pypowsybl_flow(written(answer, tmp_path), controls=True), answer) < 1e-4


def test_plants_share_as_filed_before_and_by_their_ranges_after(tmp_path):
    unequal = "6,'1',20,0,80,-80,1.03,2,100,0,1,0,0,1,1,100", "6,'1',20,0,30,-10,1.03,2,100,0,1,0,0,1,1,50"
    answer = solve_case(changed(tmp_path, "shared_remote.raw", unequal))
    _, large, small = answer.generators
    assert large.initial_q_mvar == pytest.approx(2 * small.initial_q_mvar)
    assert large.q_mvar == pytest.approx(4 * small.q_mvar, abs=1e-4)
    assert (large.remote_bus, large.initial_remote_v_set_pu) == (2, 1.03)
    assert fields(written(answer, tmp_path), "generator", "IREG", "RMPCT") == [[0, 100], [2, 80], [2, 20]]
    assert pypowsybl_distance(pypowsybl_flow(tmp_path / "out.raw"), answer) < 1e-6


def test_a_plant_at_its_limit_leaves_the_shared_bus_to_the_other(tmp_path):
    answer = solve_case(changed(tmp_path, "shared_remote.raw", ("6,'1',20,0,80,-80", "6,'1',20,0,5,-155")))
    assert answer.generators[2].initial_limited_q_mvar == pytest.approx(5, abs=1e-5)
    theirs = pypowsybl_losses(pypowsybl_flow(tmp_path / "shared_remote.raw"))
    assert answer.initial_limited_losses_mw == pytest.approx(theirs, abs=1e-3)


def test_a_plant_that_names_a_dead_bus_holds_its_own(tmp_path):
    answer = solve_case(INPUTS / "regulates_dead_bus.raw")
    assert answer.buses[1].initial_vm_pu == pytest.approx(1.02)
    assert fields(written(answer, tmp_path), "generator", "VS")[1] == pytest.approx([answer.buses[1].vm_pu])


def test_a_machine_on_a_load_bus_does_not_run():
    answer = solve_case(INPUTS / "gen_on_load_bus.raw")
    assert [unit.bus for unit in answer.generators] == [1]
    assert "bus of type 1 are out of service" in answer.warnings[0]


def test_a_statcom_gives_less_at_a_low_voltage(tmp_path):
    path = changed(tmp_path, "statcom.raw", ("1.0,50,9999", "1.0,5,9999"))
    answer = solve_case(path, voltage_limits={4: (0.9, 0.97)})
    assert answer.generators[2].q_mvar == pytest.approx(5 * answer.buses[3].vm_pu ** 2, abs=1e-3)
    assert pypowsybl_distance(pypowsybl_flow(written(answer, tmp_path)), answer) < 1e-5


def test_the_correction_follows_the_tap_and_is_not_written_twice(tmp_path):
    answer = solve_case(INPUTS / "correction_table.raw")
    factor = np.interp(answer.taps[0].ratio, [0.9, 1.0, 1.1], [0.8, 1.0, 1.25])
    assert answer.taps[0].moved
    assert read_case(written(answer, tmp_path, "out.m")).branches.x_pu[2] == pytest.approx(0.1 * factor, rel=1e-6)
    assert pypower_flow(tmp_path / "out.m")[0] == pytest.approx(answer.losses_mw, abs=1e-6)
    (warning,) = answer.write_case(tmp_path / "out.raw")
    assert "pypowsybl does not apply" in warning
    assert "\n0.004,0.1,100\n" in (tmp_path / "out.raw").read_text().partition("BRANCH DATA")[2][:80]


def test_an_apostrophe_stays_in_its_name():
    assert read_case(INPUTS / "apostrophe.raw").buses.name[1] == "6' SPAN"


def test_version_30_needs_no_number_and_keeps_shunts_on_its_buses(tmp_path):
    bank = "0 / END OF SWITCHED SHUNT", "4,1,1.05,0.95,0,100,'',5,3,5\n0 / END OF SWITCHED SHUNT"
    path = changed(tmp_path, "rev30.raw", ("100.0, 30", "100.0"), ("3,'C',69,1,0,0", "3,'C',69,1,0,2"), bank)
    assert read_case(path).buses.b_shunt_mvar.tolist() == [0, 0, 2, 5, 0]
    answer = solve_case(path, shunts={3: [6]})
    assert read_case(written(answer, tmp_path)).buses.b_shunt_mvar.tolist() == [0, 0, 6, 15, 0]


def test_version_36_with_a_split_bus_a_regulating_converter_and_dependent_load(tmp_path):
    network = read_case(SAMPLES / "yard36.raw")
    assert network.buses.name == ("PLANT", "YARD", "TOWN", "YARD node BAR 2")
    assert (network.branches.to_bus.tolist(), network.branches.in_service.tolist()) == ([2, 4, 2, 3], [1, 1, 0, 1])
    assert network.buses.p_load_mw.tolist() == [0, 0, 40, 20]
    assert network.generators.qmax_mvar[1] == pytest.approx(5)
    assert not network.omissions
    answer = solve_case(network)
    vm = answer.buses[2].vm_pu
    assert read_case(written(answer, tmp_path, "out.m")).buses.p_load_mw[2] == pytest.approx(8 + 10 * vm + 10 * vm**2)
    assert pypower_flow(tmp_path / "out.m")[0] == pytest.approx(answer.losses_mw, abs=1e-6)
    again = solve_case(written(answer, tmp_path))
    assert again.initial_limited_losses_mw == pytest.approx(answer.losses_mw, abs=1e-6)
    assert (answer.shunts[0].name, answer.shunts[0].move) == ("switched shunt 'C1'", "step 0 -> 2")
    assert fields(tmp_path / "out.raw", "switched shunt", "VSWLO", "VSWHI") == [
        pytest.approx(answer.buses[3].vm_pu + np.array([-0.01, 0.01]))
    ]


def test_a_closed_coupler_leaves_one_bus(tmp_path):
    assert len(read_case(edited_file(tmp_path, "yard36.raw", ("'COUPLER', 2, 0", "'COUPLER', 2, 1"))).buses.number) == 3


def test_rawx_reads_as_the_raw_file_that_pypowsybl_makes_it_from(tmp_path):
    shutil.copy(INPUTS / "open_breaker.raw", tmp_path / "case.raw")
    pypowsybl.network.load(tmp_path / "case.raw").save(
        tmp_path / "full.rawx", "PSS/E", {"psse.export.update": "false", "psse.export.raw-format": "false"}
    )
    answer = solve_case(tmp_path / "full.rawx")
    assert answer.initial_losses_mw == pytest.approx(0.081205, abs=1e-5)


def test_rawx_takes_new_records_and_names_unknown_tables_and_faulty_lines(tmp_path):
    case = json.loads((INPUTS / "five.rawx").read_text())
    case["network"]["battery"] = {"fields": ["ibus"], "data": [[3]]}
    (tmp_path / "in.rawx").write_text(json.dumps(case))
    answer = solve_case(tmp_path / "in.rawx", shunts={4: [10]})
    assert answer.omissions == ("battery data is not modelled (line 1)",)
    assert_same_numbers(read_case(written(answer, tmp_path, "out.rawx")), answer.settings().applied_to(answer.network))
    with pytest.raises(InputError, match="line 20: bus 8 does not exist"):
        read_case(changed(tmp_path, "five.rawx", ('[ 3,"01",1,1,1,30.0', '[ 8,"01",1,1,1,30.0')))


def test_what_is_left_out_of_the_flow_is_never_called_confirmed(tmp_path):
    answer = solve_case(changed(tmp_path, "statcom.raw", ("'S1',4,0", "'S1',4,3")))
    answer.write_report(tmp_path / "page.html")
    for text in (str(answer), (tmp_path / "page.html").read_text(encoding="utf-8")):
        assert "hold in our model only" in text
        assert "confirms" not in text
