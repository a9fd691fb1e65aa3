"""pandapower nets. `runpp` is the judge."""

import copy
import json
import sys

import pytest

pp = pytest.importorskip("pandapower")

from benchmarks.peer_flows import pandapower_distance, pandapower_losses  # noqa: E402
from ipxframe import InputError, read_case, solve_case  # noqa: E402
from ipxframe.grid import Statcom  # noqa: E402
from tests.faults import INPUTS  # noqa: E402
from tests.faults.nets import build  # noqa: E402


def reproduced(net, run=None, **options):
    answer = solve_case(net, **options)
    answer.apply_to_pandapower(net)
    assert pandapower_distance(net, answer, **run or {}) < 1e-7
    return answer


@pytest.mark.parametrize(
    ("name", "losses_mw"),
    [("plain", 0.124609), ("untyped_tap", 0.124609), ("lossy_bank", 0.106307), ("hot_lines", 0.149333)],
)
def test_the_written_net_has_these_losses(name, losses_mw, tmp_path):
    pp.to_json(build(name), tmp_path / "in.json")
    answer = solve_case(tmp_path / "in.json")
    answer.write_case(tmp_path / "out.json")
    net = pp.from_json(tmp_path / "out.json")
    assert pandapower_distance(net, answer) < 1e-7
    assert [answer.losses_mw, pandapower_losses(net)] == pytest.approx([losses_mw] * 2, abs=1e-6)
    assert net.trafo.tap_changer_type[0] == "Ratio"


def test_a_controllable_static_generator_gives_reactive_power():
    net = build("sgen_q_needed")
    answer = reproduced(net)
    assert answer.losses_mw <= 0.064105
    assert (len(net.load), net.sgen.q_mvar[0]) == (2, answer.devices[0].value)


def test_a_fixed_setpoint_stays_whatever_the_limits():
    net = build("fixed_gen")
    reproduced(net, vmin=0.9, vmax=1.1)
    assert net.gen.vm_pu[0] == 1.0


def test_dependent_load_is_modelled_and_takes_an_added_part():
    net = build("z_loads")
    pp.runpp(net, numba=False)
    before = pandapower_losses(net)
    answer = reproduced(net, parts=[Statcom(4, 1.0)])
    assert [answer.initial_losses_mw, answer.losses_mw] == pytest.approx([before, pandapower_losses(net)], abs=1e-7)


def test_a_rating_is_a_current():
    net = build("current_limit")
    assert not solve_case(net, ratings=True, diagnose=False).solved
    overload = reproduced(net).overloads[0]
    assert overload.value / overload.limit == pytest.approx(net.res_line.loading_percent.max() / 100)
    pp.create_sgen(net, 4, 0.0, controllable=True, min_q_mvar=-3, max_q_mvar=3)
    net.trafo[["sn_mva", "vn_lv_kv", "max_loading_percent"]] = 25, 21, 32.0
    reproduced(net, ratings=True)
    assert max(net.res_line.loading_percent.max() / 100, net.res_trafo.loading_percent[0] / 32) <= 1 + 1e-5


def test_the_warning_names_the_missing_neutral():
    assert read_case(build("no_neutral")).warnings == ("tap changers without a tap_neutral are held (trafo 0)",)


def test_a_move_reads_in_the_terms_of_the_net_everywhere(tmp_path):
    net = build("lossy_bank")
    net.bus.loc[4, "name"], net.shunt.loc[0, "name"] = "Dorf", "C1"
    answer = solve_case(net)
    answer.write_json(tmp_path / "answer.json")
    answer.write_tables(tmp_path)
    answer.write_report(tmp_path / "page.html")
    assert "trafo 0: tap_pos 0 -> -4" in str(solve_case(build("plain")))
    assert "shunt 0 (C1) at bus 4 (Dorf, 20 kV): step 0 -> 3" in str(answer)
    assert "trafo 0: tap_pos 0 → -3" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert ",trafo 0,0.0,-3.0," in (tmp_path / "taps.csv").read_text()
    stored = json.loads((tmp_path / "answer.json").read_text())
    assert [stored["shunts"][0][key] for key in ("name", "initial_position", "position")] == ["shunt 0 (C1)", 0, 3]
    assert (stored["generators"][0]["name"], stored["buses"][4]["base_kv"]) == ("ext_grid 0", 20)
    assert str(answer.read_json(tmp_path / "answer.json")) == str(answer)


def test_controllers_are_aimed_at_the_answer(tmp_path):
    net = build("lossy_bank")
    pp.control.DiscreteTapControl(net, 0, 0.98, 1.0)
    pp.control.DiscreteShuntController(net, 0, 0.95)
    pp.to_json(net, tmp_path / "in.json")
    answer = solve_case(tmp_path / "in.json")
    answer.write_case(tmp_path / "out.json")
    assert pandapower_distance(pp.from_json(tmp_path / "out.json"), answer, run_control=True) < 1e-7


def test_a_tap_table_is_searched_as_enumeration_would():
    import pandas as pd

    net, steps = build("plain"), range(-4, 3)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": step, "voltage_ratio": 1 + 0.014 * step, "angle_deg": 0.0}
        | {"vk_percent": 12 + step, "vkr_percent": 0.3 + 0.2 * step**2}
        for step in steps
    )
    net.trafo[["tap_min", "tap_max", "id_characteristic_table", "tap_dependency_table"]] = -4, 2, 0, True
    allowed = []
    for step in steps:
        net.trafo["tap_pos"] = step
        pp.runpp(net, numba=False)
        allowed += [pandapower_losses(net)] * bool(net.res_bus.vm_pu[1:].between(0.95, 1.05).all())
    assert reproduced(net).losses_mw == pytest.approx(min(allowed), abs=1e-7)


def test_an_ideal_phase_shifter_moves_on_request():
    net = build("plain")
    pp.create_transformer(net, 0, 3, "25 MVA 110/20 kV")
    net.trafo.loc[1, ["tap_changer_type", "tap_step_percent", "tap_step_degree", "tap_pos"]] = "Ideal", 0, 0.5, 6
    held = solve_case(copy.deepcopy(net))
    assert reproduced(net, phase_shifters=True).losses_mw < held.losses_mw - 0.01
    assert net.trafo.tap_pos[1] < 3


def wrapped(cell):
    table = json.dumps({"columns": ["a"], "index": [0], "data": [[cell]]}).replace("_module", "\\u005fmodule")
    return {"ext_grid": {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": table, "orient": "split"}}


@pytest.mark.parametrize(
    "content",
    [
        json.loads((INPUTS / "imports_this.json").read_text()),
        wrapped({"_module": "this", "_class": "d", "_object": "{}"}),
        wrapped({"_module": "numpy", "_class": "load", "_object": "other.npy"}),
        {"ext_grid": {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": "/other.json"}},
    ],
)
def test_a_file_that_names_other_code_or_files_is_refused_before_any_import(content, tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"is refused|not valid JSON"):
        read_case(tmp_path / "net.json")
    assert "this" not in sys.modules


def test_an_unsafe_pandapower_opens_no_file(tmp_path, monkeypatch):
    pp.to_json(build("plain"), tmp_path / "net.json")
    monkeypatch.setattr(pp, "__version__", "3.5.2")
    with pytest.raises(InputError, match=r"install 3\.5\.3 or later"):
        read_case(tmp_path / "net.json")


def test_a_case_far_outside_its_limits_gets_a_cause_even_if_no_nearest_point_is_found(monkeypatch):
    net = build("sgen_q_needed")
    net.load["scaling"] = 3.5
    assert "As it stands, the case has 0.848 pu at bus 4" in solve_case(net).message
    monkeypatch.setattr("ipxframe.problems.opf.diagnosis.trial_solves.Trials.nearest", lambda *_: None)
    assert solve_case(net).diagnosis.cause == "limits"
