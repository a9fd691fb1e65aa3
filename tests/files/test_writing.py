import attrs
import numpy as np
import pytest
from pypower.api import case14

from ipxframe.core.errors import InputError
from ipxframe.grid import solve_case
from ipxframe.problems.opf.files import check_case_output, read_case, write_case
from tests.cases import matpower_case, shared_file
from tests.files.helpers import SAMPLES, assert_same_numbers, edited_file, present_settings, pypower_flow, sample_text


def changed_lines(path, name):
    lines = zip(sample_text(name).splitlines(), path.read_text(encoding="utf-8").splitlines(), strict=True)
    return [new for old, new in lines if old != new]


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (lambda: "ieee14", {"shunts": {9: [0, 5, 15, 39]}, "free_slack_q": True}),
        (lambda: "ieee118", {}),
        (case14, {}),
        (lambda: SAMPLES / "town.cdf", {}),
        (lambda: matpower_case("case33bw"), {}),
        (lambda: shared_file("cases/raw/IEEE_24_bus_rev35.raw"), {}),
    ],
)
def test_pypower_finds_the_reported_losses_in_a_written_file(tmp_path, case, options):
    answer = solve_case(case(), **options)
    answer.write_case(tmp_path / "out.m")
    assert pypower_flow(tmp_path / "out.m")[0] == pytest.approx(answer.losses_mw, abs=1e-4)


@pytest.mark.parametrize("name", ["plant.raw", "plant35.raw", "town.cdf"])
@pytest.mark.parametrize("suffix", [".m", ".raw"])
def test_every_written_file_holds_the_solved_state(tmp_path, name, suffix):
    answer = solve_case(SAMPLES / name)
    warnings = answer.write_case(tmp_path / f"out{suffix}")
    assert bool(warnings) != name.endswith(suffix)
    if suffix == ".m":
        losses, voltages = pypower_flow(tmp_path / "out.m")
        assert [voltages[bus.bus] for bus in answer.buses] == pytest.approx([bus.vm_pu for bus in answer.buses])
        assert any("conductance" in warning for warning in warnings) == (abs(losses - answer.losses_mw) > 1e-4)
    else:
        assert solve_case(tmp_path / "out.raw").initial_losses_mw == pytest.approx(answer.losses_mw, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "taps", "shunts"),
    [("raw/IEEE300Bus.raw", 60, 0), ("cdf/ieee300cdf.txt", 50, 0), ("raw/go_c2_scenario_03.raw", 0, 50)],
)
def test_public_files_are_solved_on_their_declared_controls(tmp_path, name, taps, shunts):
    answer = solve_case(shared_file(f"cases/{name}"))
    assert (len(answer.taps), len(answer.shunts)) == (taps, shunts)
    answer.write_case(tmp_path / "out.m")
    assert pypower_flow(tmp_path / "out.m")[0] == pytest.approx(answer.losses_mw, abs=1e-4)


def test_a_matpower_file_keeps_its_text_and_is_not_rescaled_twice(tmp_path):
    network = read_case(SAMPLES / "feeder.m")
    settings = present_settings(network, ratio=np.array([1, 1.02]))
    write_case(tmp_path / "2 solved.m", network, settings)
    text = (tmp_path / "2 solved.m").read_text(encoding="utf-8")
    assert_same_numbers(read_case(tmp_path / "2 solved.m"), settings.applied_to(network))
    assert text.startswith("function mpc = case_2_solved\n%FEEDER")
    for kept in ("% no semicolon", "mpc.gencost = [2\t0\t0\t3\t0\t20\t0];", "'O''Hare'", "\t0\t0\t0\t0\t0\t1\t-360"):
        assert kept in text


def test_a_raw_file_changes_only_in_the_solved_fields(tmp_path):
    network = read_case(SAMPLES / "plant.raw")
    ratio, shunts, vm = network.branches.ratio.copy(), network.buses.b_shunt_mvar.copy(), network.buses.vm_pu.copy()
    ratio[[3, 5]], shunts[[2, 3]], vm[1] = (network.declared.taps[0].positions[-1], 0.975), (6, 17), 1.04
    write_case(tmp_path / "out.raw", network, present_settings(network, ratio=ratio, b_shunt_mvar=shunts, vm_pu=vm))
    assert changed_lines(tmp_path / "out.raw", "plant.raw") == [
        "2,'O'HARE', 230.0, 2, 1, 1, 1, 1.04, -1.0, 1.08, 0.94",
        "3,'1', 1, 0.0, 6",
        "2,'1', 40.0, 0.0, 30.0, -30.0, 1.04, 0, 100.0, 0, 1, 0, 0, 1, 1, 100, 80.0, 0.0 / keep this remark",
        "253, 230.0, 0.0, 150.0, 0, 0, 1, 3, 253.0, 207.0, 1.05, 0.95, 21, 0",
        "0.975, 0.0, 0.0, 100.0, 0, 0, 1, 4, 1.05, 0.95, 1.1, 0.9, 5, 0",
        "4, 1, 0, 1, 1.05, 0.95, 0, 100.0,'', 17, 1, -8.0, 2, 5.0, 1, 7.0",
    ]


def test_a_setting_is_shared_among_the_banks_of_a_bus_and_a_new_shunt_gets_a_record(tmp_path):
    network = read_case(SAMPLES / "plant35.raw")
    settings = present_settings(network, b_shunt_mvar=np.array([0, 0, 4, 2, 3.5, 0, 0]))
    write_case(tmp_path / "out.raw", network, settings)
    text = (tmp_path / "out.raw").read_text(encoding="utf-8")
    assert "100.0,'', 10, 1, 2, 5.0" in text
    assert "100.0,'', -8, 1, 1, -8.0" in text
    assert_same_numbers(read_case(tmp_path / "out.raw"), settings.applied_to(network))


def test_a_remote_regulator_gets_the_voltage_of_the_bus_that_it_watches(tmp_path):
    network = read_case(edited_file(tmp_path, "plant.raw", ("1.01, 0, 100.0", "1.01, 4, 100.0")))
    write_case(tmp_path / "out.raw", network, present_settings(network, vm_pu=np.array([1, 1.05, 1, 0.97, 1, 1, 1])))
    assert "-30.0, 0.97, 4, 100.0" in (tmp_path / "out.raw").read_text(encoding="utf-8")


def test_the_code_page_and_line_ends_are_kept(tmp_path):
    original = sample_text("plant.raw").replace("\n", "\r\n").encode("cp1252")
    (tmp_path / "in.raw").write_bytes(original)
    network = read_case(tmp_path / "in.raw")
    write_case(tmp_path / "out.raw", network, present_settings(network))
    assert (tmp_path / "out.raw").read_bytes() == original


@pytest.mark.parametrize("name", ["feeder.m", "plant.raw"])
def test_a_network_edited_in_python_is_written_as_edited(tmp_path, name):
    network = read_case(SAMPLES / name)
    network = attrs.evolve(network, buses=attrs.evolve(network.buses, p_load_mw=network.buses.p_load_mw * 2))
    write_case(tmp_path / name, network, present_settings(network))
    assert read_case(tmp_path / name).buses.p_load_mw == pytest.approx(network.buses.p_load_mw)


@pytest.mark.parametrize("suffix", [".m", ".raw"])
def test_names_stay_text(tmp_path, suffix):
    network = read_case(SAMPLES / "town.cdf")
    network = attrs.evolve(network, buses=attrs.evolve(network.buses, name=("a'};x(1)%", "b\n0 /", "', 9", '"')))
    write_case(tmp_path / f"out{suffix}", network, present_settings(network))
    back = read_case(tmp_path / f"out{suffix}").buses
    assert back.base_kv.tolist() == [115] * 4
    assert back.name[:2] == ("a'};x(1)%" if suffix == ".m" else "a`};x(1)%", "b 0 /")


def test_a_bad_output_path_is_refused_before_any_solve(tmp_path):
    network = read_case(edited_file(tmp_path, "feeder.m"))
    for name, message in (("feeder.m", "never overwritten"), ("out.txt", r"\.m or \.raw"), ("no/out.m", "not exist")):
        with pytest.raises(InputError, match=message):
            check_case_output(tmp_path / name, network)
