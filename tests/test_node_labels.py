"""What is said of nodes reaches the right ones, in `node_frame` and in the plots."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import samples
from gslope import compare, gslope, plot

X, NAMES, MOVED = samples.chain(200, 4), list("abcd"), list("cadb")
FRAME = pd.DataFrame(X, columns=NAMES)
FIT = gslope(FRAME)
WHEN = pd.Categorical(["post", "pre", "pre", "post"], ["pre", "post"], ordered=True)


def drawn(fit=FIT, **options):
    return plot.network(fit, ax=Figure().subplots(), **options)


def texts(ax):
    return [text.get_text() for text in ax.texts]


def places(ax):
    return [list(text.xy) for text in ax.texts]


def members(ax):
    """The names in each group, in the order of the legend."""
    at = dict(zip(map(tuple, places(ax)), texts(ax), strict=True))
    groups = ax.collections[1:]
    keys = [text.get_text() for text in ax.get_legend().get_texts()[-len(groups) :]]
    names = ["".join(at[tuple(xy)] for xy in group.get_offsets()) for group in groups]
    return list(zip(keys, names, strict=True))


def test_options_follow_nodes_that_list_every_variable():
    ax = drawn(nodes=MOVED, labels=list("CADB"), groups=list("xxyy"), layout=X[:4, :2])
    assert (texts(ax), places(ax)) == (list("CADB"), X[:4, :2].tolist())
    assert members(ax) == [("x", "CA"), ("y", "DB")]


@pytest.mark.parametrize("nodes", [MOVED, MOVED[:2]])
@pytest.mark.parametrize("form", [dict, pd.Series, lambda given: pd.Series(given).to_xarray()])
def test_labelled_options_are_matched_to_the_nodes(nodes, form):
    for known in ("dcba", "bac" if len(nodes) == 2 else "zdcba"):
        ax = drawn(nodes=nodes, labels=form({name: name.upper() for name in known}))
        assert texts(ax) == [name.upper() for name in nodes]


@pytest.mark.parametrize(
    "groups",
    [
        WHEN,
        pd.Series(WHEN, NAMES)[::-1],
        pa.array(WHEN),
        pl.Series(WHEN.tolist(), dtype=pl.Enum(["pre", "post"])),
        xr.DataArray(WHEN, {"node": NAMES}, "node")[::-1],
    ],
)
def test_groups_keep_the_order_of_their_categories(groups):
    assert members(drawn(groups=groups)) == [("pre", "bc"), ("post", "ad")]
    assert members(drawn(groups=groups, nodes=["d", "c"])) == [("pre", "c"), ("post", "d")]
    assert FIT.node_frame(groups).group.tolist() == WHEN.tolist()


def test_groups_are_read_as_those_of_rows_are():
    assert members(drawn(groups=[10, 10.0, "10", 2.5])) == [("2.5", "d"), ("10", "abc")]
    genotypes = ["AA", "Aa", "Aa", "AA"]
    assert members(drawn(groups=pd.Categorical(genotypes))) == [("AA", "ad"), ("Aa", "bc")]
    for groups, message in [
        (genotypes, "'AA' and 'Aa'"),
        (["x", "y", "nan", "x"], "the text 'nan'"),
        (["x", "y", None, "x"], "no group for 'c'"),
        ([1, True, 0, 0], "both True and 1"),
    ]:
        for call in (FIT.node_frame, lambda groups: drawn(groups=groups)):
            with pytest.raises(ValueError, match=message):
                call(groups)


def test_float_labels_of_variables_match_integers():
    fit = gslope(pd.DataFrame(X, columns=[1.0, 2.0, 3.0, 4.0]))
    assert texts(drawn(fit, nodes=[1, 3])) == ["1.0", "3.0"]
    given = {4: "d", 3: "c", 2: "b", 1: "a"}
    for groups in (given, pd.Series(given)):
        assert fit.node_frame(groups).group.tolist() == NAMES


@pytest.mark.parametrize("table", [FRAME, X], ids=["named", "numbered"])
def test_a_layout_of_networkx(table):
    fit, result = gslope(table), compare(table, np.arange(200) % 2, n_permutations=19)
    layout = nx.circular_layout(fit.to_networkx())
    nodes, expected = list(layout), [xy.tolist() for xy in layout.values()]
    layout = dict(reversed(layout.items())) | {"other": (np.nan, 0)}
    assert places(drawn(fit, layout=layout)) == expected
    for ax in plot.comparison(result, layout=layout, axes=Figure().subplots(1, 3)):
        assert places(ax) == expected
    del layout[nodes[1]]
    assert places(drawn(fit, layout=layout, nodes=nodes[:1:-1])) == expected[:1:-1]
    with pytest.raises(ValueError, match=f"layout has no entry for '{nodes[1]}'"):
        drawn(fit, layout=layout)
    with pytest.raises(ValueError, match=f"layout has no entry for '{nodes[1]}'"):
        plot.comparison(result, layout=layout)


@pytest.mark.parametrize("position", [(0, 1, 2), (np.nan, 0), None, "left"])
def test_a_bad_position(position):
    with pytest.raises(ValueError, match=r"finite \(x, y\) for each node"):
        drawn(layout=dict.fromkeys(NAMES, (0, 0)) | {"b": position})


def test_a_part_is_laid_out_as_a_fit_of_its_own():
    assert_array_equal(places(drawn(nodes=NAMES)), places(drawn()))
