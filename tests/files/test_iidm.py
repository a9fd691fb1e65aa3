"""CGMES and XIIDM. pypowsybl's own power flow is the judge."""

import pytest

from benchmarks.peer_flows import pypowsybl_distance, pypowsybl_flow, pypowsybl_losses
from ipxframe import InputError, read_case, solve_case

networks = pytest.importorskip("pypowsybl").network


def merged():
    network = networks.create_micro_grid_be_network()
    network.merge([networks.create_micro_grid_nl_network()])
    return network


def with_an_open_end():
    network = networks.create_ieee14()
    network.update_lines(id="L1-5-1", connected2=False)
    return network


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (networks.create_micro_grid_be_network, {}),
        (networks.create_micro_grid_be_network, {"phase_shifters": True}),
        (networks.create_micro_grid_nl_network, {}),
        (networks.create_four_substations_node_breaker_network, {"phase_shifters": True}),
        (merged, {}),
        (with_an_open_end, {}),
    ],
)
def test_the_answer_holds_in_the_network(make, options):
    network = make()
    answer = solve_case(network, **options)
    assert not answer.omissions
    answer.apply_to_pypowsybl(network)
    assert pypowsybl_distance(pypowsybl_flow(network), answer) < 1e-5


def test_taps_go_by_the_networks_own_table_and_limits_are_currents():
    network = networks.create_micro_grid_be_network()
    answer = solve_case(network, ratings=True)
    answer.apply_to_pypowsybl(network)
    assert sorted(tap.position for tap in answer.taps) == sorted(network.get_ratio_tap_changers().tap)
    assert all(tap.moved for tap in answer.taps)
    case = answer.network
    assert case.branches.rating_mva[0] == pytest.approx(3**0.5 * 0.225 * 1443)
    assert 1 in case.currents.branch


@pytest.mark.parametrize("suffix", [".xiidm", ".zip"])
def test_a_file_is_written_back_in_its_format_and_holds_with_controls_on(suffix, tmp_path):
    network, path = networks.create_metrix_tutorial_six_buses_network(), tmp_path / f"in{suffix}"
    if suffix == ".zip":
        path.write_bytes(network.save_to_binary_buffer("CGMES").read())
    else:
        network.save(path)
    answer = solve_case(path)
    assert answer.write_case(tmp_path / f"out{suffix}") == ()
    solved = pypowsybl_flow(tmp_path / f"out{suffix}", controls=True)
    assert pypowsybl_losses(solved) == pytest.approx(answer.losses_mw, abs=1e-3)


def test_what_is_left_out_is_named_and_faults_are_refused(tmp_path):
    network = networks.create_four_substations_node_breaker_network()
    network.create_extensions("hvdcAngleDroopActivePowerControl", id="HVDC1", droop=1, p0=0, enabled=True)
    assert read_case(network).omissions == ("the extension hvdcAngleDroopActivePowerControl is not modelled (HVDC1)",)
    with pytest.raises(InputError, match="not solved for this pypowsybl network"):
        solve_case("ieee14").apply_to_pypowsybl(network)
    (tmp_path / "cut.xiidm").write_text(network.save_to_string()[:2000])
    with pytest.raises(InputError, match=r"cut\.xiidm: pypowsybl cannot read it"):
        read_case(tmp_path / "cut.xiidm")
