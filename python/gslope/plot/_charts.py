"""The heat map, the path, the selection scores and the edges' intervals."""

from functools import reduce
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from scipy import sparse
from scipy.cluster import hierarchy

from .._results.discovery import Discovery, edge_columns
from .._results.fit import Fit
from .._results.network import node_labels, partial_correlations
from .._results.path import PenaltyPath, Selection
from .._stats.sparse import SparseSymmetric
from .._support.checks import check_count
from .._support.memory import require_memory
from .._support.types import Floats, Positions
from ._drawing import NEGATIVE, PLAIN_TEXT, POSITIVE, axes_or_new, require_type, sign_colours
from ._margins import make_room
from ._nodes import node_names

_MATRICES = 3  # how many p x p matrices a heat map needs: the image and Matplotlib's copies
_BYTES_PER_EDGE = 100
_SCORE_NAMES = {
    "ebic": "extended BIC",
    "cv": "negative log-likelihood of a held-out row",
    "stars": "instability",
}


def heatmap(fit: Fit | Discovery, *, labels: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the partial correlations, with each connected component boxed, the largest first.

    Within a component, strongly linked variables are neighbours. `labels` is as in `network`.
    """
    require_type("fit", fit, Fit, Discovery)
    edges = partial_correlations(fit)
    p, remedy = len(edges.diagonal), "use plot.network, which needs no whole matrix"
    needed = _MATRICES * 8 * p**2 + _BYTES_PER_EDGE * len(edges.values)
    require_memory(needed, f"a heat map of {p:,} variables", remedy)
    names, components = node_names(labels, node_labels(fit), np.arange(p)), edges.components()
    order = _cluster_order(edges, components)
    names = [names[node] for node in order] if names else []
    graph = edges.off_diagonal()[order][:, order]
    strengths = np.abs(graph.data)
    # A few very strong pairs would otherwise leave all the others white.
    limit = float(np.quantile(strengths, 0.95, method="higher")) if strengths.size else 1.0
    colours = LinearSegmentedColormap.from_list("", [NEGATIVE, "white", POSITIVE], 255)
    is_new, ax = ax is None, axes_or_new(ax, (8.5, 7.5))
    # The values are resampled, since resampling the colours would take several more matrices.
    image = ax.imshow(graph.toarray(), colours, vmin=-limit, vmax=limit, interpolation_stage="data")
    extend = "both" if strengths.max(initial=0) > limit else "neither"
    ax.figure.colorbar(image, ax=ax, label="partial correlation", shrink=0.7, extend=extend)
    counts = np.bincount(components)
    for start, count in zip(counts.cumsum() - counts - 0.5, counts, strict=True):
        if count > 1:
            ax.add_patch(Rectangle((start, start), count, count, fill=False, color="0.3", lw=0.8))
    ax.set_xticks(range(len(names)), names, size=7, rotation=90, **PLAIN_TEXT)
    ax.set_yticks(range(len(names)), names, size=7, **PLAIN_TEXT)
    make_room([ax], is_new)
    return ax


def path(path: PenaltyPath, *, max_edges: int = 200, ax: Axes | None = None) -> Axes:
    """Draw the partial correlations of the strongest edges against the penalty's multiplier."""
    require_type("path", path, PenaltyPath)
    graphs = [sparse.triu(fit.to_sparse(), format="csr") for fit in path]
    peaks = reduce(sparse.csr_array.maximum, map(abs, graphs)).tocoo()
    max_edges = check_count("max_edges", max_edges, least=1)
    top = np.argsort(peaks.data, kind="stable")[-max_edges:]
    ax = axes_or_new(ax, (7, 4.5))
    if len(top):
        curves = np.column_stack([graph[peaks.row[top], peaks.col[top]] for graph in graphs])
        lines = [np.column_stack((path.multipliers, curve)) for curve in curves]
        colours = sign_colours(curves.sum(axis=1), 0.6)
        ax.add_collection(LineCollection(lines, colors=colours, linewidths=0.9))
    ax.plot(path.multipliers, 0 * path.multipliers, color="0.3", lw=0.8)
    shown = f" ({len(top)} strongest of {peaks.nnz} edges)" if len(top) < peaks.nnz else ""
    ax.set_ylabel(f"partial correlation{shown}")
    return _multiplier_axis(ax, path.multipliers)


def selection(selection: Selection, *, ax: Axes | None = None) -> Axes:
    """Draw the score of each multiplier, and mark the chosen one."""
    require_type("selection", selection, Selection)
    ax = axes_or_new(ax, (7, 4.5))
    ax.plot(selection.path.multipliers, selection.scores, ".-", color=POSITIVE)
    chosen = f"chosen: {selection.multiplier:.2f}, {selection.fit.n_edges} edges"
    best = selection.scores[selection.index]
    ax.plot(selection.multiplier, best, "D", color=NEGATIVE, markersize=8, label=chosen)
    ax.set_ylabel(_SCORE_NAMES[selection.criterion])
    return _multiplier_axis(ax, selection.path.multipliers)


def intervals(discovery: Discovery, *, max_edges: int = 30, ax: Axes | None = None) -> Axes:
    """Draw the strongest discoveries' partial correlations with their 95% intervals."""
    require_type("discovery", discovery, Discovery)
    edges = edge_columns(discovery, discovery.fdr)
    max_edges, total = check_count("max_edges", max_edges, least=1), len(edges["source"])
    order = np.argsort(-edges["estimate"][:max_edges], kind="stable")
    shown = {name: column[order] for name, column in edges.items()}
    is_new, ax = ax is None, axes_or_new(ax, (8, 1.5 + 0.22 * len(order)))
    heights, colours = np.arange(len(order)), sign_colours(shown["estimate"], 1.0)
    ax.hlines(heights, shown["lower"], shown["upper"], colors=colours.tolist(), linewidths=1.5)
    ax.scatter(shown["estimate"], heights, 22, colours, zorder=2)
    ax.axvline(0, color="0.3", lw=0.8)
    names = [f"{a} – {b}" for a, b in zip(shown["source"], shown["target"], strict=True)]
    ax.set_yticks(heights, names, size=8, **PLAIN_TEXT)
    ax.set_ylim(max(len(order), 1) - 0.3, -0.7)
    count = f"{len(order)} strongest of {total}" if len(order) < total else total
    ax.set_xlabel(f"partial correlation and 95% interval ({count} edges)", wrap=True)
    make_room([ax], is_new)
    return ax


def _multiplier_axis(ax: Axes, multipliers: Floats) -> Axes:
    if multipliers.min() <= 1 <= multipliers.max():
        ax.axvline(1, color="0.4", linestyle=":", label="the penalty as given")
    ax.set(xscale="log", xlabel="multiplier of the penalty")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def _cluster_order(edges: SparseSymmetric, components: Positions) -> Positions:
    """The variables by component, and within each in the order of average-linkage clustering."""
    if (p := len(components)) < 3:
        return np.arange(p)
    rows = edges.rows.astype(np.int64)
    distances = np.ones(p * (p - 1) // 2)  # in SciPy's condensed form
    distances[rows * (2 * p - rows - 3) // 2 + edges.cols - 1] -= np.abs(edges.values)
    leaves = hierarchy.leaves_list(hierarchy.linkage(distances, "average"))
    return leaves[np.argsort(components[leaves], kind="stable")].astype(np.intp)
