import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.datasets import load_iris
from threadpoolctl import threadpool_info, threadpool_limits

import samples
from gslope import gslope, gslope_path, metrics, select, simulate, tslope
from gslope._select import resampling, search
from gslope._support.threads import one_thread

X = samples.chain(120, 15, nu=10)
CHAIN = np.abs(np.subtract.outer(np.arange(15), np.arange(15))) == 1
both_models = pytest.mark.parametrize("model", ["gslope", "tslope"])
any_point = pytest.mark.filterwarnings("ignore:the best multiplier")


def log_likelihood(fit, rows):
    if hasattr(fit, "nu"):
        return stats.multivariate_t(fit.location, fit.dispersion, df=fit.nu).logpdf(rows).sum()
    return stats.multivariate_normal(fit.location, fit.covariance).logpdf(rows).sum()


def assert_same(first, second):
    assert (first.index, first.failures) == (second.index, second.failures)
    assert_array_equal(first.scores, second.scores)
    assert_array_equal(first.stability, second.stability)


@both_models
def test_ebic_matches_scipys_densities(model):
    chosen = select(X, model=model, gamma=0.25, n_subsamples=0)
    expected = [f.n_edges * np.log(120 * 15) - 2 * log_likelihood(f, X) for f in chosen.path]
    assert_allclose(chosen.scores, expected)
    assert chosen.multiplier == chosen.path.multipliers[np.argmin(expected)]
    assert_array_equal(chosen.fit.precision, chosen.path[chosen.index].precision)
    assert chosen.stability is None


@any_point
@both_models
def test_leave_one_out_matches_separate_fits(model):
    table, estimator = X[:25, :4], {"gslope": gslope, "tslope": tslope}[model]
    chosen = select(table, criterion="cv", model=model, n_folds=25, n_points=3, n_subsamples=0)
    for point, score in zip(chosen.path, chosen.scores, strict=True):
        fits = [estimator(np.delete(table, j, axis=0), penalty=point.lambdas) for j in range(25)]
        assert score == pytest.approx(-np.mean(list(map(log_likelihood, fits, table))), abs=1e-3)


@both_models
def test_stars_stops_before_the_instability_passes_its_limit(model):
    chosen = select(X, criterion="stars", model=model, random_state=0)
    shares = chosen.stability[np.triu_indices(15, 1)]
    assert chosen.scores[chosen.index] == pytest.approx(np.mean(2 * shares * (1 - shares)))
    assert chosen.scores[: chosen.index + 1].max() <= 0.05 < chosen.scores[chosen.index + 1]


@pytest.mark.parametrize("p", [4, 10, 20])
@pytest.mark.parametrize("seed", range(3))
def test_stars_passes_the_instability_of_true_edges_that_are_entering(p, seed):
    chosen = select(samples.chain(5000, p, correlation=0.5), criterion="stars", random_state=seed)
    assert chosen.scores[chosen.index] <= 0.05
    assert metrics.power(chosen.fit, simulate.graph("band", p)) == 1
    assert metrics.fdr(chosen.fit, simulate.graph("band", p)) < 0.5


def test_stars_finds_the_irises_edges_but_none_in_noise():
    assert select(load_iris().data, criterion="stars", random_state=0).fit.adjacency[2, 3]
    noise = np.random.default_rng(0).standard_normal((500, 8))
    assert select(noise, criterion="stars", random_state=0).fit.n_edges == 0


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
@pytest.mark.parametrize("criterion", ["ebic", "cv"])
def test_true_edges_are_found_and_stable(criterion, correlation):
    table = X if correlation == "pearson" else np.exp(3 * X)
    chosen = select(table, criterion=criterion, correlation=correlation, random_state=0)
    assert metrics.power(chosen.fit, CHAIN) == 1
    assert chosen.stability[CHAIN].min() > 0.9 > 0.5 > chosen.stability[~CHAIN].mean()


@pytest.mark.parametrize(
    ("multipliers", "advice"), [([1.8, 1.6], "smaller"), ([9, 8], "graph is empty")]
)
def test_a_best_point_on_the_edge_warns(multipliers, advice):
    with pytest.warns(UserWarning, match=f"grid's edge.*{advice}") as caught:
        select(X, multipliers=multipliers, n_subsamples=0)
    assert caught[0].filename == __file__


@any_point
@pytest.mark.parametrize("criterion", ["ebic", "cv", "stars"])
def test_a_column_that_turns_constant_fails_no_resample(criterion):
    table = np.column_stack((np.eye(120)[0], X))
    chosen = select(table, criterion=criterion, forbidden=[(3, 4)], n_points=20, random_state=0)
    assert chosen.failures == ()
    assert np.isfinite(chosen.scores).all()
    assert (chosen.stability[3, 4], chosen.stability[1, 2]) == (0, 1)


def test_such_a_column_is_unconnected_in_that_resample():
    rare = np.eye(120)[0]
    table = np.column_stack((rare, rare, X))
    chosen = select(table, multipliers=[1], n_subsamples=200, subsample=0.5, random_state=0)
    assert chosen.stability[0, 1] == pytest.approx(0.5, abs=0.11)  # the chance of drawing row 0


@any_point
def test_failed_resamples_are_counted():
    table = X[:, :4].copy()
    table[1:, 3] = table[1:, 2]  # without row 0, this unpenalized pair leaves no solution
    with pytest.warns(UserWarning, match=r"\d+ of 20 resamples failed.*no solution"):
        chosen = select(table, unpenalized=[(2, 3)], n_points=5, random_state=0)
    assert 0 < len(chosen.failures) < 20
    assert "resamples failed" in repr(chosen)


def test_no_working_resample_is_an_error():
    with pytest.raises(ValueError, match="too few resamples.*too few rows"):
        select(X[:4, :2], criterion="cv", n_folds=2)


@any_point
@pytest.mark.parametrize("criterion", ["ebic", "cv", "stars"])
@pytest.mark.parametrize("seed", range(3))
def test_stopping_early_does_not_change_the_choice(criterion, seed):
    table = samples.chain(60, 40, seed, correlation=0.5 + 0.1 * seed)
    options = {"criterion": criterion, "random_state": 0, "n_subsamples": 6}
    early = select(table, **options)
    whole = select(table, multipliers=gslope_path(table).multipliers, **options)
    assert early.index == whole.index
    assert len(early.scores) == len(early.path) < len(whole.path) == 50
    assert_allclose(early.scores, whole.scores[: len(early.scores)], rtol=5e-3, atol=1e-3)


@pytest.mark.parametrize("seen", [5, 12, 20])
def test_the_forecast_of_a_parabola_is_where_the_search_stops(seen):
    scores = (np.arange(50.0) - 20) ** 2
    stop = next(k for k in range(1, 50) if search.loss_is_worsening(scores[None, :k]))
    assert seen + search.points_before_worsening(scores[:seen]) == pytest.approx(stop, abs=0.5)


def test_only_a_steady_fall_is_forecast_to_go_on():
    for scores in ([], [4, 3, 2], [9, 7, 8, 5, 4], [5, 4, 3, 2, 2]):
        assert search.points_before_worsening(np.array(scores, dtype=float)) == 0
    assert search.points_before_worsening(-np.arange(5.0)) == np.inf


@any_point
def test_names_and_missing_values_reach_the_resamples():
    frame = pd.DataFrame(X).add_prefix("x").mask(X > 3)
    chosen = select(frame, forbidden=[("x0", "x1")], nan_policy="omit", n_points=4, random_state=0)
    assert chosen.fit.n_samples == len(frame.dropna()) < 120
    assert (chosen.stability[0, 1], chosen.stability[1, 2]) == (0, 1)
    assert_same(chosen, pickle.loads(pickle.dumps(chosen)))


@any_point
@pytest.mark.parametrize(("criterion", "model"), [("cv", "tslope"), ("stars", "gslope")])
def test_results_do_not_depend_on_where_they_run(criterion, model):
    options = {"criterion": criterion, "model": model, "n_points": 6, "random_state": 1}
    serial = select(X, **options)
    assert_same(serial, select(X, n_jobs=2, **options))
    for backend in ("threading", "multiprocessing"):
        with joblib.parallel_config(backend=backend):
            assert_same(serial, select(X, n_jobs=2, **options))


@any_point
def test_a_dask_cluster_does_the_work():
    options = {"criterion": "stars", "n_points": 6, "random_state": 1}
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            chosen = select(X, **options)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 0
    assert_same(chosen, select(X, **options))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_resamples_run_on_one_thread(n_jobs):
    def threads(_):
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with threadpool_limits(2), joblib.parallel_config(backend="loky", inner_max_num_threads=2):
        assert list(resampling.Resampler(n_jobs, False).each("", threads, [0, 1], [0, 1])) == [1, 1]
        assert threads(0) == 2


def test_overlapping_limits_are_lifted_by_the_last():
    first, second = one_thread(), one_thread()
    with threadpool_limits(2):
        before = threadpool_info()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threadpool_info() != before
        second.__exit__(None, None, None)
        assert threadpool_info() == before


def test_an_unknown_option_is_blamed_on_select():
    with pytest.raises(TypeError, match=r"^select\(\).*'standardise'"):
        select(X, standardise=False)


@any_point
def test_progress(capsys):
    select(X, criterion="cv", n_points=3, progress=True)
    shown = capsys.readouterr().err
    assert all(title in shown for title in ("path", "fold", "subsample"))


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": "aic"},
        {"model": "glasso"},
        {"gamma": -1},
        {"criterion": "cv", "n_folds": 121},
        {"criterion": "stars", "n_subsamples": 1},
        {"subsample": 0.01},
        {"max_instability": 0.7},
        {"n_jobs": 0},
        {"model": "gslope", "nu": 5},
    ],
)
def test_bad_options(options):
    with pytest.raises((ValueError, TypeError), match=list(options)[-1]):
        select(X, **options)
