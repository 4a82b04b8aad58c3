import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
from gslope import dual_sorted_l1_norm, prox_sorted_l1, sorted_l1_norm


def random_case(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([1, 2, 7, 60, 5000]))
    v, lambdas = 2 * rng.standard_normal(size), np.sort(rng.uniform(0, 3, size))[::-1]
    if seed % 3 == 0:  # ties and zeros
        v, lambdas = np.round(v), np.ceil(lambdas)
    return rng, v, lambdas


def test_known_values():
    assert_array_equal(prox_sorted_l1([8, 6, 4, 2], [4, 3, 2, 1]), [4, 3, 2, 1])
    assert_array_equal(prox_sorted_l1([-4, 5], [3, 1]), [-2.5, 2.5])
    assert sorted_l1_norm([1, -3], [2, 1]) == 7
    assert dual_sorted_l1_norm([3, -3], [2, 1]) == 2
    assert prox_sorted_l1([], []).shape == (0,)


@pytest.mark.parametrize("lambdas", [0.7, np.full(100, 0.7)])
def test_equal_weights_soft_threshold(lambdas):
    v = np.random.default_rng(0).standard_normal(100)
    assert_allclose(prox_sorted_l1(v, lambdas), np.sign(v) * np.maximum(np.abs(v) - 0.7, 0))


def test_prox_matches_cvxpy():
    rng = np.random.default_rng(1)
    v, lambdas = 2 * rng.standard_normal(12), np.linspace(3, 0.2, 12)
    x = cp.Variable(12)
    cp.Problem(cp.Minimize(cp.sum_squares(x - v) / 2 + cp.dotsort(cp.abs(x), lambdas))).solve(
        solver="SCS", eps=1e-10
    )
    assert_allclose(prox_sorted_l1(v, lambdas), x.value, atol=1e-7)


@pytest.mark.parametrize("seed", range(60))
def test_prox_is_optimal_and_equivariant(seed):
    rng, v, lambdas = random_case(seed)
    x = prox_sorted_l1(v, lambdas)
    assert_allclose(x, reference.prox(v, lambdas), atol=1e-11)
    assert dual_sorted_l1_norm(v - x, lambdas) <= 1 + 1e-12
    assert (v - x) @ x == pytest.approx(sorted_l1_norm(x, lambdas))
    order, signs = rng.permutation(len(v)), rng.choice([-1, 1], len(v))
    moved = prox_sorted_l1(1e6 * signs * v[order], 1e6 * lambdas)
    assert_allclose(moved / 1e6, signs * x[order], atol=1e-11)


@pytest.mark.parametrize("seed", range(20))
def test_norms_match_their_definitions(seed):
    _, v, lambdas = random_case(seed)
    magnitudes = np.sort(np.abs(v))[::-1]
    assert sorted_l1_norm(v, lambdas) == pytest.approx(magnitudes @ lambdas)
    ratios = magnitudes.cumsum() / lambdas.cumsum()
    assert dual_sorted_l1_norm(v, lambdas) == pytest.approx(ratios.max())


@pytest.mark.parametrize(
    ("v", "lambdas", "message"),
    [
        ([1, 2], [1, 2], "non-increasing"),
        ([1, 2], [1, -1], "negative"),
        ([1, 2], [1], "length"),
        ([1, np.nan], [2, 1], "finite"),
        ([[1, 2]], [2, 1], "one-dimensional"),
        (["a", "b"], [2, 1], "real numbers"),
    ],
)
def test_bad_arguments(v, lambdas, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prox_sorted_l1(v, lambdas)
