"""No option is silently ignored."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import reference
import samples
from gslope import gslope, gslope_from_covariance, gslope_path, prune, refit, select, simulate
from gslope.skfolio import SlopeCovariance
from gslope.sklearn import GraphicalSlope, StudentSlope
from paper import UNTREATED

X = samples.chain(200, 6, nu=8)


@pytest.mark.parametrize("kind", [GraphicalSlope, StudentSlope])
@pytest.mark.parametrize(("given", "rows"), [(56, 56), (56.4, 56.4), (0.25, 50)])
def test_an_effective_number_of_rows(kind, given, rows):
    fit = kind(n_samples=given).fit(X).fit_
    assert fit.n_samples == rows
    assert_allclose(fit.lambdas, reference.sequence("bh", rows, 6, 0.05))
    assert_allclose(fit.lambdas, gslope_from_covariance(np.cov(X.T), rows).lambdas)


def test_repeated_rows_with_their_true_number_change_nothing():
    table = samples.factors(60, 10)
    repeated, options = np.tile(table, (5, 1)), {"n_subsamples": 0, "multipliers": [2, 0.5, 0.01]}
    options |= UNTREATED
    pruned = prune(gslope(repeated, n_samples=60, **UNTREATED), repeated)
    assert_allclose(pruned.precision, prune(gslope(table, **UNTREATED), table).precision, atol=1e-6)
    assert_allclose(
        select(repeated, n_samples=60, **options).scores, select(table, **options).scores
    )


@pytest.mark.parametrize("given", [0, 2, 0.001, np.nan, "many"])
def test_a_bad_number_of_rows(given):
    with pytest.raises((ValueError, TypeError), match="n_samples must be"):
        gslope(X, n_samples=given)


@pytest.mark.parametrize("kind", [GraphicalSlope, StudentSlope, SlopeCovariance])
def test_an_iterator_of_pairs_lasts(kind):
    model = kind(forbidden=((k, k + 1) for k in (0, 2)))
    for again in (model, model, clone(model)):
        assert again.fit(X).fit_.precision[2, 3] == 0


def test_an_iterator_reaches_every_resample_and_says_when_it_is_used_up():
    pairs = zip([0], [1], strict=True)
    assert select(X, forbidden=pairs, multipliers=[1]).stability[0, 1] == 0
    with pytest.warns(UserWarning, match="no pairs left"):
        gslope(X, forbidden=pairs)


def test_skfolio_refuses_weights_and_scores_its_own_model():
    with pytest.raises(TypeError, match="sample_weight"):
        SlopeCovariance().fit(X, sample_weight=np.ones(200))
    model = SlopeCovariance().fit(X, sample_weight=None)
    density = stats.multivariate_t(model.location_, model.fit_.dispersion, df=model.fit_.nu)
    assert model.score(X) == pytest.approx(density.logpdf(X).mean())
    centred = X[0] - model.location_
    assert model.mahalanobis(X[0]) == pytest.approx(
        centred @ np.linalg.solve(model.covariance_, centred)
    )


def test_a_path_holds_its_own_fits():
    path = gslope_path(X, n_points=4)
    assert path[0] in path
    assert gslope(X, penalty=0.123) not in path
    assert (path.index(path[2]), path.count(path[2]), len({*path, *path})) == (2, 1, 4)


@pytest.mark.filterwarnings("ignore:the best multiplier")
@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("alpha", lambda: gslope(X, penalty=0.1, alpha=0.2)),
        ("n_points", lambda: gslope_path(X, multipliers=[1], n_points=5)),
        ("gamma", lambda: select(X, criterion="cv", gamma=0, n_subsamples=0)),
        ("n_folds", lambda: select(X, n_folds=3, n_subsamples=0)),
        ("max_instability", lambda: select(X, max_instability=0.1, n_subsamples=0)),
        ("subsample", lambda: select(X, subsample=0.5, n_subsamples=0)),
        ("em_tol", lambda: refit(gslope(X), X, em_tol=1e-3)),
        ("nu", lambda: SlopeCovariance(model="gslope", nu=5).fit(X)),
        ("nu", lambda: simulate.sample(np.eye(2), 5, nu=5)),
        ("groups", lambda: simulate.graph("band", 5, groups=2)),
        ("bandwidth", lambda: simulate.graph("hub", 5, bandwidth=2)),
        (
            "nan_policy",
            lambda: GraphicalSlope(covariance="precomputed", n_samples=9, nan_policy="omit").fit(
                np.eye(3)
            ),
        ),
    ],
)
def test_an_option_without_effect_says_so(name, call):
    with pytest.warns(UserWarning, match=f"^{name} has no effect") as caught:
        call()
    assert caught[0].filename == __file__
