import numpy as np
import pytest

from ipxframe import read_case, solve_case
from ipxframe.problems.opf.flow.as_filed import initial_power_flow
from ipxframe.problems.opf.network.energised import build_system
from ipxframe.problems.opf.options import Options
from tests.opf.networks import changed

# From PYPOWER, with no reactive limits.
LOSSES_MW = {
    "ieee14": 13.393272,
    "ieee30": 17.556948,
    "ieee57": 27.863752,
    "ieee118": 132.862872,
    "ieee300": 408.315582,
}


def flow(case, **options):
    return initial_power_flow(build_system(read_case(case), Options(**options)))


@pytest.mark.parametrize("case", LOSSES_MW)
def test_losses_of_the_unchanged_cases(case):
    assert 100 * flow(case).operation.losses == pytest.approx(LOSSES_MW[case], abs=1e-5)


def test_useless_stored_voltages_give_way_to_a_flat_start():
    scrambled = changed("ieee57", "buses", slice(1, None), va_deg=np.random.default_rng(0).uniform(-180, 180, 56))
    assert 100 * flow(scrambled).operation.losses == pytest.approx(LOSSES_MW["ieee57"], abs=1e-5)


def test_a_load_beyond_the_nose_does_not_converge():
    assert flow(changed("ieee14", "buses", p_load_mw=lambda load: 10 * load)) is None


def test_a_vector_group_that_the_stored_angles_ignore():
    flat = changed("ieee14", "buses", va_deg=0.0)
    turned = changed(flat, "branches", [7, 8, 9], shift_deg=150.0)
    assert 100 * flow(turned).operation.losses == pytest.approx(LOSSES_MW["ieee14"], abs=1e-5)
    assert solve_case(turned, taps=[]).losses_mw == pytest.approx(solve_case(flat, taps=[]).losses_mw, abs=1e-5)


def test_a_shared_slack_leaves_nothing_to_the_reference_bus():
    shared = flow(changed("ieee14", "generators", p_mw=10.0), distributed_slack=True)
    assert np.abs(shared.operation.p_extra).max() < 1e-7
    assert 100 * shared.operation.state.slack[0] == pytest.approx(259 - 50 + 100 * shared.operation.losses)
