"""The linear algebra of one iteration, against dense eigenvalues and the paper's full system."""

import attrs
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import assume, given, settings, strategies as st

from ipxframe.core.engine.iterate import Iterate, Model
from ipxframe.core.engine.kkt import KktLayout
from ipxframe.core.engine.newton import Barrier, NewtonSystem, kkt_matrix
from ipxframe.core.interfaces.barrier import BarrierState
from ipxframe.core.interfaces.inertia import Shift, ShiftMemory
from ipxframe.core.interfaces.problem import Problem, Variables
from ipxframe.core.linear import DenseSolver, PivotingSolver, StaticSolver
from ipxframe.core.reformulations.checked import checked
from ipxframe.core.sparse import as_sparse
from ipxframe.strategies.barriers import LogBarrier, ModifiedBarrier
from ipxframe.strategies.correctors import GeometricCorrection, WachterBiegler

solvers = pytest.mark.parametrize("solver", [DenseSolver(), PivotingSolver(), StaticSolver()], ids=repr)


@attrs.frozen(eq=False)
class Quadratic(Problem):
    h: np.ndarray
    jg: np.ndarray
    jh: np.ndarray

    @property
    def variables(self):
        n = len(self.h)
        return Variables(np.zeros(n), np.where(np.arange(n) % 2, -1, -np.inf), np.where(np.arange(n) % 3, np.inf, 2))

    def objective(self, x):
        return x @ self.h @ x / 2 + x.sum()

    def gradient(self, x):
        return self.h @ x + 1

    def equalities(self, x):
        return self.jg @ x - 1

    def equality_jacobian(self, x):
        return scipy.sparse.coo_array(self.jg)

    def inequalities(self, x):
        return self.jh @ x + 0.5

    def inequality_jacobian(self, x):
        return scipy.sparse.coo_array(self.jh)

    def hessian(self, x, objective_weight, equality_weights, inequality_weights):
        return scipy.sparse.coo_array(objective_weight * self.h)

    def matrix(self, solver):
        blocks = [as_sparse(scipy.sparse.coo_array(block)) for block in (self.h, self.jg, self.jh)]
        layout = KktLayout(*(block.pattern for block in blocks), solver, np.zeros(0, dtype=int))
        return layout.assemble(*blocks, np.zeros(len(self.h)), np.ones(len(self.jh)))

    def reduced(self):
        return np.block([[self.h + self.jh.T @ self.jh, self.jg.T], [self.jg, np.zeros((len(self.jg),) * 2)]])


@st.composite
def quadratics(draw, singular=False):
    """Small whole numbers, so that a singular matrix is exactly singular."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    n = draw(st.integers(1, 14))
    m, p, density = draw(st.integers(0, n)), draw(st.integers(0, 4)), draw(st.sampled_from([0.3, 0.6, 1.0]))
    h, jg, jh = (rng.integers(-4, 5, (rows, n)) * (rng.random((rows, n)) < density) * 1.0 for rows in (n, m, p))
    h += h.T
    if singular and m > 1 and draw(st.booleans()):
        jg[-1] = 2 * jg[0]
    elif singular:
        h[0], h[:, 0], jg[:, 0], jh[:, 0] = 0, 0, 0, 0
    return Quadratic(h, jg, jh)


def eigenvalue_signs(matrix):
    values = np.linalg.eigvalsh(matrix)
    assume(not ((abs(values) > 1e-12) & (abs(values) < 1e-5)).any())
    return (values > 1e-9).sum(), (values < -1e-9).sum(), (abs(values) <= 1e-9).sum()


@solvers
@settings(max_examples=300)
@given(problem=quadratics() | quadratics(singular=True))
def test_inertia_equals_the_eigenvalue_count(solver, problem):
    assert problem.matrix(solver).factorise(Shift()).inertia == eigenvalue_signs(problem.reduced())


@solvers
@pytest.mark.parametrize("corrector", [GeometricCorrection(), WachterBiegler()], ids=lambda c: type(c).__name__)
@given(problem=quadratics())
def test_correction_makes_the_reduced_hessian_positive_definite(solver, corrector, problem):
    m, n = problem.jg.shape
    assume(m == 0 or np.linalg.matrix_rank(problem.jg) == m)
    factors = problem.matrix(solver).corrected(corrector, ShiftMemory())
    assert factors.inertia == (n, m, 0)
    basis = scipy.linalg.null_space(problem.jg) if m else np.eye(n)
    theta = problem.reduced()[:n, :n] + factors.shift.primal * np.eye(n)
    assert (np.linalg.eigvalsh(basis.T @ theta @ basis) > 0).all()


@solvers
@given(problem=quadratics(singular=True))
def test_dual_regularisation_cures_singular_matrices(solver, problem):
    m, n = problem.jg.shape
    assert problem.matrix(solver).corrected(WachterBiegler(), ShiftMemory()).inertia == (n, m, 0)


@solvers
@pytest.mark.parametrize(("function", "offset"), [(LogBarrier(), 0), (ModifiedBarrier(), 1)], ids=["log", "modified"])
@given(problem=quadratics(), seed=st.integers(0, 1000))
def test_reduced_directions_solve_the_full_system(solver, function, offset, problem, seed):
    m, n = problem.jg.shape
    assume(m == 0 or np.linalg.svd(problem.jg, compute_uv=False).min() > 0.1)
    rng, mu, variables = np.random.default_rng(seed), 0.05, problem.variables
    x = rng.normal(size=n)
    below, above = np.isfinite(variables.lower), np.isfinite(variables.upper)
    jh = np.vstack([problem.jh, -np.eye(n)[below], np.eye(n)[above]])
    h = np.concatenate([problem.inequalities(x), (variables.lower - x)[below], (x - variables.upper)[above]])
    p = len(h)
    s, nu, lam = rng.uniform(0.1, 2, p), rng.uniform(0.1, 2, p), rng.normal(size=m)
    delta = rng.uniform(0.5, 2, p) if offset else np.ones(p)

    iterate = Iterate(Model(checked(problem), np.zeros(n, dtype=bool)).point(x), s, lam, nu)
    barrier = Barrier(function, BarrierState(mu, delta), iterate.point.guarded)
    terms = barrier.terms(s)
    factors = kkt_matrix(iterate, terms, solver).corrected(GeometricCorrection(), ShiftMemory())
    system = NewtonSystem(iterate, barrier, terms, factors)
    predictor = system.predictor()

    room, zeros = s + offset * mu, np.zeros
    full = np.block(
        [
            [problem.h + factors.shift.primal * np.eye(n), zeros((n, p)), problem.jg.T, jh.T],
            [zeros((p, n)), np.diag(nu / room), zeros((p, m)), np.eye(p)],
            [problem.jg, zeros((m, p)), zeros((m, m)), zeros((m, p))],
            [jh, np.eye(p), zeros((p, m)), zeros((p, p))],
        ]
    )
    for direction, product in (predictor, 0), (system.corrector(predictor), predictor.ds * predictor.dnu):
        stationarity = -problem.gradient(x) - problem.jg.T @ lam - jh.T @ (nu - barrier.damping)
        right_side = np.concatenate(
            [stationarity, (mu * delta - room * nu - product) / room, -problem.equalities(x), -h - s]
        )
        step = np.concatenate([direction.dx, direction.ds, direction.dlam, direction.dnu])
        np.testing.assert_allclose(full @ step, right_side, atol=1e-8 * (1 + abs(step).max()))


def test_static_solver_stays_accurate_when_its_pairs_stop_suiting_the_values():
    problem = Quadratic(np.eye(3), np.array([[5.0, 1, 1], [1, 5, 2]]), np.zeros((0, 3)))
    layout = problem.matrix(StaticSolver()).layout
    for jg in problem.jg, [[0, 1, 1], [1, 0, 2]], [[1e-14, 1e-14, 1], [1, 1e-14, 1e-14]], [[0, 1, 0], [0, 0, 1]]:
        changed = attrs.evolve(problem, jg=np.array(jg, dtype=float))
        factorisation = layout.analysis.factorise(changed.reduced()[layout.pattern.rows, layout.pattern.columns])
        assert factorisation.inertia == (3, 2, 0)
        np.testing.assert_allclose(changed.reduced() @ factorisation.solve(np.ones(5)), 1, atol=1e-9)


def chain(size, unit):
    """A state that only its last value prices. Each row leans more on the state before than on its own."""
    jg = np.hstack([np.eye(size) - 1.05 * np.eye(size, k=-1), np.eye(size) / 10])
    return Quadratic(np.diag(np.repeat([0.0, unit], size)), jg, np.zeros((0, 2 * size)))


def epigraph(size):
    """Free variables with no curvature, each above two rows."""
    slopes = np.random.default_rng(0).normal(size=(size, 3))
    jh = np.block([[slopes, -np.eye(size)], [-slopes, -np.eye(size)]])
    return Quadratic(np.zeros((size + 3,) * 2), np.zeros((0, size + 3)), jh)


def full(size):
    """Its single rows share blocks."""
    h = np.random.default_rng(0).normal(size=(size, size))
    return Quadratic(h + h.T + 20 * np.diag((-1.0) ** (np.arange(size) // 3)), np.zeros((0, size)), np.eye(2, size))


@pytest.mark.parametrize("problem", [chain(90, 1.0), chain(90, 1e15), epigraph(40), full(31)])
def test_common_structures_need_no_pivoting(problem, monkeypatch):
    monkeypatch.setattr(PivotingSolver, "analyse", None)
    factors, (m, n) = problem.matrix(StaticSolver()).factorise(Shift()), problem.jg.shape
    x = factors.factorisation.solve(np.append(np.ones(n), np.zeros(m + len(problem.jh))))[: n + m]
    negative = m or (np.linalg.eigvalsh(problem.reduced()) < 0).sum()
    assert factors.inertia == (n + m - negative, negative, 0)
    np.testing.assert_allclose(problem.reduced() @ x, np.arange(n + m) < n, atol=1e-7)


@solvers
def test_many_right_sides_match_single_solves(solver):
    problem = Quadratic(np.diag([1.0, -2, 3]), np.array([[1.0, 4, 0]]), np.array([[0.0, 1, 1]]))
    factorisation = problem.matrix(solver).factorise(Shift()).factorisation
    right_sides = np.arange(15.0).reshape(3, 5)
    np.testing.assert_allclose(factorisation.solve_many(right_sides), [factorisation.solve(b) for b in right_sides])


@solvers
def test_twins_get_a_shift_of_their_own_before_all_variables_do(solver):
    """The first two variables meet only the first equality, and trade against each other downhill."""
    jg = as_sparse(scipy.sparse.csr_array([[1.0, 1.0, 0.0, 1.0], [0.0, 0.0, 1.0, 1.0]]))
    hessian, jh = as_sparse(np.diag([-1.0, -1.0, 9.0, 9.0])), as_sparse(np.zeros((0, 4)))
    layout = KktLayout(hessian.pattern, jg.pattern, jh.pattern, solver, np.arange(3))
    assert layout.twins.places.tolist() == [0, 1]
    matrix = layout.assemble(hessian, jg, jh, np.zeros(4), np.zeros(0))
    assert matrix.corrected(WachterBiegler(), ShiftMemory()).shift.primal > 1
    factors = matrix.corrected(WachterBiegler(), ShiftMemory(), locally=True)
    assert (factors.shift.primal, factors.is_shifted, tuple(factors.inertia)) == (0, True, (4, 2, 0))
