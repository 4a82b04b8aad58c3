"""Tables that are wide enough to be swept by panels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import reference
import samples
from gslope import ConvergenceWarning, select
from gslope._fit.setup import path_model
from gslope._options import Options
from gslope._select import search
from gslope._tables.reading import read_table
from paper import gslope

P = 301  # so that the last panel is narrower, and ends inside a cache line
X = samples.factors(80, P)
AWKWARD = {
    "plain": X,
    "copies": np.c_[X[:, :100], X[:, :100], -X[:, :101]],
    "totals": np.c_[X[:, :240], X[:, :240].reshape(80, 60, 4).sum(axis=2)],
    "repeated and outlying rows": np.r_[X, X[:20], 30 * X[:1]],
    "independent blocks": np.column_stack([samples.factors(80, 60, seed) for seed in range(5)]),
}


def star(hub, end):
    pairs = np.zeros((P, P), bool)
    pairs[hub, hub + 1 : end] = True
    return pairs | pairs.T


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("penalty", ["bh", "banerjee"])
def test_the_answer_is_optimal(name, penalty):
    fit = gslope(AWKWARD[name], penalty=penalty, tol=1e-11)
    assert fit.solver == "cd"
    reference.assert_optimal(fit, AWKWARD[name])


def test_a_tolerance_beyond_single_precision():
    fit = gslope(X, tol=1e-13)
    assert fit.duality_gap <= 1e-13 * P
    reference.assert_optimal(fit, X, within=1e-7)


def test_prior_knowledge_follows_the_shuffle():
    prior = {"forbidden": star(0, 200), "unpenalized": star(295, P)}
    fit = gslope(X, tol=1e-11, **prior)
    assert not fit.adjacency[0, 1:200].any()
    reference.assert_optimal(fit, X, **prior)


def few_allowed():
    allowed = np.triu(np.random.default_rng(0).random((P, P)) < 0.02, 1)
    allowed |= allowed.T | star(295, P) | np.eye(P, dtype=bool)
    return {"forbidden": ~allowed, "unpenalized": star(295, P)}


@pytest.mark.parametrize("penalty", ["bh", 0.1, 0])
def test_few_pairs_are_allowed(penalty):
    fit = gslope(X, penalty=penalty, tol=1e-11, **few_allowed())
    assert fit.solver == "cd"
    reference.assert_optimal(fit, X, **few_allowed())


@pytest.mark.parametrize("penalty", ["bh", 0.1])
def test_few_allowed_pairs_keep_their_penalty_factors(penalty):
    factors = np.random.default_rng(1).uniform(0.25, 1, (P, P))
    options = {"penalty": penalty, "penalty_factors": factors + factors.T, **few_allowed()}
    fit = gslope(X, solver="cd", tol=1e-11, **options)
    assert_allclose(fit.precision, gslope(X, solver="admm", **options).precision, atol=1e-3)


def test_a_hub_of_unpenalized_pairs_is_admitted_from_a_warm_start():
    long, pairs = samples.factors(600, P), star(0, 250)
    fit = gslope(long, unpenalized=pairs, warm_start=gslope(long), solver="cd", tol=1e-11)
    assert fit.n_iter < 40
    reference.assert_optimal(fit, long, unpenalized=pairs)


def test_a_penalty_that_falls_to_zero():
    wide = samples.factors(30, 80)
    fit = gslope(wide, penalty=np.maximum(np.linspace(0.6, -0.3, 80 * 79 // 2), 0), tol=1e-11)
    reference.assert_optimal(fit, wide)


def test_a_cold_start_under_a_small_penalty_needs_no_restart():
    rng = np.random.default_rng(0)
    rates = rng.normal(1, 1, 1000) + rng.normal(0, 0.3, (800, 5)) @ rng.normal(1, 1, (5, 1000))
    counts, sweeps = np.log1p(rng.poisson(np.exp(rates))), []
    model, weights = path_model(read_table(counts, "raise"), Options(tol=1e-5), 0)
    fit, _ = model.fit(weights.scaled(0.28), None, sweeps.append)
    assert fit.converged
    assert fit.n_iter == len(sweeps)  # a sweep that loses definiteness reports no progress


def test_sorted_columns_take_no_more_sweeps():
    order = np.linalg.svd(X / X.std(axis=0))[2][0].argsort()
    plain, ordered = gslope(X), gslope(X[:, order])
    assert ordered.objective == pytest.approx(plain.objective, abs=1e-8 * P)
    assert ordered.n_iter <= plain.n_iter + 2


def test_an_unfinished_fit_is_valid():
    with pytest.warns(ConvergenceWarning, match="after 2 iterations"):
        fit = gslope(X, max_iter=2)
    reference.assert_valid(fit)
    assert 0 < fit.objective - gslope(X).objective <= fit.duality_gap


def test_threads_repeat_their_answer():
    wide = samples.factors(60, 520)
    with threadpool_limits(2):
        first, second = gslope(wide), gslope(wide)
    assert_array_equal(first.precision, second.precision)
    assert first.objective == pytest.approx(gslope(wide).objective, abs=520e-8)


@pytest.mark.filterwarnings("ignore:the best multiplier")
def test_rough_resamples_score_as_exact_ones_do(monkeypatch):
    options = {"criterion": "cv", "multipliers": [1.2, 1.1, 1], "n_folds": 3, "n_subsamples": 2}
    rough = select(X, random_state=0, **options)
    monkeypatch.setattr(search, "resample_tolerance", lambda tol, table: tol)
    exact = select(X, random_state=0, **options)
    assert rough.fit.duality_gap <= 1e-8 * P
    assert_allclose(rough.scores, exact.scores, atol=0.02 * np.abs(np.diff(exact.scores)).min())
    assert np.abs(rough.stability - exact.stability).sum() < 0.02 * exact.stability.sum()
