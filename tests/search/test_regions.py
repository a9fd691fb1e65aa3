"""Local improvement on a grid: its model in logarithms, and region by region."""

import attrs
import numpy as np
import pytest

import ipxframe as ix
from ipxframe.core.discrete.state import SearchState
from ipxframe.core.linear import PivotingSolver
from ipxframe.grid import Options, ReactiveOpf
from ipxframe.strategies.search import regions
from ipxframe.strategies.search.quadratic import QuadraticModel
from tests.opf.networks import REFERENCE_MODEL


@pytest.fixture(scope="module")
def opf():
    return ReactiveOpf(ix.read_case("ieee300"), Options(**REFERENCE_MODEL))


@pytest.fixture
def small_regions(monkeypatch):
    monkeypatch.setattr(regions, "_REGION", 250)
    monkeypatch.setattr(regions, "_LEAST_CORE", 6)


def rounded(problem, linear_solver=None):
    engine = ix.preset().engine
    state = SearchState(attrs.evolve(engine, linear_solver=linear_solver or engine.linear_solver), problem)
    return state, state.settle(state.choices.rounded(state.values(state.relaxed())), state.relaxed())


def test_each_tap_is_in_one_core_and_near_its_own_region(opf, small_regions):
    state = SearchState(ix.preset().engine, opf)
    found = regions.regions_of(state)
    assert len(found) > 2
    assert sorted(np.concatenate([region.core for region in found])) == list(range(len(state.sets)))
    assert all(near[state.sets.indices[core]].all() and near.sum() <= 250 for core, near in found)


@pytest.mark.parametrize("linear_solver", [None, PivotingSolver()])
def test_a_region_answers_as_the_whole_does_and_the_rest_catches_up(opf, small_regions, linear_solver):
    state, start = rounded(opf, linear_solver)
    (core, near), everything, ends = regions.regions_of(state)[0], np.ones(len(opf.variables), dtype=bool), []
    for focus in (near, everything):
        model = QuadraticModel.at(state, start)
        before = model.forces.copy()
        model.focus(focus)
        model.apply(model.patch(core[:2], 2, 1e-12), np.array([1e-3, -1e-3]))
        model.focus(everything)
        ends.append(model.forces - before)
    assert np.abs(ends[1]).max() > 1e-3
    assert ends[0] == pytest.approx(ends[1], abs=1e-3 * np.abs(ends[1]).max())


def test_a_search_by_regions_beats_the_best_of_the_peers(opf, small_regions):
    # The dive gives 382.605 MW, and branch and bound 382.310 in a minute.
    assert ix.solve_case(opf).losses_mw < 382.45
