"""The plain call: what it finds in a table, what it does about it, and what it then reports."""

import pickle
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.datasets import load_diabetes, load_iris, load_wine

import paper
import reference
import samples
from gslope import adjust, gslope, gslope_path, metrics, prune, refit, select, tslope, tslope_path
from gslope.skfolio import SlopeCovariance
from gslope.sklearn import GraphicalSlope, StudentSlope
from study.defaults import draw, separate_pairs
from study.kinds import KINDS, MORE_KINDS
from study.series import remembering
from test_awkward_input import TABLES as AWKWARD

both_models = pytest.mark.parametrize("estimator", [gslope, tslope])

TRUTH = separate_pairs(20, 0.3)
NORMAL = samples.chain(400, 8)
SKEWED = pd.DataFrame(NORMAL, columns=list("abcdefgh")).assign(
    b=np.exp(NORMAL[:, 1]), g=1e6 - np.exp(NORMAL[:, 6])
)


def table(kind, seed=0, missing=0.0, n=300):
    return draw(kind, TRUTH.sigma, n, missing, np.random.default_rng(seed))


UNTIDY = pd.DataFrame(np.tile(table("AR lognormal", missing=0.05), (2, 1))).add_prefix("x")


@pytest.mark.parametrize(("estimator", "missing"), [(gslope, 0), (gslope, 0.1), (tslope, 0)])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "random walk"])
def test_few_tables_of_any_kind_get_a_false_edge(kind, estimator, missing):
    """At a rate of 0.05, over six of forty has a chance of 0.003. The study has finer figures."""
    fits = [estimator(table(kind, seed, missing), penalty="holm") for seed in range(40)]
    assert sum(metrics.any_distant_edge(fit, TRUTH.adjacency) for fit in fits) <= 6


@pytest.mark.parametrize(("n", "correlation"), [(3, "spearman"), (5, "spearman"), (15, "auto")])
def test_so_it_is_with_very_few_rows(n, correlation):
    tables = np.exp(2 * np.random.default_rng(0).standard_normal((100, n, 6)))
    assert sum(gslope(X, penalty="holm", correlation=correlation).n_edges > 0 for X in tables) <= 12


@pytest.mark.parametrize(
    ("kind", "least"), [("t4", 0.7), ("outliers", 0.75), ("lognormal", 0.9), ("AR 0.6", 0.48)]
)
def test_power_is_kept(kind, least):
    fits = [gslope(table(kind, seed), penalty="holm") for seed in range(60)]
    assert np.mean([metrics.power(fit, TRUTH.adjacency) for fit in fits]) > least


@pytest.mark.parametrize(("n", "p"), [(30, 5), (200, 18), (60, 100), (307, 2), (3000, 6)])
def test_normal_tables_get_the_papers_fit(n, p):
    tables = [samples.chain(n, p, seed) for seed in range(100)]
    same = [np.array_equal(gslope(X).precision, paper.gslope(X).precision) for X in tables]
    assert sum(same) >= 95


def test_the_student_variances_of_normal_rows_are_right():
    for seed in range(10):
        X = samples.chain(300, 20, seed)
        assert_allclose(tslope(X).covariance.diagonal(), X.var(axis=0), rtol=0.03)


def test_an_estimated_nu_keeps_the_variances_of_volatile_rows_in_sight():
    for seed in range(20):
        X = table("volatility", seed)
        assert np.mean(tslope(X).covariance.diagonal() / X.var(axis=0)) < 1.6


def test_a_skewed_column_is_fitted_as_its_normal_scores():
    fit, scored = gslope(SKEWED), SKEWED.copy()
    scored[["b", "g"]] = stats.norm.ppf(SKEWED[["b", "g"]].rank() / 401)
    scored = (scored - scored.mean()) / scored.std() * SKEWED.std()
    assert fit.treatment.transformed == ("b", "g")
    assert gslope(SKEWED.to_numpy()).treatment.transformed == (1, 6)
    reference.assert_optimal(fit, scored)


@pytest.mark.parametrize("kind", ["lognormal", "t4", "counts", "outliers", "rows twice", "mixed"])
def test_a_fit_keeps_the_means_and_variances(kind):
    X = (table(kind) + 3) * np.logspace(-6, 6, 20)
    before, fit = X.copy(), gslope(X)
    assert_allclose(fit.location, X.mean(axis=0))
    assert_allclose(fit.covariance.diagonal(), X.var(axis=0), rtol=1e-3)
    assert_array_equal(X, before)


def test_so_does_tslope_in_the_columns_that_it_transforms():
    fit = tslope(SKEWED)
    assert fit.treatment.transformed == ("b", "g")
    assert_allclose(fit.location[[1, 6]], SKEWED[["b", "g"]].mean())
    assert_allclose(fit.covariance.diagonal()[[1, 6]], SKEWED[["b", "g"]].var(ddof=0), rtol=1e-3)


@pytest.mark.parametrize("n", [5000, 4999, 100_000])
@pytest.mark.parametrize("memory", [0.3, 0.6, -0.6])
def test_a_series_has_the_sample_size_of_bartletts_formula(memory, n):
    fit = gslope(remembering(samples.chain(n, 10, correlation=0), None, memory))
    assert fit.n_samples == pytest.approx(n * (1 - memory**2) / (1 + memory**2), rel=0.1)
    assert fit.treatment.n_samples == fit.n_samples


def test_only_the_pairs_of_slow_columns_pay_for_their_memory():
    found = np.zeros((20, 20))
    for seed in range(30):
        found += gslope(table("AR 0 and 0.8", seed)).adjacency
    assert np.diag(found, 1)[::4].mean() > 0.9 * 30
    assert found[~TRUTH.adjacency].sum() < 0.1 * found.sum()


@both_models
def test_repeats_count_once_unless_chance_explains_them(estimator):
    fit = estimator(np.vstack((NORMAL, NORMAL[::-1])))
    assert fit.n_samples == 400
    assert_allclose(fit.precision, estimator(NORMAL).precision)
    assert (
        "repeats" not in estimator(np.digitize(samples.chain(2000, 4), [-1, 0, 1])).treatment.text
    )


@both_models
@pytest.mark.parametrize("load", [load_wine, load_iris, load_diabetes])
def test_a_table_that_is_only_sorted_gives_the_graph_of_its_shuffled_rows(estimator, load):
    X = load().data
    shuffled = estimator(np.random.default_rng(0).permutation(X))
    for each in (X, X[X[:, 0].argsort(kind="stable")]):
        assert metrics.f1_score(estimator(each), shuffled.adjacency) >= 0.9


@pytest.mark.parametrize("seed", range(8))
def test_the_treatment_ignores_order_signs_and_units(seed):
    rng, X = np.random.default_rng(seed), samples.factors(80, 15, seed, nu=5)
    order, units = rng.permutation(15), rng.choice([-1, 1], 15) * 10.0 ** rng.uniform(-9, 9, 15)
    moved = gslope((rng.permutation(X)[:, order] + 5) * units, tol=1e-13)
    expected = gslope(X, tol=1e-13).precision[np.ix_(order, order)]
    assert_allclose(moved.precision * np.outer(units, units), expected, atol=1e-5)


@pytest.mark.parametrize("call", [gslope, tslope, gslope_path, tslope_path, select])
def test_prices_are_refused(call):
    with pytest.raises(ValueError, match="as with prices.*Take differences"):
        call(100 * np.exp(table("random walk") / 100))


def test_each_remedy_for_that_works():
    prices = 100 * np.exp(table("random walk") / 100)
    assert metrics.f1_score(gslope(np.diff(np.log(prices), axis=0)), TRUTH.adjacency) > 0.9
    assert gslope(np.random.default_rng(0).permutation(prices)).converged
    assert gslope(prices, penalty=0.5).converged


@both_models
def test_all_treatments_combine_and_are_told(estimator):
    batch = np.tile(np.arange(300) % 3, 2)
    fit = estimator(adjust(UNTIDY, covariates=batch.astype(str)))
    for step in ("adjusted", "missing", "repeats", "normal scores", "depend on each other"):
        assert step in fit.treatment.text
    assert all(line.endswith(".") for line in fit.treatment.text.splitlines())
    assert 100 < fit.n_samples < 200
    assert metrics.f1_score(fit, TRUTH.adjacency) > 0.5


@pytest.mark.parametrize(
    "call",
    [
        gslope,
        tslope,
        lambda X: gslope_path(X, multipliers=[2, 1]),
        lambda X: tslope_path(X, multipliers=[2, 1]),
        lambda X: select(X, multipliers=[1], n_subsamples=2),
    ],
)
def test_every_result_prints_and_keeps_its_treatment(call):
    result = call(UNTIDY)
    assert result.treatment.transformed == tuple(UNTIDY)
    assert result.treatment.text in str(result)
    assert pickle.loads(pickle.dumps(result)).treatment == result.treatment


@both_models
def test_second_looks_reuse_the_treatment(estimator):
    fit = estimator(UNTIDY)
    assert refit(fit, UNTIDY).treatment == prune(fit, UNTIDY).treatment == fit.treatment
    again = refit(estimator(SKEWED), NORMAL[:200])  # whose own diagnosis would find nothing
    assert (again.treatment.transformed, again.n_samples) == (("b", "g"), 200)


def test_resamples_see_the_treated_table():
    options = {"multipliers": [1], "random_state": 0}
    skewed, normal = (select(f(table("normal")), **options).stability for f in (np.exp, np.array))
    assert np.abs(skewed - normal).max() <= 0.35
    assert skewed[TRUTH.adjacency].mean() > 0.9


def test_what_the_caller_gives_stands():
    X = table("AR lognormal")
    assert gslope(X, correlation="pearson").treatment.transformed == ()
    assert gslope(X, null="normal").n_samples == 300
    assert gslope(X, n_samples=250).n_samples == 250
    assert tslope(X, nu=7).nu == 7
    assert_allclose(gslope(X, correlation="spearman").covariance.diagonal(), 1, rtol=1e-3)
    for fit in (paper.gslope(X), gslope(X, penalty=0.2)):
        assert (fit.treatment.transformed, fit.n_samples) == ((), 300)
        reference.assert_optimal(fit, X)


@pytest.mark.parametrize(
    ("kind", "call"), [(GraphicalSlope, gslope), (StudentSlope, tslope), (SlopeCovariance, tslope)]
)
def test_estimators_treat_only_when_asked(kind, call):
    X = table("AR 0.6")
    assert kind().fit(X).fit_ == call(X, **paper.UNTREATED)
    assert kind(correlation="auto", null="auto").fit(X).fit_ == call(X)


@both_models
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables(estimator, name):
    X = AWKWARD[name].copy()
    fit = estimator(X)
    assert fit.converged
    reference.assert_valid(fit)
    assert_array_equal(X, AWKWARD[name])


@both_models
@pytest.mark.parametrize("kind", MORE_KINDS)
def test_other_kinds_converge_without_a_warning(estimator, kind):
    assert estimator(table(kind)).converged


def test_a_wide_series_keeps_the_sparse_form(monkeypatch):
    monkeypatch.setattr("gslope._fit.setup._dense_solver", None)
    fit = gslope(np.exp(remembering(samples.chain(400, 1500, correlation=0.4), None, 0.4)))
    assert (len(fit.treatment.transformed), fit.converged) == (1500, True)
    assert fit.n_samples == pytest.approx(400 * 0.84 / 1.16, rel=0.1)


@both_models
@pytest.mark.parametrize("name", ["bfi", "msq", "sp500_returns", "fmri_gordon333", "isoprenoid"])
def test_real_tables_need_no_option(data, estimator, name):
    assert estimator(pd.read_csv(data / f"{name}.csv")).converged


def rare(seed, n=1000, correlation=0):
    return 1.0 * (samples.chain(n, 10, seed, correlation=correlation) > 1.5)


def in_batches(X):
    return adjust(X, covariates=(np.arange(len(X)) % 3).astype(str))


def with_a_gross_row(X):
    return np.vstack((X, np.full(X.shape[1], 99)))


def twice(X):
    return np.random.default_rng(0).permutation(np.vstack((X, X)))


def noise(seed, n=300, p=10):
    return samples.chain(n, p, seed, correlation=0)


@pytest.mark.parametrize(
    ("estimator", "make"),
    [
        (tslope, rare),
        (tslope, lambda seed: in_batches(rare(seed, 300))),
        (gslope, lambda seed: in_batches(with_a_gross_row(noise(seed).round()))),
        (partial(gslope, correlation="pearson"), lambda seed: with_a_gross_row(noise(seed))),
        (gslope, lambda seed: twice(noise(seed, 200, 12) > 0)),
    ],
    ids=["empty rows", "adjusted rare", "adjusted ratings", "pearson", "binary rows twice"],
)
def test_independent_columns_stay_apart(estimator, make):
    assert sum(estimator(make(seed), penalty="holm").n_edges > 0 for seed in range(40)) <= 6


def test_tslope_keeps_the_empty_rows_of_a_sparse_table():
    X = rare(0, correlation=0.6)
    fit = tslope(X)
    assert fit.weights.min() > 0
    assert np.diag(fit.adjacency, 1).all()
    assert refit(fit, X).treatment == fit.treatment


def test_a_gap_does_not_change_a_transformed_columns_variance():
    X = samples.chain(300, 10, nu=3)
    X[:, 0] = np.exp(noise(1)[:, 0])
    X[0, 0] = np.nan
    assert tslope(X).covariance[0, 0] == pytest.approx(np.nanvar(X[:, 0]), rel=1e-3)


@both_models
@pytest.mark.parametrize("cuts", [[0], [-1, -0.3, 0.3, 1]])
@pytest.mark.parametrize("keys", [[0, 1], [3, 0, 1, 2, 4]])
def test_sorting_by_several_columns_changes_nothing(estimator, cuts, keys):
    frame = pd.DataFrame(np.digitize(samples.chain(500, 5), cuts))
    assert estimator(frame.sort_values(keys)).n_samples == pytest.approx(500, rel=0.1)


def test_prices_that_share_a_market_are_refused():
    accepted = 0
    for seed in range(40):
        returns = 0.3 * noise(seed, 500) + noise(100 + seed, 500, 1)
        with suppress(ValueError):
            accepted += gslope(np.exp(returns.cumsum(axis=0) / 100)).converged
    assert accepted <= 4


def test_the_text_is_true_of_other_rows_and_unused_options():
    holed = np.where(np.eye(400, 8), np.nan, NORMAL)
    assert "other rows" in refit(gslope(holed), NORMAL).treatment.text
    assert "other rows" not in refit(gslope(holed), holed).treatment.text
    with pytest.warns(UserWarning, match="null has no effect"):
        assert "shuffling" not in gslope(NORMAL, penalty=0.1, null="permutation").treatment.text


def test_missing_values_do_not_chain_short_ratings_into_repeats():
    X = np.digitize(samples.chain(20_000, 3), [-1.2, -0.4, 0.4, 1.2])
    fit = gslope(np.where(np.random.default_rng(1).random(X.shape) < 0.2, np.nan, X))
    assert fit.n_samples > 19_000
