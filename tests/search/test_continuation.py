"""The paper's own method, beyond the paper's cases."""

import pytest

import ipxframe as ix
from ipxframe.strategies.search import PenaltyContinuation
from tests.cases import matpower_case
from tests.opf.networks import REFERENCE_MODEL
from tests.search.designs import coil_spring, pressure_vessel

every_penalty = pytest.mark.parametrize("penalty", ["sinusoidal", "polynomial"])


@every_penalty
@pytest.mark.parametrize("design", [pressure_vessel, coil_spring])
def test_the_design_problems_get_feasible_settings(design, penalty):
    problem = design()
    result = ix.minimize(**problem, solver=ix.preset("paper", penalty=penalty))
    assert result.solved
    assert max(problem["constraints"].function(result.x)) < 1e-4
    assert all(result.x[index] in values for index, values in problem["discrete"].items())


@every_penalty
def test_a_variable_that_is_kept_from_its_nearest_value_goes_to_the_other(penalty):
    solver = ix.preset(penalty=penalty, search=PenaltyContinuation())
    result = ix.minimize(
        lambda x: x[0], [3.0], constraints=ix.Constraint(sum, lower=1.1), discrete={0: range(5)}, solver=solver
    )
    assert (result.solved, result.x[0]) == (True, 2)


@pytest.mark.parametrize(
    ("case", "rounding"), [("case57", 24.68101), ("case300", 383.38293), ("case1354pegase", 1493.66168)]
)
def test_the_preset_is_no_worse_than_rounding(case, rounding):
    answer = ix.solve_case(matpower_case(case), solver="paper", **REFERENCE_MODEL)
    assert answer.solved
    assert answer.losses_mw <= rounding + 1e-4
