"""The plots of one network, and of a comparison of several."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .._input.groups import node_groups
from .._input.labels import labels_at
from .._results.comparison import Comparison
from .._results.discovery import Discovery
from .._results.fit import Fit
from .._results.network import node_labels, partial_correlations
from .._results.saved import internals
from .._support.memory import require_memory
from .._support.types import Floats
from ._drawing import PLAIN_TEXT, axes_or_new, draw_edges, draw_legend, draw_nodes, require_type
from ._layout import arrange
from ._margins import make_room
from ._nodes import MOST_LABELS, node_indices, node_names, node_positions

_PANEL_INCHES, _MOST_COLUMNS = 5.0, 4
_PANEL_AREA = 0.35  # relative to the figure of `network`
_LEAST_EVIDENCE = 0.9  # a drawn edge's pooled probability; less certain edges would only be a haze
_WEAKER_SPRING = 0.2  # a factor for pairs that differ, which leaves them long enough to be seen
_FADED = 0.35  # the opacity of the pairs that do not differ, if any do
_MATRICES, _MATRICES_PER_GROUP = 4, 2  # how many p x p matrices a comparison needs


def network(
    fit: Fit | Discovery,
    *,
    nodes: Iterable[Hashable] | None = None,
    groups: Any = None,
    layout: Fit | Discovery | Mapping[Any, ArrayLike] | ArrayLike | None = None,
    labels: Any = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a fit or a discovery, with each edge's sign as its colour and its strength as its width.

    Parameters
    ----------
    nodes : names or indices, optional
        Draw only these variables and the edges among them. The options below may then describe
        either these variables in this order, or all variables in the fit's order.
    groups : sequence, mapping or pandas Series, optional
        A group for each variable, in order or by name. Groups differ in colour and shape.
    layout : Fit, Discovery, mapping or p x 2 array, optional
        Another fit whose positions to use, so that plots can be compared; or the positions,
        in order or by name, as the layouts of networkx give them.
    labels : bool, sequence, mapping or pandas Series, optional
        Whether to name the nodes, or the names to give them. By default, up to 60 are named.
    """
    require_type("fit", fit, Fit, Discovery)
    variables = node_labels(fit)
    shown = node_indices(nodes, variables)
    graph = partial_correlations(fit).off_diagonal()[shown][:, shown].sorted_indices()
    names = node_names(labels, variables, shown)
    membership = None if groups is None else node_groups(groups, variables, shown)
    positions = arrange(graph) if layout is None else node_positions(layout, variables, shown)
    is_new, ax = ax is None, axes_or_new(ax, (8, 8.5))
    entries = draw_edges(ax, graph, positions, "partial correlation")
    entries += draw_nodes(ax, positions, dict(enumerate(names)), membership, area=1)
    if legend and entries:
        draw_legend(ax, entries)
    make_room([ax], is_new)
    return ax


def comparison(
    result: Comparison,
    *,
    layout: Fit | Discovery | Mapping[Any, ArrayLike] | ArrayLike | None = None,
    labels: Any = None,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Draw each group's network, on one layout and one scale, and then the pairs that differ.

    Every group shows the same pairs: the near-certain edges of the pooled rows, and the pairs that
    differ. The former are faded, since their variation between groups may be noise.

    Parameters
    ----------
    layout, labels : optional
        As in `network`. Among more than 60 nodes, those whose pairs differ are named by default.
    axes : sequence of axes, optional
        One for each group, and one more.
    """
    require_type("result", result, Comparison)
    groups, p = result.groups, len(result.q_values)
    matrices = _MATRICES + _MATRICES_PER_GROUP * len(groups)
    require_memory(matrices * 8 * p**2, f"a picture of {p:,} variables", "compare fewer variables")
    differs, variables = result.q_values <= result.fdr, labels_at(result.feature_names, range(p))
    networks = result.estimate * (differs | (internals(result).probability > _LEAST_EVIDENCE))
    networks[:, range(p), range(p)] = 0
    if layout is None:
        strengths = np.abs(networks).mean(axis=0) * np.where(differs, _WEAKER_SPRING, 1)
        positions = arrange(sparse.csr_array(strengths))
    else:
        positions = node_positions(layout, variables, np.arange(p))
    names = dict(enumerate(node_names(labels, variables, np.arange(p))))
    if labels is None and not names:
        most_significant = result.q_values.min(axis=0).argsort(kind="stable")[:MOST_LABELS]
        names = {node: str(variables[node]) for node in most_significant if differs[node].any()}
    contents = [
        (graph, "partial correlation", f"{group} ({n} rows)")
        for graph, group, n in zip(networks, groups, result.group_sizes, strict=True)
    ]
    contents.append(_differences(result, differs))
    panels = _panels(axes, len(contents))
    full_scale = max(np.abs(graph).max() for graph, _, _ in contents)
    opacity = np.where(differs, 1, _FADED) if differs.any() else None
    for ax, (graph, measure, title) in zip(panels, contents, strict=True):
        entries = draw_edges(ax, graph, positions, measure, full_scale, opacity)
        draw_nodes(ax, positions, names, None, _PANEL_AREA)
        if entries:
            draw_legend(ax, entries)
        ax.set_title(title, size=10, **PLAIN_TEXT)
    make_room(panels, axes is None)
    return panels


def _differences(result: Comparison, differs: NDArray[np.bool_]) -> tuple[Floats, str, str]:
    """The last panel's matrix, the name of its values, and its title."""
    groups, estimate = result.groups, result.estimate
    count = f"{np.count_nonzero(differs) // 2} pair(s) differ at FDR {result.fdr:g}"
    if len(groups) > 2:
        return np.ptp(estimate, axis=0) * differs, "range", f"Highest less lowest: {count}"
    title = f"{groups[1]} less {groups[0]}: {count}"
    return (estimate[1] - estimate[0]) * differs, "difference", title


def _panels(given: Sequence[Axes] | None, count: int) -> list[Axes]:
    if given is not None:
        panels = list(np.ravel(np.array(given, dtype=object)))
        if len(panels) != count or not all(isinstance(ax, Axes) for ax in panels):
            raise ValueError(f"axes must hold {count} axes: one for each group, and one more")
        return panels
    from matplotlib import pyplot

    rows = math.ceil(count / _MOST_COLUMNS)
    cols = math.ceil(count / rows)
    size = _PANEL_INCHES * cols, 1.1 * _PANEL_INCHES * rows
    figure = pyplot.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, cols, index + 1) for index in range(count)]
