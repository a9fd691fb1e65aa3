"""No pattern that a user gives reaches a loop that does not check its indices."""

import pickle

import numpy as np
import pytest

import ipxframe as ix
from ipxframe.core.linear import StaticSolver, Structure
from ipxframe.core.sparse import LowRank

NONE = np.zeros(0, np.intp)


@pytest.mark.parametrize(
    ("rows", "columns", "shape", "message"),
    [
        ([0, -1], [0, 1], (2, 2), "entry 1 of a pattern has row -1"),
        ([1, 1], [1, 2], (2, 2), "entry 1 of a pattern has column 2; its 2 columns count from 0"),
        ([0.5], [0], (2, 2), "has row 0.5"),
        ([np.nan], [0], (2, 2), "has row nan"),
        (np.array([2**63 + 1], np.uint64), [0], (2, 2), "has row 9223372036854775809"),
        ([0], [0], (0, 2), "has row 0"),
        ([0, 1], [0], (2, 2), "has 1 for 2"),
        ([[0, 1]], [[0, 1]], (2, 2), "flat list"),
        ([[0, 1], [0]], [0, 1], (2, 2), "flat list"),
        ([True, False], [0, 1], (2, 2), "flat list"),
        (None, [0], (2, 2), "flat list"),
        *(([], [], shape, "shape of a pattern") for shape in ((2,), (2, -1), (2.5, 2), 2, (2**32, 1))),
    ],
)
def test_a_pattern_is_checked_as_it_is_made(rows, columns, shape, message):
    with pytest.raises(ix.InputError, match=message):
        ix.Pattern(rows, columns, shape)


def test_a_pattern_cannot_be_changed_after_its_check():
    rows = np.array([0, 1])
    pattern = pickle.loads(pickle.dumps(ix.Pattern(rows, [0.0, 1.0], [2, 2])))
    own, rows[0] = ix.Pattern(rows, rows, (2, 2)), -1
    assert (own.rows.tolist(), pattern.columns.tolist(), pattern.shape) == ([0, 1], [0, 1], (2, 2))
    with pytest.raises(ValueError, match="read-only"):
        pattern.rows[0] = -1
    with pytest.raises(AttributeError, match="cannot be changed"):
        pattern.shape = 1, 1


@pytest.mark.parametrize(
    ("values", "update"),
    [(np.ones(3), None), (np.ones((2, 0)), None), (np.ones(2), LowRank(np.ones((1, 3)), np.ones(1)))],
)
def test_values_that_do_not_fit_their_pattern_are_refused(values, update):
    hessian = ix.Sparse(ix.Pattern([0, 1], [0, 1], (2, 2)), values, update)
    with pytest.raises(ix.InputError, match="matrix"):
        ix.minimize(lambda x: x @ x, [1.0, 2.0], gradient=lambda x: 2 * x, hessian=lambda x: hessian)


def test_a_long_product_checks_its_shapes():
    pattern = ix.Pattern(np.arange(600), np.arange(600), (600, 600))
    for values, vector in ((np.ones((600, 0)), np.ones(600)), (np.ones(600), np.ones(599))):
        with pytest.raises(ValueError, match="cannot multiply"):
            ix.Sparse(pattern, values).times(vector)


@pytest.mark.parametrize(
    ("rows", "columns", "counts", "fixable"),
    [
        ([0, 0, 1], [0, 1, 1], (2, 0), NONE),
        ([1, 0, 1], [0, 0, 1], (2, 0), NONE),
        ([0, 1], [0, 0], (2, 0), NONE),
        ([0, 0], [0, 0], (2, 0), NONE),
        ([0, 1], [0, 1], (2, 1), NONE),
        ([0, 1], [0, 1], (1, 1), np.array([1])),
    ],
)
def test_a_structure_that_breaks_its_contract_reaches_no_factorisation(rows, columns, counts, fixable):
    with pytest.raises(ix.InputError):
        StaticSolver().analyse(Structure(ix.Pattern(rows, columns, (2, 2)), *counts, fixable))
