"""The measures of nodes and the modules, against the dense matrices and networkx."""

import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import samples
from gslope import discover, gslope, gslope_from_covariance, refit, tslope
from gslope._stats.centrality import centralities
from gslope._stats.sparse import SparseSymmetric

FRAME = pd.DataFrame(samples.chain(300, 7) * [1, -2, 3, 4, -5, 6, 7], columns=list("abcdefg"))
FRAME["h"] = np.random.default_rng(1).standard_normal(300)
INCOMPLETE = FRAME.mask(np.random.default_rng(2).random(FRAME.shape) < 0.2)
FITS = {
    "plain": lambda: gslope(FRAME),
    "in the data's units": lambda: gslope(FRAME, penalty=0.5, standardize=False),
    "Student": lambda: tslope(FRAME),
    "missing": lambda: gslope(INCOMPLETE, nan_policy="keep"),
    "ranks": lambda: gslope(FRAME, correlation="spearman"),
    "covariance": lambda: gslope_from_covariance(FRAME.cov(), 300),
    "discovered": lambda: discover(FRAME).fit,
    "empty": lambda: gslope(FRAME, penalty=2),
}


@pytest.mark.parametrize("name", FITS)
def test_the_measures_are_those_of_the_dense_matrices(name):
    fit, groups = FITS[name](), np.array(list("xxxyyzzz"))
    nodes, partial = fit.node_frame(groups), fit.partial_correlation - np.eye(8)
    covariance = np.linalg.inv(fit.precision)
    assert (list(nodes.index), list(nodes.group)) == (list(FRAME), list(groups))
    assert_array_equal(nodes.degree, fit.adjacency.sum(axis=0))
    assert_allclose(nodes.strength, np.abs(partial).sum(axis=0))
    assert_allclose(nodes.expected_influence, partial.sum(axis=0))
    assert_allclose(
        nodes.bridge_strength, np.abs(partial * (groups != groups[:, None])).sum(axis=0)
    )
    explained = 1 - 1 / (fit.precision.diagonal() * covariance.diagonal())
    assert_allclose(nodes.variance_explained, explained, atol=1e-3)


def test_a_refit_explains_what_least_squares_does():
    fit = refit(gslope(FRAME, penalty=1e-6), FRAME)
    others = np.column_stack((FRAME.drop(columns="c"), np.ones(300)))
    residual = np.linalg.lstsq(others, FRAME.c, rcond=None)[1][0] / 300
    assert (
        fit.node_frame().predictability["c"]
        == fit.node_frame().variance_explained["c"]
        == pytest.approx(1 - residual / FRAME.c.var(ddof=0), abs=1e-4)
    )


def test_groups_are_matched_by_name_and_checked():
    fit, groups = gslope(FRAME), dict(zip("hgfedcba", [2, 2, 2, 1, 1, 0, 0, 0], strict=True))
    assert "bridge_strength" not in fit.node_frame()
    assert fit.node_frame(groups).equals(fit.node_frame(sorted(groups.values())))
    with pytest.raises(ValueError, match="no group for 'c'"):
        fit.node_frame(pd.Series(groups | {"c": np.nan}))
    with pytest.raises(ValueError, match="no group for 'h'"):
        fit.node_frame(pa.array([*"xxxyyzz", None]))
    with pytest.raises(ValueError, match="no entry for 'a'"):
        fit.node_frame({})
    with pytest.raises(ValueError, match="one-dimensional"):
        fit.node_frame(np.eye(8))
    assert not fit.node_frame([1, 1.0, "1", 1] * 2).bridge_strength.any()
    with pytest.raises(ValueError, match="each of the 8 variables"):
        fit.node_frame([0, 1])


def test_a_wide_fit_needs_no_square_matrix():
    X = np.random.default_rng(0).standard_normal((100, 5000))
    X[:, 1::2] += 2 * X[:, ::2]
    fit = gslope(X)
    tracemalloc.start()
    nodes = fit.node_frame(np.arange(5000) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000**2 / 4
    assert nodes.degree.sum() == 2 * fit.n_edges
    assert nodes.bridge_strength.min() > 0
    assert "betweenness" not in nodes
    assert fit.node_frame(paths=True).closeness.min() > 0


def test_a_shrunken_fit_offers_no_predictability():
    assert "predictability" not in gslope(FRAME).node_frame()
    found, correlation = discover(FRAME), FRAME.corr().to_numpy()
    for node, near in enumerate(found.fit.adjacency):
        slopes = np.linalg.solve(correlation[np.ix_(near, near)], correlation[near, node])
        explained = found.node_frame().predictability.iloc[node]
        assert explained == pytest.approx(slopes @ correlation[near, node], abs=0.03)


def assert_paths_as_in_networkx(measures, graph):
    betweenness = nx.betweenness_centrality(graph, weight="distance")
    closeness = nx.closeness_centrality(graph, distance="distance")
    assert_allclose(measures["betweenness"], list(betweenness.values()), atol=1e-12)
    assert_allclose(measures["closeness"], list(closeness.values()), atol=1e-12)


@pytest.mark.parametrize("call", [gslope, discover])
@pytest.mark.parametrize("X", [FRAME, FRAME[["a", "b"]], samples.factors(200, 30)])
def test_paths_are_those_of_networkx(call, X):
    result = call(X)
    assert_paths_as_in_networkx(result.node_frame(), result.to_networkx())
    assert "closeness" not in result.node_frame(paths=False)
    with pytest.raises(TypeError, match="paths must be True or False"):
        result.node_frame(paths="yes")


@pytest.mark.parametrize("seed", range(10))
def test_tied_paths_share_their_betweenness(seed):
    graph = nx.gnp_random_graph(25, 0.12, seed=seed)
    rows, cols = np.array(graph.edges, dtype=np.int32).T
    values = np.random.default_rng(seed).choice([0.25, -0.25, 0.125], len(rows))
    nx.set_edge_attributes(graph, dict(zip(graph.edges, 1 / abs(values), strict=True)), "distance")
    assert_paths_as_in_networkx(
        centralities(SparseSymmetric(np.ones(25), rows, cols, values)), graph
    )


def test_paths_follow_the_strong_edges():
    precision = np.array([[1, -0.5, -0.05], [-0.5, 1, -0.5], [-0.05, -0.5, 1]])
    nodes = gslope_from_covariance(np.linalg.inv(precision), 100, penalty=0).node_frame()
    assert nodes.betweenness.tolist() == [0, 1, 0]
    assert_allclose(nodes.closeness, [1 / 3, 1 / 2, 1 / 3], rtol=1e-3)


@pytest.mark.parametrize("call", [gslope, discover])
def test_modules_are_the_planted_ones_although_those_are_linked(call):
    planted = np.repeat([2, 0, 1, -1], [4, 6, 5, 1])
    edges = 0.15 * (planted == planted[:, None])
    edges[[3, 4, 9, 10], [4, 3, 10, 9]] = 0.12
    np.fill_diagonal(edges, 0)
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal(np.zeros(16), np.linalg.inv(np.eye(16) - edges), 5000)
    result = call(X * rng.choice([-1, 1], 16), forbidden=[(k, 15) for k in range(15)])
    assert nx.number_connected_components(result.to_networkx()) == 2
    assert_array_equal(result.modules(), planted)
    assert result.modules(resolution=20).max() > 2
    assert result.node_frame(result.modules()).bridge_strength[[3, 4, 9, 10]].min() > 0


def test_modules_follow_their_seed():
    fit = gslope(samples.chain(300, 60))
    found = [tuple(fit.modules(random_state=seed)) for seed in (0, 0, 1, 2)]
    assert found[0] == found[1] == tuple(fit.modules())
    assert len(set(found)) > 1
    assert (FITS["empty"]().modules() == -1).all()
    with pytest.raises(ValueError, match="resolution"):
        fit.modules(resolution=0)
