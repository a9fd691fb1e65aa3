"""Plans of a few actions, replayed on other people's network equations."""

import csv
import itertools
import json

import numpy as np
import pytest
from pypower.api import case118, ppoption, runpf

from ipxframe import Answer, InputError, read_case
from ipxframe.cli import main
from ipxframe.problems.opf.planning.ordering import Replay
from ipxframe.studies import plan, screen
from tests.cases import matpower_case, shared_file
from tests.faults import INPUTS
from tests.outages.ring import BANK, CONTROLS, RATIOS, excess, flow, ring


def pypower_flow(case):
    """The losses and voltages. A plant at a reactive limit lets go, and takes hold again when its voltage returns."""
    gen, side = case["gen"], np.zeros(len(case["gen"]))
    at = np.searchsorted(case["bus"][:, 0], gen[:, 0])
    for _ in range(30):
        trial = {**case, "bus": case["bus"].copy(), "gen": gen.copy()}
        trial["bus"][at[side != 0], 1], trial["gen"][:, 2] = 1, np.where(side > 0, gen[:, 3], gen[:, 4])
        solved, converged = runpf(trial, ppoption(VERBOSE=0, OUT_ALL=0))
        assert converged
        q, above = solved["gen"][:, 2], solved["bus"][at, 7] - gen[:, 5]
        reached = (case["bus"][at, 1] == 2) * ((q > gen[:, 3] + 1e-4) * 1.0 - (q < gen[:, 4] - 1e-4))
        before, side = side, np.where(side * above > 1e-7, 0.0, side + reached)
        if (before == side).all():
            return solved["branch"][:, [13, 15]].sum(), solved["bus"][:, 7]
    raise AssertionError("the plants do not settle")


def applied(case, action):
    if action.kind == "tap":
        case["branch"][action.branch - 1, 8] = action.value
    elif action.kind == "shunt":
        case["bus"][case["bus"][:, 0] == action.bus, 5] = action.value
    else:
        case["gen"][case["gen"][:, 0] == action.bus, 5] = action.value
    return case


def test_every_state_of_a_plan_holds_in_pypower():
    answer, case = plan(case118(), 8), case118()
    assert len(answer.actions) == 8
    for action in answer.actions:
        losses, vm = pypower_flow(applied(case, action))
        assert losses == pytest.approx(action.losses_mw, abs=1e-4)
        assert 0.94 - 1e-6 <= vm.min() <= vm.max() <= 1.06 + 1e-6
    assert answer.losses_mw == pytest.approx(losses, abs=1e-4)


@pytest.mark.parametrize(("case", "greedy_mw"), [("case118", 127.74314), ("case_ACTIVSg200", 12.07565)])
def test_ten_actions_beat_the_greedy_choice(case, greedy_mw):
    answer = plan(matpower_case(case), 10, taps=[])
    assert len(answer.actions) <= 10
    assert answer.losses_mw < greedy_mw


@pytest.fixture(scope="module")
def least_by_actions():
    """Of every setting of the ring that can be reached in safe steps, with setpoints in steps of 0.01 pu."""
    setpoints, home = (1.02, 1.03, 1.04, 1.05), (1.0, 1.0, 0.0, 1.04, 1.03)
    values, reached, least = (RATIOS, RATIOS, BANK, setpoints, setpoints), {home}, []
    for _ in range(3):
        stays = ((each, k) for each in reached for k in range(5) if each[k] == home[k])
        reached |= {(*each[:k], value, *each[k + 1 :]) for each, k in stays for value in values[k]}
        flows = {each: flow(ring(each[:2], each[2], each[3:])) for each in reached}
        reached = {each for each in reached if excess(flows[each][1]) < 1e-9}
        least.append(min(flows[each][0] for each in reached))
    return least


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_small_grid_matches_enumeration(count, least_by_actions):
    answer, case = plan(ring(), count, **CONTROLS), ring()
    for action in answer.actions:
        losses, vm = flow(applied(case, action))
        assert (losses, excess(vm)) == pytest.approx((action.losses_mw, 0), abs=1e-6)
    assert len(answer.actions) <= count
    # Between the steps of the enumeration, a setpoint can gain a little more.
    assert 0.99 * least_by_actions[count - 1] < answer.losses_mw < least_by_actions[count - 1] + 1e-6


def test_a_case_outside_its_limits_comes_back_first_or_says_what_that_takes():
    answer = plan("ieee14", 4)
    excesses = [answer.plan.initial_excess_pu, *(action.excess_pu for action in answer.actions)]
    assert excesses[0] > 0 == excesses[-1]
    assert all(after <= before + 1e-6 for before, after in itertools.pairwise(excesses))
    short = plan("ieee14", 1)
    assert (short.status, short.actions) == ("infeasible", ())
    assert plan("ieee14", int(short.message.rpartition("try ")[2].rstrip("."))).solved


def test_the_end_state_of_a_secure_plan_passes_a_screen():
    options = {"outage_margin": 0, "vmin": 0.998, **CONTROLS}
    plain, secure = plan(ring(), 3, **options), plan(ring(), 3, secure="branches", **options)
    assert len(secure.actions) <= 3
    assert secure.losses_mw > plain.losses_mw
    assert [screen(each, outage_margin=0).secure for each in (plain, secure)] == [False, True]
    assert secure.secure


def test_the_command_writes_the_list_and_an_end_state_in_which_all_else_stays(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    outputs = ["--json", "a.json", "--csv", "a.csv", "--out", "a.m", "--report", "a.html", "--tables", "tables"]
    assert main(["plan", "ieee118", "--actions", "3", "-q", *outputs]) == 0
    actions, shown = json.loads((tmp_path / "a.json").read_text())["actions"], capsys.readouterr().out
    with open("a.csv", encoding="utf-8-sig") as file:
        assert [row["name"] for row in csv.DictReader(file)] == [action["name"] for action in actions]
    assert f" 3. {actions[2]['kind']} of {actions[2]['name']}" in shown
    # But for the first line, where the command gives its own time.
    assert str(Answer.read_json("a.json")).splitlines()[1:] == shown.splitlines()[1:]
    assert "share of the full gain" in (tmp_path / "a.html").read_text(encoding="utf-8")
    old, new = read_case("ieee118"), read_case("a.m")
    changes = old.generators.v_set_pu - new.generators.v_set_pu, old.branches.ratio - new.branches.ratio
    assert (np.abs(np.concatenate(changes)) > 1e-9).sum() == 3


def test_plants_that_share_a_bus_take_one_action_and_the_written_case_starts_where_the_plan_ended(tmp_path):
    answer = plan(INPUTS / "shared_remote.raw", 2)
    assert any("holding bus" in action.name for action in answer.actions)
    answer.write_case(tmp_path / "end.raw")
    assert plan(tmp_path / "end.raw", 1).plan.initial_losses_mw == pytest.approx(answer.losses_mw, abs=1e-5)


def test_a_stop_leaves_a_shorter_plan_that_holds():
    count = itertools.count()
    answer = plan(case118(), 10, taps=[], callback=lambda *_: next(count) > 120)
    assert (answer.solved, answer.stopped) == (True, True)
    assert 0 < len(answer.actions) < 10


@pytest.mark.parametrize("count", [0, 1.5, True])
def test_the_number_of_actions_is_checked(count):
    with pytest.raises(InputError, match="actions must be a whole number"):
        plan("ieee14", count)


def test_a_larger_budget_is_never_worse_where_the_best_end_state_has_no_safe_order(monkeypatch):
    path_to = Replay.path_to

    def no_order_for_three(self, end, allows=None):
        return [] if (end != self.present.setting).sum() >= 3 else path_to(self, end, allows)

    monkeypatch.setattr(Replay, "path_to", no_order_for_three)
    two, three = (plan(ring(), count, **CONTROLS) for count in (2, 3))
    assert three.losses_mw <= two.losses_mw < two.plan.initial_losses_mw


def test_a_saturated_compensator_bars_no_order():
    network = read_case(shared_file("cases/cgmes/MicroGrid_T4.zip"))
    losses = [plan(network, count).losses_mw for count in (1, 2)]
    assert losses[1] < 0.99 * losses[0]


def test_no_state_of_a_secure_plan_is_less_secure_than_the_start():
    def worst(case):
        return np.array([excess(flow(case, row)[1]) for row in range(1, 7)])

    def is_never_worse(answer):
        case = start()
        return all((worst(applied(case, action)) < worst(start()) + 1.1e-4).all() for action in answer.actions)

    def start():
        return ring((0.97, 0.97), 10.0, (1.03, 1.02))

    options = {"outage_margin": 0, **CONTROLS}
    answers = [plan(start(), count, secure="branches", **options) for count in (2, 3)]
    assert all(map(is_never_worse, answers))
    assert not is_never_worse(plan(start(), 3, **options))
    assert [(sum(row.fails for row in each.outages), each.losses_mw) for each in answers] == sorted(
        ((sum(row.fails for row in each.outages), each.losses_mw) for each in answers), reverse=True
    )
    assert answers[1].losses_mw < answers[1].plan.initial_losses_mw
    assert "a screen finds no outage worse" in str(answers[1])
