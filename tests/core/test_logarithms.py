"""The Engine's own variables: logarithms, and twins that it parts."""

import attrs
import numpy as np
import pytest
from hypothesis import given, strategies as st

import ipxframe as ix
from ipxframe.core.engine.twins import Twins
from ipxframe.core.reformulations.logarithmic import Logarithmic, in_logarithms
from ipxframe.core.reformulations.wrappers import Wrapper
from ipxframe.core.sparse import Pattern
from ipxframe.grid import Options, ReactiveOpf
from tests.cases import matpower_case
from tests.opf.networks import PAPER, REFERENCE_MODEL
from tests.public.kkt import assert_kkt_point


@pytest.fixture(scope="module")
def opf():
    return ReactiveOpf(ix.read_case("ieee30"), Options(ratings=True, branch_ratings={1: 180}, **PAPER))


def with_variables(problem, **changes):
    return Wrapper(problem, problem.variables.replace(**changes))


def test_voltages_and_taps_are_marked_and_stay_in_their_own_units(opf):
    marked = opf.variables.logarithmic
    assert len(marked) == 30 + 4
    assert set(opf.variables.discrete.indices) < set(marked)
    assert (opf.variables.lower[marked] >= 0.9).all()


def test_the_derivatives_in_logarithms_are_those_of_the_values(opf):
    problem, rng = Logarithmic(opf, in_logarithms(opf)), np.random.default_rng(0)
    y, way = problem.variables.start, 1e-6 * rng.normal(size=len(opf.variables))
    lam, nu = rng.normal(size=len(problem.equalities(y))), rng.uniform(size=len(problem.inequalities(y)))

    def lagrangian(at):
        return 2 * problem.objective(at) + lam @ problem.equalities(at) + nu @ problem.inequalities(at)

    def slopes(at):
        jg, jh = problem.equality_jacobian(at), problem.inequality_jacobian(at)
        return 2 * problem.gradient(at) + jg.transposed_times(lam) + jh.transposed_times(nu)

    assert len(nu)
    assert (lagrangian(y + way) - lagrangian(y - way)) / 2 == pytest.approx(slopes(y) @ way, rel=1e-6)
    expected = (slopes(y + way) - slopes(y - way)) / 2
    assert problem.hessian(y.copy(), 2.0, lam, nu).symmetric_times(way) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("barrier", ["log", "modified", "extrapolated"])
def test_results_callbacks_and_warm_starts_are_in_the_variables_themselves(opf, barrier):
    engine, seen = ix.preset(barrier=barrier).engine, []
    result = engine.solve(opf, callback=lambda row, x: seen.append(x))
    plain = engine.solve(with_variables(opf, logarithmic=np.zeros(0, np.intp)))
    assert_kkt_point(opf, result, 2e-8)
    assert result.objective == pytest.approx(plain.objective, rel=1e-6)
    assert np.array_equal(seen[-1], result.x)
    assert engine.solve(opf, warm_start=plain).iterations <= 4


def test_a_fixed_tap_keeps_its_exact_value(opf):
    lower, upper, taps = opf.variables.lower.copy(), opf.variables.upper.copy(), opf.variables.discrete.indices
    lower[taps] = upper[taps] = ratios = [1.08, 0.9, 1.0, 0.96]
    assert ix.preset().engine.solve(with_variables(opf, lower=lower, upper=upper)).x[taps].tolist() == ratios


@pytest.mark.parametrize("voltage", [-1.0, 0.0, 1.4])
def test_a_start_outside_the_bounds_is_no_obstacle(opf, voltage):
    start = opf.variables.start.copy()
    start[opf.variables.logarithmic[5]] = voltage
    assert_kkt_point(opf, ix.preset().engine.solve(with_variables(opf, start=start)), 2e-8)


@pytest.mark.parametrize("marks", [[2], [-1], [0.5], [True, False]])
def test_marks_must_be_indices(marks):
    with pytest.raises(ix.InputError, match="logarithmic must list indices"):
        ix.Variables([1.0, 1.0], logarithmic=marks)


def test_flat_valleys_of_taps_take_few_iterations():
    answer = ix.solve_case(matpower_case("case_ACTIVSg10k"), continuous=True, **REFERENCE_MODEL)
    assert answer.losses_mw == pytest.approx(2167.20888, rel=1e-6)
    assert answer.iterations <= 40


@given(st.lists(st.integers(2, 5), min_size=1, max_size=4), st.floats(-1, 1))
def test_concave_twins_are_parted_about_their_mean(sizes, common):
    group = np.repeat(np.arange(len(sizes)), sizes)
    twins = Twins(Pattern(group, np.arange(len(group)), (len(sizes), len(group))), np.arange(len(group)))
    group, room = group[twins.places], np.full(len(group), 0.1)
    lacking = twins.parting(np.full(len(group), common), room, group > 0)
    assert not lacking[group == 0].any()
    for each in range(1, len(sizes)):
        assert lacking[group == each].mean() == pytest.approx(0, abs=1e-6)
        assert 0.1 * 0.1 < lacking[group == each].std() < 0.5 * 0.1
    assert not twins.parting(100 * lacking, room, group > 0).any()


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 3)), max_size=30), st.sampled_from([6, 2**31]))
def test_a_merged_pattern_has_each_place_once_by_columns(entries, size):
    rows, columns = np.array(entries, dtype=np.intp).reshape(-1, 2).T
    pattern, slots = Pattern.merged(rows, columns, (size, size))
    assert [*zip(pattern.columns, pattern.rows, strict=True)] == sorted({(column, row) for row, column in entries})
    assert [*zip(pattern.rows[slots], pattern.columns[slots], strict=True)] == entries


def test_a_warm_start_at_a_voltage_limit_keeps_its_voltages(opf):
    """Lifted off their bounds, the two ends of a short link would be far out of balance."""
    engine = ix.preset().engine
    solved, marked = engine.solve(opf), opf.variables.logarithmic
    forgetful = attrs.evolve(solved, multipliers=attrs.evolve(solved.multipliers, upper=0 * solved.x))
    first = attrs.evolve(engine, max_iterations=0).solve(opf, warm_start=forgetful)
    assert (opf.variables.upper - solved.x)[marked].min() < 1e-6
    assert first.x[marked] == pytest.approx(solved.x[marked], abs=1e-12)
