"""What the caller says about each variable, matched by label."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.types import Labels, Positions
from .beside import RawColumn
from .grouping import Labelling, read_labels
from .labels import as_name, names_of, order_by_label
from .vectors import index_of

Variables = tuple[str | int, ...]


def per_node(
    argument: str, values: Any, variables: Variables, shown: Positions
) -> tuple[RawColumn, Positions]:
    """A sequence, mapping or Series as a column, and the entry in it of each shown variable."""
    if isinstance(values, Mapping):  # its order means nothing, so even keys 0, 1, 2, ... are names
        names = tuple(str(variables[place]) for place in shown)
        order = order_by_label(argument, tuple(map(as_name, values)), names, len(names))
        column = RawColumn(argument, list(values.values()))
        return column, np.arange(len(shown)) if order is None else order
    count = len(values) if hasattr(values, "__len__") and not isinstance(values, str) else 0
    keys = None if (index := index_of(values)) is None else tuple(index)
    return RawColumn(argument, values), entries_of(argument, keys, count, variables, shown)


def entries_of(
    argument: str, keys: Labels, count: int, variables: Variables, shown: Positions
) -> Positions:
    """Entries with no labels follow the shown variables if they are as many, and else all."""
    if count == len(variables) > len(shown):
        return entries_of(argument, keys, count, variables, np.arange(count))[shown]
    names = names_of(tuple(variables[place] for place in shown))
    order = order_by_label(argument, keys, names, len(shown))
    if order is None and count != len(shown):
        raise ValueError(f"{argument} must have one entry for each of the {len(shown)} variables")
    return np.arange(count) if order is None else order


def node_groups(groups: Any, variables: Variables, shown: Positions) -> Labelling:
    column, entries = per_node("groups", groups, variables, shown)
    found = read_labels(column, "groups", entries)
    for place in shown[found.codes < 0][:1]:
        raise ValueError(
            f"groups has no group for {variables[place]!r}; give it one, if only its own"
        )
    return found
