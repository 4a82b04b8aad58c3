"""The evidence on tables too wide to list every pair."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import reference
import samples
from gslope import discover, discover_from_covariance, gslope, metrics, simulate
from gslope._evidence import sources
from gslope._models.model import CovarianceModel, Sample
from gslope._options import Options
from gslope._results.saved import internals
from gslope._solving.forms import graph_solver
from gslope._stats import collinearity, gram
from gslope._stats.gram import Gram
from gslope._stats.moments import Scaled
from gslope._support import memory
from gslope._tables.prior import Prior

pytestmark = pytest.mark.filterwarnings("ignore:the effective sample size is only")
ARRAYS = ("probability", "q_values", "estimate", "standard_error")
both_forms = pytest.mark.parametrize("n", [120, 500], ids=["factored", "whole"])


def drawn(n, p=400, kind="cluster", seed=0, **shape):
    graph = simulate.graph(kind, p, random_state=seed, **shape)
    return graph, simulate.sample(simulate.covariance(graph, v=-1), n, random_state=seed)


def long_chain(n, p, weight=0.6):
    X = np.random.default_rng(0).standard_normal((n, p))
    for column in range(1, p):
        X[:, column] += weight * X[:, column - 1]
    return X


def n_listed(found):
    return len(internals(found).pairs.listed.rows)


@both_forms
def test_a_short_list_agrees_with_a_list_of_all(monkeypatch, n):
    X = drawn(n, kind="hub")[1]
    found = discover(X)
    monkeypatch.setattr(sources, "FEW_COLUMNS", 400)
    complete = discover(X)
    assert n_listed(complete) == 400 * 399 / 2 > 5 * n_listed(found)
    assert metrics.f1_score(found.fit, complete.fit) > 0.96
    misses = reference.upper(found.estimate - complete.estimate)
    assert np.abs(misses / reference.upper(complete.standard_error)).mean() < 0.05
    assert_allclose(found.standard_error, complete.standard_error, rtol=0.25)
    assert np.median(reference.upper(found.standard_error)) == pytest.approx(
        np.median(reference.upper(complete.standard_error)), rel=0.02
    )
    assert found.probability.sum() == pytest.approx(complete.probability.sum(), rel=0.1)
    for name in ARRAYS:
        assert_array_equal(getattr(found, name), getattr(found, name).T)
        assert_array_equal(getattr(found, name).diagonal(), getattr(complete, name).diagonal())


@pytest.mark.parametrize("is_tied", [False, True])
def test_a_factor_gives_what_the_whole_matrix_does(monkeypatch, is_tied):
    X = long_chain(150, 700)
    X = np.maximum(X, 0) if is_tied else X
    found = discover(X)
    monkeypatch.setattr(gram, "FEW_COLUMNS", 700)
    whole = discover(X)
    assert internals(found).pairs.unlisted.right.size > internals(whole).pairs.unlisted.right.size
    assert metrics.f1_score(found.fit, whole.fit) > 0.99
    assert_allclose(found.standard_error, whole.standard_error, rtol=0.1)
    assert np.abs(found.estimate - whole.estimate).mean() < 1e-3


# Where nearly all edges are found, as of these hubs, the rate runs over with either list.
@pytest.mark.parametrize(("kind", "most"), [("random", 0.06), ("hub", 0.075)])
def test_the_rate_and_the_f1_are_those_of_a_list_of_all(monkeypatch, kind, most):
    def scores():
        cases = [(discover(X).fit, graph) for graph, X in tables]
        return np.mean([(metrics.fdr(*case), metrics.f1_score(*case)) for case in cases], axis=0)

    tables = [drawn(300, 600, kind, seed) for seed in range(4)]
    fdr, f1 = scores()
    assert 0.025 < fdr < most
    assert f1 > 0.75
    monkeypatch.setattr(sources, "FEW_COLUMNS", 600)
    assert_allclose((fdr, f1), scores(), atol=0.01)


@pytest.mark.parametrize("n", [2000, 20_000])
def test_a_long_table_agrees_with_a_list_of_all(monkeypatch, n):
    """Its ridge is inverted in single precision at first, and is negligible later."""
    graph, X = drawn(n, p=320, kind="random")
    found = discover(X)
    monkeypatch.setattr(sources, "FEW_COLUMNS", 320)
    complete = discover(X)
    misses = (found.estimate - complete.estimate)[graph] / complete.standard_error[graph]
    assert np.abs(misses).mean() < 0.2
    assert metrics.f1_score(found.fit, complete.fit) > 0.98


def test_strong_edges_are_estimated_within_their_errors():
    """The probabilities settle here some steps before the residual deviations do."""
    mixing = np.kron(np.eye(140), [[1, -3, -3], [0, 1, 0], [0, 0, 1]])
    X = np.random.default_rng(0).standard_normal((4000, 420)) @ np.linalg.inv(mixing).T
    precision = mixing.T @ mixing
    partials = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    found, edges = discover(X), np.triu(precision, 1) != 0
    z = (found.estimate - partials)[edges] / found.standard_error[edges]
    assert found.converged
    assert np.mean(np.abs(z) < 1.96) > 0.9


@pytest.mark.parametrize(("n", "seed"), [(340, 1), (340, 2), (100, 0)])
def test_a_strong_chain_does_not_wait_until_false_edges_come_in(n, seed):
    found = discover(samples.chain(n, 320, seed, correlation=0.98))
    assert found.fit.adjacency.diagonal(1).all()
    assert found.fit.n_edges < 1.06 * 319


def test_the_list_grows_to_hold_a_dense_graph(monkeypatch):
    graph, X = drawn(30_000, groups=3)
    assert graph.sum() / 400 > 35
    power = metrics.power(discover(X).fit, graph)
    monkeypatch.setattr(sources, "FEW_COLUMNS", 400)
    assert power == pytest.approx(metrics.power(discover(X).fit, graph), abs=0.002)
    assert power > 0.98


@both_forms
def test_threads_change_nothing(n):
    X = drawn(n)[1]
    with threadpool_limits(1):
        alone = discover(X)
    with threadpool_limits(2):
        assert_allclose(discover(X).probability, alone.probability, atol=1e-3)


@both_forms
def test_prior_knowledge_twins_and_the_frame(n):
    X = long_chain(n, 400)
    X[:, 7] = X[:, 300] + 0.01 * X[:, 399]
    known = [(0, 200), (100, 300)]  # the second has a twin that is set aside
    with pytest.warns(UserWarning, match="near-duplicates"):
        found = discover(X, forbidden=[(20, 21)], unpenalized=known)
    assert found.twins == ((7, 300),)
    for pair in (*known, (7, 300)):
        assert (found.probability[pair], found.q_values[pair], found.fit.adjacency[pair]) == (
            1,
            0,
            1,
        )
    assert (found.probability[20, 21], found.q_values[20, 21]) == (0, 1)
    assert found.estimate[20, 21] > 0.2
    assert (found.probability[5, 300], found.estimate[5, 300], found.standard_error[5, 300]) == (
        0,
        0,
        1,
    )
    frame = found.to_frame(fdr=0.3)
    assert len(frame) == np.count_nonzero(found.q_values <= 0.3) / 2 > found.fit.n_edges
    for name, column in zip(ARRAYS, ("probability", "q_value", *ARRAYS[2:]), strict=True):
        assert_array_equal(frame[column], getattr(found, name)[frame.source, frame.target])


@pytest.mark.parametrize("n", [150, 1000])
def test_the_sparse_fit_has_maximum_likelihood_on_the_graph(n):
    X = long_chain(n, 800, 0.4)
    fit = discover(X).fit
    assert fit.converged
    matched = fit.adjacency | np.eye(800, dtype=bool)
    inverse = np.linalg.inv(fit.precision)
    assert_allclose(inverse[matched], np.cov(X.T, bias=True)[matched], atol=2e-3)
    S = np.corrcoef(X.T)
    precision = fit.precision * np.outer(*[X.std(axis=0)] * 2)
    assert reference.gap(S, precision, np.zeros(fit.n_edges), ~matched) < 800 * 1e-7


def test_a_wide_table_with_no_edges():
    found = discover(np.random.default_rng(0).standard_normal((200, 800)), fdr=0.001)
    assert (found.converged, found.fit.n_edges, len(found.to_frame())) == (True, 0, 0)


def test_the_prior_falls_as_far_on_independent_columns(monkeypatch):
    X = np.random.default_rng(0).standard_normal((50, 500))
    expected_edges = discover(X).probability.sum() / 2
    monkeypatch.setattr(sources, "FEW_COLUMNS", 500)
    assert expected_edges == pytest.approx(discover(X).probability.sum() / 2, abs=25)


def test_the_sparse_fit_names_the_unobserved_pairs():
    prior = Prior(700, 0, unobserved=np.array([[0, 1]], dtype=np.int32))
    rows, cols = np.array([[2], [3]], dtype=np.int32)
    solver = graph_solver(Options(), prior, rows, cols)
    sample = Sample(np.array([0.5]), np.ones(700), np.zeros(700))
    assert CovarianceModel(solver, None, 100, 1, sample).fit_constant(0).unobserved_pairs == [
        (0, 1)
    ]


def test_a_factor_of_correlations_gives_an_exact_diagonal():
    X = long_chain(80, 400)
    whole = Gram.correlating(Scaled.of(X)).whole()
    assert_allclose(whole, np.corrcoef(X.T), atol=1e-12)
    assert_array_equal(whole.diagonal(), 1)


def test_a_copy_in_a_wide_table_gets_a_little_shrinkage():
    X = long_chain(150, 800, 0.4)
    with pytest.warns(UserWarning, match="near-duplicates|penalty of 0.0001"):
        found = discover(np.c_[X, X[:, 3]])
    assert found.converged
    assert found.fit.adjacency[3, 800]


@pytest.mark.parametrize("flaw", [None, "ties", "skew", "tails"])
def test_a_wide_table_needs_no_whole_matrix(monkeypatch, flaw):
    n, p = 100, 6000
    X, matrix = long_chain(n, p, 0.5), 8 * p**2
    radii = np.random.default_rng(1).chisquare(4, (n, 1)) ** -0.5
    X = {None: X, "ties": np.maximum(X, 0), "skew": np.exp(X), "tails": X * radii}[flaw]
    monkeypatch.setattr(memory, "available_bytes", lambda: 0.9 * matrix)
    tracemalloc.start()
    try:
        found = pickle.loads(saved := pickle.dumps(discover(X)))
        assert len(found.to_frame()) == found.fit.n_edges > p / 10
        assert tracemalloc.get_traced_memory()[1] < matrix / 2
    finally:
        tracemalloc.stop()
    assert found.converged
    assert len(saved) < matrix / 10
    for name in ARRAYS:
        with pytest.raises(MemoryError, match=r"6,000 x 6,000 matrix needs .* use to_frame"):
            getattr(found, name)


def test_correlations_that_reach_far_need_whole_matrices(monkeypatch):
    X = long_chain(150, 1500, 0.85)
    assert discover(X).converged
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: 3 * 8 * 1500**2)
    with pytest.raises(MemoryError, match="reach as far as these needs whole matrices"):
        discover(X)


def test_a_saved_result_keeps_its_arrays_and_none_of_the_rows():
    X = np.maximum(long_chain(120, 700), 0)
    found = discover(X)
    again = pickle.loads(saved := pickle.dumps(found))
    for name in ARRAYS:
        assert_array_equal(getattr(again, name), getattr(found, name))
    assert b"gslope._" not in saved
    ties = internals(again).pairs.unlisted.variances.ties
    for factor in (ties.correlation, ties.fourth_moments):  # so it follows from the products alone
        assert not np.tril(factor.matrix, -1).any()


def test_a_covariance_and_an_adaptive_fit_use_the_list_too(monkeypatch):
    X = drawn(500)[1]
    found, adaptive = discover_from_covariance(np.cov(X.T), 500), gslope(X, adaptive=True)
    monkeypatch.setattr(sources, "FEW_COLUMNS", 400)
    assert metrics.f1_score(found.fit, discover(X).fit) > 0.98
    assert metrics.f1_score(adaptive, gslope(X, adaptive=True)) > 0.98


@pytest.mark.parametrize("seed", range(24))
def test_the_quick_proof_rules_out_only_what_the_searches_would_not_find(seed):
    rng, p = np.random.default_rng(seed), 320
    n = (400, 2000)[seed % 2]
    X = samples.factors(n, p, seed) if seed % 4 < 2 else rng.standard_normal((n, p))
    noise = np.geomspace(0.005, 2, 6)[seed // 4] * rng.standard_normal(n)
    X[:, 0] = noise - X[:, 1 : (4, 30, 100)[seed % 3]].sum(axis=1)
    correlation = Gram(np.asfortranarray(np.corrcoef(X.T)))
    is_found = bool(
        collinearity.tightest_relation(correlation, np.arange(p), n)
        or len(collinearity.constrained_columns(correlation, n))
    )
    assert is_found or seed >= 8
    assert not (is_found and collinearity.rules_out_relations(correlation, n))


@pytest.mark.parametrize("X", [long_chain(600, 320), samples.factors(600, 320)])
def test_and_it_succeeds_on_plain_tables(X):
    assert collinearity.rules_out_relations(Gram(np.corrcoef(X.T).T), 600)


def test_a_spectrum_of_one_value():
    assert discover_from_covariance(np.eye(320), 600).fit.n_edges == 0
