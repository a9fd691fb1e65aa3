"""A problem's derivatives against central differences."""

import numpy as np


def differences(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]).T


def assert_exact_derivatives(problem, x, rng):
    sigma, lam, nu = rng.normal(), *(rng.normal(size=len(c(x))) for c in (problem.equalities, problem.inequalities))

    def lagrangian_gradient(y):
        jg, jh = problem.equality_jacobian(y), problem.inequality_jacobian(y)
        return sigma * problem.gradient(y) + jg.transposed_times(lam) + jh.transposed_times(nu)

    for exact, approximate in (
        (problem.gradient(x), differences(problem.objective, x)),
        (problem.equality_jacobian(x).toarray(), differences(problem.equalities, x)),
        (problem.inequality_jacobian(x).toarray(), differences(problem.inequalities, x)),
        (problem.hessian(x, sigma, lam, nu).toarray(), np.tril(differences(lagrangian_gradient, x))),
    ):
        np.testing.assert_allclose(exact, approximate, rtol=1e-6, atol=2e-6)
