"""`bootstrap`, against plain calls on the same rows and against known networks."""

import pickle
import tracemalloc
from enum import StrEnum
from itertools import takewhile

import joblib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import paper
import samples
from gslope import (
    ConvergenceWarning,
    adjust,
    bootstrap,
    discover,
    gslope,
    gslope_from_covariance,
    gslope_path,
    prune,
    refit,
    select,
    tslope,
)
from gslope._bootstrap import estimators
from gslope._results.saved import internals


def ring(n, p=8, size=0.3, seed=0, stronger=1):
    """The two edges of the first node are so many times `stronger`."""
    edges = size * np.roll(np.eye(p), 1, axis=1)
    edges[[0, -1], [1, 0]] *= stronger
    sigma = np.linalg.inv(np.eye(p) - edges - edges.T)
    return np.random.default_rng(seed).standard_normal((n, p)) @ np.linalg.cholesky(sigma).T


X = ring(400)
FRAME = pd.DataFrame(X, columns=list("abcdefgh"))
IN_RING = (np.roll(np.eye(8), 1, axis=1) + np.roll(np.eye(8), -1, axis=1)) > 0
RATINGS = np.digitize(X, [-1, 0, 1]).astype(float)
INCOMPLETE = np.where(np.random.default_rng(1).random(X.shape) < 0.05, np.nan, X)
STUDENT = X / np.sqrt(np.random.default_rng(2).chisquare(4, (400, 1)))
SUBJECTS = np.arange(400) // 20


@pytest.fixture
def drawn(monkeypatch):
    """The rows of each resample and then each subsample, with the network that they gave."""
    seen = []
    for kind in (estimators.FitEstimator, estimators.DiscoveryEstimator):

        def network(self, rows, seed, original=kind.network):
            graph = original(self, rows, seed)
            seen.append((self.table.row_positions[rows], graph.to_dense()))
            return graph

        monkeypatch.setattr(kind, "network", network)
    return seen


FACTORS = 1 + np.add.outer(np.arange(8), np.arange(8)) / 10
PLAIN_CALLS = {
    "default": paper.gslope,
    "holm": lambda X: paper.gslope(X, penalty="holm", alpha=0.3),
    "a number": lambda X: paper.gslope(3 * X, penalty=0.8, standardize=False),
    "a sequence": lambda X: paper.gslope(X, penalty=np.linspace(0.3, 0.05, 28)),
    "prior": lambda X: paper.gslope(X, forbidden=iter([(0, 1)]), unpenalized=[(2, 6)]),
    "factors": lambda X: paper.gslope(X, penalty_factors=FACTORS),
    "ranks": lambda X: gslope(X, correlation="kendall", null="normal"),
    "a share of the rows": lambda X: paper.gslope(X, n_samples=0.4),
    "Student": lambda X: tslope(X, correlation="pearson", null="normal"),
    "path": lambda X: gslope_path(X, multipliers=[2, 0.4], correlation="pearson", null="normal")[1],
    "refit": lambda X: refit(paper.gslope(X), X),
    "prune": lambda X: prune(paper.gslope(X, alpha=0.5), X, 0.01),
}


@pytest.mark.parametrize("name", PLAIN_CALLS)
def test_each_resample_is_the_same_call_on_its_rows(name, drawn):
    call = PLAIN_CALLS[name]
    bootstrap(call(X), 3 * X if name == "a number" else X, n_resamples=3)
    assert len(drawn) == 3 + 10
    for rows, network in drawn:
        assert_allclose(network, call(X[rows]).partial_correlation, atol=1e-3)


@pytest.mark.parametrize("subjects", [None, SUBJECTS])
def test_a_discovery_is_repeated_on_halves(subjects, drawn):
    options = {"model": "gslope", "correlation": "pearson", "fdr": 0.3, "forbidden": [(0, 1)]}
    options |= {"null": "normal"} if subjects is None else {}
    bootstrap(whole := discover(X, subjects=subjects, **options), X, n_resamples=3)
    assert [len(set(rows)) for rows, _ in drawn[:3]] == [200] * 3
    for k, (rows, network) in enumerate(drawn):
        found = discover(X[rows], subjects=None if subjects is None else subjects[rows], **options)
        # A half keeps as many edges as the whole, and a subsample keeps its rate.
        rate = np.sort(found.q_values, axis=None)[2 * whole.fit.n_edges - 1] if k < 3 else 0.3
        assert_allclose(network - np.eye(8), found.estimate * (found.q_values <= rate), atol=1e-9)


@pytest.mark.parametrize("call", [gslope, discover, lambda X: gslope(X, adaptive=True)])
def test_halves_keep_weak_edges_and_invent_none(call):
    result = call(table := ring(200, 60))
    resampled, edges = bootstrap(result, table, n_resamples=30), len(result.to_frame())
    assert resampled.inclusion.sum() / 2 == pytest.approx(edges, rel=0.15)
    assert resampled.to_frame().inclusion.mean() > 0.6
    noise = np.random.default_rng(0).standard_normal((300, 100))
    assert bootstrap(call(noise), noise, n_resamples=5).inclusion.sum() / 2 < 3


def test_the_summaries_are_those_of_the_resamples(drawn):
    table = ring(600, stronger=1.4)
    fit = gslope(table)
    result = bootstrap(fit, table, n_resamples=200)
    networks = np.array([network for _, network in drawn]) - np.eye(8)
    strengths, whole = np.abs(networks).sum(axis=1), fit.node_frame().strength
    assert_allclose(result.inclusion, (networks[:200] != 0).mean(axis=0))
    nodes = result.node_frame()
    assert_allclose(nodes.strength, whole)
    bounds = np.quantile(strengths[:200], (0.025, 0.975), axis=0)
    assert_allclose(nodes[["strength_lower", "strength_upper"]].T, bounds, atol=0.02)
    dropped = np.array([1 - len(rows) / 600 for rows, _ in drawn[200:]])
    is_high = np.array([np.corrcoef(each, whole)[0, 1] >= 0.7 for each in strengths[200:]])
    stable = list(takewhile(lambda s: is_high[dropped == s].mean() >= 0.95, np.unique(dropped)))
    assert 0.2 < max(stable) < 0.75
    assert result.stability["strength"] == pytest.approx(max(stable), abs=0.003)
    edges = result.to_frame()
    assert edges.drop(columns="inclusion").equals(fit.to_frame())
    assert_array_equal(edges.inclusion, result.inclusion[edges.source, edges.target])


TABLES = {
    "normal": X,
    "skewed": np.exp(X),
    "Student": STUDENT,
    "ratings": RATINGS,
    "missing": INCOMPLETE,
    "rows twice": np.vstack((X, X)),
    "a wrong unit": (X + 6) * np.where(np.arange(400) == 7, 100, 1)[:, None],
    "adjusted": adjust(X + SUBJECTS[:, None] % 3, covariates=(SUBJECTS % 3).astype(str)),
}
CALLS = {
    "gslope": gslope,
    "tslope": tslope,
    "adaptive": lambda X: gslope(X, adaptive=True),
    "discover": discover,
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", TABLES)
def test_true_edges_are_included_and_others_seldom(kind, call):
    result = bootstrap(CALLS[call](TABLES[kind]), TABLES[kind], n_resamples=10)
    assert result.failures == ()
    assert result.inclusion[IN_RING].mean() > 0.7
    assert np.median(result.inclusion[np.triu(~IN_RING, 1)]) <= 0.2
    assert np.isfinite(result.node_frame()).all(axis=None)


@pytest.mark.parametrize("call", [gslope, discover])
def test_resamples_keep_the_scores_and_the_sample_size_of_the_treatment(call, drawn):
    table = np.exp(signal.lfilter([1], [1, -0.4], ring(2000), axis=0) / 2)
    treatment = (result := call(table)).treatment
    assert (len(treatment.transformed), treatment.n_samples < 1600) == (8, True)
    assert str(bootstrap(result, table, n_resamples=3).treatment).startswith(str(treatment))
    for rows, network in drawn[3:6]:
        ranks = stats.rankdata(table, axis=0)[rows] / 2001
        if call is discover:  # which ranks each subsample anew
            ranks = stats.rankdata(ranks, axis=0) / (len(rows) + 1)
        plain = call(
            stats.norm.ppf(ranks), correlation="pearson", n_samples=treatment.n_samples / 2000
        )
        expected = nx.to_numpy_array(plain.to_networkx(), weight="partial_correlation")
        assert_allclose(network - np.eye(8), expected, atol=0.005)


def test_a_selected_fit_keeps_its_multiplier(drawn):
    chosen = select(X, n_subsamples=0)
    bootstrap(chosen.fit, X, n_resamples=2)
    rows, network = drawn[0]
    path = gslope_path(X[rows], multipliers=[chosen.multiplier], null="normal")
    assert_allclose(network, path[0].partial_correlation, atol=1e-3)


def test_subjects_are_drawn_whole(drawn):
    shuffled = np.random.default_rng(0).permutation(SUBJECTS)
    result = bootstrap(gslope(FRAME), FRAME.assign(id=shuffled), subjects="id", n_resamples=5)
    assert "the 20 subjects" in str(result)
    assert "cannot exceed 0.44" in str(
        bootstrap(gslope(X), X, subjects=shuffled // 2, n_resamples=2)
    )
    del drawn[15:]
    for rows, _ in drawn:
        counts = pd.Series(np.bincount(rows, minlength=400))
        assert (counts.groupby(shuffled).nunique() == 1).all()


def test_a_population_remembers_its_subjects():
    table = FRAME.assign(id=SUBJECTS)
    found = discover(table, subjects="id")
    first, second = (bootstrap(found, table, n_resamples=4, subjects=s) for s in (None, "id"))
    assert first.node_frame().equals(second.node_frame())
    assert "the 20 subjects" in str(first)
    with pytest.raises(ValueError, match="not those that discover was given"):
        bootstrap(found, FRAME, subjects=np.arange(400) % 20)


def test_small_batches_are_drawn_whole():
    table = adjust(X, covariates=(np.arange(400) // 4).astype(str))
    assert "the 100 batches" in str(bootstrap(gslope(table), table, n_resamples=2))


@pytest.mark.parametrize("call", [gslope, discover])
def test_a_series_varies_between_resamples_as_between_tables(call):
    tables = [signal.lfilter([1], [1, -0.7], ring(3000, seed=k), axis=0) for k in range(40)]
    strengths = np.array([call(table).node_frame().strength for table in tables])
    between = (strengths - strengths.mean(axis=1, keepdims=True)).std()

    def spread(**options):
        result = bootstrap(call(tables[0]), tables[0], n_resamples=100, **options)
        return np.sqrt(internals(result).excess_variance[1].mean())

    assert spread() == pytest.approx(between, rel=0.25)
    assert spread(subjects=np.arange(3000)) < 0.75 * between


def test_alike_nodes_seldom_differ_and_a_stronger_one_does():
    alarms = []
    for seed in range(40):
        result = bootstrap(gslope(table := ring(500, seed=seed)), table, n_resamples=40)
        tests = result.node_frame().strength_q_value.min(), result.differences().min(axis=None)
        alarms.append(np.less_equal(tests, 0.05))
    assert np.sum(alarms, axis=0).max() <= 5
    result = bootstrap(gslope(table := ring(3000, stronger=1.5)), table, n_resamples=40)
    assert result.node_frame().strength_q_value[0] < 0.001
    assert (result.differences()[0][1:] < 0.01).all()
    assert result.stability["strength"] == 0.75


def test_an_empty_graph_is_not_stable():
    result = bootstrap(gslope(X, penalty=0.9), X, n_resamples=10)
    assert set(result.stability.values()) == {0}
    assert (result.node_frame().filter(like="q_value") == 1).all(axis=None)
    assert (result.inclusion.any(), len(result.to_frame())) == (False, 0)


@pytest.mark.parametrize("call", [gslope, discover])
def test_a_column_may_be_constant_in_a_resample(call):
    table = np.column_stack((np.arange(400) == 3, X))
    result = bootstrap(call(table), table, n_resamples=10)
    assert result.failures == ()
    assert result.inclusion[1:, 1:][IN_RING].min() > 0.5


def test_a_wide_fit_needs_no_square_matrix():
    table = samples.chain(200, 3000)
    fit = gslope(table)
    tracemalloc.start()
    result = bootstrap(fit, table, n_resamples=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 2
    assert internals(result).inclusion.sum() == pytest.approx(fit.n_edges, rel=0.1)
    assert list(result.stability) == ["degree", "strength", "expected_influence"]


def test_memory_does_not_grow_with_the_resamples():
    fit, peaks = gslope(X), []
    for count in (2, 300, 1500):  # the first loads modules
        tracemalloc.start()
        bootstrap(fit, X, n_resamples=count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing", "dask"])
def test_the_result_is_the_same_for_any_jobs(backend, request):
    if backend == "dask":
        settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
        request.addfinalizer((cluster := LocalCluster(host="127.0.0.1", **settings)).close)
        request.addfinalizer(Client(cluster).close)
    for result in (gslope(RATINGS), discover(RATINGS)):
        alone = bootstrap(result, RATINGS, n_resamples=6, random_state=3)
        with joblib.parallel_config(backend=backend):
            together = bootstrap(result, RATINGS, n_resamples=6, random_state=3, n_jobs=2)
        assert together.node_frame().equals(alone.node_frame())
        assert_array_equal(internals(together).mean_correlation, internals(alone).mean_correlation)
    assert not bootstrap(result, RATINGS, n_resamples=6).node_frame().equals(alone.node_frame())


def test_a_result_pickles_and_its_table_is_unchanged(capsys):
    table = np.exp(FRAME)
    fit = pickle.loads(pickle.dumps(gslope(table)))
    result = bootstrap(fit, table, n_resamples=5, progress=True)
    assert "subsample" in capsys.readouterr().err
    assert table.equals(np.exp(FRAME))
    opened = pickle.loads(pickle.dumps(result))
    assert (str(opened), opened.stability) == (str(result), result.stability)
    assert opened.differences("closeness").equals(result.differences("closeness"))
    assert list(opened.node_frame().index) == list(opened.differences()) == list(FRAME)
    assert not opened.inclusion.flags.writeable


def test_the_record_of_a_call_is_small_and_plain():
    penalty = StrEnum("Penalty", ["holm"]).holm
    table = samples.chain(100, 300)
    plain, known = gslope(table, penalty=penalty), gslope(table, penalty="holm", forbidden=[(0, 9)])
    assert len(pickle.dumps(known)) < 1.2 * len(pickle.dumps(plain))


def test_failures_are_reported():
    table = X[:24]
    with pytest.warns(UserWarning, match=r"of 40 resamples failed.*no maximum-likelihood"):
        result = bootstrap(refit(paper.gslope(table, penalty=1e-3), table), table, n_resamples=20)
    assert f"{len(result.failures)} failures" in repr(result)


def test_resamples_that_cannot_converge_are_given_up_soon():
    with pytest.warns(ConvergenceWarning):
        fit = gslope(X, max_iter=1, solver="admm")
    with pytest.raises(
        ValueError, match="too few resamples.*resample 19: the fit did not converge"
    ):
        bootstrap(fit, X)


@pytest.mark.parametrize(
    ("result", "table", "options", "message"),
    [
        (gslope(X), X[:-1], {}, "not the table that gave"),
        (gslope(X), X * np.r_[1, 1, -np.ones(6)], {}, "not the table that gave"),
        (discover(X), X[::-1], {}, "not the table that gave"),
        (gslope(TABLES["adjusted"]), TABLES["adjusted"].values, {}, "not the adjusted table"),
        (gslope(X), X[:, 1:], {}, "X has 7 variables"),
        (gslope(FRAME), FRAME[list("bacdefgh")], {}, "same order"),
        (gslope(X[:, :1]), X[:, :1], {}, "only one variable"),
        (gslope(X), X, {"n_resamples": 1}, "at least 2"),
        (gslope(X), X, {"subjects": np.arange(400) % 9}, "9 subjects.*at least 10"),
        (gslope(X), X, {"subjects": [1, 2]}, "subjects"),
        (discover(X).fit, X, {}, "pass the discovery itself"),
        (gslope_from_covariance(np.cov(X.T), 400), X, {}, "covariance matrix"),
        (refit(gslope(X[:200]), X), X, {}, "other rows"),
        (select(X, n_subsamples=0), X, {}, "pass its fit"),
    ],
)
def test_bad_input(result, table, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bootstrap(result, table, **options)
