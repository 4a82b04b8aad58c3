"""Every entry point reads every kind of table by the same rules."""

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import sparse

import samples
from gslope import gslope, gslope_path, refit, select, tslope
from gslope.skfolio import SlopeCovariance
from gslope.sklearn import GraphicalSlope, StudentSlope

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES, LEVELS = list("abcd"), ["never", "rarely", "often", "always"]
X = np.digitize(samples.chain(80, 4), [-0.8, 0, 0.8]).astype(float)
GAPS = np.where(np.eye(80, 4), np.nan, X)
ENTRY_POINTS = {
    "gslope": gslope,
    "tslope": tslope,
    "path": lambda table, **options: gslope_path(table, multipliers=[1], **options)[0],
    "select": lambda table, **options: select(table, multipliers=[1], **options).fit,
    "refit": lambda table, **options: refit(gslope(X), table, **options),
    **{
        kind.__name__: lambda table, kind=kind, **options: kind(**options).fit(table).fit_
        for kind in (GraphicalSlope, StudentSlope, SlopeCovariance)
    },
}


def frame(values):
    return pd.DataFrame(values, columns=NAMES)


def ordered(values):
    codes = frame(np.nan_to_num(values, nan=-1).astype(int))
    return codes.apply(pd.Categorical.from_codes, categories=LEVELS, ordered=True)


def arrow(table):
    return pa.Table.from_pandas(table, preserve_index=False)


def annotated(values):
    return anndata.AnnData(values, var=pd.DataFrame(index=NAMES))


NAMED = {
    "categorical": ordered,
    "dict": lambda values: dict(zip(NAMES, values.T.tolist(), strict=True)),
    "dict of series": lambda values: dict(ordered(values).items()),
    "dict of arrow": lambda values: {n: pa.array(c) for n, c in ordered(values).items()},
    "structured": lambda values: frame(values).to_records(index=False),
    "polars": lambda values: pl.from_pandas(frame(values)),
    "polars enum": lambda values: pl.from_pandas(ordered(values).astype(object)).cast(
        pl.Enum(LEVELS)
    ),
    "arrow": lambda values: arrow(frame(values)),
    "arrow batch": lambda values: arrow(frame(values)).to_batches()[0],
    "arrow dictionary": lambda values: arrow(ordered(values)),
    "pandas on arrow": lambda values: arrow(ordered(values)).to_pandas(types_mapper=pd.ArrowDtype),
    "xarray": lambda values: xr.DataArray(values, {"gene": NAMES}, ("cell", "gene")),
    "xarray dataset": lambda values: frame(values).to_xarray(),
    "anndata": annotated,
    "sparse anndata": lambda values: annotated(sparse.csr_matrix(values)),
}
UNNAMED = {
    "sparse": sparse.coo_array,
    "masked": lambda values: np.ma.masked_equal(np.nan_to_num(values, nan=-9999), -9999),
    "masked rows": lambda values: list(UNNAMED["masked"](values)),
    "masked objects": lambda values: UNNAMED["masked"](values).astype(object),
}


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("form", [*NAMED, *UNNAMED])
def test_values_names_and_gaps_survive(entry, form):
    call = ENTRY_POINTS[entry]
    fit, expected = call((NAMED | UNNAMED)[form](GAPS), nan_policy="omit"), call(X[4:])
    assert fit.feature_names == (tuple(NAMES) if form in NAMED else None)
    assert_allclose(fit.precision, expected.precision, atol=1e-9)
    assert_allclose(fit.location, expected.location)


@pytest.mark.parametrize("form", ["masked", "categorical", "arrow", "sparse anndata"])
def test_new_rows_are_read_as_the_fitted_ones(form):
    table = (NAMED | UNNAMED)[form](GAPS)
    model, plain = (GraphicalSlope(nan_policy="omit").fit(each) for each in (table, GAPS))
    assert model.score(table) == pytest.approx(plain.score(X[4:]))
    assert_allclose(model.mahalanobis(table), plain.mahalanobis(GAPS))


def test_an_anndata_file_is_read_in_place(tmp_path):
    annotated(sparse.csr_matrix(X)).write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    assert_allclose(gslope(backed).precision, gslope(X).precision)


def test_rising_numeric_levels_keep_their_values():
    doses = pd.Categorical(10 ** X[:, 0], ordered=True)
    assert gslope(frame(X).assign(a=doses)).location[0] == pytest.approx(np.mean(10 ** X[:, 0]))


@pytest.mark.parametrize(
    "column",
    [{"id": np.arange(80)}, {"id": np.arange(1, 81)}, {"Unnamed: 0": np.arange(160)[::-2]}],
)
def test_a_column_that_numbers_the_rows_warns(column):
    with pytest.warns(UserWarning, match=f"'{next(iter(column))}' only numbers the rows"):
        gslope(column | dict(frame(GAPS).items()), nan_policy="omit")


def test_omitting_most_rows_warns():
    table = samples.chain(500, 30)
    table[np.random.default_rng(0).random(table.shape) < 0.1] = np.nan
    kept = (~np.isnan(table)).all(axis=1).sum()
    with pytest.warns(UserWarning, match=f"keeps only {kept} of 500 rows"):
        gslope(table, nan_policy="omit")


UNORDERED = ordered(GAPS).astype(object).astype("category")
INFINITE = np.nan_to_num(GAPS, nan=np.inf)


@pytest.mark.parametrize(
    ("table", "advice", "follow"),
    [
        (
            UNORDERED,
            r"\.cat\.set_categories",
            lambda bad: bad.apply(lambda c: c.cat.set_categories(LEVELS, ordered=True)),
        ),
        (pl.from_pandas(UNORDERED), "polars Enum", lambda bad: bad.cast(pl.Enum(LEVELS))),
        (pl.from_pandas(frame(GAPS)).lazy(), "collect", lambda bad: bad.collect()),
        (INFINITE, "make it NaN", lambda bad: np.where(np.isinf(bad), np.nan, bad)),
        (frame(GAPS).assign(e=[2] + 79 * [1]), "complete rows.*drop it", lambda bad: bad[NAMES]),
        (dict(frame(GAPS).items()) | {"d": frame(GAPS).d[::-1]}, "DataFrame", pd.DataFrame),
        (
            anndata.AnnData(layers={"counts": GAPS}, shape=GAPS.shape),
            "to_df",
            lambda bad: bad.to_df(layer="counts"),
        ),
    ],
)
def test_following_a_remedy_gives_the_right_fit(table, advice, follow):
    with pytest.raises((TypeError, ValueError), match=advice):
        gslope(table, nan_policy="omit")
    assert_allclose(gslope(follow(table), nan_policy="omit").precision, gslope(X[4:]).precision)


@pytest.mark.parametrize("column", [X[:, 0], frame(X).a, pl.Series(X[:, 0]), list(X[:, 0])])
def test_following_the_remedy_for_a_single_variable(column):
    with pytest.raises(ValueError, match="{'name': X}"):
        gslope(column)
    assert gslope({"name": column}).covariance[0, 0] == pytest.approx(X[:, 0].var())
