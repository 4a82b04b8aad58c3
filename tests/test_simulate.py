import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gslope import gslope, metrics, simulate

KINDS = ["cluster", "random", "hub", "band", "scale-free"]


def degrees(kind, p, **options):
    return simulate.graph(kind, p, random_state=0, **options).sum(axis=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("p", [1, 2, 37])
def test_the_precision_has_the_graph(kind, p):
    graph = simulate.graph(kind, p, random_state=1)
    assert_array_equal(graph, simulate.graph(kind, p, random_state=1))
    assert_array_equal(graph, graph.T & ~np.eye(p, dtype=bool))
    sigma = simulate.covariance(graph, v=-1, u=1)
    precision = np.linalg.inv(sigma)
    assert_array_equal(np.diag(sigma), 1)
    roots = np.sqrt(np.diag(precision))
    diagonal = np.linalg.eigvalsh(graph * 1.0)[-1] + 1.1
    assert_allclose(precision / np.outer(roots, roots), np.eye(p) - graph / diagonal, atol=1e-12)


def test_the_kinds_have_their_shapes():
    assert degrees("hub", 7, groups=2).tolist() == [3, 1, 1, 1, 2, 1, 1]
    assert degrees("band", 6, bandwidth=2).tolist() == [2, 3, 4, 4, 3, 2]
    assert degrees("random", 2000).mean() == pytest.approx(3, abs=0.15)
    assert degrees("cluster", 2000).mean() == pytest.approx(0.6 * 9, abs=0.15)
    assert degrees("cluster", 2000, groups=50).mean() == pytest.approx(0.3 * 39, abs=0.3)
    assert not simulate.graph("cluster", 20, random_state=0)[:10, 10:].any()
    assert nx.is_tree(nx.from_numpy_array(simulate.graph("scale-free", 50, random_state=0)))
    # Preferential attachment leaves two thirds of the nodes as leaves; uniform leaves a half.
    assert (degrees("scale-free", 3000) == 1).mean() == pytest.approx(2 / 3, abs=0.03)


@pytest.mark.parametrize(("distribution", "heavy"), [("normal", 0), ("t", 1), ("mixture", 0.5)])
def test_samples_have_their_distribution(distribution, heavy):
    sigma = np.array([[4, 1, 0], [1, 1, 0.3], [0, 0.3, 2]])
    X = simulate.sample(sigma, 20_000, distribution=distribution, random_state=0)
    assert_array_equal(X, simulate.sample(sigma, 20_000, distribution=distribution, random_state=0))
    distances = (X @ np.linalg.inv(sigma) * X).sum(axis=1)

    def cdf(d):
        return heavy * stats.f.cdf(d / 3, 3, 4) + (1 - heavy) * stats.chi2.cdf(d, 3)

    assert stats.kstest(distances, cdf).pvalue > 0.01


def test_metrics_on_a_counted_example():
    truth = nx.to_numpy_array(nx.Graph([(0, 1), (1, 2), (3, 4)]))
    found = nx.to_numpy_array(nx.Graph([(0, 1), (0, 2), (2, 3), (3, 4)])) + np.eye(5)
    assert metrics.f1_score(found, truth) == 4 / 7
    assert metrics.power(found, truth) == 2 / 3
    assert metrics.fdr(found, truth) == 2 / 4
    assert metrics.distant_fdr(found, truth) == 1 / 4
    assert metrics.any_distant_edge(found, truth)
    assert not metrics.any_distant_edge(truth, found)
    assert metrics.frobenius_distance(found, truth) == pytest.approx(np.sqrt(5 + 6))


def test_metrics_of_a_fit_with_no_edges():
    X = np.random.default_rng(0).standard_normal((50, 3))
    fit, empty = gslope(X, penalty=1), np.zeros((3, 3))
    assert (metrics.f1_score(fit, empty), metrics.fdr(fit, empty)) == (1, 0)
    assert metrics.frobenius_distance(fit, np.diag(1 / X.var(axis=0))) < 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.graph("ring", 5), "kind must be one of"),
        (lambda: simulate.graph("hub", 5, groups=6), "at most n_features"),
        (lambda: simulate.covariance(np.triu(np.ones((3, 3)))), "symmetric"),
        (lambda: simulate.sample([[1, 2], [2, 1]], 5), "positive definite"),
        (lambda: simulate.sample(np.eye(2), 5, distribution="cauchy"), "distribution"),
        (lambda: metrics.fdr(np.eye(2), np.eye(3)), "2 variables but truth has 3"),
        (lambda: metrics.frobenius_distance(np.eye(2), np.eye(2) > 0), "not an adjacency"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
