"""Input that must give a valid fit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import samples
from gslope import gslope_from_covariance
from paper import gslope, tslope

both_models = pytest.mark.parametrize("estimator", [gslope, tslope])
every_solver = pytest.mark.parametrize("solver", ["auto", "cd", "admm"])

BASE = samples.factors(60, 8)
WHOLE = np.round(10 * BASE)
NAMES = list("abcdefgh")
TABLES = {
    "wide": samples.factors(25, 150),
    "duplicated": np.hstack([BASE, BASE[:, :3], -BASE[:, :1]]),
    "collinear": np.hstack([BASE, BASE[:, :4].sum(axis=1, keepdims=True)]),
    "units": BASE * np.logspace(-60, 60, 8),
    "offsets": BASE + 1e9,
    "outlier": np.vstack([BASE, 1e8 * BASE[:1]]),
    "one column": BASE[:, :1],
    "two columns": BASE[:, :2],
}
FORMS = {
    "float32": WHOLE.astype(np.float32),
    "float16": WHOLE.astype(np.float16),
    "int8": WHOLE.astype(np.int8),
    "big-endian": WHOLE.astype(">f8"),
    "objects": WHOLE.astype(object),
    "fortran": np.asfortranarray(WHOLE),
    "strided": np.repeat(np.repeat(WHOLE, 2, 0), 3, 1)[::2, ::3],
    "reversed": WHOLE[::-1, ::-1].copy()[::-1, ::-1],
    "list": WHOLE.tolist(),
    "pandas": pd.DataFrame(WHOLE, columns=NAMES),
    "nullable": pd.DataFrame(WHOLE, columns=NAMES).astype("Int64"),
    "polars": pl.DataFrame(WHOLE, schema=NAMES).cast({"a": pl.Int16}),
}


@both_models
@every_solver
@pytest.mark.parametrize("name", TABLES)
def test_awkward_tables(estimator, solver, name):
    X = TABLES[name].copy()
    fit = estimator(X, solver=solver)
    assert_array_equal(X, TABLES[name])
    reference.assert_optimal(fit, X)


@both_models
@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_fit(estimator, name):
    fit = estimator(FORMS[name])
    assert_allclose(fit.precision, estimator(WHOLE).precision, atol=1e-10)
    assert fit.feature_names == (tuple(NAMES) if hasattr(FORMS[name], "columns") else None)


@both_models
def test_incomplete_rows_can_be_omitted(estimator):
    X = BASE.copy()
    X[[0, 1], [2, 5]] = np.nan
    fit = estimator(X, nan_policy="omit")
    assert fit.n_samples == 58
    assert_array_equal(fit.precision, estimator(BASE[2:]).precision)


@every_solver
def test_two_by_two_covariance(solver):
    S = np.array([[6.0, 2], [2, 1]])
    fit = gslope_from_covariance(S, 10, penalty=0.5, standardize=False, solver=solver, tol=1e-13)
    assert_allclose(fit.covariance, [[6, 1.5], [1.5, 1]], atol=1e-5)
    assert_array_equal(S, [[6, 2], [2, 1]])


def test_asymmetry_from_rounding_is_accepted():
    S = np.cov(BASE.T) * (1 + 1e-7 * np.triu(np.ones((8, 8)), 1))
    fit = gslope_from_covariance(pd.DataFrame(S, NAMES, NAMES), 60)
    assert fit.feature_names == tuple(NAMES)
    assert_allclose(fit.partial_correlation, gslope(BASE).partial_correlation, atol=1e-4)


@every_solver
def test_indefinite_pairwise_correlation(solver):
    X = samples.factors(30, 25)
    X[np.random.default_rng(0).random(X.shape) < 0.3] = np.nan
    S = pd.DataFrame(X).corr().to_numpy()
    assert np.linalg.eigvalsh(S)[0] < -0.3
    fit = gslope_from_covariance(S, 30, penalty=np.linspace(0.3, 0.1, 300), solver=solver)
    assert fit.converged
    assert reference.gap(S, fit.precision, fit.lambdas) < 25e-6


@every_solver
def test_zero_penalty_gives_the_inverse(solver):
    fit = gslope(BASE, penalty=0, solver=solver)
    assert_allclose(fit.precision, np.linalg.inv(np.cov(BASE.T, bias=True)))


@every_solver
def test_a_penalty_that_ends_in_zeros(solver):
    X = samples.factors(6, 8)
    fit = gslope(X, penalty=np.r_[0.8, 0.5, np.zeros(26)], solver=solver, tol=1e-10)
    reference.assert_optimal(fit, X)


@pytest.mark.parametrize(
    "layout",
    [
        np.ascontiguousarray,
        np.asfortranarray,
        lambda S: np.kron(S, np.ones((2, 3)))[::2, ::3],
        lambda S: S[::-1, ::-1].copy()[::-1, ::-1],
    ],
    ids=["rows", "columns", "strided", "reversed"],
)
def test_a_covariance_is_read_in_any_layout(layout):
    rng = np.random.default_rng(0)
    S = np.cov(rng.standard_normal((19, 60)) * np.logspace(-3, 3, 19)[:, None])
    S *= 1 + 1e-7 * rng.standard_normal(S.shape)
    fit = gslope_from_covariance(layout(S), 60, penalty=0)
    assert_allclose(fit.precision, np.linalg.inv((S + S.T) / 2), rtol=1e-9)
