"""What earlier releases pickled must still open, whole, and still be usable."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import paper
from gslope import bootstrap, gslope, prune, refit, tslope
from gslope._results.saved import FORMAT, internals
from gslope.skfolio import SlopeCovariance


@pytest.fixture(params=range(1, FORMAT + 1))
def saved(request, project):
    return pickle.loads((project / f"tests/saved/format_{request.param}.pickle").read_bytes())


def test_fits(saved):
    for fit, precision, covariance, lambdas, summary in saved["fits"]:
        assert_allclose(fit.precision, precision)
        assert_allclose(fit.covariance, covariance)
        assert_allclose(fit.lambdas, lambdas)
        assert repr(fit) == summary
        assert pickle.loads(pickle.dumps(fit)) == fit
        assert sum(map(len, fit.clusters)) == fit.n_edges
        assert (prune if internals(fit).null == "normal" else refit)(
            fit, saved["X"]
        ).feature_names == tuple("abcdef")
        assert gslope(saved["X"], warm_start=fit).converged


@pytest.mark.parametrize("saved", range(1, 4), indirect=True)
def test_earlier_fits_say_what_they_were_fitted_with(saved):
    fits, chosen = [each[0] for each in saved["fits"]], saved["selection"][0]
    for fit in (*fits, chosen.fit, *(model.fit_ for model, _ in saved["estimators"])):
        assert (fit.treatment.transformed, fit.treatment.n_samples) == ((), fit.n_samples)
        assert internals(fit).correlation.title() in fit.treatment.text
        assert ("permuting" in fit.treatment.text) == (internals(fit).null == "permutation")
    assert chosen.treatment == chosen.path.treatment == chosen.fit.treatment
    for model, _ in saved["estimators"]:
        assert model.get_params().get("nu", 4) == 4


@pytest.mark.parametrize("saved", range(4, FORMAT + 1), indirect=True)
def test_a_treatment(saved):
    X, fit, printed, refitted = saved["treated"]
    assert (str(fit), fit.treatment.transformed) == (printed, tuple("abcdef"))
    assert_allclose(refit(fit, X).precision, refitted.precision, atol=1e-3)


def test_a_selection_and_its_path(saved):
    chosen, precision, multiplier = saved["selection"]
    assert_allclose(chosen.path[chosen.index].precision, precision)
    assert (chosen.multiplier, len(chosen.scores)) == (multiplier, len(chosen.path))


def test_estimators(saved):
    for model, score in saved["estimators"]:
        if isinstance(model, SlopeCovariance):  # format 1 holds the score of a normal model
            density = stats.multivariate_t(model.location_, model.fit_.dispersion, df=model.fit_.nu)
            score = density.logpdf(saved["X"]).mean()
        assert model.get_params().keys() <= vars(model).keys()
        assert model.score(saved["X"]) == pytest.approx(score)
        assert_allclose(clone(model).fit(saved["X"]).covariance_, model.covariance_, atol=1e-3)


@pytest.mark.parametrize("saved", range(2, FORMAT + 1), indirect=True)
def test_a_discovery(saved):
    found, q_values, summary = saved["discovery"]
    assert_allclose(found.q_values, q_values)
    assert (repr(found), len(found.to_frame())) == (summary, found.fit.n_edges)
    assert found.twins == ()
    assert found.treatment.n_samples == 60


@pytest.mark.parametrize("saved", range(4, FORMAT + 1), indirect=True)
def test_a_discovery_of_subjects(saved):
    found, printed = saved["population"]
    assert str(found) == printed
    with pytest.raises(ValueError, match="subjects"):
        refit(found.fit, saved["X"])


@pytest.mark.parametrize("saved", range(3, FORMAT + 1), indirect=True)
def test_twins(saved):
    assert saved["twins"].twins == (("a", "g"),)


@pytest.mark.parametrize("saved", range(3, FORMAT + 1), indirect=True)
def test_an_adjusted_table(saved):
    adjusted, summary, fit = saved["adjusted"]
    again = (paper.tslope if fit.nu == 4 else tslope)(adjusted)  # the default of its release
    assert re.findall(r"\d+", repr(adjusted)) == re.findall(r"\d+", summary)  # in any wording
    assert again.n_samples == pytest.approx(fit.n_samples)
    assert_allclose(again.precision, fit.precision, atol=1e-3)
    with pytest.raises(ValueError, match="of an adjusted table"):
        refit(fit, adjusted.values)


@pytest.mark.parametrize("saved", [3], indirect=True)
def test_an_earlier_adjusted_table_tells_its_coding_but_adjusts_no_new_rows(saved):
    adjusted = saved["adjusted"][0]
    assert (adjusted.coding, adjusted.rescaled) == ({"batch": "levels", "age": "slope"}, ())
    assert adjusted.to_frame().shape == adjusted.shape
    with pytest.raises(ValueError, match="call adjust on the original table again"):
        adjusted.transform(adjusted.values)


@pytest.mark.parametrize("saved", range(4, FORMAT + 1), indirect=True)
def test_every_step_of_an_adjustment(saved):
    X, covariates, adjusted, printed = saved["prepared"]
    assert (str(adjusted), adjusted.coding["age"]) == (printed, "spline")
    assert all((adjusted.transformed, adjusted.rescaled, adjusted.blanked))
    assert "age:step1" in adjusted.covariate_names
    assert_allclose(adjusted.transform(X, covariates=covariates), adjusted, atol=1e-9)


@pytest.mark.parametrize("saved", range(3, FORMAT + 1), indirect=True)
def test_a_comparison(saved):
    result, summary, pairs = saved["comparison"]
    assert (repr(result), result.to_frame().to_dict("list")) == (summary, pairs)
    assert (pairs["source"], pairs["target"]) == (["a"], ["b"])
    assert result.treatment.n_samples == 120


@pytest.mark.parametrize("saved", [3], indirect=True)
def test_an_earlier_gaussian_skfolio_estimator_fits_quietly(saved):
    state = saved["estimators"][-1][0].__getstate__() | {"model": "gslope"}
    del state["correlation"]
    model = SlopeCovariance.__new__(SlopeCovariance)
    model.__setstate__(state)
    assert_allclose(model.fit(saved["X"]).covariance_, paper.gslope(saved["X"]).covariance)


@pytest.mark.parametrize("saved", range(4, FORMAT + 1), indirect=True)
def test_a_bootstrap_and_the_calls_behind_results(saved):
    resampled, printed, nodes, inclusion = saved["bootstrap"]
    assert str(resampled) == printed
    pd.testing.assert_frame_equal(
        resampled.node_frame(), pd.DataFrame(nodes).rename_axis("node"), rtol=1e-7
    )
    assert_allclose(resampled.inclusion, inclusion)
    assert bootstrap(saved["fits"][0][0], saved["X"], n_resamples=2).inclusion[0, 5] == 1
    assert bootstrap(saved["discovery"][0], saved["X"], n_resamples=2).inclusion.max() == 1


@pytest.mark.parametrize("saved", range(4, FORMAT + 1), indirect=True)
def test_strengths(saved):
    result, (strength, p_value, nodes) = saved["comparison"][0], saved["strengths"]
    assert_allclose(result.strength, strength)
    assert (result.strength_p_value, result.node_frame().to_dict()) == (p_value, nodes)


@pytest.mark.parametrize("saved", [3], indirect=True)
def test_earlier_results_say_what_they_lack(saved):
    result = saved["comparison"][0]
    assert np.isnan([*result.strength, result.strength_p_value]).all()
    with pytest.raises(ValueError, match="call compare again"):
        result.node_frame()
    for earlier in (saved["fits"][0][0], saved["discovery"][0]):
        with pytest.raises(ValueError, match="estimate it again"):
            bootstrap(earlier, saved["X"])


@pytest.mark.parametrize("saved", range(2, FORMAT + 1), indirect=True)
def test_the_nodes_of_a_discovery(saved):
    found = saved["discovery"][0]
    sizes = np.abs(found.estimate) * (found.q_values <= found.fdr)
    assert_allclose(found.node_frame().strength, sizes.sum(axis=0))
