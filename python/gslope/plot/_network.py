"""The picture of a graph."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike
from scipy import sparse

from .._results.fit import Fit
from .._support.types import Floats
from . import _style as style
from ._nodes import node_names, node_positions, per_node
from ._subgraph import restricted


def network(
    fit: Fit,
    *,
    nodes: Iterable[Hashable] | None = None,
    groups: Any = None,
    layout: Fit | ArrayLike | None = None,
    labels: Any = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the graph, with each edge's sign as its colour and its strength as its width.

    Parameters
    ----------
    nodes : names or indices, optional
        Draw only these variables and the edges among them. The options below may then describe
        these, or else all variables in the fit's order.
    groups : sequence, mapping or pandas Series, optional
        A group for each variable, in order or by name. Groups differ in colour and shape.
    layout : Fit or p x 2 array, optional
        Another fit whose positions to use, so that pictures can be compared; or the positions.
    labels : bool, sequence, mapping or pandas Series, optional
        Whether to name the nodes, or the names to give them. By default, up to 60 are named.
    """
    style.require("fit", fit, Fit)
    if nodes is not None:
        fit, groups, layout, labels = restricted(fit, nodes, groups, layout, labels)
    names = node_names(labels, fit)
    membership = None if groups is None else per_node("groups", groups, fit)
    positions = node_positions(fit if layout is None else layout, fit)
    ax = style.axes_or_new(ax, (8, 8.5))
    entries = _draw_edges(ax, fit, positions) + _draw_nodes(ax, positions, membership)
    if names:
        _draw_labels(ax, positions, names)
    if legend and entries:
        # Texts are set afterwards, since a legend would hide a label that starts with "_".
        key = ax.legend(
            [handle for handle, _ in entries],
            [" "] * len(entries),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=4,
            frameon=False,
            fontsize=8,
        )
        for text, (_, label) in zip(key.get_texts(), entries, strict=True):
            text.set(text=label, **style.AS_TYPED)
    ax.margins(0.06)
    ax.set_axis_off()
    return ax


def _draw_edges(ax: Axes, fit: Fit, positions: Floats) -> list[tuple[Any, str]]:
    edges = sparse.triu(fit.to_sparse(), format="coo")
    order = np.argsort(np.abs(edges.data))  # the strongest are drawn last, on top
    values = edges.data[order]
    strength = np.abs(values) / np.abs(values).max(initial=0)
    # The more edges, the fainter the weak ones, so that the strong still stand out.
    faintest, widest = min(0.35, 150 / max(len(values), 1)), 5 if len(positions) <= 100 else 3
    ends = np.stack((positions[edges.row[order]], positions[edges.col[order]]), axis=1)
    colours = style.sign_colours(values, np.minimum(faintest + 1.5 * strength, 0.9))
    widths = 0.3 + widest * strength
    ax.add_collection(LineCollection(list(ends), colors=colours, linewidths=widths, zorder=1))
    strongest = [k for side in (values > 0, values < 0) for k in np.flatnonzero(side)[-1:]]
    return [
        (Line2D([], [], color=colours[k], lw=widths[k]), f"partial correlation {values[k]:+.2f}")
        for k in strongest
    ]


def _draw_nodes(ax: Axes, positions: Floats, membership: list[str] | None) -> list[tuple[Any, str]]:
    size = float(np.clip(20_000 / len(positions), 4, 90))
    listed = membership or [""] * len(positions)
    entries = []
    in_order = sorted(set(listed), key=lambda name: name.zfill(20) if name.isdigit() else name)
    for number, group in enumerate(in_order):
        x, y = positions[[own == group for own in listed]].T
        colour = style.GROUP_COLOURS[number % len(style.GROUP_COLOURS)]
        marker = style.GROUP_MARKERS[number % len(style.GROUP_MARKERS)]
        nodes = ax.scatter(x, y, size, colour, marker=marker, edgecolors="0.2", lw=0.5, zorder=2)
        entries.append((nodes, group))
    return entries if membership else []


def _draw_labels(ax: Axes, positions: Floats, names: list[str]) -> None:
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for name, (x, y) in zip(names, positions, strict=True):
        label = ax.annotate(name, (x, y), xytext=(0, 6), textcoords="offset points")
        label.set(ha="center", va="bottom", size=8, path_effects=halo, **style.AS_TYPED)
