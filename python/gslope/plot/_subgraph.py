"""A part of a fit's graph, to be drawn on its own."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._input.labels import as_name
from .._results.fit import Fit
from .._support.types import Positions
from ._nodes import node_positions, node_texts


def restricted(
    fit: Fit, nodes: Iterable[Hashable], groups: Any, layout: Any, labels: Any
) -> tuple[Fit, Any, Any, Any]:
    """Those nodes' fit, and the options for them. Its partial correlations stay the whole one's."""
    shown, p = _places(fit, nodes), len(fit.location)

    def of_shown(argument: str, values: Any) -> Any:
        if not hasattr(values, "__len__") or len(values) != p:
            return values
        listed = node_texts(argument, values, fit._labels)
        return [listed[place] for place in shown]

    if layout is not None and len(layout.location if isinstance(layout, Fit) else layout) == p:
        layout = node_positions(layout, fit._labels)[shown]
    return _among(fit, shown), of_shown("groups", groups), layout, of_shown("labels", labels)


def _places(fit: Fit, nodes: Iterable[Hashable]) -> Positions:
    """A name goes before an index. A set has no order of its own, so it takes the fit's."""
    names = [as_name(label) for label in fit._labels]
    by_name = {name: place for place, name in enumerate(names)}
    places = []
    for node in [nodes] if isinstance(nodes, str | int) else nodes:
        is_index = isinstance(node, int | np.integer) and not isinstance(node, bool)
        place = by_name.get(as_name(node), node if is_index else None)
        if place not in range(len(names)):
            raise ValueError(f"nodes holds {node!r}, which is no name or index of the fit")
        places.append(place)
    if not places or len(set(places)) < len(places):
        raise ValueError("nodes must list at least one variable, and none twice")
    chosen = np.array(places, dtype=np.intp)
    return np.sort(chosen) if isinstance(nodes, set | frozenset) else chosen


def _among(fit: Fit, shown: Positions) -> Fit:
    return replace(
        fit,
        location=fit.location[shown],
        feature_names=tuple(str(fit._labels[place]) for place in shown),
        _scale=fit._scale[shown],
        _solution=fit._solution.reordered(shown),
    )
