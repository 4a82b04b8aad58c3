"""Measures of each node, from the edges alone, so that a wide fit needs no p x p matrix."""

from typing import Any

import numpy as np

from .._input.nodes import node_groups
from .._support.types import Floats
from .sparse import SparseSymmetric


def node_measures(
    partial: SparseSymmetric, diagonal: Floats, labels: tuple[str | int, ...], groups: Any
) -> dict[str, Any]:
    """`diagonal` is that of the precision, on a scale where every variance is one."""
    _, rows, cols, values = partial
    ends = np.concatenate((rows, cols))

    def summed(of_edges: Floats) -> Floats:
        return np.bincount(ends, np.tile(of_edges, 2), len(labels)).astype(np.float64)

    degree = np.bincount(ends, minlength=len(labels))
    measures = {
        "degree": degree,
        "strength": summed(np.abs(values)),
        "expected_influence": summed(values),
        "variance_explained": np.where(degree > 0, np.maximum(1 - 1 / diagonal, 0), 0.0),
    }
    if groups is None:
        return measures
    names, codes = node_groups(groups, labels, np.arange(len(labels)))
    bridges = summed(np.abs(values) * (codes[rows] != codes[cols]))
    return measures | {"bridge_strength": bridges, "group": [names[code] for code in codes]}
