"""Rows that resemble their neighbours: the evidence under `null="phase"`, and its warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import samples
from gslope import adjust, discover, gslope, metrics, simulate
from study.series import remembering

RESEMBLE = "neighbouring rows resemble"
SERIES = remembering(samples.chain(400, 12), None)


def is_warned(X, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        discover(X, **options)
    return any(RESEMBLE in str(each.message) for each in caught)


def test_variances_are_those_of_autoregressions():
    memories, noise = np.array([0, 0.5, 0.8, -0.3]), samples.chain(300_000, 4, correlation=0)
    X = np.transpose([remembering(x, None, a) for x, a in zip(noise.T, memories, strict=True)])
    products = np.outer(memories, memories)
    assert_allclose(serial_variances(X), (1 + products) / (1 - products), rtol=0.03)


@pytest.mark.parametrize("options", [{}, {"model": "tslope"}, {"correlation": "kendall"}], ids=str)
@pytest.mark.filterwarnings(f"ignore:{RESEMBLE}")
def test_the_rate_holds_on_series_only_under_their_null(options):
    rows = []
    for seed in range(12):
        graph = simulate.graph("random", 30, random_state=seed)
        X = remembering(simulate.sample(simulate.covariance(graph), 1000, random_state=seed), None)
        right, wrong = (discover(X, null=null, **options).fit for null in ("phase", "normal"))
        rows.append(
            (metrics.fdr(right, graph), metrics.power(right, graph), metrics.fdr(wrong, graph))
        )
    fdr, power, ignored = np.mean(rows, axis=0)
    assert fdr < 0.07 < 0.3 < ignored
    assert power > 0.95


def test_each_pair_has_its_own_error():
    X = samples.chain(5000, 4, correlation=0)
    X[:, :2] = remembering(X[:, :2], None, 0.8)
    errors = discover(X, null="phase").standard_error * np.sqrt(5000)
    assert_allclose(errors[[0, 0, 2], [1, 2, 3]], [np.sqrt(1.64 / 0.36), 1, 1], rtol=0.1)


@pytest.mark.parametrize("penalty", ["bh", 0.2])
def test_an_adaptive_fit_takes_the_same_probabilities(penalty):
    factors = 1 - 0.95 * discover(SERIES, null="phase").probability
    null = "phase" if penalty == "bh" else "normal"
    expected = gslope(SERIES, penalty=penalty, null=null, penalty_factors=factors)
    with warnings.catch_warnings(action="error"):
        fit = gslope(SERIES, penalty=penalty, null="phase", adaptive=True)
    assert_allclose(fit.precision, expected.precision)


@pytest.mark.parametrize("options", [{}, {"model": "tslope"}, {"correlation": "spearman"}], ids=str)
def test_discover_warns_and_each_remedy_works(options):
    groups, means = np.arange(400) // 80, np.random.default_rng(0).standard_normal((5, 12)) / 2
    grouped = 2 * samples.chain(400, 12) / 3 + means[groups]
    assert is_warned(SERIES, **options)
    assert not is_warned(SERIES, null="phase", **options)
    assert is_warned(grouped, **options)
    assert not is_warned(adjust(grouped, covariates=groups.astype(str)), **options)


def test_only_an_error_rate_that_is_spoilt_is_warned_of():
    assert not is_warned(SERIES, n_samples=0.4)
    assert not is_warned(remembering(samples.chain(5000, 12), None, 0.15))
    with pytest.warns(UserWarning, match="null='phase' in place of n_samples"):
        discover(SERIES, n_samples=390)


def test_series_with_gaps_are_told_what_works():
    frame = pd.DataFrame(SERIES).mask(np.random.default_rng(0).random(SERIES.shape) < 0.03)
    with pytest.warns(UserWarning, match="interpolate the gaps and pass null='phase'"):
        discover(frame, nan_policy="keep")
    with pytest.raises(ValueError, match="interpolate them, or pass nan_policy='omit'"):
        discover(frame, nan_policy="keep", null="phase")
    assert discover(frame.interpolate(limit_direction="both"), null="phase").converged
    assert discover(frame, nan_policy="omit", null="phase").converged


@pytest.mark.parametrize(
    "X",
    [
        np.cumsum(samples.chain(100_000, 3), axis=0),
        np.repeat(samples.chain(300, 12), 2, axis=0),
        np.diff(samples.chain(400, 40), axis=0),
        np.where(np.arange(400)[:, None] == 7, 1e12, SERIES),
        np.column_stack((np.arange(400) ** 2, SERIES)),
        SERIES > 0,
        np.maximum(remembering(samples.chain(2000, 12), None, 0.9) - 2.1, 0),
    ],
    ids=["walks", "rows twice", "differences", "an outlier", "beside the time", "binary", "bursts"],
)
def test_what_is_noticed(X):
    assert is_warned(X)


@pytest.mark.parametrize(("n", "p"), [(5, 3), (20, 200), (60, 2), (300, 30), (3000, 10)])
def test_independent_rows_are_not_warned_of(n, p):
    for seed in range(20):
        X = samples.factors(n, p, seed, nu=3)
        calm_and_wild = X * np.exp(np.sin(np.arange(n) / 20))[:, None]
        assert not any(is_warned(each) for each in (X, calm_and_wild))


@pytest.mark.parametrize("sign", [1, -1])
def test_nor_are_rows_sorted_by_one_of_their_columns(sign):
    X = samples.factors(1000, 12)
    assert not is_warned(X[np.argsort(sign * X[:, 4])])


def test_daily_returns_are_not_warned_of_but_prices_and_scans_are(data):
    returns = pd.read_csv(data / "sp500_returns.csv").to_numpy()
    windows = [returns[first : first + 250, :100] for first in range(0, 1000, 125)]
    assert not any(is_warned(X) for X in (returns, *windows))
    assert is_warned(returns[:, :30].cumsum(axis=0))
    assert is_warned(pd.read_csv(data / "fmri_gordon333.csv"))
