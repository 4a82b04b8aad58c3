import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import samples
from gslope import gslope, gslope_from_covariance, tslope

X = samples.factors(80, 7, nu=6)
FRAME = pd.DataFrame(X, columns=list("abcdefg"))


def mask(pairs, p=7):
    matrix = np.zeros((p, p), bool)
    matrix[tuple(np.transpose(pairs))] = True
    return matrix | matrix.T


@pytest.mark.parametrize("estimator", [gslope, tslope])
@pytest.mark.parametrize("solver", ["cd", "admm"])
def test_matches_cvxpy(estimator, solver):
    plain = estimator(X)
    forbidden = mask([edge[:2] for edge in plain.edges()[:2]])
    unpenalized = mask(np.argwhere(np.triu(~plain.adjacency, 1))[:3])
    fit = estimator(X, forbidden=forbidden, unpenalized=unpenalized, solver=solver, tol=1e-12)
    S, precision = reference.problem_of(fit, X)
    lambdas = reference.sequence("bh", 80, 7, 0.05, m=21 - 5)
    expected, optimum = reference.convex_solution(S, lambdas, forbidden, unpenalized)
    assert_allclose(fit.lambdas, lambdas)
    assert_allclose(precision, expected, atol=1e-5)
    assert fit.objective == pytest.approx(optimum, abs=1e-7)
    assert not fit.precision[forbidden].any()
    assert fit.precision[unpenalized].all()


@pytest.mark.parametrize("solver", ["auto", "admm"])
@pytest.mark.parametrize("seed", range(20))
def test_random_knowledge_is_solved(solver, seed):
    rng = np.random.default_rng(seed)
    table = samples.factors(int(rng.integers(20, 60)), 30, seed)
    draw = np.triu(rng.random((30, 30)), 1)
    draw += draw.T
    prior = {"forbidden": draw > rng.uniform(0.3, 1), "unpenalized": (draw > 0) & (draw < 0.08)}
    fit = gslope(table, solver=solver, tol=1e-10, warm_start=gslope(table), **prior)
    reference.assert_optimal(fit, table, **prior)


@pytest.mark.parametrize(
    "pairs",
    [
        [("a", "b"), ("d", "c"), ("b", "a")],
        {(0, "b"), (2, 3)},
        np.array([[0, 1], [3, 2]]),
        zip("ac", "bd", strict=True),
        pd.DataFrame({"source": ["a", "c"], "target": ["b", "d"]}),
        np.triu(mask([(0, 1), (2, 3)])) | np.eye(7, dtype=bool),
        mask([(0, 1), (2, 3)]).tolist(),
        pd.DataFrame(mask([(0, 1), (2, 3)]), FRAME.columns, FRAME.columns),
    ],
)
def test_every_form_means_the_same(pairs):
    expected = gslope(X, unpenalized=mask([(0, 1), (2, 3)])).precision
    assert_allclose(gslope(FRAME, unpenalized=pairs).precision, expected, atol=1e-10)


def test_extremes_of_knowledge():
    everything, S = np.ones((7, 7), bool), np.cov(X.T, bias=True)
    assert_array_equal(gslope(X, forbidden=[]).precision, gslope(X).precision)
    assert_allclose(gslope(X, forbidden=everything).covariance, np.diag(np.diag(S)))
    assert_allclose(gslope_from_covariance(S, 80, unpenalized=everything).covariance, S)


def test_unstandardized_knowledge_is_solved():
    table, prior = (
        X * np.linspace(0.7, 1.5, 7),
        {"unpenalized": mask([(0, 1)]), "forbidden": mask([(2, 3)])},
    )
    fit = gslope(table, penalty=np.linspace(1, 0.2, 19), standardize=False, tol=1e-11, **prior)
    assert reference.gap(np.cov(table.T, bias=True), fit.precision, fit.lambdas, **prior) < 7e-8


@pytest.mark.parametrize("estimator", [gslope, tslope])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forbidden": [("a", "b")], "unpenalized": [(1, 0)]}, "'a' and column 'b' is both"),
        ({"forbidden": [("a", "z")]}, "names 'z', but no column"),
        ({"forbidden": [(0, 7)]}, "index 7"),
        ({"forbidden": [(0, -1)]}, "index -1"),
        ({"forbidden": [(0, 1.5)]}, "names or integers"),
        ({"forbidden": [(2, 2)]}, "'c' with itself"),
        ({"forbidden": ("a", "b")}, "pairs of names"),
        ({"forbidden": "ab"}, "pairs of names"),
        ({"unpenalized": np.zeros((3, 3), bool)}, "7 x 7"),
        ({"unpenalized": np.eye(7, dtype=int)}, "astype"),
        ({"forbidden": pd.DataFrame(mask([(0, 1)]), columns=list("gfedcba"))}, "their order"),
        ({"forbidden": [(0, 1)], "penalty": np.ones(21)}, "length 20"),
    ],
)
def test_bad_knowledge(estimator, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator(FRAME, **options)


@pytest.mark.parametrize("solver", ["auto", "cd", "admm"])
def test_an_unpenalized_duplicate_has_no_solution(solver):
    with pytest.raises(ValueError, match="no solution.*fewer unpenalized"):
        gslope(np.hstack([X, X[:, :1]]), unpenalized=[(0, 7)], solver=solver)
