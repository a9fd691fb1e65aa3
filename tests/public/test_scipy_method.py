import numpy as np
import pytest
import scipy.sparse
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

import ipxframe as ix


def minimize(*args, **kwargs):
    return optimize.minimize(*args, method=ix.scipy_method, **kwargs)


def hs71(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


HS71_FORMS = {
    "dicts": [{"type": "ineq", "fun": lambda x: x.prod() - 25}, {"type": "eq", "fun": lambda x: x @ x - 40}],
    "dicts with jac and args": (
        {"type": "ineq", "fun": lambda x, b: x.prod() - b, "jac": lambda x, b: x.prod() / x, "args": (25,)},
        {"type": "eq", "fun": lambda x: x @ x - 40, "jac": lambda x: 2 * x},
    ),
    "one vector": NonlinearConstraint(lambda x: [x.prod(), x @ x], [25, 40], [np.inf, 40]),
    "mixed": [
        NonlinearConstraint(np.prod, 25, 1000, jac="3-point", hess=optimize.SR1()),
        NonlinearConstraint(
            lambda x: x @ x,
            40,
            40,
            jac=lambda x: scipy.sparse.csr_matrix(2 * x),
            hess=lambda x, v: aslinearoperator(2 * v[0] * np.eye(4)),
        ),
        LinearConstraint(scipy.sparse.eye_array(4), 0, 9),
        LinearConstraint([1, 1, 1, 1]),
    ],
}


@pytest.mark.parametrize("form", HS71_FORMS)
@pytest.mark.parametrize("bounds", [Bounds(1, 5), [(1, 5)] * 4, np.array([[1, 5]] * 4), [(1, None)] + [(None, 5)] * 3])
def test_every_form_of_bounds_and_constraints(form, bounds):
    found = minimize(hs71, [1, 5, 5, 1], bounds=bounds, constraints=HS71_FORMS[form])
    assert (found.success, found.status) == (True, 0)
    assert found.fun == pytest.approx(17.0140173, abs=1e-5)
    assert found.maxcv <= 1e-6
    assert found.nfev > found.nit == found.result.iterations


@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"jac": "2-point"},
        {"jac": rosen_der},
        {"jac": rosen_der, "hess": rosen_hess},
        {"jac": rosen_der, "hess": lambda x: scipy.sparse.csc_array(rosen_hess(x))},
        {"jac": rosen_der, "hessp": optimize.rosen_hess_prod},
        {"jac": rosen_der, "hess": "2-point"},
        {"jac": rosen_der, "hess": optimize.BFGS()},
        {"hess": optimize.SR1()},
    ],
)
def test_every_form_of_derivatives(derivatives):
    found = minimize(rosen, [-1.2, 1, 0.5], **derivatives)
    assert found.success
    assert found.x == pytest.approx([1, 1, 1], abs=1e-5)


def test_args_reach_every_function_and_jac_may_be_true():
    def both(x, centre):
        return (x - centre) @ (x - centre), 2 * (x - centre)

    for second in ({"hess": lambda x, centre: 2 * np.eye(2)}, {"hessp": lambda x, p, centre: 2 * p}):
        found = minimize(both, [0, 0], args=(np.array([3, -4]),), jac=True, **second)
        assert found.x == pytest.approx([3, -4])
        assert found.njev >= 1


@pytest.mark.parametrize("barrier", ["log", "extrapolated"])
def test_keep_feasible(barrier):
    seen = []

    def objective(x):
        seen.append(x)
        return -x[0] - x[1] + 3 * x[2]

    found = minimize(
        objective,
        [0.1, -0.5, 0.5],
        jac=lambda x: [-1, -1, 3],
        bounds=Bounds([-9, -9, 0], 9, keep_feasible=True),
        constraints=NonlinearConstraint(lambda x: x @ x, -np.inf, 2, keep_feasible=True),
        options={"solver": ix.preset(barrier=barrier)},
    )
    assert found.success
    assert found.x == pytest.approx([1, 1, 0], abs=1e-5)
    assert all(x @ x <= 2 and x[2] >= 0 for x in seen)


def test_callbacks_of_each_signature():
    points, states = [], []
    found = minimize(rosen, [-1.2, 1], callback=points.append)
    minimize(rosen, [-1.2, 1], callback=lambda intermediate_result: states.append(intermediate_result))
    assert len(points) == len(states) == found.nit
    assert all(np.array_equal(x, state.x) and state.fun == rosen(x) for x, state in zip(points, states, strict=True))
    assert minimize(rosen, [-1.2, 1], callback=lambda xk, state: state.nit == 3).nit == 3
    assert minimize(rosen, [-1.2, 1], callback=lambda xk: True).success


def test_stop_iteration_ends_the_solve():
    def stop(xk):
        raise StopIteration

    found = minimize(rosen, [-1.2, 1], callback=stop)
    assert (found.success, found.status, found.nit) == (False, 99, 1)


def test_maxiter_tol_and_disp(capsys):
    found = minimize(rosen, [-1.2, 1], options={"maxiter": 3, "disp": True})
    assert (found.success, found.status, found.nit) == (False, 1, 3)
    assert capsys.readouterr().out.startswith("iteration_limit")
    loose, tight = (minimize(lambda x: x[0] ** 4, [1], jac=lambda x: 4 * x**3, tol=tol) for tol in (1e-3, 1e-12))
    assert 4 * tight.x[0] ** 3 <= 1e-12 < 4 * loose.x[0] ** 3 <= 1e-3


def test_discrete_sets():
    found = minimize(rosen, [0, 0], options={"discrete": {0: [-1, 0.25, 1.5, 2]}})
    assert found.success
    assert found.x[0] == 1.5
    assert found.x[1] == pytest.approx(2.25)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"options": {"solver": "fast"}}, "unknown preset 'fast'"),
        ({"bounds": [(0, 1)] * 3}, "each of the 2 variables"),
        ({"bounds": (0, 1)}, "each of the 2 variables"),
        ({"constraints": {"type": "leq", "fun": np.sum}}, "constraint 0 needs 'type'"),
        ({"constraints": [np.sum]}, "constraint 0 must be"),
        ({"constraints": LinearConstraint([1, 2, 3], 0, 1)}, "3 columns"),
        ({"hess": "exact"}, "hessian must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ix.InputError, match=message):
        minimize(rosen, [0, 0], **arguments)


def test_an_unknown_option_gets_a_warning_and_the_answer_has_the_gradient():
    with pytest.warns(OptimizeWarning, match="ignores 'ftol'"):
        found = minimize(lambda x: x @ x, [3, 1], bounds=[(2, 5), (-1, 1)], options={"ftol": 1e-9})
    assert found.success
    assert found.jac == pytest.approx([4, 0], abs=1e-4)
