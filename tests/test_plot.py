import io
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import check_grad
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

import samples
from gslope import bootstrap, compare, discover, gslope, gslope_path, plot, select
from gslope.plot._layout import arrange
from gslope.plot._springs import Repulsion

NAMES = ["$a^$", "US$ to CA$", "_b", r"$\bad{$", "e", "f", "g", "h"]
FRAME = pd.DataFrame(samples.factors(100, 8), columns=NAMES)
FIT = gslope(FRAME)


def rendered(function, *arguments, **options):
    ax = Figure().subplots()
    assert function(*arguments, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO())
    return ax


def positions(ax):
    return np.array([label.xy for label in ax.texts])


def test_edges_show_sign_and_strength():
    ax = rendered(plot.network, FIT)
    lines, at = ax.collections[0], {tuple(xy): node for node, xy in enumerate(positions(ax))}
    values = np.array(
        [FIT.partial_correlation[at[tuple(a)], at[tuple(b)]] for a, b in lines.get_segments()]
    )
    colours = lines.get_colors()
    assert len(values) == FIT.n_edges
    assert values.min() < 0 < values.max()
    assert_array_equal(colours[:, 2] > colours[:, 0], values > 0)
    assert np.corrcoef(lines.get_linewidths(), np.abs(values))[0, 1] == pytest.approx(1)


@pytest.mark.parametrize("nodes", [["h", "_b", "e"], [7, 2, 4]])
def test_chosen_nodes_keep_their_edges_and_options(nodes):
    whole = positions(rendered(plot.network, FIT))
    ax = rendered(plot.network, FIT, nodes=nodes, layout=FIT, labels=list("ABCDEFGH"))
    assert [label.get_text() for label in ax.texts] == list("HCE")
    assert_array_equal(positions(ax), whole[[7, 2, 4]])
    values = FIT.partial_correlation[[7, 7, 2], [2, 4, 4]]
    assert len(ax.collections[0].get_segments()) == np.count_nonzero(values) > 0
    strongest = f"partial correlation {values[np.abs(values).argmax()]:+.2f}"
    assert strongest in [text.get_text() for text in ax.get_legend().get_texts()]
    own = rendered(plot.network, FIT, nodes=nodes, labels={"e": 1, "h": 2, "_b": 3})
    assert [label.get_text() for label in own.texts] == ["2", "3", "1"]


@pytest.mark.parametrize("nodes", [["z"], [8], [], ["e", "e"]])
def test_bad_nodes(nodes):
    with pytest.raises(ValueError, match="^nodes"):
        plot.network(FIT, nodes=nodes)


def test_names_are_drawn_as_typed():
    ax = rendered(plot.network, FIT, groups=NAMES)
    assert [label.get_text() for label in ax.texts] == NAMES
    assert set(NAMES) <= {text.get_text() for text in ax.get_legend().get_texts()}
    heat = rendered(plot.heatmap, FIT)
    texts = [
        *ax.texts,
        *ax.get_legend().get_texts(),
        *heat.get_xticklabels(),
        *heat.get_yticklabels(),
    ]
    assert not any(text.get_parse_math() for text in texts)


def test_the_layout_repeats_is_shared_and_leaves_room():
    fit = gslope(samples.factors(100, 39))
    first = positions(rendered(plot.network, fit))
    assert_array_equal(first, positions(rendered(plot.network, fit)))
    other = gslope(samples.chain(50, 39))
    assert_array_equal(first, positions(rendered(plot.network, other, layout=fit)))
    assert pdist(first).min() > 0.07


@pytest.mark.parametrize(
    "form",
    [
        list,
        pd.Series,
        lambda g: pd.Series(g, NAMES)[::-1],
        lambda g: dict(zip(NAMES, g, strict=True)),
    ],
)
def test_groups_in_every_form(form):
    ax = rendered(plot.network, FIT, groups=form(list("xxxyyyyy")))
    assert_array_equal(ax.collections[1].get_offsets(), positions(ax)[:3])
    assert_array_equal(ax.collections[2].get_offsets(), positions(ax)[3:])


def test_the_heat_map_is_ordered_by_component():
    table = np.hstack([samples.chain(500, 3), samples.chain(500, 4, seed=1)])[
        :, [0, 3, 1, 4, 2, 5, 6]
    ]
    fit = gslope(table, alpha=1e-4)
    ax = rendered(plot.heatmap, fit)
    order = [int(label.get_text()) for label in ax.get_yticklabels()]
    assert set(order[:4]) == {1, 3, 5, 6}
    assert_allclose(
        ax.images[0].get_array() + np.eye(7), fit.partial_correlation[np.ix_(order, order)]
    )


def test_the_path_and_the_scores():
    chosen = select(samples.chain(120, 15), n_subsamples=0)
    curves = rendered(plot.path, chosen.path, max_edges=5).collections[0].get_segments()
    assert len(curves) == 5
    assert abs(curves[-1][-1, 1]) == abs(chosen.path[-1].edges()[0].partial_correlation)
    scores, mark = rendered(plot.selection, chosen).lines[:2]
    assert_array_equal(scores.get_ydata(), chosen.scores)
    assert mark.get_xdata() == [chosen.multiplier]


@pytest.mark.parametrize(("p", "penalty"), [(1, 0.1), (2, 0.0), (8, 1.0)])
def test_degenerate_graphs_draw_on_a_new_figure(p, penalty):
    table = FRAME.iloc[:, :p]
    fit, path = gslope(table, penalty=penalty), gslope_path(table, multipliers=[50, 40])
    axes = [plot.network(fit), plot.heatmap(fit), plot.path(path)]
    assert len({ax.figure for ax in axes}) == 3
    assert np.isfinite(positions(axes[0])).all()
    for ax in axes:
        ax.figure.savefig(io.BytesIO())
        pyplot.close(ax.figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot.network(FIT.precision), "must be a gslope.Fit"),
        (lambda: plot.network(FIT, groups=["x"]), "each of the 8"),
        (lambda: plot.network(FIT, groups={"e": 1}), "no entry for"),
        (lambda: plot.network(FIT, layout=np.zeros((3, 2))), "8 x 2"),
        (lambda: plot.path(FIT), "PenaltyPath"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_no_cluster_is_pressed_against_the_frame():
    blocks = [samples.factors(200, size, seed=size) for size in (60, 14, 12, 10)]
    found = positions(rendered(plot.network, gslope(np.hstack(blocks)), labels=True))
    for edge in (found.min(axis=0), found.max(axis=0)):
        assert (np.abs(found - edge) < 1e-3).sum(axis=0).max() <= 2


@pytest.mark.parametrize("function", [plot.network, plot.heatmap])
def test_given_labels_are_drawn(function):
    ax = rendered(function, FIT, labels=list("stuvwxyz"))
    assert {text.get_text() for text in ax.texts or ax.get_yticklabels()} == set("stuvwxyz")


def compared(sizes, p):
    X, groups = samples.chain(sum(sizes), p), np.repeat(["$a^$", "_b", "c"][: len(sizes)], sizes)
    X[-sizes[-1] :, 0] *= -1
    return compare(X, groups, fdr=0.01, n_permutations=199)


@pytest.mark.parametrize("sizes", [(200, 200), (150, 150, 150)])
def test_a_comparison_has_one_layout_and_one_scale(sizes):
    result, axes = compared(sizes, 6), Figure().subplots(1, len(sizes) + 1)
    assert plot.comparison(result, axes=axes) == list(axes)
    axes[0].figure.savefig(io.BytesIO())
    at = {tuple(xy): node for node, xy in enumerate(positions(axes[0]))}
    change = (
        result.estimate[1] - result.estimate[0] if len(sizes) == 2 else np.ptp(result.estimate, 0)
    )
    values, widths = [], []
    for ax, matrix in zip(axes, [*result.estimate, change], strict=True):
        assert_array_equal(positions(ax), positions(axes[0]))
        pairs = [(at[tuple(a)], at[tuple(b)]) for a, b in ax.collections[0].get_segments()]
        values += [abs(matrix[pair]) for pair in pairs]
        widths += list(ax.collections[0].get_linewidths())
        assert pairs == [(0, 1)] if ax is axes[-1] else len(pairs) >= 5
    assert np.corrcoef(values, widths)[0, 1] == pytest.approx(1)


def test_a_large_comparison_names_the_nodes_that_differ():
    result = compared((200, 200), 70)
    axes = plot.comparison(result)
    assert [{text.get_text() for text in ax.texts} for ax in axes] == [{"0", "1"}] * 3
    pyplot.close(axes[0].figure)
    for wrong in (axes[:2], [None] * 3):
        with pytest.raises(ValueError, match="must hold 3 axes"):
            plot.comparison(result, axes=wrong)


def test_a_comparison_with_no_edge_and_no_difference():
    X = np.random.default_rng(0).standard_normal((60, 3))
    axes = plot.comparison(compare(X, np.arange(60) % 2), axes=Figure().subplots(1, 3))
    assert [len(ax.collections[0].get_segments()) for ax in axes] == [0, 0, 0]


def weighted(graph):
    upper = sparse.triu(nx.to_scipy_sparse_array(graph, dtype=float), format="csr")
    upper.data = np.random.default_rng(0).uniform(0.1, 0.4, upper.nnz)
    return sparse.csr_array(upper + upper.T)


@pytest.mark.parametrize(
    ("graph", "longest"),
    [
        (nx.path_graph(400), 0.05),
        (nx.disjoint_union_all([nx.star_graph(19)] * 20), 0.08),
        (nx.star_graph(399), 0.4),
        (nx.planted_partition_graph(8, 50, 0.2, 0.0002, seed=0), 0.12),
        (nx.disjoint_union_all([nx.path_graph(2)] * 320), 0.05),
        (nx.fast_gnp_random_graph(600, 0.001, seed=0), 0.05),
    ],
    ids=["chain", "hubs", "star", "clusters", "pairs", "mostly isolated"],
)
def test_a_large_layout_repeats_with_short_edges_and_room_for_each_node(graph, longest):
    found, ends = arrange(weighted(graph)), np.array(graph.edges)
    assert_array_equal(found, arrange(weighted(graph)))
    assert_allclose([found.min(), found.max()], [0, 1], atol=1e-12)
    assert np.hypot(*(found[ends[:, 0]] - found[ends[:, 1]]).T).mean() < longest
    assert KDTree(found).query(found, [2])[0].min() > 0.2 / np.sqrt(len(found))


def test_a_layout_makes_nothing_of_size_p_squared():
    graph = weighted(nx.path_graph(3000))
    tracemalloc.start()
    arrange(graph)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000 * 3000


def test_the_mesh_gives_the_repulsion_of_all_pairs():
    points, mesh = np.random.default_rng(0).uniform(-1, 1, (2, 200)), Repulsion(200, 1.0)
    offsets = points[:, :, None] - points[:, None]
    exact = -(offsets / (np.square(offsets).sum(axis=0) + np.eye(200))).mean(axis=2)
    assert np.median(np.hypot(*(mesh.energy(points)[1] - exact))) < 0.05 * np.hypot(*exact).mean()
    value, slope = (lambda x, k=k: np.ravel(mesh.energy(x.reshape(2, -1))[k]) for k in (0, 1))
    assert check_grad(lambda x: value(x)[0], slope, points.ravel()) < 1e-3


def long_named(length):
    names = [(f"{k} I often feel that I Worry " * 9)[:length] for k in range(8)]
    return pd.DataFrame(samples.chain(300, 8), columns=names)


def texts_in_a_saved_figure(figure, monkeypatch):
    """Those that are drawn, which must lie within it."""
    boxes, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            boxes[text] = text.get_window_extent(renderer).get_points()

    monkeypatch.setattr(Text, "draw", record)
    figure.savefig(io.BytesIO())
    pyplot.close(figure)
    corners = np.vstack(list(boxes.values()))
    assert ((corners >= 0) & (corners <= figure.bbox.size)).all()
    return "\n".join(text.get_text() for text in boxes)


NAMED_PLOTS = {
    "intervals": lambda X, ax: plot.intervals(discover(X), ax=ax),
    "heatmap": lambda X, ax: plot.heatmap(gslope(X), ax=ax),
    "network": lambda X, ax: plot.network(gslope(X), groups=list(X), ax=ax),
}


@pytest.mark.parametrize("name", NAMED_PLOTS)
@pytest.mark.parametrize(("length", "is_given"), [(45, False), (200, False), (30, True)])
def test_long_names_are_whole(monkeypatch, name, length, is_given):
    X = long_named(length)
    ax = NAMED_PLOTS[name](X, Figure(figsize=(7, 5)).subplots() if is_given else None)
    drawn = texts_in_a_saved_figure(ax.figure, monkeypatch)
    assert all(column in drawn for column in X)
    if is_given:
        assert_array_equal(ax.figure.get_size_inches(), (7, 5))
    else:
        assert ax.bbox.width > 5 * ax.figure.dpi


@pytest.mark.parametrize("length", [25, 120])
def test_long_names_of_groups_are_whole_and_apart(monkeypatch, length):
    X = long_named(length)
    axes = plot.comparison(compare(X, np.repeat(X.columns[:2], 150), n_permutations=99))
    assert X.columns[0] in texts_in_a_saved_figure(axes[0].figure, monkeypatch)
    assert axes[1].title.get_window_extent().x1 < axes[2].title.get_window_extent().x0


def test_plots_of_a_discovery_show_its_estimates():
    found = discover(samples.factors(80, 6))
    shown = found.estimate * (found.q_values <= 0.05)
    assert abs(shown.max() - np.triu(found.fit.partial_correlation, 1).max()) > 0.01
    legend = plot.network(found, layout=found).get_legend()
    assert legend.get_texts()[0].get_text() == f"partial correlation {shown.max():+.2f}"
    assert_allclose(np.sort(plot.heatmap(found).images[0].get_array(), None), np.sort(shown, None))


@pytest.mark.parametrize("measure", ["strength", "betweenness"])
def test_centrality_and_stability(measure):
    table = pd.DataFrame(samples.factors(200, 6), columns=[*"abcde", "$x^"])
    found = discover(table)
    resampled = bootstrap(found, table, n_resamples=10)
    nodes = resampled.node_frame().sort_values(measure, ascending=False, kind="stable")[:4]
    for result in (found, resampled):
        ax = plot.centrality(result, measure=measure, max_nodes=4)
        ax.figure.canvas.draw()
        assert [label.get_text() for label in ax.get_yticklabels()] == list(nodes.index)
        assert_allclose(ax.collections[-1].get_offsets()[:, 0], nodes[measure])
        with pytest.raises(ValueError, match="measure must be one of"):
            plot.centrality(result, measure="eigenvector")
    bars = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(bars, nodes[[f"{measure}_lower", f"{measure}_upper"]])
    texts = [text.get_text() for text in plot.stability(resampled).get_legend().get_texts()]
    assert f"{measure} ({resampled.stability[measure]:.2f})" in texts
    with pytest.raises(TypeError, match="gslope.Bootstrap"):
        plot.stability(found)
