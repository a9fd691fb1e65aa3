import numpy as np
import pytest

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files import read_case
from tests.cases import shared_file
from tests.files.helpers import SAMPLES, assert_same_numbers, read_edited, sample_text

T1 = """1, 3, 0,'1', 2, 2, 2, 50000.0, 0.004, 2,'T1', 1
0.004, 0.12, 150.0
234.6, 230.0, 0.0, 150.0, 0, 0, 1, 3, 253.0, 207.0, 1.05, 0.95, 21, 0
120.75, 115.0"""


@pytest.fixture(scope="module")
def plant():
    return read_case(SAMPLES / "plant.raw")


def before(section, records):
    return f"0 / END OF {section} DATA", f"{records}\n0 / END OF {section} DATA"


def test_buses_sum_their_loads_and_shunts(plant):
    assert plant.buses.name[:3] == ("NORTH, A/B", "O'HARE", "Évora")
    assert plant.buses.p_load_mw.tolist() == [0, 0, 60, 30, 10, 0, 0]
    assert plant.buses.b_shunt_mvar.tolist() == [0, 0, 4, 5, 0, 0, 0]
    assert plant.buses.vmax_pu[:4].tolist() == [1.08, 1.08, 1.1, 1.1]
    assert plant.branches.in_service.tolist() == [True, True, False, True, True, True, True]
    assert (plant.branches.b_from_pu[0], plant.branches.b_to_pu[0]) == (-0.02, -0.01)
    assert plant.warnings == ()


def test_a_two_winding_transformer_has_the_admittances_of_the_manual(plant):
    t1, t2, y = 234.6 / 230, 120.75 / 115, 1.5 / (0.004 + 0.12j)
    branches = plant.branches
    ours, ratio = 1 / (branches.r_pu[3] + 1j * branches.x_pu[3]), branches.ratio[3]
    assert [ours / ratio**2, ours / ratio, ours] == pytest.approx([y / t1**2, y / (t1 * t2), y / t2**2])
    assert (branches.g_from_pu[3], branches.b_from_pu[3]) == pytest.approx((5e-4, -np.sqrt(0.006**2 - 5e-4**2)))
    assert plant.declared.taps[0].positions == pytest.approx(np.linspace(0.9, 1.1, 21) / t2)


@pytest.mark.parametrize(
    ("codes", "impedance", "first", "second"),
    [
        (f"1, 1, 1, 5e-4, {-np.sqrt(0.006**2 - 5e-4**2)}", f"{0.004 / 1.5}, 0.08", (1.02, 0, 1.1, 0.9), "1.05"),
        ("3, 3, 2, 50000, 0.004", f"6e5, {np.hypot(0.004, 0.12)}, 150", (1.02, 230, 1.1, 0.9), "1, 120.75"),
        ("3, 2, 2, 200000, 0.016", "0.004, 0.12, 150", (0.51, 460, 0.55, 0.45), "1.05, 0"),
    ],
)
def test_the_units_of_a_transformer_do_not_matter(tmp_path, plant, codes, impedance, first, second):
    winding = "{}, {}, 0, 150, 0, 0, 1, 3, {}, {}, 1.05, 0.95, 21".format(*first)
    network = read_edited(tmp_path, "plant.raw", (T1, f"1, 3, 0,'1', {codes}\n{impedance}\n{winding}\n{second}"))
    assert_same_numbers(network, plant)
    assert network.declared.taps[0].positions == pytest.approx(plant.declared.taps[0].positions)


def test_three_windings_meet_at_a_star_point(plant):
    branches = plant.branches
    assert plant.buses.number[plant.buses.is_internal].tolist() == [10]
    assert branches.from_bus[4:].tolist() == [2, 4, 5]
    assert branches.to_bus[4:].tolist() == [10] * 3
    assert branches.x_pu[4:] + np.roll(branches.x_pu[4:], -1) == pytest.approx([0.1, 0.16, 0.2])
    assert branches.shift_deg[4:].tolist() == [0, 0, -30]
    assert [(tap.branch, tap.locked) for tap in plant.declared.taps] == [(4, False), (6, False), (7, True)]


@pytest.mark.parametrize(("status", "live"), [(0, [0, 0, 0]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])])
def test_the_status_of_three_windings(tmp_path, status, live):
    network = read_edited(tmp_path, "plant.raw", ("'T2', 1", f"'T2', {status}"))
    assert network.branches.in_service[4:].tolist() == live


@pytest.mark.parametrize(
    ("modes", "positions", "locked"),
    [
        ("1, 0", (-8, 0, 5, 10, 17), False),
        ("0, 0", (-8, 0, 5, 10, 17), True),
        ("1, 1", (-8, -3, -1, 0, 2, 4, 5, 7, 9, 10, 12, 17), False),
    ],
)
def test_shunt_blocks(tmp_path, modes, positions, locked):
    (shunt,) = read_edited(tmp_path, "plant.raw", ("4, 1, 0, 1, 1.05", f"4, {modes}, 1, 1.05")).declared.shunts
    assert (shunt.bus, shunt.initial_mvar, shunt.positions_mvar, shunt.locked) == (4, 5, positions, locked)


def test_version_35_gives_the_same_network(plant):
    network = read_case(SAMPLES / "plant35.raw")
    assert_same_numbers(network, plant)
    assert network.declared.taps == plant.declared.taps
    assert network.declared.shunts[0].positions_mvar == (-8, -3, 0, 2, 5, 10)


def test_switching_devices_are_branches(tmp_path):
    switches = "3, 4,'S', 1e-4, 50" + ", 0" * 11 + ", 0\n3, 4,'T', 1e-4"
    branches = read_edited(tmp_path, "plant35.raw", before("SYSTEM SWITCHING DEVICE", switches)).branches
    assert (branches.x_pu[3:5].tolist(), branches.in_service[3:5].tolist()) == ([1e-4, 1e-4], [False, True])


def test_a_two_terminal_dc_line(tmp_path):
    converter = "{}, 2, 20, 15, 0, 5, 115, 1, 1"
    line = "\n".join(["'DC', 1, 10, -50, 250", converter.format(3), converter.format(4)])
    units = read_edited(tmp_path, "plant.raw", before("TWO-TERMINAL DC", line)).generators
    assert units.p_mw[2:] == pytest.approx([-50.4, 50])
    assert (np.tan(np.radians(15)) < -units.q_mvar[2:] / 50).all()
    assert (-units.q_mvar[2:] / 50 < np.tan(np.radians(30))).all()


def test_a_vsc_line(tmp_path):
    line = "'VSC', 1, 10\n3, 1, 1, 200, 1, 100\n4, 2, 2, 40, 0.8, 100"
    units = read_edited(tmp_path, "plant.raw", before("VSC DC LINE", line)).generators
    assert units.bus[2:].tolist() == [4, 3]
    assert [*units.p_mw[2:], *units.q_mvar[2:]] == pytest.approx([40, -40.6, 30, 0])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("60.0, 20.0, 0, 0, 0, 0", "-2.0, 20.0, 0, 0, 2, 0"), "do not follow the voltage"),
        (("0.95, 21, 0", "0.95, 21, 1"), "impedance correction"),
        (("1, 3, 253.0", "3, 3, 253.0"), "phase shifters"),
        (("253.0, 207.0", "1.1, 0.9"), "without a usable range"),
        (("1.01, 0, 100.0", "1.01, 9, 100.0"), "hold their own bus"),
        (("4, 1, 0, 1, 1.05", "4, 2, 0, 1, 1.05"), "continuous shunts"),
        (before("FACTS DEVICE", "'UPFC', 3, 4, 1"), "FACTS devices with a series element"),
        (before("MULTI-TERMINAL DC", "'RING', 3, 3, 3"), "multi-terminal DC data is not modelled"),
        (("SHUNT DATA\nQ", "SHUNT DATA\n0\n0\n1, 'NEW', 3\n0\nQ"), "unknown data is not modelled"),
    ],
)
def test_what_is_not_modelled_is_named(tmp_path, edit, message):
    (warning,) = read_edited(tmp_path, "plant.raw", edit).warnings
    assert message in warning
    assert "(line " in warning


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("100.0, 33", "100.0, 29", "line 1: .*version 29"),
        ("0, 100.0, 33", "1, 100.0, 33", "line 1: .*changes to another case"),
        ("3,'1', 1, 1, 1, 60.0", "7,'1', 1, 1, 1, 60.0", "line 11: bus 7 does not exist"),
        ("60.0, 20.0", "6O.0, 20.0", "line 11: PL is '6O.0'"),
        ("9,'SPARE'", "5,'SPARE'", "line 9: bus 5 is defined twice"),
        ("3, 4,'1'", "3, 8,'1'", "line 22: the branch's bus 8 does not exist"),
        ("120.75, 115.0", "0, 115.0", "line 28: WINDV gives a ratio of 0"),
        ("0 / END OF ZONE DATA", "O / END OF ZONE DATA", "line 45: .*a section end above is missing"),
        ("0,'1', 2, 2, 2", "0,'1', 5, 2, 2", "line 25: CW is 5"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_edited(tmp_path, "plant.raw", (old, new))


def test_a_file_cut_at_any_line_is_refused(tmp_path):
    lines = sample_text("plant.raw").splitlines()
    for count in range(1, len(lines) - 1):
        (tmp_path / "cut.raw").write_text("\n".join(lines[:count]), encoding="utf-8")
        with pytest.raises(InputError, match="cut short"):
            read_case(tmp_path / "cut.raw")


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("IEEE300Bus", (300, 411, 60, 0)),
        ("go_c1_scenario_02", (500, 599, 0, 11)),
        ("go_c2_scenario_03", (617, 853, 0, 50)),
        ("ACTIVSg2000_rename", (2000, 3206, 0, 150)),
        ("IEEE_24_bus_rev35", (24, 38, 0, 2)),
    ],
)
def test_public_files_and_their_controls(name, counts):
    network = read_case(shared_file(f"cases/raw/{name}.raw"))
    declared = network.declared
    assert (len(network.buses.number), len(network.branches.ratio), len(declared.taps), len(declared.shunts)) == counts
