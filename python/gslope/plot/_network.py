"""The picture of a graph."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._input.nodes import node_groups
from .._results.fit import Fit
from . import _style as style
from ._drawing import draw_edges, draw_labels, draw_legend, draw_nodes
from ._layout import arrange
from ._nodes import node_names, node_places, node_positions
from ._room import make_room


def network(
    fit: Fit,
    *,
    nodes: Iterable[Hashable] | None = None,
    groups: Any = None,
    layout: Fit | Mapping[Any, ArrayLike] | ArrayLike | None = None,
    labels: Any = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the graph, with each edge's sign as its colour and its strength as its width.

    Parameters
    ----------
    nodes : names or indices, optional
        Draw only these variables and the edges among them. The options below may then describe
        these, in this order, or else all variables in the fit's order.
    groups : sequence, mapping or pandas Series, optional
        A group for each variable, in order or by name. Groups differ in colour and shape.
    layout : Fit, mapping or p x 2 array, optional
        Another fit whose positions to use, so that pictures can be compared; or the positions,
        in order or by name, as the layouts of networkx give them.
    labels : bool, sequence, mapping or pandas Series, optional
        Whether to name the nodes, or the names to give them. By default, up to 60 are named.
    """
    style.require("fit", fit, Fit)
    variables = fit._labels
    shown = node_places(nodes, variables)
    graph = fit.to_sparse()[shown][:, shown].sorted_indices()
    names = node_names(labels, variables, shown)
    membership = None if groups is None else node_groups(groups, variables, shown)
    positions = arrange(graph) if layout is None else node_positions(layout, variables, shown)
    is_new, ax = ax is None, style.axes_or_new(ax, (8, 8.5))
    entries = draw_edges(ax, graph, positions, "partial correlation")
    entries += draw_nodes(ax, positions, membership, 1)
    if names:
        draw_labels(ax, positions, names)
    if legend and entries:
        draw_legend(ax, entries)
    make_room([ax], is_new)
    return ax
