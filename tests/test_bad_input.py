"""Input that must give an error naming its cause."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

import samples
from gslope import gslope, gslope_from_covariance, select, tslope
from gslope.skfolio import SlopeCovariance
from gslope.sklearn import GraphicalSlope, StudentSlope

both_models = pytest.mark.parametrize("estimator", [gslope, tslope])

X = samples.chain(20, 4)
FRAME = pd.DataFrame(X, columns=list("abcd"))
POLARS = pl.DataFrame(X, schema=list("abcd"))


def with_cell(value, dtype=float):
    table = X.astype(dtype)
    table[3, 2] = value
    return table


BAD_TABLES = [
    (with_cell(np.nan), "column 2 has 1 missing.*nan_policy='omit'"),
    (with_cell(None, object), "column 2 has 1 missing"),
    (with_cell(pd.NA, object), "column 2 has 1 missing"),
    (np.ma.masked_equal(with_cell(9), 9), "column 2 has 1 missing"),
    (FRAME.assign(c=pd.array([None, *range(19)], "Int64")), "column 'c' has 1 missing"),
    (POLARS.with_columns(c=pl.Series([None, *range(19)])), "column 'c' has 1 missing"),
    (with_cell(-np.inf), "column 2 holds infinity"),
    (FRAME.assign(b=0.1), "column 'b' is constant.*drop it"),
    (with_cell("n/a", object).tolist(), "column 2 holds text"),
    (FRAME.assign(d="x"), "column 'd' holds text"),
    (FRAME.assign(d=pd.Categorical([1, 2] * 10)), "column 'd' holds categories"),
    (FRAME.assign(d=pd.date_range("2020", periods=20)), "column 'd' holds dates"),
    (POLARS.with_columns(d=pl.lit("x")), "column 'd' holds text"),
    (POLARS.with_columns(d=pl.date(2020, 1, 1)), "column 'd' holds dates"),
    (X + 1j, "complex"),
    (X * [1, 1e200, 1, 1], "column 1 varies on a scale.*units"),
    (X[:2], "too few rows"),
    (X[:0], "too few rows"),
    (X[:, :0], "no columns"),
    (X[:, 0], "two-dimensional"),
    ([[1, 2], [3], [4, 5]], "differ in length"),
    (POLARS.with_columns(d=pl.lit("x").cast(pl.Categorical)), "column 'd' holds categories"),
    (POLARS.lazy(), "collect"),
    ({"a": X[:, 0], "b": X[1:, 1]}, "19 to 20 values"),
    ({"a": FRAME.a, "b": FRAME.b[::-1]}, "label their rows differently"),
    ({"a": X[:, 0], "b": 1}, "'b'. must be a column"),
    ({"a": X}, "'a' must be one-dimensional"),
    ("table.csv", "not a path"),
    (np.broadcast_to(0.0, (10, 1_000_000)), "limit is 500,000.*transposed"),
]
BAD_OPTIONS = [
    ({"penalty": [1, 2, 3, 4, 5, 6]}, "non-increasing"),
    ({"penalty": -0.1}, "negative"),
    ({"penalty": [0.3, 0.2]}, "length 6"),
    ({"penalty": np.nan}, "finite"),
    ({"penalty": "lasso"}, "one of 'bh'"),
    ({"alpha": 0}, "alpha must be above 0 and below 1"),
    ({"alpha": 1}, "error rate"),
    ({"alpha": "0.1"}, "alpha must be a number"),
    ({"solver": "newton"}, "solver must be one of"),
    ({"tol": 0}, "tol must be above 0"),
    ({"max_iter": 0}, "max_iter must be at least 1"),
    ({"nan_policy": "drop"}, "nan_policy must be one of"),
    ({"warm_start": np.eye(4)}, "warm_start must be a result"),
    ({"warm_start": gslope(X[:, :3])}, "warm_start has 3 variables"),
]


@pytest.mark.parametrize(
    "estimator",
    [partial(call, nan_policy="raise") for call in (gslope, tslope, select)]
    + [GraphicalSlope().fit, StudentSlope().fit, SlopeCovariance().fit],
)
@pytest.mark.parametrize(("table", "message"), BAD_TABLES, ids=[case[1] for case in BAD_TABLES])
def test_bad_tables(estimator, table, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator(table)


@both_models
@pytest.mark.parametrize(("options", "message"), BAD_OPTIONS)
def test_bad_options(estimator, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator(X, **options)


@pytest.mark.parametrize("nu", [2, 1, np.inf, np.nan])
def test_bad_nu(nu):
    with pytest.raises(ValueError, match="nu must be above 2"):
        tslope(X, nu=nu)


@pytest.mark.parametrize(
    ("S", "message"),
    [
        ([[96, 12], [12, -61]], "column 1 has variance -61"),
        ([[1, 0.5], [0.1, 1]], "not symmetric"),
        ([[1, np.nan], [np.nan, 1]], "NaN"),
        (X, "square"),
    ],
)
def test_bad_covariances(S, message):
    with pytest.raises(ValueError, match=message):
        gslope_from_covariance(S, 10)


@pytest.mark.parametrize("solver", ["auto", "cd", "admm"])
def test_problems_with_no_solution(solver):
    with pytest.raises(ValueError, match="no solution.*larger penalty"):
        gslope(samples.chain(5, 10), penalty=0, solver=solver)
    S = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    with pytest.raises(ValueError, match="no solution"):
        gslope_from_covariance(S, 10, penalty=0.39, solver=solver)
    assert gslope_from_covariance(S, 10, penalty=0.41, solver=solver).converged


@both_models
def test_a_covariance_passed_as_data_warns(estimator):
    with pytest.warns(UserWarning, match="gslope_from_covariance"):
        estimator(samples.chain_covariance(30) + 0.1, null="normal")


@pytest.mark.parametrize("cell", [(0, 20), (20, 0), (9, 10), (17, 17)])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_one_bad_entry_of_a_covariance_is_named(cell, value):
    S = samples.chain_covariance(21)
    S[cell] = value
    with pytest.raises(ValueError, match=f"column {cell[1]} of S holds NaN or infinity"):
        gslope_from_covariance(S, 10)


@pytest.mark.parametrize("cell", [(3, 20), (20, 3)])
def test_asymmetry_is_judged_on_the_correlation_scale(cell):
    scales = np.logspace(6, -6, 21)
    S = samples.chain_covariance(21)
    S[0, 1] += 1e-7
    S[cell] += 1e-3
    with pytest.raises(ValueError, match=r"not symmetric: entry \(3, 20\)"):
        gslope_from_covariance(S * np.outer(scales, scales), 10)
