import pickle

import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import ConnectivityMeasure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior
from sklearn.covariance import GraphicalLasso
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import samples
from gslope.skfolio import SlopeCovariance
from gslope.sklearn import GraphicalSlope, StudentSlope
from paper import gslope, tslope

both_estimators = pytest.mark.parametrize("kind", [GraphicalSlope, StudentSlope])
FRAME = pd.DataFrame(samples.chain(150, 6, nu=5) + 2, columns=list("abcdef"))
TRAIN, TEST = FRAME[:100], FRAME[100:]


@parametrize_with_checks(
    [
        GraphicalSlope(),
        StudentSlope(),
        GraphicalSlope(nan_policy="omit"),
        StudentSlope(nan_policy="keep"),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@both_estimators
def test_names(kind):
    check_dataframe_column_names_consistency(kind.__name__, kind())
    model = kind(forbidden=[("a", "b")]).fit(FRAME)
    assert model.fit_.feature_names == tuple(model.feature_names_in_) == tuple("abcdef")
    assert model.precision_[0, 1] == 0
    with pytest.raises(ValueError, match="column 'a' has 1 missing"):
        kind().fit(FRAME.assign(a=FRAME.a.shift()))


def test_a_numeric_penalty_is_graphical_lasso():
    ours = GraphicalSlope(penalty=0.2, standardize=False, tol=1e-13).fit(TRAIN)
    theirs = GraphicalLasso(alpha=0.2, tol=1e-10, enet_tol=1e-12).fit(TRAIN)
    for name in ("covariance_", "precision_", "location_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)
    assert_allclose(ours.get_precision(), theirs.get_precision(), atol=1e-5)
    assert_allclose(ours.mahalanobis(TEST), theirs.mahalanobis(TEST), rtol=1e-5)
    assert ours.score(TEST) == pytest.approx(theirs.score(TEST))


def test_the_student_estimator():
    model = StudentSlope(nu=5).fit(TRAIN)
    assert_allclose(model.precision_ @ model.covariance_, np.eye(6), atol=1e-12)
    assert_allclose(model.covariance_, 5 / 3 * tslope(TRAIN, nu=5).dispersion)
    density = stats.multivariate_t(model.location_, model.dispersion_, df=5)
    assert model.score(TEST) == pytest.approx(density.logpdf(TEST).mean())


def test_a_precomputed_covariance():
    model = GraphicalSlope(covariance="precomputed", n_samples=150).fit(FRAME.cov(ddof=0))
    assert_allclose(model.precision_, gslope(FRAME).precision, atol=1e-10)
    with pytest.raises(ValueError, match="needs n_samples"):
        GraphicalSlope(covariance="precomputed").fit(FRAME.cov())
    with pytest.raises(ValueError, match="None or 'precomputed'"):
        GraphicalSlope(covariance=np.eye(6)).fit(FRAME)


@both_estimators
def test_a_grid_search_over_a_pipeline(kind):
    with pytest.raises(NotFittedError):
        kind().score(FRAME)
    parameter = f"{kind.__name__.lower()}__penalty"
    pipeline = make_pipeline(StandardScaler(), kind())
    search = GridSearchCV(pipeline, {parameter: [0.9, 0.05]}, error_score="raise").fit(FRAME)
    assert search.best_params_ == {parameter: 0.05}


@both_estimators
@pytest.mark.parametrize("measure", ["covariance", "precision", "partial correlation", "tangent"])
def test_nilearn_gets_each_subjects_own_matrix(kind, measure):
    subjects = [samples.chain(80, 8, seed, correlation=0.3 + 0.2 * seed) for seed in range(3)]
    connectivity = ConnectivityMeasure(cov_estimator=kind(), kind=measure)
    found = connectivity.fit_transform(subjects)
    assert len({matrix.tobytes() for matrix in found}) == 3
    for matrix, series in zip(found, subjects, strict=True):
        alone = kind().fit(series)
        expected = {"covariance": alone.covariance_, "precision": alone.precision_}
        expected["partial correlation"] = alone.fit_.partial_correlation
        assert_allclose(matrix, expected.get(measure, matrix.T), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "estimator"), [({"nu": 4}, tslope), ({"model": "gslope"}, gslope)]
)
def test_skfolio_finds_the_minimum_variance_portfolio(options, estimator):
    returns = (FRAME - 2) / 100
    prior = EmpiricalPrior(covariance_estimator=SlopeCovariance(**options))
    model = MeanRisk(prior_estimator=prior, min_weights=-1, scale_objective=1e4).fit(returns)
    totals = estimator(returns).precision.sum(axis=1)
    assert_allclose(model.weights_, totals / totals.sum(), atol=1e-4)
    assert list(model.prior_estimator_.covariance_estimator_.feature_names_in_) == list("abcdef")


@pytest.mark.parametrize("kind", [GraphicalSlope, StudentSlope, SlopeCovariance])
def test_pickles_are_versioned(kind):
    model = kind().fit(TRAIN)
    loaded = pickle.loads(pickle.dumps(model))
    assert vars(loaded).keys() == vars(model).keys()
    assert_array_equal(loaded.fit_.precision, model.fit_.precision)
    assert loaded.score(TEST) == model.score(TEST)
    with pytest.raises(ValueError, match="format 99"):
        kind().__setstate__(model.__getstate__() | {"gslope_format": 99})


def test_ranks_are_scored_on_their_latent_scale():
    model = GraphicalSlope(correlation="spearman").fit(np.exp(TRAIN))
    assert_array_equal(model.precision_, gslope(TRAIN, correlation="spearman").precision)
    scores = stats.zscore(stats.norm.ppf(TRAIN.rank() / 101))
    density = stats.multivariate_normal(cov=model.covariance_)
    assert model.score(np.exp(TRAIN)) == pytest.approx(density.logpdf(scores).mean())
