"""No accepted answer lies below a bound."""

import itertools
from unittest import mock

import attrs
import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st
from scipy.optimize import nnls

import ipxframe
from ipxframe.grid import Options, Part, ReactiveOpf
from ipxframe.problems.opf.answer.confirmation import confirm
from ipxframe.problems.opf.bound import prove_bound, search, solving
from ipxframe.problems.opf.bound.certificate import certified
from ipxframe.problems.opf.bound.cliques import cliques_of
from ipxframe.problems.opf.bound.coverage import Coverage, whole_region
from ipxframe.problems.opf.bound.relaxation import Relaxation
from ipxframe.problems.opf.bound.tightening import extremes
from ipxframe.problems.opf.model.stated import bus_places
from ipxframe.problems.opf.network import Controls, TapControl
from tests.bound.grids import as_continuous, enumerated, random_problem


def relaxed(problem):
    coverage = Coverage(problem)
    cliques = cliques_of(len(coverage.voltages), coverage.circuits.ends.T.tolist(), 5)[0]
    return Relaxation(coverage, cliques, whole_region(coverage))


def corruptions(dual, rng):
    for size in (1e-6, 1e-3, 1.0):
        yield {order: each + size * rng.normal(size=len(each)) for order, each in dual.items()}
    yield {order: each * 1.01 for order, each in dual.items()}
    yield {order: -each if order else each for order, each in dual.items()}
    for junk in (np.nan, 1e30):
        yield {order: np.where(rng.random(len(each)) < 0.05, junk, each) for order, each in dual.items()}
    # These raise the dual objective most, by leaving the cones.
    for order in dual.keys() - {0}:
        yield dual | {order: dual[order] - 0.01}


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_no_enumerated_setting_lies_below_the_bound(seed):
    problem = random_problem(seed)
    assume(found := enumerated(problem))
    least = min(found.values())
    # The incumbent is a poor one, or it would cap the bound by itself.
    for posed, ticks in ((problem, 150), (as_continuous(problem), None)):
        if posed is problem or len(posed.options.parts) == len(problem.options.parts):
            proved = prove_bound(posed, least + 0.05 * abs(least) + 0.01, ticks)
            assert not proved.is_infeasible
            assert proved.lower_bound_mw is None or proved.lower_bound_mw <= least

    program, least_pu = relaxed(problem).program, least / problem.network.base_mva
    for ticks in (2, 7, None):
        certificate = solving.solved(program, solving.Clock(ticks)).certificate
        assert certificate.bound <= least_pu
    for dual in corruptions(certificate.dual, np.random.default_rng(seed)):
        assert certified(program, dual).bound <= least_pu
        assert certified(attrs.evolve(program, cost=0 * program.cost), dual).bound <= 0


def test_branching_reaches_the_best_setting_from_a_poor_incumbent():
    taps = tuple(TapControl(branch=row, positions=(0.9, 1.1)) for row in (8, 10))
    network = attrs.evolve(ipxframe.read_case("ieee14"), declared=Controls(taps=taps), declares_taps=True)
    problem = ReactiveOpf(network, Options(free_slack_q=True, vmin=0.9, vmax=1.1, shunts={9: [0, 60]}))
    least = min(enumerated(problem).values())
    with mock.patch.object(search, "_DOUBTFUL", np.inf):
        proved = prove_bound(problem, 1.5 * least, 1e9)
    assert 0.9999 * least < proved.lower_bound_mw <= least
    assert "branch and bound" in proved.message


def test_a_solver_that_claims_infeasibility_is_not_believed():
    honest = solving._by_clarabel

    def lying(*arguments):
        x, dual, _ = honest(*arguments)
        return x, {order: 1e6 * each for order, each in dual.items()}, False

    with mock.patch.object(solving, "_by_clarabel", lying):
        proved = prove_bound(ReactiveOpf(ipxframe.read_case("ieee14")), None)
    assert not proved.is_infeasible
    assert proved.lower_bound_mw is None or proved.lower_bound_mw < 13.5


def test_tightened_ranges_hold_every_setting_below_the_cutoff():
    taps = tuple(TapControl(branch=row, positions=(0.94, 1.0)) for row in (8, 9, 10))
    problem = ReactiveOpf(ipxframe.read_case("ieee14"), Options(controls=Controls(taps=taps), free_slack_q=True))
    answers = [
        ipxframe.solve_case(problem.with_options(controls=Controls(taps=[*map(fixed, taps, ratios)])))
        for ratios in ((1.0, 0.94, 1.0), (0.94, 0.94, 0.94))
    ]
    relaxation, clock = relaxed(problem), solving.Clock(None)
    proof, cutoff = solving.solved(relaxation.program, clock).certificate, max(a.losses_mw for a in answers) / 100
    (low,), (high,) = extremes(relaxation, proof, cutoff, np.arange(1, 11), np.array([8]), clock)
    assert all(low < answer.buses[8].vm_pu ** 2 < high for answer in answers)
    assert low > 0.94**2


def fixed(tap, ratio):
    return attrs.evolve(tap, positions=(ratio,))


@pytest.mark.parametrize(("ratios", "shifts"), [((0.8, 1.2), (0, 0)), ((1, 1), (-170, 170)), ((0.9, 1.1), (-30, 10))])
def test_every_continuous_setting_is_a_mixture_of_the_pieces_that_serve_it(ratios, shifts):
    tap, shifter = (TapControl(branch=8, positions=tuple(sorted({*each}))) for each in (ratios, shifts))
    options = Options(controls=Controls(taps=(tap,), shifters=(shifter,)), phase_shifters=True, continuous=True)
    coverage = Coverage(ReactiveOpf(ipxframe.read_case("ieee14"), options))
    pieces = coverage.circuits.pieces(coverage.domains)
    for ratio, shift in itertools.product(np.linspace(*ratios, 14), np.linspace(*shifts, 6)):
        own = (pieces.branch == 7) & (pieces.ratios[:, 0] <= ratio) & (ratio <= pieces.ratios[:, 1])
        corners = np.array([np.ones(len(own)), pieces.turns.real, pieces.turns.imag, pieces.squared])[:, own]
        turns = ratio * np.exp(1j * np.radians(shift))
        assert nnls(corners, [1, turns.real, turns.imag, ratio**2])[1] < 1e-9


@attrs.frozen
class Crossed(Part):
    """Two limits that miss each other `by` so many per unit."""

    by: float
    on_flow: bool

    def build(self, grid):
        value = grid.branches[1].p_from_mw / 100 - 0.565 if self.on_flow else grid.buses[9].vm_pu
        grid.limit("most", value, upper=1.01)
        grid.limit("least", value, lower=1.01 + self.by)


@pytest.mark.parametrize("on_flow", [False, True])
def test_limits_that_can_be_met_within_the_tolerance_are_not_infeasible(on_flow):
    near, far = (
        ReactiveOpf(ipxframe.read_case("ieee14"), Options(parts=Crossed(by, on_flow))) for by in (1.9e-6, 0.01)
    )
    assert not prove_bound(near, None).is_infeasible
    assert prove_bound(far, None).is_infeasible


def test_an_accepted_answer_balances_as_closely_as_the_bound_assumes():
    problem = ReactiveOpf(ipxframe.read_case("ieee14"))
    x = ipxframe.preset().solve(problem, continuous=True).x
    for nudge in (3e-9, 1e-8, 3e-8, 1e-7):
        nudged = x.copy()
        nudged[problem.columns(bus_places(problem, "vm_pu"))[13]] += nudge
        assert confirm(problem, nudged)[0].mismatch_pu < 5e-8


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=50), st.integers(3, 12))
@settings(max_examples=40)
def test_cliques_keep_to_their_size_and_hold_every_edge_of_a_loop(edges, largest):
    cliques, is_whole = cliques_of(12, edges, largest)
    assert all(3 <= len(clique) <= largest for clique in cliques)
    assert is_whole or largest < 12
    for a, b in {frozenset(edge) for edge in edges if edge[0] != edge[1]}:
        reached = {a}
        for _ in range(12):
            reached |= {bus for edge in edges if {*edge} != {a, b} and reached & {*edge} for bus in edge}
        assert b not in reached or any({a, b} <= {*clique} for clique in cliques)
