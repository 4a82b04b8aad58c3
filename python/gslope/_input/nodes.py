"""What the caller says about each variable, matched by label."""

from typing import Any

from .kinds import has_member
from .labels import as_name, order_by_label


def per_node(argument: str, values: Any, labels: tuple[str | int, ...]) -> list[Any]:
    """From a sequence in the order of the labels, or a mapping or Series by label."""
    p = len(labels)
    if has_member(values, "to_series") and has_member(values, "dims"):
        values = values.to_series()
    if has_member(values, "keys"):
        keys, listed = tuple(values.keys()), [value for _, value in values.items()]
        order = order_by_label(argument, keys, labels, p)
        if order is None and not has_member(values, "iloc"):  # a mapping's order means nothing
            order = order_by_label(argument, tuple(map(as_name, keys)), tuple(map(str, labels)), p)
        values = listed if order is None else [listed[place] for place in order]
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != p:
        raise ValueError(f"{argument} must have one entry for each of the {p} variables")
    if len(getattr(values, "shape", ())) > 1:
        raise ValueError(f"{argument} must be one-dimensional, but has shape {values.shape}")
    return list(values.to_pylist() if has_member(values, "to_pylist") else values)
