"""What the caller says about each node, matched to the fit's variables by label."""

from typing import Any

import numpy as np

from .._input.kinds import has_member
from .._input.labels import as_name, axis_labels, order_by_label
from .._input.stored_index import without_index
from .._results.fit import Fit
from .._support.types import Floats
from ._layout import arrange

_MOST_LABELS = 60


def per_node(argument: str, values: Any, fit: Fit) -> list[str]:
    """From a sequence in the fit's order, or a mapping or Series by label."""
    p = len(fit.location)
    if has_member(values, "to_series") and has_member(values, "dims"):
        values = values.to_series()
    if has_member(values, "keys"):
        keys, listed = tuple(values.keys()), [value for _, value in values.items()]
        order = order_by_label(argument, keys, fit._labels, p)
        if order is None and not has_member(values, "iloc"):  # a mapping's order means nothing
            names = tuple(map(str, fit._labels))
            order = order_by_label(argument, tuple(map(as_name, keys)), names, p)
        values = listed if order is None else [listed[place] for place in order]
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != p:
        raise ValueError(f"{argument} must have one entry for each of the {p} variables")
    return [str(value) for value in values]


def node_names(labels: Any, fit: Fit) -> list[str]:
    """The names to draw, which may be none."""
    p = len(fit.location)
    if labels is not None and not isinstance(labels, int | np.bool_):
        return per_node("labels", labels, fit)
    shown = p <= _MOST_LABELS if labels is None else labels
    return list(map(str, fit._labels)) if shown else []


def node_positions(layout: Any, fit: Fit) -> Floats:
    p = len(fit.location)
    given = arrange(layout) if isinstance(layout, Fit) else without_index(layout)
    positions = np.asarray(given, dtype=float)
    if positions.shape != (p, 2) or not np.isfinite(positions).all():
        raise ValueError(f"layout must be a fit of {p} variables, or {p} x 2 finite positions")
    labels = layout._labels if isinstance(layout, Fit) else axis_labels(layout)[0]
    order = order_by_label("layout", labels, fit.feature_names, p)
    return positions if order is None else positions[order]
