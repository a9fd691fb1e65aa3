"""MATPOWER cases, and the power flow with reactive limits."""

import numpy as np
import pytest
import scipy.io
from scipy.sparse import csc_array

from ipxframe import InputError, read_case, solve_case
from ipxframe.problems.opf.files import matpower_matrix
from ipxframe.problems.opf.files.reading import case_path
from tests.cases import matpower_case
from tests.faults import INPUTS


def test_a_dc_line_delivers_its_power_less_losses_and_its_ends_regulate(tmp_path):
    answer = solve_case(INPUTS / "dcline.m")
    _, sending, receiving = answer.generators
    assert (sending.p_mw, receiving.p_mw) == (-50, pytest.approx(50 - 1 - 0.01 * 50))
    assert answer.buses[2].initial_vm_pu == pytest.approx(1.02)
    assert 0 < receiving.q_mvar <= 40
    answer.write_case(tmp_path / "out.m")
    line = matpower_matrix(read_case(tmp_path / "out.m"), "dcline")[0]
    assert line[[4, 6, 8]] == pytest.approx([48.5, receiving.q_mvar, answer.buses[2].vm_pu])
    answer.write_case(tmp_path / "out.raw")
    assert solve_case(tmp_path / "out.raw").initial_losses_mw == pytest.approx(answer.losses_mw, abs=1e-6)


def test_a_dispatchable_load_keeps_its_power_factor(tmp_path):
    answer = solve_case(INPUTS / "dispatchable_load.m")
    answer.write_case(tmp_path / "out.m")
    assert answer.losses_mw == pytest.approx(1.597854, abs=1e-6)
    assert matpower_matrix(read_case(tmp_path / "out.m"), "gen")[1, 1:5] == pytest.approx([-60, -30, 0, -30])


def test_before_is_with_reactive_limits_and_the_released_field_without():
    answer = solve_case(matpower_case("case_ACTIVSg500"), continuous=True)
    assert (answer.initial_limited_losses_mw, answer.initial_losses_mw) == pytest.approx((92.26399, 91.22242), abs=1e-5)
    assert "Losses before       92.2639" in str(answer)
    assert any(abs(bus.initial_limited_vm_pu - bus.initial_vm_pu) > 1e-3 for bus in answer.buses)


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("x = [1 1];\n" + "x = [x x];\n" * 45, "larger than the limit of 10,000,000 numbers"),
        ("x = [1 1];\n" + "x = [x x];\n" * 12 + "y = x(x, x);\n", "larger than the limit"),
        ("x = [1 1];\n" + "x = [x x];\n" * 19 + "x = x + x;\n" * 500, "more than the limit of 100,000,000"),
        ("if 1\n" * 50_000, "nested deeper than the limit of 50"),
        ("x = " + "(" * 5000 + "1" + ")" * 5000, "nested deeper than the limit of 50"),
    ],
    ids=["doubling", "indexing", "work", "blocks", "brackets"],
)
def test_a_file_that_would_take_without_bound_is_refused(ending, message, tmp_path):
    (tmp_path / "case.m").write_text(case_path("ieee14").read_text(encoding="utf-8") + ending, encoding="utf-8")
    with pytest.raises(InputError, match=rf"case.m, line \d+: .*{message}"):
        read_case(tmp_path / "case.m")


def test_a_mat_file_keeps_its_names_and_costs(tmp_path):
    solve_case("ieee14").write_case(tmp_path / "out.mat")
    assert read_case(tmp_path / "out.mat").buses.name == read_case("ieee14").buses.name
    case = scipy.io.loadmat(tmp_path / "out.mat", simplify_cells=True)["mpc"] | {
        "gencost": np.eye(5, 7),
        "A": csc_array(np.eye(2)),
    }
    scipy.io.savemat(tmp_path / "packed.mat", {"note": "ü", "grid": case}, do_compression=True)
    (warning,) = solve_case(tmp_path / "packed.mat").write_case(tmp_path / "out.mat")
    assert warning.endswith("left out (field A)")
    assert matpower_matrix(read_case(tmp_path / "out.mat"), "gencost").tolist() == np.eye(5, 7).tolist()
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file" + bytes(200))
    with pytest.raises(InputError, match="save it with -v7"):
        read_case(tmp_path / "new.mat")
