"""The nodes' names and positions, as the caller gives them or else by default."""

from typing import Any

import numpy as np

from .._input.labels import axis_labels, names_of, order_by_label
from .._input.nodes import per_node
from .._input.stored_index import without_index
from .._results.fit import Fit
from .._support.types import Floats
from ._layout import arrange

MOST_LABELS = 60


def node_texts(argument: str, values: Any, variables: tuple[str | int, ...]) -> list[str]:
    return list(map(str, per_node(argument, values, variables)))


def node_names(labels: Any, variables: tuple[str | int, ...]) -> list[str]:
    """The names to draw, which may be none."""
    if labels is not None and not isinstance(labels, int | np.bool_):
        return node_texts("labels", labels, variables)
    shown = len(variables) <= MOST_LABELS if labels is None else labels
    return list(map(str, variables)) if shown else []


def node_positions(layout: Any, variables: tuple[str | int, ...]) -> Floats:
    p = len(variables)
    given = arrange(layout.to_sparse()) if isinstance(layout, Fit) else without_index(layout)
    positions = np.asarray(given, dtype=float)
    if positions.shape != (p, 2) or not np.isfinite(positions).all():
        raise ValueError(f"layout must be a fit of {p} variables, or {p} x 2 finite positions")
    labels = layout._labels if isinstance(layout, Fit) else axis_labels(layout)[0]
    order = order_by_label("layout", labels, names_of(variables), p)
    return positions if order is None else positions[order]
