import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import reference
import samples
from gslope import metrics, prune, refit, simulate
from paper import gslope, tslope

both_models = pytest.mark.parametrize("estimator", [gslope, tslope])


@both_models
@pytest.mark.parametrize("solver", ["cd", "admm"])
@pytest.mark.parametrize(("n", "p"), [(200, 20), (40, 70)])
def test_refit_solves_the_likelihood_equations(estimator, solver, n, p):
    X = samples.chain(n, p, nu=8) * np.linspace(1, 5, p)
    selected = estimator(X)
    em = {"em_tol": 1e-6} if estimator is tslope else {}
    fit = refit(selected, X, solver=solver, tol=1e-13, **em)
    centred, weights = X - fit.location, np.ones(n)
    if estimator is tslope:
        weights = (4 + p) / (4 + (centred @ fit.precision * centred).sum(axis=1))
    free = selected.adjacency | np.eye(p, dtype=bool)
    assert (type(fit), fit.converged) == (type(selected), True)
    assert_array_equal(fit.adjacency, selected.adjacency)
    assert_allclose(weights @ centred / n, 0, atol=1e-4)
    scatter = (centred.T * weights) @ centred / n
    assert_allclose(np.linalg.inv(fit.precision)[free], scatter[free], rtol=1e-4)


def test_refit_keeps_the_rank_correlation():
    X = np.exp(samples.chain(100, 6))
    fit = refit(gslope(X, correlation="spearman"), X, tol=1e-13)
    latent = 2 * np.sin(np.pi / 6 * stats.spearmanr(X).statistic)
    assert_allclose(fit.covariance[fit.adjacency], latent[fit.adjacency], atol=1e-6)


@both_models
@pytest.mark.parametrize("second_look", [refit, prune])
def test_an_empty_graph_stays_empty(estimator, second_look):
    X = samples.chain(50, 4)
    fit = second_look(estimator(X, penalty=1), X)
    assert (fit.n_edges, fit.converged) == (0, True)


@both_models
@pytest.mark.parametrize("solver", ["auto", "cd", "admm"])
@pytest.mark.parametrize("case", ["duplicate", "dense"])
def test_refit_says_when_no_estimate_exists(estimator, solver, case):
    X = samples.chain(12, 30) if case == "dense" else samples.chain(100, 5)[:, [0, 1, 2, 3, 4, 4]]
    fit = gslope(X, penalty=0.001) if case == "dense" else estimator(X)
    with pytest.raises(ValueError, match="no maximum-likelihood estimate exists"):
        refit(fit, X, solver=solver)


def regression_p_values(X, adjacency, weights, n_effective):
    p_values = np.ones(adjacency.shape)
    for node in np.flatnonzero(adjacency.any(axis=0)):
        design = (
            np.column_stack((X[:, adjacency[node]], np.ones(len(X)))) * np.sqrt(weights)[:, None]
        )
        slopes, rss, *_ = np.linalg.lstsq(design, X[:, node] * np.sqrt(weights))
        freedom = n_effective - design.shape[1]
        errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * rss / freedom)
        p_values[node, adjacency[node]] = 2 * stats.t.sf(np.abs(slopes / errors), freedom)[:-1]
    return np.minimum(p_values, p_values.T)


@both_models
@pytest.mark.parametrize("alpha", [0.01, 0.3])
def test_prune_matches_least_squares_and_scipy(estimator, alpha):
    X = samples.factors(150, 25, nu=8)
    fit = estimator(X)
    weights, rows = (fit.weights, 150 * 29 / 31) if estimator is tslope else (np.ones(150), 150)
    p_values = reference.upper(regression_p_values(X, fit.adjacency, weights, rows))
    pruned = prune(fit, X, alpha=alpha)
    assert 0 < pruned.n_edges < fit.n_edges
    assert_array_equal(
        reference.upper(pruned.adjacency), stats.false_discovery_control(p_values) <= alpha
    )
    assert_array_equal(prune(refit(fit, X), X, alpha=alpha).lambdas, 0)
    reference.assert_optimal(pruned, X, forbidden=~pruned.adjacency & ~np.eye(25, dtype=bool))


def test_prune_keeps_unpenalized_edges():
    X = samples.chain(300, 10)
    fit = refit(gslope(X, unpenalized=[(9, 0)]), X)
    assert prune(fit, X).adjacency[0, 9]


def test_second_looks_improve_on_the_fit():
    graph = simulate.graph("cluster", 100, random_state=0)
    sigma = simulate.covariance(graph)
    X, truth = simulate.sample(sigma, 1000, random_state=0), np.linalg.inv(sigma)
    fit = gslope(X)
    assert metrics.frobenius_distance(refit(fit, X), truth) < 0.6 * metrics.frobenius_distance(
        fit, truth
    )
    assert metrics.fdr(prune(fit, X), graph) < 0.1 < 0.2 < metrics.fdr(fit, graph)


@pytest.mark.parametrize("second_look", [refit, prune])
def test_bad_input(second_look):
    frame = pd.DataFrame(samples.chain(50, 3), columns=list("abc"))
    fit = gslope(frame)
    assert second_look(fit, frame.to_numpy()).feature_names == ("a", "b", "c")
    with pytest.raises(ValueError, match="column 'c' where the fit has 'a'"):
        second_look(fit, frame[list("cba")])
    with pytest.raises(ValueError, match="3 variables but the data has 2"):
        second_look(fit, frame[list("ab")])
    with pytest.raises(TypeError, match="fit must be a result"):
        second_look(fit.precision, frame)
    with pytest.raises(ValueError, match="missing"):
        second_look(fit, frame.mask(frame > 1), nan_policy="raise")


def test_prune_rejects_a_bad_rate_and_untestable_edges():
    X = samples.chain(100, 4)[:, [0, 1, 2, 3, 3]]
    with pytest.raises(ValueError, match="alpha must be"):
        prune(gslope(X), X, alpha=1)
    with pytest.raises(ValueError, match="column . and column . cannot be tested"):
        prune(gslope(X), X)


def test_refit_does_not_pass_off_a_held_location_as_the_maximum():
    X = samples.chain(8, 300, nu=4)
    with pytest.warns(UserWarning, match="held at the column medians"):
        fit = tslope(X)
    with pytest.raises(ValueError, match="no maximum-likelihood estimate exists"):
        refit(fit, X)
