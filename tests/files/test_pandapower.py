import copy

import pytest

from ipxframe.core.errors import InputError
from ipxframe.grid import solve_case
from ipxframe.problems.opf.files import read_case
from tests.files.helpers import pypower_flow

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def run(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    return sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w"))


@pytest.fixture(scope="module")
def town():
    """Taps on either side and on three windings, iron losses, switches open and closed, and a bus out of service."""
    net = pp.create_empty_network(name="town")
    for index, kv in ((0, 110), (2, 110), (5, 20), (6, 20), (7, 20), (8, 20), (9, 10), (11, 20)):
        pp.create_bus(net, kv, index=index, min_vm_pu=0.95, max_vm_pu=1.05, in_service=index != 11)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_gen(net, 2, p_mw=10, vm_pu=1.01, min_q_mvar=-10, max_q_mvar=10)
    pp.create_line(net, 0, 2, 30, "149-AL1/24-ST1A 110.0")
    for side in ("hv", "lv"):
        index = pp.create_transformer(net, 2, 5, "25 MVA 110/20 kV", tap_pos=1, tap_changer_type="Ratio")
        net.trafo.loc[index, ["tap_side", "leakage_reactance_ratio_hv", "leakage_resistance_ratio_hv"]] = side, 0.5, 0.5
    index = pp.create_transformer3w(net, 2, 8, 9, "63/25/38 MVA 110/20/10 kV", tap_pos=-1, tap_changer_type="Ratio")
    net.trafo3w.loc[index, "tap_side"] = "mv"
    pp.create_switch(net, 5, 6, "b")
    cable = "NA2XS2Y 1x240 RM/25 12/20 kV"
    pp.create_line(net, 6, 7, 3, cable)
    pp.create_switch(net, 7, pp.create_line(net, 6, 7, 5, cable), "l", closed=False)
    for bus, p_mw in ((6, 15), (7, 6), (8, 12), (9, 9), (11, 3)):
        pp.create_load(net, bus, p_mw, p_mw / 3)
    pp.create_sgen(net, 7, 1.0)
    pp.create_shunt(net, 7, q_mvar=-0.8, step=0, max_step=4, vn_kv=21)
    return net


def test_a_net_is_read_without_being_changed(town):
    before = pp.to_json(town)
    network = read_case(town)
    assert pp.to_json(town) == before
    ends = [(network.branches.from_bus[tap.branch - 1], len(tap.positions)) for tap in network.declared.taps]
    assert ends == [(2, 19), (5, 19), (8, 21)]
    assert network.declared.shunts[0].positions_mvar[-1] == pytest.approx(3.2 * (20 / 21) ** 2)
    assert network.buses.number[~network.buses.is_internal].tolist() == [0, 2, 5, 7, 8, 9, 11]


def test_pandapower_finds_the_reported_losses_before_and_after(town):
    net = copy.deepcopy(town)
    answer = solve_case(net, shunts={9: [0, 1.5, 3]})
    assert run(net) == pytest.approx(answer.initial_losses_mw, abs=1e-6)
    for _ in range(2):
        answer.apply_to_pandapower(net)
        assert run(net) == pytest.approx(answer.losses_mw, abs=1e-6)
    assert answer.losses_mw < answer.initial_losses_mw
    assert [position % 1 for position in (*net.trafo.tap_pos, *net.trafo3w.tap_pos)] == [0, 0, 0]
    assert net.shunt.step[0] > 0
    assert net.ext_grid.vm_pu[0] == pytest.approx(1.02)


def test_json_in_and_out(tmp_path, town):
    pp.to_json(town, tmp_path / "town.json")
    answer = solve_case(tmp_path / "town.json")
    answer.write_case(tmp_path / "out.json")
    assert run(pp.from_json(tmp_path / "out.json")) == pytest.approx(answer.losses_mw, abs=1e-6)
    assert any("raised by 1" in warning for warning in answer.write_case(tmp_path / "out.m"))
    voltages = pypower_flow(tmp_path / "out.m")[1]
    assert [voltages[bus.bus + 1] for bus in answer.buses] == pytest.approx([bus.vm_pu for bus in answer.buses])


def test_what_is_not_modelled_is_named(town):
    net = copy.deepcopy(town)
    net.trafo.loc[0, "tap_step_degree"] = 90
    pp.create_tcsc(net, 7, net.bus.index[0], 1, -10, 0, 160)
    pp.set_user_pf_options(net, tdpf=True, algorithm="nr")
    net["notes"] = net.bus.head(1)
    network = read_case(net)
    assert [note.rpartition("(")[2] for note in network.omissions] == ["tcsc 0)", "tdpf)"]
    assert all(place in "\n".join(network.warnings) for place in ("not read (notes)", "frees them (trafo 0"))


def test_faults(tmp_path, town):
    net = copy.deepcopy(town)
    net.line.loc[1, "r_ohm_per_km"] = float("nan")
    (tmp_path / "other.json").write_text('{"status": "solved"}')
    (tmp_path / "cut.json").write_text(pp.to_json(town)[:5000])
    for source, message in (
        (net, "line 1: r_pu is nan"),
        (tmp_path / "other.json", "not a pandapower net"),
        (tmp_path / "cut.json", r"line \d+: not valid JSON"),
    ):
        with pytest.raises(InputError, match=message):
            read_case(source)
    with pytest.raises(InputError, match="not solved for this pandapower net"):
        solve_case("ieee14").apply_to_pandapower(net)
