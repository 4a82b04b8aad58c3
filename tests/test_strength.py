"""The strengths of groups in `compare`, and their tests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gslope import compare, simulate

P = 12
EDGES = 0.3 * simulate.graph("band", P)


def groups_of(*networks, sizes, seed=0):
    rng = np.random.default_rng(seed)
    rows = [
        rng.standard_normal((n, P)) @ np.linalg.cholesky(np.linalg.inv(np.eye(P) - edges)).T
        for edges, n in zip(networks, sizes, strict=True)
    ]
    return np.vstack(rows), np.repeat(list("bac")[: len(sizes)], sizes)


def test_strengths_are_the_true_ones():
    result = compare(*groups_of(EDGES, EDGES * 2 / 3, sizes=(20_000, 20_000)), n_permutations=99)
    nodes = result.node_frame()
    assert list(nodes) == ["strength_a", "strength_b", "difference", "p_value", "q_value"]
    assert_allclose(result.strength, [2.2, 3.3], rtol=0.03)
    assert_allclose(nodes.strength_b, EDGES.sum(axis=0), atol=0.04)
    assert_allclose(nodes.difference, EDGES.sum(axis=0) / 3, atol=0.04)
    assert_allclose(nodes[["strength_a", "strength_b"]].sum() / 2, result.strength)
    assert result.strength_p_value == nodes.q_value.max() == 0.01


def test_a_small_group_is_neither_stronger_nor_more_often_significant():
    results = [
        compare(*groups_of(EDGES, EDGES, sizes=(50, 1500), seed=seed), n_permutations=39)
        for seed in range(200)
    ]
    assert_allclose(np.mean([result.strength for result in results], axis=0), 3.3, rtol=0.03)
    assert 2 <= sum(result.strength_p_value <= 0.05 for result in results) <= 18
    assert 0.02 < np.mean([result.node_frame().p_value <= 0.05 for result in results]) < 0.06


def test_only_the_nodes_of_a_lost_edge_differ_among_three_groups():
    cut = EDGES.copy()
    cut[4, 5] = cut[5, 4] = 0
    result = compare(*groups_of(EDGES, EDGES, cut, sizes=(1500, 1000, 800)))
    nodes = result.node_frame()
    assert "difference" not in nodes
    assert nodes.index[nodes.q_value <= 0.05].tolist() == [4, 5]
    assert result.strength.argmin() == 2


def test_an_edge_that_turns_keeps_its_strength():
    signs = np.where(np.arange(P) % 4, 1, -1)
    turned = EDGES * np.outer(signs, signs)
    results = [
        compare(*groups_of(EDGES, turned, sizes=(1000, 100), seed=seed), n_permutations=39)
        for seed in range(40)
    ]
    assert all(result.p_value <= 0.05 for result in results)
    assert sum(result.strength_p_value <= 0.05 for result in results) <= 8
    large = compare(*groups_of(EDGES, turned, sizes=(5000, 2000)), n_permutations=39)
    assert_allclose(large.strength, 3.3, rtol=0.06)


def test_no_edges_have_no_strength():
    result = compare(*groups_of(0 * EDGES, 0 * EDGES, sizes=(100, 100)), n_permutations=39)
    assert (result.strength.tolist(), result.strength_p_value) == ([0, 0], 1)


def test_a_twin_is_left_out():
    X, groups = groups_of(EDGES, EDGES, sizes=(300, 300))
    with pytest.warns(UserWarning, match="near-duplicates"):
        nodes = compare(X[:, [0, *range(P)]], groups, n_permutations=39).node_frame()
    assert nodes.loc[1].tolist() == [0, 0, 0, 1, 1]
    assert nodes.strength_a.drop(1).min() > 0.1
