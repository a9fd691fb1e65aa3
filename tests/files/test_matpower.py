import numpy as np
import pytest
from pypower.api import case9

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files import read_case
from ipxframe.problems.opf.files.matpower.expressions import UnsupportedError, evaluate
from tests.cases import matpower_case
from tests.files.helpers import SAMPLES, assert_same_numbers, read_edited, sample_text


@pytest.mark.parametrize(
    ("bundled", "original"),
    [
        ("ieee14", "case14"),
        ("ieee30", "case_ieee30"),
        ("ieee57", "case57"),
        ("ieee118", "case118"),
        ("ieee300", "case300"),
    ],
)
def test_bundled_cases_have_matpowers_numbers(bundled, original):
    assert_same_numbers(read_case(bundled), read_case(matpower_case(original)))


def test_statements_after_the_matrices_are_applied():
    network = read_case(SAMPLES / "feeder.m")
    assert network.base_mva == 10
    assert network.buses.p_load_mw.tolist() == [0, 1.5, 0.9]
    assert network.buses.base_kv.tolist() == [20, 20, 6]
    assert network.buses.name == ("Évora; 50% [old]", "O'Hare", "Mill")
    assert network.branches.x_pu == pytest.approx([0.04, 0.08])
    assert network.branches.ratio.tolist() == [1, 0.98]
    assert (network.generators.qmin_mvar[0], network.generators.pmax_mw[0]) == (-5, np.inf)


def test_case141_is_rescaled():
    buses = read_case(matpower_case("case141")).buses
    assert (buses.p_load_mw[12], buses.q_load_mvar[12]) == pytest.approx((0.06375, 0.0395), abs=1e-5)


def test_case533_has_fractions():
    network = read_case(matpower_case("case533mt_hi"))
    assert (network.base_mva, network.generators.qmin_mvar[0]) == (50 / 3, -50 / 3)


def test_the_inactive_block_of_case8387_stays_inactive():
    assert np.isinf(read_case(matpower_case("case8387pegase")).generators.qmax_mvar).sum() > 600


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2 +3]", [[-1, 3]]),
        ("[pi (2)]", [[np.pi, 2]]),
        ("-2^2", [[-4]]),
        ("2^-1^2", [[0.25]]),
        ("2*-3^2", [[-18]]),
        ("8/2/2", [[2]]),
        ("1d2", [[100]]),
        ("2./[1 2; 4 8]", [[2, 1], [0.5, 0.25]]),
    ],
)
def test_arithmetic_follows_matlab(code, value):
    assert evaluate(code, {}).tolist() == value


@pytest.mark.parametrize("code", ["[1 2]*[3; 4]", "1/[1 2]", "[1.2.3]", "[1 2]'", "2i", "[1 2; 3]", "system(1)", ""])
def test_other_expressions_are_refused(code):
    with pytest.raises(UnsupportedError):
        evaluate(code, {})


def test_else_and_elseif(tmp_path):
    block = "if heavy\n x = f(1);\nelseif 1\n mpc.bus(end, PD) = 7;\nelse\n mpc.bus(end, PD) = 8;\nend\nif heavy\n"
    assert read_edited(tmp_path, "feeder.m", ("if heavy\n", block)).buses.p_load_mw[-1] == 7


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("heavy = 0", "heavy = 1", r"line 28: cannot follow 'mpc = scale_load"),
        ("heavy = 0", "delete('x')", r"line 26: .*never executed"),
        ("if heavy", "for k = 1:2", r"line 27: cannot follow"),
        ("1500\t600", "1500", r"line 10: this row has 12 values where others have 13"),
        ("1500", "15oo", r"line 10: unexpected 'oo'"),
        ("1500", "NaN", r"line 10 \(bus row 2\): p_load_mw is nan"),
        ("\t20\t1\t1500", "\t10\t1\t1500", r"line 10 .*bus 10 is defined twice"),
        ("20\t30\t0.4", "20\t31\t0.4", r"line 17 \(branch row 2\): the branch's bus 31 does not exist"),
        ("50/10\t-50/10", "-5\t5", r"line 14 .*Qmin 5, Qmax -5"),
        ("\t0.98\t", "\t-0.98\t", r"line 17 .*ratio -0.98"),
        ("\tInf\t-Inf", "", r"line 14 .*8 columns and needs at least 10"),
        ("mpc.gen =", "mpc.gens =", r"gen not defined"),
        ("20/2", "0", r"MVA base is 0"),
        ("3:4) =", "3:40) =", r"line 25: an index is not a whole number from 1 to 13"),
    ],
)
def test_faults_are_named_with_their_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_edited(tmp_path, "feeder.m", (old, new))


def test_a_file_cut_inside_a_matrix_is_refused(tmp_path):
    (tmp_path / "cut.m").write_text(sample_text("feeder.m").partition("\t20\t30")[0], encoding="utf-8")
    with pytest.raises(InputError, match=r"line 15: this '\[' is never closed"):
        read_case(tmp_path / "cut.m")


def test_version_1_returns_bare_matrices(tmp_path):
    text = sample_text("feeder.m").replace("mpc = feeder", "[baseMVA, bus, gen, branch] = feeder")
    lines = [line for line in text.replace("mpc.", "").splitlines() if not line.startswith(("version", "bus_name"))]
    (tmp_path / "old.m").write_text("\n".join(lines), encoding="utf-8")
    assert_same_numbers(read_case(tmp_path / "old.m"), read_case(SAMPLES / "feeder.m"))


def test_a_dc_line_without_limits_is_two_fixed_injections(tmp_path):
    line = "mpc.dcline = [10 30 1 0.5 0.4 0.1 0.2 1 1];\nmpc.gencost"
    network = read_edited(tmp_path, "feeder.m", ("mpc.gencost", line))
    units = network.generators
    assert units.is_dc_terminal.tolist() == [False, True, True]
    assert units.p_mw[1:].tolist() == [-0.5, 0.4]
    assert units.qmin_mvar[1:].tolist() == units.qmax_mvar[1:].tolist() == [0.1, 0.2]
    assert "DC lines" in network.warnings[0]


def test_every_field_is_read_or_harmless_or_named(tmp_path):
    fields = "mpc.storage = [1 2];\nmpc.mine = {'a'};\nmpc.switch = [];\nmpc.if.map = [1 1];\nmpc.gencost"
    network = read_edited(tmp_path, "feeder.m", ("mpc.gencost", fields))
    assert network.omissions == ("storage units (storage) are not modelled",)
    assert network.warnings[1:] == (
        "interface flow limits (if) are not modelled",
        "unknown data is not read (field mine)",
    )


def test_a_zero_impedance_is_mended_with_a_warning(tmp_path):
    network = read_edited(tmp_path, "feeder.m", ("0.8\t1.6", "0\t0"))
    assert network.branches.x_pu[0] == 1e-7
    assert "(branch 1)" in network.warnings[0]


def test_limits_that_are_not_modelled_are_named():
    case = case9()
    case["gen"][1, 11], case["branch"][2, 11:13] = 100, (-30, 30)
    assert read_case(case).warnings == (
        "PQ capability curves are not modelled (gen row 2)",
        "limits on angle differences are not modelled (branch 3)",
    )


def test_a_pypower_dict_is_copied():
    case = case9()
    network = read_case(case)
    case["bus"][:, 2] = 0
    assert network.buses.p_load_mw.sum() == 315
    assert read_case(network) is network
    assert network.path is None


@pytest.mark.parametrize(
    ("change", "message"),
    [({"gen": None}, "gen not defined"), ({"bus": "text"}, "not a matrix"), ({"branch": [[1, 2]]}, "2 columns")],
)
def test_a_faulty_dict_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        read_case(case9() | change)
