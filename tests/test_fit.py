import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import samples
from gslope import gslope, tslope

ARRAYS = ["precision", "covariance", "location", "partial_correlation", "adjacency", "components"]
FRAME = pd.DataFrame(samples.factors(60, 12, nu=6), columns=list("abcdefghijkl"))


@pytest.fixture(params=[gslope, tslope])
def fit(request):
    return request.param(FRAME)


def test_derived_values_agree_with_the_precision(fit):
    precision, roots = fit.precision, np.sqrt(np.diag(fit.precision))
    assert_allclose(fit.partial_correlation, 2 * np.eye(12) - precision / np.outer(roots, roots))
    assert_array_equal(fit.adjacency, (precision != 0) & ~np.eye(12, dtype=bool))
    assert_allclose(getattr(fit, "dispersion", fit.covariance), np.linalg.inv(precision))
    assert_allclose(fit.lambdas, reference.sequence("bh", 60, 12, 0.05))


def test_edges_are_named_and_strongest_first(fit):
    partial = pd.DataFrame(fit.partial_correlation, FRAME.columns, FRAME.columns)
    edges = fit.edges()
    assert len(edges) == fit.adjacency.sum() / 2 > 0
    assert all(partial.loc[source, target] == value for source, target, value in edges)
    assert (np.diff([abs(edge.partial_correlation) for edge in edges]) <= 0).all()
    assert f"12 variables, 60 samples, {len(edges)} edges" in repr(fit)


def test_clusters_are_the_ties(fit):
    magnitudes = np.abs(reference.problem_of(fit, FRAME)[1])
    groups = [magnitudes[tuple(pairs.T)] for pairs in fit.clusters]
    assert sum(map(len, groups)) == len(fit.edges())
    assert max(map(len, groups)) > 1
    assert all(np.ptp(group) < 1e-12 for group in groups)
    assert (np.diff([group[0] for group in groups]) < 0).all()


def test_components_are_numbered_by_size():
    blocks = [samples.chain(500, size, seed=size) for size in (1, 2, 4)]
    assert gslope(np.hstack(blocks), alpha=1e-4).components.tolist() == [2, 1, 1, 0, 0, 0, 0]


def test_an_empty_graph():
    fit = gslope(FRAME, penalty=1)
    assert (fit.edges(), fit.clusters) == ([], ())
    assert_allclose(fit.covariance, np.diag(FRAME.var(ddof=0)))


@pytest.mark.parametrize("pickled", [False, True])
def test_a_fit_is_immutable(fit, pickled):
    fit = pickle.loads(pickle.dumps(fit)) if pickled else fit
    for name in [*ARRAYS, "lambdas"]:
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(fit, name, None)
        with pytest.raises(ValueError, match="read-only"):
            getattr(fit, name)[0] = 0


def test_pickles_are_whole_and_name_no_private_class(fit):
    saved = pickle.dumps(fit)
    loaded = pickle.loads(saved)
    assert b"gslope._" not in saved
    assert (repr(loaded), loaded.edges()) == (repr(fit), fit.edges())
    for name in [*ARRAYS, "lambdas"]:
        assert_array_equal(getattr(loaded, name), getattr(fit, name))


def test_a_later_format_is_refused(fit):
    with pytest.raises(ValueError, match="format 99.*upgrade"):
        object.__new__(type(fit)).__setstate__(fit.__getstate__() | {"gslope_format": 99})


@pytest.mark.parametrize("estimator", [gslope, tslope])
def test_progress_is_shown_only_on_request(estimator, capsys):
    estimator(FRAME)
    assert capsys.readouterr() == ("", "")
    estimator(FRAME, progress=True)
    assert estimator.__name__ in capsys.readouterr().err


def test_quickstart_example(project):
    output = subprocess.check_output([sys.executable, project / "examples" / "quickstart.py"])
    assert b"; converged" in output
    assert b"replaced by normal scores" in output
