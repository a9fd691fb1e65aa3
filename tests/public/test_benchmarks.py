"""The benchmarks' judges: they must accept a right answer and refuse a wrong one."""

import numpy as np
import pytest

import ipxframe as ix
from benchmarks.capped import run_capped
from benchmarks.cutest import against, is_solved
from benchmarks.s2mpj import CutestProblem
from benchmarks.units import trial
from tests.cases import matpower_case


def test_a_run_is_ended_at_its_cap():
    assert run_capped(lambda: {"status": "done"}, 5) == {"status": "done"}
    assert run_capped(lambda: sum(range(10**12)), 0.05) == {"status": "time_limit"}


def test_the_cutest_rule_trusts_no_claim():
    def row(objective, violation=0.0, stationarity=0.0):
        return {"status": "solved", "objective": objective, "violation": violation, "stationarity": stationarity}

    assert [is_solved(each) for each in (row(1), row(1, 2e-6), row(1, np.nan), row(np.nan))] == [True] + [False] * 3
    assert not is_solved(row(1, stationarity=1e-4))
    ours = {"a": row(0.5), "b": row(1 + 1e-7), "c": row(2), "d": row(2), "e": row(0, 1)}
    assert against(ours, dict.fromkeys(ours, row(1))) == "1 / 1 / 2"


def test_the_reference_model_accepts_our_answer_and_refuses_a_changed_one():
    pytest.importorskip("casadi")
    from benchmarks.reference_opf import ReferenceOpf

    path = matpower_case("case14")
    answer = ix.solve_case(path, free_slack_q=True, tap_range=(0.9, 1.1, 0.02), continuous=True)
    row = {
        "voltages": {bus.bus: (bus.vm_pu, bus.va_deg) for bus in answer.buses},
        "ratios": {tap.branch: tap.ratio for tap in answer.taps},
        "losses": answer.losses_mw,
    }
    model = ReferenceOpf(path)
    assert model.fault(row, discrete=False) is None
    assert model.fault(row, discrete=True) == "tap positions"
    assert model.fault(row | {"losses": answer.losses_mw - 1e-3}, discrete=False) == "losses"
    assert model.fault(row | {"ratios": row["ratios"] | {8: 1.0}}, discrete=False) == "power balance"


def test_stationarity_is_judged_from_the_point_alone():
    pytest.importorskip("optiprofiler")
    problem = CutestProblem("HS21")
    assert problem.stationarity(np.array([2.0, 0.0])) < 1e-12
    assert problem.stationarity(np.array([2.0, 0.1])) > 0.01
    assert problem.stationarity(np.array([50.0, 0.0])) > 0.01


def test_a_search_that_spends_its_budget_does_not_end_on_a_kink_that_leads_downhill():
    """The objective is -2 at a kink near the start, and -7e50 at a bound."""
    claims, _, status = trial(458)
    assert status in ("solved", "numerical_failure") and all(claims.values())
