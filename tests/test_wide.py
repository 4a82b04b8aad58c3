"""The sparse form, single precision and threads all give the answer of plain whole matrices."""

import multiprocessing
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import reference
import samples
from gslope import ConvergenceWarning, _core, gslope_from_covariance, simulate
from gslope._fit import setup
from gslope._solving import forms
from gslope._support import memory
from gslope._support.threads import thread_count
from gslope.sklearn import GraphicalSlope
from paper import gslope, gslope_path, tslope


@pytest.fixture
def sparse_only(monkeypatch):
    """Every table goes to the sparse form, and there is no falling back."""

    def enter():
        monkeypatch.setattr(forms, "_FEWEST_WIDE", 2)
        monkeypatch.setattr(forms, "MOST_DENSE", 1)

    return enter


def blocks(n, count, size, noise=0.6):
    rng = np.random.default_rng(0)
    return np.repeat(rng.standard_normal((n, count)), size, axis=1) + rng.normal(
        0, noise, (n, count * size)
    )


def random_graph(n, p):
    sigma = simulate.covariance(simulate.graph("random", p, random_state=0))
    return simulate.sample(sigma, n, random_state=0)


def assert_proves(fit, best, X, tol=1e-8):
    value = reference.objective(*reference.problem_of(fit, X), fit.lambdas)
    assert fit.converged
    assert fit.objective == pytest.approx(value, abs=1e-9)
    assert value - best.objective - 1e-10 <= fit.duality_gap <= tol * X.shape[1]


TABLES = {
    "chain": samples.chain(200, 300, nu=10),
    "random": random_graph(300, 250),
    "blocks": blocks(150, 12, 20),
    "duplicates": samples.chain(100, 150)[:, [*range(150), 3, 3, 70]] * 1e9,
    "factors": samples.factors(60, 80),
    "independent": np.random.default_rng(0).standard_normal((30, 200)),
}


@pytest.mark.parametrize("penalty", ["bh", "holm", "bonferroni", "banerjee", 0.35])
@pytest.mark.parametrize("name", TABLES)
def test_the_sparse_form_proves_the_dense_optimum(sparse_only, name, penalty):
    X = TABLES[name]
    best = gslope(X, penalty=penalty, tol=1e-13)
    sparse_only()
    assert_proves(gslope(X, penalty=penalty), best, X)


@pytest.mark.parametrize("options", [{"alpha": 0.4}, {"tol": 1e-12}, {"n_samples": 80}])
def test_its_options(sparse_only, options):
    dense = gslope(TABLES["chain"], **options)
    sparse_only()
    fit = gslope(TABLES["chain"], **options)
    assert fit.converged
    assert fit.objective == pytest.approx(
        dense.objective, abs=fit.duality_gap + dense.duality_gap + 1e-10
    )


@pytest.mark.parametrize("name", ["chain", "blocks"])
def test_tslope_in_the_sparse_form(sparse_only, name):
    dense = tslope(TABLES[name])
    sparse_only()
    fit = tslope(TABLES[name])
    reference.assert_optimal(fit, TABLES[name])
    assert_allclose(fit.partial_correlation, dense.partial_correlation, atol=1e-3)


def test_entries_left_out_do_not_keep_the_gap_open(sparse_only):
    """Each is negligible, but on this graph they are so many that together they exceed `tol`."""
    X = random_graph(2000, 1500)
    best = gslope(X, tol=1e-11)
    sparse_only()
    fit = gslope(X)
    assert_proves(fit, best, X)
    assert fit.n_iter < 10


def test_sweeps_that_cycle_for_what_is_left_out_get_more_of_it(sparse_only):
    """Strong edges magnify it. Shortening the weights' step instead takes over 60 sweeps."""
    sparse_only()
    fit = gslope(blocks(150, 150, 20, noise=0.7))
    assert fit.converged
    assert fit.n_iter < 48


def test_an_unfinished_sparse_fit_says_so(sparse_only):
    sparse_only()
    with pytest.warns(ConvergenceWarning, match="after 2 iterations"):
        reference.assert_valid(gslope(TABLES["blocks"], max_iter=2))


def long_chain(n, p):
    X = np.random.default_rng(0).standard_normal((p, n))
    for column in range(1, p):
        X[column] += 0.5 * X[column - 1]
    return X.T


def test_a_wide_fit_makes_nothing_of_size_p_squared(monkeypatch):
    X, p = long_chain(200, 6000), 6000
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: p * p - 1)
    tracemalloc.start()
    fit = pickle.loads(pickle.dumps(gslope(X)))
    assert len(fit.edges()) == fit.to_sparse().nnz / 2 > 0.9 * p
    assert fit.components.shape == (p,)
    assert "; converged" in repr(fit)
    assert tracemalloc.get_traced_memory()[1] < p * p
    tracemalloc.stop()
    for name in ("precision", "covariance", "partial_correlation", "adjacency"):
        with pytest.raises(MemoryError, match="6,000 x 6,000.*to_sparse"):
            getattr(fit, name)
    for call, cause in [
        (lambda: gslope(X, correlation="spearman"), "a rank correlation"),
        (lambda: gslope(X, forbidden=[(0, 1)]), "forbidden"),
        (lambda: gslope_path(X), "a path"),
        (lambda: GraphicalSlope().fit(X), "stay sparse"),
        (lambda: gslope(X + 3 * X[:, :1]), "as dense as this.*larger penalty"),
    ]:
        with pytest.raises(MemoryError, match=cause):
            call()


def test_a_long_table_is_not_copied(monkeypatch):
    X = long_chain(5000, 700)
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: X.nbytes)
    tracemalloc.start()
    assert gslope(X).converged
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


def test_a_fit_looks_at_the_free_memory_once(monkeypatch):
    looks = []
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: looks.append(1) or 2.0**40)
    gslope(samples.factors(40, 720), penalty="banerjee")  # which tries both forms
    assert len(looks) == 1


def test_a_transposed_table_gets_a_hint_at_once():
    X = np.random.default_rng(0).standard_normal((100_000, 20)) + 10 * np.arange(20)
    with (
        pytest.warns(UserWarning, match="transposed"),
        pytest.raises(ValueError, match="transposed"),
    ):
        gslope(X.T)


@pytest.fixture
def dense_solves(monkeypatch):
    calls, solve = [], _core.solve
    monkeypatch.setattr(_core, "solve", lambda *a: calls.append(1) or solve(*a))
    return calls


@pytest.mark.parametrize("penalty", ["bh", "banerjee"])
@pytest.mark.parametrize("is_dense", [False, True])
def test_a_covariance_takes_the_form_that_suits_it(dense_solves, is_dense, penalty):
    X = samples.factors(40, 720) if is_dense else samples.chain(200, 720)
    fit = gslope_from_covariance(np.cov(X.T, bias=True), len(X), penalty=penalty)
    assert len(dense_solves) == is_dense
    assert_proves(fit, gslope(X, penalty=penalty, tol=1e-12), X)


def test_a_table_stays_sparse_longer_than_its_covariance(dense_solves):
    """Dense matrices would need another pass over the table."""
    X = random_graph(500, 1000)
    fit = gslope(X)
    assert not dense_solves
    best = gslope_from_covariance(np.cov(X.T, bias=True), len(X))
    assert len(dense_solves) == 1
    assert_proves(fit, best, X)


def test_em_that_has_begun_sparse_does_not_start_again_for_a_little_more(dense_solves):
    """Its later steps are more exact, so their W has more entries."""
    X = random_graph(700, 1000)
    reference.assert_optimal(tslope(X), X)
    assert not dense_solves


def test_an_indefinite_covariance_goes_on_to_whole_matrices():
    S = np.eye(720)
    S[:3, :3] = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
    assert gslope_from_covariance(S, 100, penalty=0.45).converged
    with pytest.raises(ValueError, match="no solution"):
        gslope_from_covariance(S, 100, penalty=0.3)


def test_an_unfinished_sparse_fit_goes_on_to_whole_matrices():
    S = np.kron(np.eye(60), np.full((12, 12), 0.999) + 0.001 * np.eye(12))
    fit = gslope_from_covariance(S, 500, max_iter=3)
    assert fit.converged
    assert fit.n_edges == 60 * 66


def test_a_dense_graph_falls_back_to_whole_matrices(monkeypatch):
    X, forms_used = samples.factors(40, 720), []
    build = setup.model_for
    monkeypatch.setattr(
        setup, "model_for", lambda *a: forms_used.append(type(a[1]).__name__) or build(*a)
    )
    reference.assert_optimal(gslope(X, penalty="banerjee"), X)
    assert forms_used == ["WideSolver", "Solver"]


@pytest.mark.parametrize(
    "X", [samples.factors(80, 280), samples.chain(200, 650)], ids=["dense", "sparse"]
)
def test_single_precision_gives_true_gaps_and_hands_over_when_it_must(X):
    best = gslope(X, tol=1e-13)
    reference.assert_optimal(best, X, within=1e-10)
    for tol in (1e-4, 1e-8):
        assert_proves(gslope(X, tol=tol), best, X, tol)


def threaded_objective():
    with threadpool_limits(2):
        assert thread_count() == 2
        return gslope(samples.factors(50, 1050), penalty=0.6).objective


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_follow_the_limit_repeat_and_survive_a_fork():
    assert thread_count() == 1
    first = threaded_objective()
    assert first == pytest.approx(
        gslope(samples.factors(50, 1050), penalty=0.6).objective, abs=1e-5
    )
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(threaded_objective).get(60) == first
