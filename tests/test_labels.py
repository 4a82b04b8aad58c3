"""Anything labelled is aligned by label or refused."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import samples
from gslope import gslope, gslope_from_covariance, metrics, plot, prune, refit
from gslope.skfolio import SlopeCovariance
from gslope.sklearn import GraphicalSlope, StudentSlope

X, ORDER = samples.chain(400, 4), [2, 0, 3, 1]
LABELS = {
    "text": list("abcd"),
    "numbers": [10107, 14593, 11850, 10001],
    "positions": [0, 1, 2, 3],
    "tuples": pd.MultiIndex.from_product([["x", "y"], [1, 2]]),
}


@pytest.fixture(params=LABELS)
def frame(request):
    return pd.DataFrame(X, columns=LABELS[request.param])


def shuffled(square, frame):
    return pd.DataFrame(square, frame.columns, frame.columns).iloc[ORDER, ::-1]


def drawn(fit, **options):
    return plot.network(fit, ax=Figure().subplots(), **options)


def places(ax):
    return np.array([text.xy for text in ax.texts])


def test_what_is_said_of_nodes(frame):
    fit, words = gslope(frame), pd.Series(list("pqrs"), frame.columns).iloc[ORDER]
    for given in (words, dict(words.items())):
        ax = drawn(fit, groups=given, labels=given)
        assert [text.get_text() for text in ax.texts] == list("pqrs")
        assert_array_equal([c.get_offsets()[0] for c in ax.collections[1:]], places(ax))
    other = gslope(frame.iloc[:, ORDER])
    assert_array_equal(places(drawn(other, layout=fit)), places(ax)[ORDER])
    table = pd.DataFrame(places(ax), frame.columns).iloc[ORDER]
    assert_array_equal(places(drawn(fit, layout=table)), places(ax))


def test_a_matrix_of_pairs(frame):
    mask = np.zeros((4, 4), bool)
    mask[0, 1] = True
    expected = gslope(X, forbidden=mask).precision
    for given in (shuffled(mask, frame), shuffled(mask, frame).astype("boolean")):
        assert_allclose(gslope(frame, forbidden=given).precision, expected)
        assert_allclose(GraphicalSlope(forbidden=given).fit(frame).precision_, expected)


def test_a_covariance_with_its_rows_in_another_order(frame):
    S, expected = frame.cov(ddof=0).iloc[ORDER], gslope(X).precision
    assert_allclose(gslope_from_covariance(S, 400).precision, expected)
    model = GraphicalSlope(covariance="precomputed", n_samples=400)
    assert_allclose(model.fit(S).precision_, expected)


def test_scores_of_the_same_graph(frame):
    fit, other = gslope(frame, tol=1e-13), gslope(frame.iloc[:, ORDER], tol=1e-13)
    assert metrics.f1_score(other, fit) == metrics.f1_score(fit, other) == 1
    assert metrics.f1_score(other, shuffled(fit.adjacency, frame)) == 1
    assert metrics.frobenius_distance(other, fit) < 1e-5
    assert metrics.f1_score(other, other.adjacency) == 1 > metrics.f1_score(other, fit.adjacency)


def test_a_warm_start(frame):
    other = gslope(frame.iloc[:, ORDER], tol=1e-13)
    assert gslope(frame, warm_start=other).n_iter == 1


@pytest.mark.parametrize("kind", [GraphicalSlope, StudentSlope, SlopeCovariance])
def test_new_rows_in_another_order_are_refused(frame, kind):
    model, moved = kind().fit(frame), frame.iloc[:, ORDER]
    assert model.fit_.feature_names == gslope(frame).feature_names
    for call in (model.score, model.mahalanobis):
        with pytest.raises(ValueError, match="same order"):
            call(moved)
    for second_look in (refit, prune):
        with pytest.raises(ValueError, match="same order"):
            second_look(model.fit_, moved)
        with pytest.raises(ValueError, match="same order"):
            second_look(gslope(moved), frame)


def test_other_labels_are_refused():
    frame, other = (pd.DataFrame(X, columns=list(names)) for names in ("abcd", "wxyz"))
    for call in (
        lambda: metrics.f1_score(gslope(other), gslope(frame)),
        lambda: gslope(frame, forbidden=other.corr() > 0.5),
        lambda: drawn(gslope(frame), groups=other.mean()),
        lambda: drawn(gslope(frame), layout=gslope(other)),
    ):
        with pytest.raises(ValueError, match="no entry for 'a'"):
            call()


def test_an_integer_in_a_pair_is_a_position():
    frame = pd.DataFrame(X, columns=[1, 2, 3, 7])
    with pytest.warns(UserWarning, match="1 in forbidden means column '2'.*write '1'"):
        assert gslope(frame, forbidden=[(1, 2)]).precision[1, 2] == 0
    with pytest.raises(ValueError, match="write '7'"):
        gslope(frame, forbidden=[(0, 7)])
    assert gslope(frame, forbidden=[("3", "7")]).precision[2, 3] == 0


def test_tuples_are_names():
    frame = pd.DataFrame(X, columns=LABELS["tuples"])
    assert gslope(frame, forbidden=[(("x", 2), ("y", np.int64(1)))]).precision[1, 2] == 0


def assert_aligned_everywhere(frame, convert):
    """Each labelled argument, in another order and then converted, means what it did."""
    fit, mask = gslope(frame), np.eye(4, k=1, dtype=bool) & np.eye(4, dtype=bool)[1]
    factors, positions = 1 + np.add.outer(np.arange(4), np.arange(4)), X[:4, :2]

    def given(square):
        return convert(shuffled(square, frame))

    for option, square in (("forbidden", mask), ("penalty_factors", factors)):
        expected = gslope(X, **{option: square}).precision
        assert_allclose(gslope(frame, **{option: given(square)}).precision, expected)
    from_covariance = gslope_from_covariance(given(np.cov(X.T, ddof=0)), 400)
    assert metrics.frobenius_distance(from_covariance, fit) < 1e-3
    assert metrics.frobenius_distance(given(fit.precision), fit) == 0
    layout = convert(pd.DataFrame(positions, frame.columns, ["x", "y"]).iloc[ORDER])
    assert_array_equal(places(drawn(fit, layout=layout)), positions)


@pytest.mark.parametrize("labels", ["text", "numbers"])
@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        lambda table: pa.Table.from_pandas(table.rename_axis("gene")),
        lambda table: pa.RecordBatch.from_pandas(table),
        lambda table: pl.from_arrow(pa.Table.from_pandas(table)),
        lambda table: pa.Table.from_pandas(table).replace_schema_metadata().to_pandas(),
    ],
)
def test_a_stored_index_labels_the_rows(labels, convert):
    assert_aligned_everywhere(pd.DataFrame(X, columns=LABELS[labels]), convert)


def test_a_range_in_arrows_metadata_labels_the_rows():
    frame = pd.DataFrame(X, columns=pd.RangeIndex(1, 5))
    S = pa.Table.from_pandas(frame.cov(ddof=0).iloc[::-1].set_axis(pd.RangeIndex(4, 0, -1)))
    assert S.num_columns == 4
    assert_allclose(gslope_from_covariance(S, 400).precision, gslope(X).precision)


@pytest.mark.parametrize("convert", [lambda S: dict(S.items()), pd.DataFrame.to_xarray])
def test_a_covariance_as_labelled_columns(convert):
    S = pd.DataFrame(X, columns=LABELS["text"]).cov(ddof=0).iloc[ORDER]
    assert_allclose(gslope_from_covariance(convert(S), 400).precision, gslope(X).precision)


@pytest.mark.parametrize(
    "names",
    [["dims", "indexes", "to_series", "toarray"], ["column_names", "collect", "var_names", "keys"]],
)
def test_a_label_is_not_taken_for_an_attribute(names):
    frame = pd.DataFrame(X, columns=names)
    assert_aligned_everywhere(frame, lambda table: table)
    assert_aligned_everywhere(frame, lambda table: xr.DataArray(table, dims=names[2:]))
    ax = drawn(gslope(frame), labels=pd.Series(list("pqrs"), names).iloc[ORDER])
    assert [text.get_text() for text in ax.texts] == list("pqrs")


@pytest.mark.parametrize("vector", [pd.Series(X[0]), xr.DataArray(X[0])])
def test_a_labelled_vector_is_no_graph(vector):
    with pytest.raises(ValueError, match="must be a square matrix"):
        metrics.f1_score(vector, np.eye(4))


def test_new_rows_with_a_stored_index():
    plain = pd.DataFrame(X, columns=LABELS["text"])
    stored = plain.reset_index(names="__index_level_0__")
    assert GraphicalSlope().fit(stored).score(stored) == pytest.approx(
        GraphicalSlope().fit(plain).score(plain)
    )


def test_one_xarray_row_in_another_order_is_refused():
    frame = pd.DataFrame(X, columns=LABELS["text"])
    model, row = SlopeCovariance().fit(frame), frame.iloc[0].to_xarray()
    assert model.mahalanobis(row) == pytest.approx(model.mahalanobis(frame)[0])
    with pytest.raises(ValueError, match="same order"):
        model.mahalanobis(row[ORDER])
