import numpy as np
import pytest

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files import read_case
from tests.cases import shared_file
from tests.files.helpers import SAMPLES, assert_same_numbers, read_edited, sample_text


def test_buses_and_generators():
    network = read_case(SAMPLES / "town.cdf")
    assert network.buses.name == ("North 1  HV", "Évora 2", "3", "Mill")
    assert network.buses.b_shunt_mvar.tolist() == [0, 0, 10, 0]
    assert network.buses.vmax_pu.tolist() == [1.1, 1.1, 1.1, 1.04]
    assert network.generators.qmin_mvar.tolist() == [-np.inf, -20, 1]
    assert network.generators.qmax_mvar.tolist() == [np.inf, 30, 1]


def test_a_blank_field_and_numbers_that_run_together():
    network = read_case(SAMPLES / "town.cdf")
    assert network.branches.ratio.tolist() == [1, 0.98, 0.97, 1]
    assert [(tap.branch, tap.positions) for tap in network.declared.taps] == [(2, (0.95, 0.975, 1, 1.025, 1.05))]


def test_a_card_with_single_spaces(tmp_path):
    card = sample_text("town.cdf").splitlines()[8]
    network = read_edited(tmp_path, "town.cdf", (card, " ".join(card.split())))
    assert_same_numbers(network, read_case(SAMPLES / "town.cdf"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-999\nEND OF DATA", "", "no closing -999"),
        ("60.00", "6O.00", "line 5: p_load is '6O.00'"),
        ("   3    4", "   3    5", "line 12: the branch's bus 5 does not exist"),
        ("100.0", "     ", "line 1: .*MVA base"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_edited(tmp_path, "town.cdf", (old, new))


@pytest.mark.parametrize("size", [14, 30, 118])
def test_the_archives_files_match_the_bundled_cases(size):
    ours, bundled = read_case(shared_file(f"cases/cdf/ieee{size}cdf.txt")), read_case(f"ieee{size}")
    assert not ours.declares_taps
    for column in ("r_pu", "x_pu", "b_pu", "ratio"):
        assert getattr(ours.branches, column) == pytest.approx(getattr(bundled.branches, column))
    assert ours.buses.q_load_mvar == pytest.approx(bundled.buses.q_load_mvar)


def test_ieee300_declares_50_tap_changers():
    network = read_case(shared_file("cases/cdf/ieee300cdf.txt"))
    assert network.declares_taps
    assert len(network.declared.taps) == 50
