"""Files from operators' tools, judged by those tools."""

import re
import zipfile

import numpy as np
import pytest

from benchmarks.peer_flows import pandapower_distance, pandapower_losses, pypowsybl_flow, pypowsybl_losses
from benchmarks.snapshots import pypowsybl_state
from ipxframe import InputError, read_case, solve_case
from ipxframe.cli import main
from ipxframe.studies import check
from tests.cases import shared_file


@pytest.fixture
def pypowsybl():
    return pytest.importorskip("pypowsybl")


def test_realgrid(pypowsybl, tmp_path):
    network = read_case(shared_file("cases/cgmes/RealGrid.zip"))
    network.source.loaded.network.save(tmp_path / "filed.xiidm")
    heard = []
    answer = solve_case(network, best_effort=True, on_findings=heard.extend)
    assert "All 1,347 machines state a reactive range of 0 to 0" in heard[0].text
    assert next(each for each in heard if each.kind == "voltage_limits").text.startswith("31 buses start outside")
    answer.write_case(tmp_path / "solved.xiidm")
    (losses_before, before), (losses, after) = (
        pypowsybl_state(tmp_path / f"{name}.xiidm") for name in ("filed", "solved")
    )
    assert answer.initial_losses_mw == pytest.approx(losses_before, rel=0.01)
    assert answer.losses_mw == pytest.approx(losses, rel=0.002)
    assert 0.8 * losses_before < losses < 0.95 * losses_before
    assert (after - before).max() < 1e-4
    assert after.sum() < 0.9 * before.sum()


def test_the_brazilian_grid():
    answer = solve_case(shared_file("cases/pwf/brazil7274.pwf"), best_effort=True)
    before, after = (sum(limit.excess for limit in limits) for limits in (answer.initial_violations, answer.violations))
    assert after < before / 2
    assert answer.losses_mw < answer.initial_limited_losses_mw
    assert any("differs from the stored voltages" in warning for warning in answer.warnings)


def test_a_model_of_several_parts_reads_the_same_every_time(pypowsybl):
    cases = [read_case(shared_file("cases/cgmes/MicroGrid_BC.zip")) for _ in range(4)]
    assert len({(case.buses.name, case.names.branches, case.names.generators) for case in cases}) == 1


def test_an_archive_that_cannot_be_written_is_refused_before_the_solve(pypowsybl, tmp_path, capsys):
    assert main(["solve", str(shared_file("cases/cgmes/MicroGrid_BC.zip")), "--out", str(tmp_path / "x.zip")]) == 2
    shown = capsys.readouterr()
    assert (shown.out, ".xiidm" in shown.err, "iteration" in shown.err) == ("", True, False)


def test_a_converter_in_a_dead_island_is_no_load(pypowsybl, tmp_path):
    answer = solve_case(shared_file("cases/cgmes/MicroGrid_T2.zip"))
    answer.write_case(tmp_path / "solved.xiidm")
    assert pypowsybl_losses(pypowsybl_flow(tmp_path / "solved.xiidm")) == pytest.approx(answer.losses_mw, rel=1e-5)
    network = pypowsybl.network.create_four_substations_node_breaker_network()
    network.update_lines(id=["LINE_S2S3", "LINE_S3S4"], connected1=[False, False], connected2=[False, False])
    network.update_generators(id=["GTH1", "GTH2"], connected=[False, False])
    network.update_loads(id=["LD5", "LD6"], connected=[False, False])
    answer = solve_case(network, continuous=True, best_effort=True)
    assert not [limit for limit in answer.violations if limit.kind == "p_balance"]
    assert sum("converter" in warning and "left out" in warning for warning in answer.warnings) == 2


def test_a_missing_boundary(pypowsybl, tmp_path):
    network = pypowsybl.network.create_micro_grid_be_network()
    assert "boundary" not in [each.kind for each in check(network).findings]
    lines = network.get_boundary_lines().index
    network.update_boundary_lines(id=lines, p0=[0] * len(lines), q0=[0] * len(lines))
    assert len(next(each for each in check(network).findings if each.kind == "boundary").elements) == len(lines)
    with (
        zipfile.ZipFile(shared_file("cases/cgmes/MicroGrid_BC.zip")) as whole,
        zipfile.ZipFile(tmp_path / "a.zip", "w") as part,
    ):
        for name in (name for name in whole.namelist() if "_BD_" not in name):
            part.writestr(name, whole.read(name))
    with pytest.raises(InputError, match="lacks the boundary set"):
        read_case(tmp_path / "a.zip")


def test_a_tap_that_holds_a_reactive_flow_keeps_its_mode(pypowsybl, tmp_path):
    text = pypowsybl.network.create_eurostag_tutorial_example1_network().save_to_string()
    (tmp_path / "a.xiidm").write_text(
        re.sub(r'"VOLTAGE" regulationValue="158.0"', '"REACTIVE_POWER" regulationValue="20"', text)
    )
    warnings = solve_case(tmp_path / "a.xiidm", best_effort=True).write_case(tmp_path / "b.xiidm")
    assert 'regulationMode="REACTIVE_POWER"' in (tmp_path / "b.xiidm").read_text()
    assert any("NHV2_NLOAD" in warning for warning in warnings)


@pytest.mark.parametrize("in_the_net", [True, False])
@pytest.mark.parametrize("grids", [1, 2])
def test_pandapower_reproduces_a_distributed_slack(in_the_net, grids):
    pp = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").case9()
    net.gen["slack_weight"] = [1.0, 2.5]
    if grids == 2:
        pp.create_ext_grid(net, 6, vm_pu=0.99, slack_weight=0.5)
    if in_the_net:
        pp.set_user_pf_options(net, distributed_slack=True)
    answer = solve_case(net, distributed_slack=not in_the_net)
    pp.runpp(net, numba=False, lightsim2grid=False, distributed_slack=True)
    assert (answer.omissions, answer.initial_losses_mw) == ((), pytest.approx(pandapower_losses(net), rel=1e-6))
    answer.apply_to_pandapower(net)
    assert pandapower_distance(net, answer, distributed_slack=True) < 1e-6
    assert np.isclose(pandapower_losses(net), answer.losses_mw)
