"""Which nodes to draw, and their names and positions, as the caller gives them or by default."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._input.groups import Variables, entries_of, per_node
from .._input.indexes import without_index
from .._input.labels import axis_labels, comparable_names
from .._results.network import Network, node_labels, partial_correlations
from .._support.types import Floats, Positions
from ._layout import arrange

MOST_LABELS = 60  # the most nodes that are named by default


def node_indices(nodes: Iterable[Hashable] | None, variables: Variables) -> Positions:
    """A node is read as a name if it can be, and else as an index. A set takes the fit's order."""
    if nodes is None:
        return np.arange(len(variables))
    listed = (nodes,) if isinstance(nodes, str | int) else tuple(nodes)
    names, keys = comparable_names(variables, listed)
    by_name = {name: index for index, name in enumerate(names)}
    indices = []
    for node, key in zip(listed, keys, strict=True):
        is_index = isinstance(node, int | np.integer) and not isinstance(node, bool)
        index = by_name.get(key, node if is_index else None)
        if index not in range(len(names)):
            raise ValueError(f"nodes holds {node!r}, which is no name or index of the fit")
        indices.append(index)
    if not indices or len(set(indices)) < len(indices):
        raise ValueError("nodes must list at least one variable, and none twice")
    shown = np.array(indices, dtype=np.intp)
    return np.sort(shown) if isinstance(nodes, set | frozenset) else shown


def node_names(labels: Any, variables: Variables, shown: Positions) -> list[str]:
    """A name for each shown node, or an empty list if the nodes are not to be named."""
    if labels is not None and not isinstance(labels, int | np.bool_):
        column, entries = per_node("labels", labels, variables, shown)
        names = ["" if cell is None else str(cell) for cell in column.cells()]
        return [names[entry] for entry in entries]
    are_named = len(shown) <= MOST_LABELS if labels is None else labels
    return [str(variables[index]) for index in shown] if are_named else []


def node_positions(layout: Any, variables: Variables, shown: Positions) -> Floats:
    if isinstance(layout, Mapping):
        column, entries = per_node("layout", layout, variables, shown)
        return _checked_positions([column.data[entry] for entry in entries], len(shown))
    is_fit = isinstance(layout, Network)
    given = (
        arrange(partial_correlations(layout).off_diagonal()) if is_fit else without_index(layout)
    )
    positions = _checked_positions(given, len(shown), len(variables))
    keys = node_labels(layout) if is_fit else axis_labels(layout)[0]
    return positions[entries_of("layout", keys, len(positions), variables, shown)]


def _checked_positions(given: Any, *counts: int) -> Floats:
    with suppress(TypeError, ValueError):
        positions = np.asarray(given, dtype=float)
        if positions.shape in [(count, 2) for count in counts] and np.isfinite(positions).all():
            return positions
    raise ValueError(
        f"layout must be a fit of {counts[0]} variables, {counts[0]} x 2 finite positions, or a "
        "dictionary with a finite (x, y) for each node"
    )
