"""Losses in MW that an independent model gave, with Ipopt or by enumeration."""

import itertools

import attrs
import numpy as np
import pytest

from ipxframe import preset, read_case, solve_case
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.grid import Options, ReactiveOpf
from ipxframe.strategies.search import AutomaticSearch
from tests.cases import matpower_case, shared_file
from tests.opf.networks import PAPER, REFERENCE_MODEL, fixed_taps, outside_faults

TAPS = {"ieee14": (8, 9, 10), "ieee30": (11, 12, 15, 36)}
LIMITS = {name: value for name, value in PAPER.items() if name != "tap_range"}
QUICK_SEARCH = AutomaticSearch(effort=0)
SHUNT = {9: [0, 5, 15, 19, 20, 24, 34, 39]}
RELAXED = {"case57": 24.50998, "case118": 114.87519, "case300": 381.77176, "case1354pegase": 1485.36356}


def ratios(answer):
    return [tap.ratio for tap in answer.taps]


@pytest.mark.parametrize(
    ("case", "options", "taps", "losses"),
    [
        ("ieee14", {}, [1.0432, 0.9, 0.9815], 13.630038),
        ("ieee30", {}, [1.0782, 0.9048, 1.0067, 0.9595], 17.831343),
        ("ieee14", {"free_slack_q": False}, [1.0106, 0.9, 0.9664], 13.702302),
    ],
)
def test_continuous(case, options, taps, losses):
    answer = solve_case(case, continuous=True, **PAPER | options)
    assert answer.losses_mw == pytest.approx(losses, abs=1e-4)
    assert ratios(answer) == pytest.approx(taps, abs=5e-4)


@pytest.mark.parametrize(
    ("case", "taps", "losses"),
    [
        ("ieee14", [0.98, 0.96, 0.94], 13.728113),
        ("ieee30", [0.98, 0.96, 0.94, 0.94], 17.964984),
        ("ieee30", [0.98, 0.97, 0.93, 0.97], 18.032486),
    ],
)
def test_fixed_taps(case, taps, losses):
    controls = fixed_taps(dict(zip(TAPS[case], taps, strict=True)))
    assert solve_case(case, controls=controls, **LIMITS).losses_mw == pytest.approx(losses, abs=1e-4)


@pytest.mark.parametrize(
    ("case", "taps", "losses"),
    [("ieee14", [1.04, 0.9, 0.98], 13.630091), ("ieee30", [1.08, 0.9, 1.0, 0.96], 17.833874)],
)
def test_the_default_finds_the_best_setting(case, taps, losses):
    answer = solve_case(case, **PAPER)
    assert ratios(answer) == taps
    assert answer.losses_mw == pytest.approx(losses, abs=1e-4)


def test_a_switched_shunt():
    answer = solve_case("ieee14", shunts=SHUNT, **PAPER)
    assert answer.losses_mw == pytest.approx(13.604468, abs=1e-4)
    assert [(shunt.initial_mvar, shunt.b_mvar) for shunt in answer.shunts] == [(19, 39)]


@pytest.mark.parametrize(("case", "published"), [("ieee14", 13.728107), ("ieee30", 17.964980)])
def test_the_paper_preset_is_no_worse_than_the_paper(case, published):
    answer = solve_case(case, solver="paper", **PAPER)
    assert answer.losses_mw <= published + 1e-3
    assert set(ratios(answer)) <= {k / 100 for k in range(90, 111, 2)}


def test_the_paper_preset_on_the_continuous_problem():
    assert solve_case("ieee14", solver="paper", continuous=True, **PAPER).losses_mw == pytest.approx(13.63, abs=5e-5)


@pytest.fixture(scope="module")
def enumerated():
    """The losses of every feasible setting of IEEE 14 that moves at most two taps, with its number of moves."""
    problem = ReactiveOpf(read_case("ieee14"), Options(**PAPER))
    engine, variables, found = attrs.evolve(preset().engine, max_iterations=25), problem.variables, []
    relaxed, present = engine.solve(problem), problem.moves.present
    for setting in itertools.product(*([ratio, *(k / 100 for k in range(90, 111, 2))] for ratio in present)):
        if (moves := np.count_nonzero(setting != present)) <= 2:
            lower, upper = variables.lower.copy(), variables.upper.copy()
            lower[variables.discrete.indices] = upper[variables.discrete.indices] = setting
            result = engine.solve(Wrapper(problem, variables.replace(lower=lower, upper=upper)), warm_start=relaxed)
            found += [(100 * result.objective, list(setting), moves)] * result.solved
    return found


@pytest.mark.parametrize("limit", [0, 1, 2])
def test_a_move_limit_matches_enumeration(limit, enumerated):
    losses, setting, _ = min(row for row in enumerated if row[2] <= limit)
    answer = solve_case("ieee14", max_moves=limit, **PAPER)
    assert answer.losses_mw == pytest.approx(losses, abs=1e-5)
    assert ratios(answer) == setting
    assert answer.moves == limit


@pytest.mark.parametrize("penalty", ["sinusoidal", "polynomial"])
@pytest.mark.parametrize("case", RELAXED)
def test_larger_cases_with_either_penalty(case, penalty, tmp_path):
    solver = preset(penalty=penalty, search=QUICK_SEARCH)
    answer = solve_case(matpower_case(case), solver=solver, **REFERENCE_MODEL)
    assert answer.solved
    assert answer.relaxed_losses_mw == pytest.approx(RELAXED[case], rel=1e-6)
    assert 0 < answer.gap < 0.01 * answer.losses_mw
    assert outside_faults(matpower_case(case), answer, tmp_path, **REFERENCE_MODEL) == []


@pytest.mark.parametrize(
    ("case", "options"),
    [("case14", {}), ("case14", {"shunts": SHUNT}), ("case_ieee30", {}), ("case_ieee30", {"solver": "paper"})],
)
def test_an_outside_check_accepts_the_answer_and_no_other(case, options, tmp_path):
    answer = solve_case(matpower_case(case), **PAPER, **options)
    assert outside_faults(matpower_case(case), answer, tmp_path, **PAPER) == []
    assert outside_faults(matpower_case(case), attrs.evolve(answer, taps=()), tmp_path, **PAPER)


@pytest.mark.parametrize(
    ("file", "taps", "shunts"),
    [("raw/IEEE300Bus.raw", 60, 0), ("cdf/ieee300cdf.txt", 50, 0), ("raw/go_c2_scenario_03.raw", 0, 50)],
)
def test_files_are_optimised_on_their_declared_controls(file, taps, shunts):
    network = read_case(shared_file(f"cases/{file}"))
    answer = solve_case(network, solver=preset(search=QUICK_SEARCH))
    assert answer.solved
    assert (len(answer.taps), len(answer.shunts)) == (taps, shunts)
    assert answer.losses_mw < answer.initial_losses_mw
    tap_positions = {tap.branch: tap.positions for tap in network.declared.taps}
    shunt_positions = {shunt.bus: shunt.positions_mvar for shunt in network.declared.shunts}
    assert all(min(abs(tap.ratio - p) for p in tap_positions[tap.branch]) < 1e-9 for tap in answer.taps)
    assert all(min(abs(shunt.b_mvar - p) for p in shunt_positions[shunt.bus]) < 1e-7 for shunt in answer.shunts)
