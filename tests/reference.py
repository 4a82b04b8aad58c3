"""Answers computed without the package: NumPy, SciPy and CVXPY only."""

import numpy as np
from scipy import optimize, stats


def upper(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


def sequence(name, n, p, alpha, m=None):
    m = p * (p - 1) // 2 if m is None else m
    k = np.arange(1, m + 1)
    tail = {
        "bh": alpha * k / (2 * m),
        "holm": alpha / (2 * (m + 1 - k)),
        "bonferroni": np.full(m, alpha / (2 * m)),
        "banerjee": np.full(m, alpha / (2 * p**2)),
    }[name]
    t = stats.t.isf(tail, n - 2)
    return t / np.sqrt(n - 2 + t**2)


def prox(v, lambdas):
    order = np.argsort(-np.abs(v))
    pooled = optimize.isotonic_regression(np.abs(v)[order] - lambdas, increasing=False).x
    result = np.empty_like(v)
    result[order] = np.maximum(pooled, 0)
    return np.sign(v) * result


def log_det(matrix):
    try:
        return 2 * np.log(np.diag(np.linalg.cholesky(matrix))).sum()
    except np.linalg.LinAlgError:
        return -np.inf


def _penalized(p, forbidden, unpenalized):
    mask = np.triu(np.ones((p, p), bool), 1)
    for special in (forbidden, unpenalized):
        if special is not None:
            mask &= ~special
    return mask


def objective(S, precision, lambdas, forbidden=None, unpenalized=None):
    magnitudes = np.sort(np.abs(precision[_penalized(len(S), forbidden, unpenalized)]))[::-1]
    return -log_det(precision) + (S * precision).sum() + 2 * (lambdas * magnitudes).sum()


def gap(S, precision, lambdas, forbidden=None, unpenalized=None):
    """A bound on the distance to the optimum, from dual points built from the answer alone."""
    p, mask = len(S), _penalized(len(S), forbidden, unpenalized)
    residual = np.linalg.inv(precision) - S
    bound = -np.inf
    for step in np.logspace(-2, 2, 5) / np.mean(np.diag(precision) ** 2):
        mixed = (residual + step * precision)[mask]
        dual = np.zeros((p, p)) if forbidden is None else np.triu(residual * forbidden, 1)
        dual[mask] = mixed - prox(mixed, np.broadcast_to(lambdas, mixed.shape))
        bound = max(bound, p + log_det(S + dual + dual.T))
    return objective(S, precision, lambdas, forbidden, unpenalized) - bound


def standardized(precision, covariance):
    """A correlation matrix, and the precision on its scale."""
    units = np.outer(*[np.sqrt(np.diag(covariance))] * 2)
    return covariance / units, precision * units


def problem_of(fit, X):
    """The correlation matrix that a fit of either model solved for, and its answer there."""
    weights = getattr(fit, "weights", None)
    covariance = np.atleast_2d(np.cov(np.asarray(X, float).T, aweights=weights, bias=True))
    return standardized(fit.precision, covariance)


def assert_valid(fit):
    precision = fit.precision
    assert np.array_equal(precision, precision.T)
    assert np.isfinite(log_det(precision / np.outer(*[np.sqrt(np.diag(precision))] * 2)))


def assert_optimal(fit, X, within=1e-6, **prior):
    """The dual points of `gap` are cruder than the solver's, hence the default margin."""
    assert fit.converged
    assert_valid(fit)
    S, precision = problem_of(fit, X)
    assert gap(S, precision, fit.lambdas, **prior) <= within * len(S)


def convex_solution(S, lambdas, forbidden=None, unpenalized=None, factors=None):
    import cvxpy as cp

    p = len(S)
    # SCS needs its variable on the correlation scale.
    units = np.sqrt(np.outer(np.diag(S), np.diag(S)))
    scaled = cp.Variable((p, p), symmetric=True)
    theta = cp.multiply(scaled, 1 / units)
    pairs = np.nonzero(_penalized(p, forbidden, unpenalized))
    loss = np.log(np.diag(S)).sum() - cp.log_det(scaled) + cp.trace(S / units @ scaled)
    if len(pairs[0]):
        seen = theta if factors is None else cp.multiply(theta, factors)
        loss += 2 * cp.dotsort(cp.abs(seen[pairs]), np.asarray(lambdas))
    zeros = [] if forbidden is None else [theta[np.nonzero(np.triu(forbidden, 1))] == 0]
    problem = cp.Problem(cp.Minimize(loss), zeros)
    problem.solve(solver="SCS", eps=1e-10, max_iters=200_000)
    assert problem.status == "optimal"
    return theta.value, problem.value


def assert_stationary(S, precision, lambdas, factors, forbidden=None, within=1e-4):
    """With factors: (W - S) / f is in the dual ball, and touches it along f * precision."""
    mask, dual = _penalized(len(S), forbidden, None), np.linalg.inv(precision) - S
    duals, primals = dual[mask] / factors[mask], precision[mask] * factors[mask]
    assert np.abs(np.diag(dual)).max() < within
    assert (np.sort(np.abs(duals))[::-1].cumsum() / lambdas.cumsum()).max() < 1 + 10 * within
    norm = lambdas @ np.sort(np.abs(primals))[::-1]
    assert abs(duals @ primals - norm) <= 10 * within * norm


def neighbour_partials(X, neighbours):
    """Each pair's partial correlation, from both nodes' regressions with the other one added."""
    (n, p), S = X.shape, np.corrcoef(X.T)
    covariance, variance, noise = np.zeros((3, p, p))
    for node, near in enumerate(neighbours):
        inverse, freedom = np.linalg.inv(S[np.ix_(near, near)]), np.full(p, n - len(near) - 2)
        slopes = inverse @ S[near]
        shared, own = S[node] - S[node, near] @ slopes, 1 - np.einsum("kj,kj->j", S[near], slopes)
        own[near], freedom[near] = 1 / inverse.diagonal(), n - len(near) - 1
        gains = shared**2 / own
        shared[near], gains[[node, *near]] = slopes[:, node] * own[near], 0
        covariance[node], variance[node] = freedom * shared, freedom * own
        noise[node] = (own[node] - gains) / freedom
    information = variance / noise.T
    return (covariance + covariance.T) / np.sqrt(noise * noise.T) / (information + information.T)
