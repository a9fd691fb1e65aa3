import csv

import attrs
import numpy as np
import pytest

from ipxframe import preset, read_case, solve_case
from ipxframe.core.sparse import as_sparse
from ipxframe.grid import Outage, Part, VoltageDependentLoad
from ipxframe.problems.opf.network.tables import Regulator
from ipxframe.problems.opf.pricing.degeneracy import corners_of
from ipxframe.studies import plan
from tests.opf.networks import changed, fixed_taps
from tests.opf.user_parts import Export, LowVoltage

EXACT = preset(tolerance=1e-10)


@attrs.frozen
class Supply(Part):
    bus: int
    q_mvar: float

    def build(self, grid):
        grid.buses[self.bus].q_load_mvar -= self.q_mvar


def saved(case, options, answer, step, *, bus=None, limit=None):
    """The slope that a second solve finds."""
    if limit:
        change = {"widen": {f"{limit.kind}@{limit.element}": step}}
    else:
        change = {"parts": [*options.get("parts", ()), Supply(bus, step)]}
    return (answer.objective_value - solve_case(case, solver=EXACT, **options | change).objective_value) / step


def check(case, buses, kinds, size=1.0, **options):
    """At these buses, and at the dearest binding limit of each of these kinds. `size` scales the steps in MVAr."""
    options = {"taps": []} | options
    answer = solve_case(case, solver=EXACT, **options)
    prices = {bus.bus: bus.price_mw_per_mvar for bus in answer.buses}
    for bus in buses:
        assert prices[bus] == pytest.approx(saved(case, options, answer, 0.005 * size, bus=bus), rel=0.01, abs=2e-5)
    for kind in kinds:
        limit = max((each for each in answer.binding if each.kind == kind), key=lambda each: each.price_mw_per_unit)
        step = 2e-5 if limit.unit == "pu" else 0.001 * size
        again = saved(case, options, answer, step, limit=limit)
        assert limit.price_mw_per_unit == pytest.approx(again, rel=0.01, abs=3e-7 / step)
    return answer


def with_rows(network, table, rows, **columns):
    """With copies of these rows added to a table, and these values in them."""
    old = attrs.asdict(getattr(network, table), recurse=False)
    new = {name: np.append(old[name], columns.get(name, np.asarray(old[name])[rows])) for name in old}
    new |= {"name": tuple(new["name"].tolist())} if "name" in new else {}
    return attrs.evolve(network, emergency=None, **{table: type(getattr(network, table))(**new)})


def with_stubs(count, at=8):
    """Unloaded buses from 15 on, each behind a line like that of bus 8."""
    numbers, case = 15 + np.arange(count), read_case("ieee14")
    case = with_rows(case, "buses", [6] * count, number=numbers)
    return with_rows(case, "branches", [13] * count, from_bus=[at] * count, to_bus=numbers)


def test_prices_where_no_limit_binds_but_the_highest_voltage():
    free = changed("ieee14", "generators", qmin_mvar=-np.inf, qmax_mvar=np.inf)
    answer = check(free, [2, 4, 14], ["vmax"], vmin=0.5, vmax=2.0, voltage_limits={1: (1.0, 1.0)})
    assert {limit.element for limit in answer.binding} == {1}


def test_prices_of_voltage_and_reactive_limits():
    check("ieee14", [1, 14], ["vmax", "qmin", "qmax"], q_limits={3: (0, 20), 6: (20, 24)})


def test_prices_of_ratings_and_of_the_limits_of_parts():
    parts = [LowVoltage(1.02), VoltageDependentLoad(impedance=0.3)]
    check("ieee14", [10], ["cable voltage", "reactive reserve"], parts=parts, reserve=0.2)
    check("ieee14", [6], ["rating"], ratings=True, branch_ratings={10: 46.3})
    check("ieee14", [], ["export"], parts=[Export([10], 44.0)])


def test_prices_where_the_limits_leave_one_value():
    check("ieee14", [3], ["qmax"], q_limits={3: (10, 10)})


def test_a_plant_without_limits_has_a_price_where_it_must_share():
    case = changed("ieee14", "generators", [3, 4], qmin_mvar=-np.inf, qmax_mvar=np.inf)
    case = attrs.evolve(case, regulators=tuple(Regulator(generator=row, bus=9, v_set_pu=1.05) for row in (4, 5)))
    assert abs(check(case, [6, 8], []).buses[5].price_mw_per_mvar) > 1e-4


def test_prices_are_the_same_on_another_base():
    case = changed("ieee14", "branches", r_pu=lambda r: r / 50, x_pu=lambda x: x / 50, b_pu=lambda b: b * 50)
    usual, other = (solve_case(each, taps=[]) for each in ("ieee14", attrs.evolve(case, base_mva=2.0)))
    for rows in ("buses", "binding"):
        expected = [row[-1] for row in getattr(usual, rows)]
        assert [row[-1] for row in getattr(other, rows)] == pytest.approx(expected, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("stubs", [1, 3])
def test_easing_one_of_some_twin_limits_saves_nothing(stubs):
    answer = check(with_stubs(stubs, at=1), [15, 14], [])
    twins = [limit for limit in answer.binding if limit.kind == "vmax" and limit.element in (1, 15, 16, 17)]
    assert [limit.price_mw_per_unit for limit in twins] == pytest.approx([0] * (stubs + 1), abs=1e-4)
    assert answer.buses[14].price_mw_per_mvar < -0.01


def test_parallel_transformers_at_their_ratings_are_twins():
    case = with_rows(changed("ieee14", "branches", [9], x_pu=lambda x: 2 * x), "branches", [9])
    answer = check(case, [6], ["rating"], ratings=True, branch_ratings={10: 23.15, 21: 23.15})
    assert [limit.price_mw_per_unit for limit in answer.binding if limit.kind == "rating"] == pytest.approx([0, 0])


def test_multipliers_without_an_end_have_a_far_corner():
    # x = 0 and x ≤ 0, so that λ + ν is all that is known.
    rows, is_signed = as_sparse(np.ones((2, 1))), np.array([False, True])
    near, far = corners_of(rows, np.array([True]), np.array([1.0, 2.0]), is_signed, np.zeros(1), np.zeros(1))
    assert near == pytest.approx(np.array([[2, -2]])) and far[0, 0] < -100


@pytest.mark.parametrize("solver", ["default", "paper"])
def test_the_prices_of_a_search_are_those_with_its_taps_held(solver):
    answer = solve_case("ieee14", solver=solver)
    held = solve_case("ieee14", controls=fixed_taps({tap.branch: tap.ratio for tap in answer.taps}))
    assert [bus[-1] for bus in answer.buses] == pytest.approx([bus[-1] for bus in held.buses], abs=1e-6)


def test_prices_with_continuous_taps_and_with_a_load_margin():
    check("ieee14", [14], ["vmax"], continuous=True, taps=None)
    assert check("ieee14", [14], [], continuous=True, taps=None, load_margin=0.79).buses[13].price_mw_per_mvar > 0.03


@pytest.mark.parametrize("solve", [lambda case: solve_case(case, taps=[], operable=True), lambda case: plan(case, 1)])
def test_dialled_setpoints_stay_in_a_price(solve):
    answer = solve(changed("ieee14", "buses", vmax_pu=1.1))
    solved = answer.settings().applied_to(answer.network)
    more = changed(solved, "buses", [13], q_load_mvar=lambda q: q - 0.01)
    before, after = (solve_case(case, taps=[]).initial_limited_losses_mw for case in (solved, more))
    assert answer.buses[13].price_mw_per_mvar == pytest.approx((before - after) / 0.01, rel=0.01)


def test_a_secure_answer_counts_what_the_supply_does_after_its_outages():
    options = {"secure": [Outage("9-14", branches=[17])], "outage_margin": 0.0, "continuous": True}
    case = changed("ieee14", "buses", [13], vmin_pu=0.985)
    answer = solve_case(case, **options)
    assert answer.secure and any(row.sets_price for row in answer.outages)
    assert answer.buses[13].price_mw_per_mvar == pytest.approx(saved(case, options, answer, 0.02, bus=14), rel=0.01)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"objective": "voltage"}, "not the losses alone"),
        ({"voltage_weight": 5}, "not the losses alone"),
        ({"best_effort": True, "vmin": 1.04, "vmax": 1.05}, "still broken"),
        ({"best_effort": True, "solver": preset(max_iterations=1), "vmax": 1.1, "free_slack_q": True}, "no exact"),
    ],
)
def test_prices_that_would_not_be_losses_are_withheld(options, why):
    answer = solve_case("ieee14", taps=[], **options)
    assert answer.solved and why in answer.prices_withheld and why in str(answer)
    assert {row[-1] for row in answer.buses + answer.binding} == {None}


def test_prices_stand_in_the_summary_and_the_tables(tmp_path):
    answer = solve_case("ieee14", taps=[])
    best = max(answer.buses, key=lambda bus: bus.price_mw_per_mvar)
    assert f"MW saved per MVAr: bus {best.bus}: {best.price_mw_per_mvar:.3g}" in str(answer)
    answer.write_tables(tmp_path)
    for name, column, rows in (("buses", "mvar", answer.buses), ("limits", "unit", answer.binding)):
        table = csv.DictReader((tmp_path / f"{name}.csv").read_text(encoding="utf-8-sig").splitlines())
        assert [float(row[f"price_mw_per_{column}"]) for row in table] == pytest.approx([row[-1] for row in rows])
