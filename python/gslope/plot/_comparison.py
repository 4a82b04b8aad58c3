"""The picture of a comparison."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import sparse

from .._results.comparison import Comparison
from .._results.fit import Fit
from .._support.memory import require_memory
from .._support.types import Floats
from . import _style as style
from ._drawing import draw_edges, draw_labels, draw_legend, draw_nodes
from ._layout import arrange
from ._nodes import MOST_LABELS, node_names, node_positions
from ._room import make_room

_SIDE, _MOST_ACROSS, _ROOM = 5.0, 4, 0.35  # a panel's inches, and its area over that of `network`
_SURE = 0.9  # the pooled probability of an edge that is drawn; doubtful ones would only be a haze
_SLACK = 0.2  # of a differing pair's spring, which leaves it long enough to be seen
_FADED = 0.35  # the opacity of the pairs that do not differ, if any do
_MATRICES, _GROUP_MATRICES = 4, 2  # of p x p


def comparison(
    result: Comparison,
    *,
    layout: Fit | Mapping[Any, ArrayLike] | ArrayLike | None = None,
    labels: Any = None,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Draw each group's network, on one layout and one scale, and then the pairs that differ.

    Every group shows the same pairs: the sure edges of the pooled rows, and those that differ.
    The former are faded, since what sets them apart from group to group may be noise.

    Parameters
    ----------
    layout, labels : optional
        As in `network`. Among more than 60 nodes, those whose pairs differ are named by default.
    axes : sequence of axes, optional
        One for each group, and one more.
    """
    style.require("result", result, Comparison)
    p, matrices = len(result.q_values), _MATRICES + _GROUP_MATRICES * len(result.groups)
    require_memory(matrices * 8 * p**2, f"a picture of {p:,} variables", "compare fewer variables")
    differs, variables = result.q_values <= result.fdr, result._labels
    networks = result.estimate * (differs | (result._probability > _SURE))
    networks[:, np.arange(len(differs)), np.arange(len(differs))] = 0
    if layout is None:
        strengths = np.abs(networks).mean(axis=0) * np.where(differs, _SLACK, 1)
        positions = arrange(sparse.csr_array(strengths))
    else:
        positions = node_positions(layout, variables, np.arange(len(variables)))
    names, named = node_names(labels, variables), np.arange(len(variables))
    if labels is None and not names:
        least = result.q_values.min(axis=0)
        named = least.argsort(kind="stable")[: min(np.sum(least <= result.fdr), MOST_LABELS)]
        names = [str(variables[node]) for node in named]
    measure, change = _change(result)
    graphs = [*((each, "partial correlation") for each in networks), (change * differs, measure)]
    panels, widest_at = _panels(axes, len(graphs)), max(np.abs(each).max() for each, _ in graphs)
    opacity = np.where(differs, 1, _FADED) if differs.any() else None
    for ax, (graph, meaning), title in zip(panels, graphs, _titles(result), strict=True):
        entries = draw_edges(ax, graph, positions, meaning, widest_at, opacity)
        draw_nodes(ax, positions, None, _ROOM)
        if names:
            draw_labels(ax, positions[named], names)
        if entries:
            draw_legend(ax, entries)
        ax.set_title(title, size=10, **style.AS_TYPED)
    make_room(panels, axes is None)
    return panels


def _change(result: Comparison) -> tuple[str, Floats]:
    if len(result.groups) > 2:
        return "range", np.ptp(result.estimate, axis=0)
    return "difference", result.estimate[1] - result.estimate[0]


def _titles(result: Comparison) -> list[str]:
    groups, count = result.groups, np.count_nonzero(result.q_values <= result.fdr) // 2
    change = f"{groups[1]} less {groups[0]}" if len(groups) == 2 else "Highest less lowest"
    return [
        *(f"{group} ({n} rows)" for group, n in zip(groups, result.group_sizes, strict=True)),
        f"{change}: {count} pair(s) differ at FDR {result.fdr:g}",
    ]


def _panels(given: Sequence[Axes] | None, count: int) -> list[Axes]:
    if given is not None:
        panels = list(np.ravel(np.array(given, dtype=object)))
        if len(panels) != count or not all(isinstance(each, Axes) for each in panels):
            raise ValueError(f"axes must hold {count} axes: one for each group, and one more")
        return panels
    from matplotlib import pyplot

    down = math.ceil(count / _MOST_ACROSS)
    across = math.ceil(count / down)
    figure = pyplot.figure(figsize=(_SIDE * across, 1.1 * _SIDE * down), layout="constrained")
    return [figure.add_subplot(down, across, place + 1) for place in range(count)]
