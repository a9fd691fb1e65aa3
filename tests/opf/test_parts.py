"""Added parts from end to end, judged by PYPOWER or pandapower where they can be."""

import itertools
import re
import threading

import attrs
import numpy as np
import pytest
from matpowercaseframes import CaseFrames
from pypower.api import ppoption, runopf, runpf

from ipxframe import Answer, InputError, read_case, solve_case
from ipxframe.grid import InverterPlant, OperatingState, Options, Part, ReactiveOpf, Statcom, Svc, VoltageDependentLoad
from ipxframe.problems.opf.files import read_controls, write_controls
from ipxframe.problems.opf.network import Controls, TapControl
from ipxframe.problems.opf.network.controls import choose_controls
from ipxframe.testing import ConformanceError, check_part
from tests.files.helpers import SAMPLES, pypower_flow
from tests.opf.networks import changed
from tests.opf.user_parts import Export, LowVoltage, SeriesCapacitor, VoltageCost
from tests.public.test_docs import ROOT

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COSTTOL=1e-9, PDIPM_GRADTOL=1e-9, PDIPM_COMPTOL=1e-9)
FREE = {"taps": [], "free_slack_q": True}
SHIPPED = [
    Svc([9, 14], -10, 10),
    Statcom(14, 8),
    InverterPlant(14, 8, 10),
    VoltageDependentLoad(impedance=0.5, current=0.2),
]


def part_that(build):
    return type("Mine", (Part,), {"build": lambda self, grid: build(grid)})()


def pypower_case(path):
    frames = CaseFrames(str(path))
    case = {name: getattr(frames, name).to_numpy(float).copy() for name in ("bus", "gen", "branch")}
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 21 - case["gen"].shape[1])))
    return case | {"baseMVA": 100.0, "version": "2"}


def least_losses(column, row, value):
    """Of IEEE 14 with one cell of its branches changed, by PYPOWER's OPF on the reference bus's output."""
    case = pypower_case(read_case("ieee14").path)
    case["branch"][row - 1, column], case["branch"][:, 5] = value, 9900
    case["gen"][1:, 8] = case["gen"][1:, 9] = case["gen"][1:, 1]
    case["gen"][0, 3:5] = 999, -999
    result = runopf(case | {"gencost": np.tile([2, 0, 0, 2, 1.0, 0], (5, 1))}, QUIET)
    return result["branch"][:, [13, 15]].sum() if result["success"] else np.inf


def tutorial_class(file, name, most_lines):
    page = (ROOT / "docs/tutorial-parts.md").read_text(encoding="utf-8")
    code, names = re.search(rf"file={file}\n(.*?)```", page, re.DOTALL)[1], {}
    assert len(code.splitlines()) <= most_lines
    exec(code, names)
    return names[name]


def test_the_tutorials_limit_holds_in_pypower(tmp_path):
    answer = solve_case("ieee14", parts=[tutorial_class("corridor.py", "Corridor", 8)])
    answer.write_case(tmp_path / "solved.m")
    flows = runpf(pypower_case(tmp_path / "solved.m"), QUIET)[0]["branch"][:, 13]
    assert flows[[3, 4]].sum() == pytest.approx(97, abs=1e-3)
    assert "corridor, upper limit" in str(answer)


def test_the_tutorials_capacitor_matches_enumeration_with_pypower():
    answer = solve_case("ieee14", parts=[tutorial_class("capacitor.py", "SeriesCapacitor", 25)], **FREE)
    x = answer.network.branches.x_pu[1]
    losses = {percent: least_losses(3, 2, x * (1 - percent / 100)) for percent in range(0, 51, 10)}
    assert 0 < answer.devices[0].value == min(losses, key=losses.get) < 50
    assert answer.losses_mw == pytest.approx(min(losses.values()), abs=1e-4)
    assert (answer.moves, answer.initial_losses_mw) == (1, pytest.approx(13.393272, abs=1e-5))


def test_a_phase_shifter_moves_only_on_request_and_matches_enumeration():
    network = changed("ieee14", "branches", 9, shift_deg=-5.0)
    assert solve_case(network, **FREE).devices == ()
    answer = solve_case(network, phase_shifters=True, shifter_range=(-6, 6, 2), **FREE)
    losses = {angle: least_losses(9, 10, angle) for angle in range(-6, 7, 2)}
    assert answer.devices[0][:5] == ("phase shifter", "branch", 10, -5, min(losses, key=losses.get))
    assert answer.losses_mw == pytest.approx(min(losses.values()), abs=1e-4)


def test_phase_shifters_go_through_the_controls_table(tmp_path):
    network, path = changed("ieee14", "branches", 9, shift_deg=-5.0), tmp_path / "controls.csv"
    controls = choose_controls(network, Options(phase_shifters=True))
    write_controls(path, network, controls)
    assert "phase,10,5,6,,-5,-15,5,1," in path.read_text()
    assert read_controls(path, network) == controls
    assert [device.element for device in solve_case(network, controls=path, max_moves=1).devices] == [10]


@pytest.mark.parametrize("part", [*SHIPPED, SeriesCapacitor()], ids=lambda part: type(part).__name__)
def test_the_written_case_of_a_stored_answer_holds_in_pypower(part, tmp_path):
    answer = solve_case("ieee14", parts=[part])
    answer.write_json(tmp_path / "answer.json")
    stored = Answer.read_json(tmp_path / "answer.json", case="ieee14")
    assert stored == answer
    stored.write_case(tmp_path / "solved.m")
    losses, voltages = pypower_flow(tmp_path / "solved.m")
    assert losses == pytest.approx(answer.losses_mw, abs=1e-5)
    assert voltages == pytest.approx({bus.bus: bus.vm_pu for bus in answer.buses}, abs=1e-6)


@pytest.mark.parametrize("column", ["x_pu", "shift_deg"])
@pytest.mark.parametrize("on_transformer", [False, True])
def test_a_raw_file_takes_what_parts_change(column, on_transformer, tmp_path):
    network = read_case(SAMPLES / "plant.raw")
    row = network.declared.taps[0].branch if on_transformer else 1

    def build(grid):
        line = grid.branches[row]
        setattr(line, column, getattr(line, column) + grid.control("extra", line, allowed=[0.01]))

    answer = solve_case(network, parts=[part_that(build), Statcom(network.branches.to_bus[0], 5)])
    answer.write_case(tmp_path / "solved.raw")
    again = solve_case(tmp_path / "solved.raw")
    assert {bus.bus: bus.initial_vm_pu for bus in again.buses} == pytest.approx(
        {bus.bus: bus.vm_pu for bus in answer.buses}, abs=1e-6
    )


def feeder():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 20, min_vm_pu=0.85, max_vm_pu=1.1) for _ in range(2)]
    pp.create_ext_grid(net, buses[0])
    pp.create_line(net, *buses, 12.0, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, buses[1], 8.0, 4.0)
    return pp, net


def test_voltage_dependent_load_agrees_with_pandapower():
    pp, net = feeder()
    answer = solve_case(net, parts=[VoltageDependentLoad(impedance=0.5, current=0.3, q_impedance=0.7)])
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"]] = 50.0, 30, 70, 30
    pp.runpp(net, numba=False)
    assert (answer.initial_losses_mw, answer.losses_mw) == pytest.approx([net.res_line.pl_mw.sum()] * 2, abs=1e-6)


def test_an_inverter_plant_goes_into_a_pandapower_net_once():
    pp, net = feeder()
    answer = solve_case(net, parts=[InverterPlant(1, 4.0, 10.0, least_power_factor=0.8)])
    assert answer.devices[0].value == pytest.approx(3.0, abs=1e-4)
    for _ in range(2):
        answer.apply_to_pandapower(net)
    pp.runpp(net, numba=False)
    assert net.res_line.pl_mw.sum() == pytest.approx(answer.losses_mw, abs=1e-6)
    with pytest.raises(InputError, match="x_pu of branch 1, for which the pandapower net has no place"):
        solve_case(net, parts=[SeriesCapacitor(1)]).apply_to_pandapower(net)


def test_a_statcom_gives_less_than_its_rating_only_in_step_with_the_voltage():
    answer = solve_case("ieee14", parts=[Statcom(14, 2), Svc(13, -2, 2)], vmax=1.0, **FREE)
    (load,), (shunt,) = ([c.value for c in answer.changes if c.element == bus] for bus in (14, 13))
    assert (5.0 - load, shunt) == pytest.approx((2 * answer.buses[13].vm_pu, 2), abs=1e-3)


def test_a_current_rating_binds_as_a_current(tmp_path):
    options = {"vmax": 1.0, "branch_ratings": {10: 44}, "free_slack_q": True}
    answer = solve_case("ieee14", current_ratings=True, continuous=True, **options)
    answer.write_case(tmp_path / "solved.m")
    flow = runpf(pypower_case(tmp_path / "solved.m"), QUIET)[0]
    currents = np.hypot(*flow["branch"][9, 13:17].reshape(2, 2).T) / flow["bus"][[4, 5], 7]
    assert currents.max() == pytest.approx(44, abs=1e-3)
    assert ("current", 10) in [limit[:2] for limit in answer.binding]


def test_a_reserve_keeps_every_generator_off_its_limits():
    answer = solve_case("ieee30", reserve=0.2, q_limits={1: (-50, 50)})
    shares = [(g.q_mvar - g.qmin_mvar) / (g.qmax_mvar - g.qmin_mvar) for g in answer.generators[1:]]
    assert min(min(shares), 1 - max(shares)) == pytest.approx(0.2, abs=1e-4)
    assert {limit.kind for limit in answer.binding} == {"vmax", "reactive reserve"}


def test_a_cost_is_named_and_the_relaxation_is_not_called_losses(tmp_path):
    answer = solve_case("ieee14", parts=[VoltageCost, SeriesCapacitor, LowVoltage])
    assert answer.relaxed_losses_mw is None
    assert answer.costs[0].value == pytest.approx(20 * sum((bus.vm_pu - 0.98) ** 2 for bus in answer.buses))
    assert answer.objective_value == pytest.approx(answer.losses_mw + answer.costs[0].value)
    answer.write_report(tmp_path / "report.html")
    for text in (str(answer), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "Relaxed losses" not in text
        assert "voltage cost" in text
        assert "Series capacitors in %" in text


@pytest.mark.parametrize(
    ("part", "kind"), [(Export([4, 5], 60), "export"), (LowVoltage(0.9), "cable voltage")], ids=["flow", "bound"]
)
def test_an_added_limit_that_cannot_be_met_is_named_with_the_room_that_it_needs(part, kind, tmp_path):
    solve_case("ieee14", parts=[part], continuous=True).write_json(tmp_path / "why.json")
    answer = Answer.read_json(tmp_path / "why.json")
    assert (answer.status, answer.diagnosis.cause) == ("infeasible", "limits")
    assert kind in [limit.kind for limit in answer.diagnosis.violations]
    assert f"widen {kind}" in answer.diagnosis.advice[0].text.lower()
    assert solve_case("ieee14", parts=[part], continuous=True, **answer.diagnosis.advice[0].options).solved
    answer.write_report(tmp_path / "why.html")
    assert f"{kind}, upper limit" in (tmp_path / "why.html").read_text(encoding="utf-8")


def test_a_parts_names_stay_text(tmp_path):
    name = "=<b>$\\x$"

    def build(grid):
        grid.buses[14].b_shunt_mvar += (q := grid.control(name, allowed=[0, 2, 4], unit=name))
        grid.limit(name, q, lower=2, upper=2, unit=name)
        grid.cost(name, q / 1e4)

    answer = solve_case("ieee14", parts=[part_that(build)])
    answer.write_report(tmp_path / "report.html")
    answer.write_tables(tmp_path)
    assert name not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f"'{name}" in (tmp_path / table).read_text() for table in ("devices.csv", "limits.csv"))


def test_states_share_their_settings_and_each_holds_in_pypower(tmp_path):
    options, case = Options(free_slack_q=True, parts=[SeriesCapacitor()]), read_case("ieee14")
    outage = OperatingState("outage", changed(case, "branches", 16, in_service=False))
    lowest = {}
    for states in ([], [outage]):
        answer = solve_case(ReactiveOpf(case, attrs.evolve(options, vmin=0.985), states=states))
        answer.write_case(tmp_path / "solved.m")
        solved = pypower_case(tmp_path / "solved.m")
        solved["branch"][16, 10] = 0
        lowest[len(states)] = runpf(solved, QUIET)[0]["bus"][:, 7].min()
    assert lowest[0] < 0.984 < 0.985 - 1e-6 < lowest[1]
    assert "outage" in [getattr(limit, "state", "") for limit in answer.binding]


def test_limits_of_what_is_out_of_service_do_not_count():
    def build(grid):
        grid.control("spare", grid.generators[[4, 5]], lower=[0, 9], upper=[0, 1])

    answer = solve_case(changed("ieee14", "generators", 4, in_service=False), parts=[part_that(build)])
    assert (answer.solved, [device.element for device in answer.devices]) == (True, [4])


def test_a_subclass_with_its_own_objective_is_solved_and_confirmed():
    class Offset(ReactiveOpf):
        def objective(self, x):
            return super().objective(x) + 1

    answer = solve_case(Offset(read_case("ieee14")))
    assert answer.relaxed_losses_mw is None
    assert answer.objective_value == pytest.approx(answer.losses_mw + 100)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda grid: grid.buses[99], "no bus 99"),
        (lambda grid: grid.branches[0], "no branch 0"),
        (lambda grid: grid.buses[1.5], "whole numbers"),
        (lambda grid: setattr(grid.buses, "vm_pu", 1.0), "cannot set vm_pu"),
        (lambda grid: grid.limit("a", grid.buses.vm_pu), "limits nothing"),
        (lambda grid: grid.limit("a", grid.buses.vm_pu, lower=2, upper=1), "crossed"),
        (lambda grid: grid.limit("a", grid.buses.vm_pu, upper=[1, 2]), "one number or 14"),
        (lambda grid: grid.limit("a", grid.buses.vm_pu, 9, upper=1), "must be elements"),
        (lambda grid: grid.limit("vmax", grid.buses.vm_pu, upper=1), "is taken"),
        (lambda grid: grid.limit(grid.buses.vm_pu, "a", upper=1), "must be a name"),
        (lambda grid: grid.control("a", allowed=[]), "no allowed value"),
        (lambda grid: grid.control("a", allowed=[np.nan]), "NaN"),
    ],
)
def test_a_mistake_in_a_part_is_explained(build, message):
    with pytest.raises(InputError, match=f"the part Mine: .*{message}"):
        solve_case("ieee14", parts=[part_that(build)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parts": ["svc"]}, "can't be built without arguments"),
        ({"parts": ["svc(bus=open('x'))"]}, "plain numbers"),
        ({"parts": [3]}, "must derive from ipxframe.grid.Part"),
        ({"reserve": 10}, "below 0.5"),
        ({"widen": {"nothing": 1}}, "widen names 'nothing'"),
        ({"present": {"set_SVC_9": 1}}, "present names 'set_SVC_9'"),
        ({"shifter_range": (-5, 5, 1)}, "needs phase_shifters"),
        ({"controls": Controls(shifters=(TapControl(branch=99, positions=(0,)),))}, "branch 99"),
    ],
)
def test_a_bad_option_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        solve_case("ieee14", **options)


@pytest.mark.parametrize("part", [*SHIPPED, LowVoltage(), VoltageCost()], ids=lambda part: type(part).__name__)
def test_sound_parts_conform(part):
    check_part(part, examples=1, continuous=True)


class Remembering(LowVoltage):
    def build(self, grid):
        super().build(grid)
        self.most_pu -= 0.001


COUNTER = itertools.count()


class Drifting(Part):
    def build(self, grid):
        grid.cost("drift", next(COUNTER) * grid.buses[1].vm_pu)


@pytest.mark.parametrize(
    ("part", "rule"),
    [
        (part_that(lambda grid: None), "must add something"),
        (Remembering(), "keep nothing on self"),
        (Drifting(), "same each time"),
        (LowVoltage(threading.Lock()), "pickle"),
        (part_that(lambda grid: grid.cost("a", abs(grid.buses.vm_pu - 1))), "no derivatives"),
        (part_that(lambda grid: grid.cost("a", np.log(grid.buses.vm_pu - 1.05))), "finite near the start"),
        (part_that(lambda grid: grid.cost("a", 1 / grid.branches[3].p_from_mw)), "without branch 3"),
        (LowVoltage(0.5), "confirmed answer"),
    ],
)
def test_the_check_names_the_rule_that_a_part_breaks(part, rule):
    with pytest.raises(ConformanceError, match=rule):
        check_part(part, examples=1, continuous=True)
