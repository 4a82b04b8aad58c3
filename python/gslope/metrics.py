"""Scores of an estimate against the truth.

Each argument is a fit, a precision matrix or an adjacency matrix. Its edges are its non-zero
entries off the diagonal, so do not pass a computed inverse, whose zeros are not exact. If both
arguments have labels, their variables are matched by label.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.csgraph import connected_components

from ._input.indexes import without_index
from ._input.labels import align_square, axis_labels, order_by_label
from ._results.fit import Fit
from ._results.network import node_labels
from ._support.checks import check_adjacency, check_square
from ._support.types import Labels

__all__ = ["any_distant_edge", "distant_fdr", "f1_score", "fdr", "frobenius_distance", "power"]

_Graph: TypeAlias = Fit | ArrayLike


def f1_score(estimate: _Graph, truth: _Graph) -> float:
    """Twice the shared edges, divided by the sum of both edge counts; 1 if both are empty."""
    estimated, true = _edges(estimate, truth)
    return _ratio(2 * (estimated & true).sum(), estimated.sum() + true.sum(), if_empty=1.0)


def power(estimate: _Graph, truth: _Graph) -> float:
    """The share of true edges that were found; 1 if there are none."""
    estimated, true = _edges(estimate, truth)
    return _ratio((estimated & true).sum(), true.sum(), if_empty=1.0)


def fdr(estimate: _Graph, truth: _Graph) -> float:
    """The share of found edges that are false; 0 if none were found."""
    estimated, true = _edges(estimate, truth)
    return _ratio((estimated & ~true).sum(), estimated.sum(), if_empty=0.0)


def distant_fdr(estimate: _Graph, truth: _Graph) -> float:
    """The share of found edges that join two components of the true graph; 0 if none were found."""
    estimated, true = _edges(estimate, truth)
    _, block = connected_components(true, directed=False)
    return _ratio((estimated & (block[:, None] != block)).sum(), estimated.sum(), if_empty=0.0)


def any_distant_edge(estimate: _Graph, truth: _Graph) -> bool:
    """Whether any found edge joins two true components. Its mean over samples is the FWER."""
    return distant_fdr(estimate, truth) > 0


def frobenius_distance(estimate: _Graph, truth: _Graph) -> float:
    """The square root of the summed squared differences between two precision matrices."""
    estimated, true = _aligned(estimate, truth, "precision")
    if "b" in (estimated.dtype.kind, true.dtype.kind):
        raise TypeError("frobenius_distance needs precision matrices, not an adjacency matrix")
    return float(np.linalg.norm(np.subtract(estimated, true, dtype=np.float64)))


def _edges(estimate: _Graph, truth: _Graph) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    estimated, true = _aligned(estimate, truth, "adjacency")
    return check_adjacency("estimate", estimated), check_adjacency("truth", true)


def _aligned(estimate: _Graph, truth: _Graph, attribute: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """Both as matrices in the truth's order of variables. `attribute` is what a fit supplies."""
    estimated, labels = _read("estimate", estimate, attribute)
    true, true_labels = _read("truth", truth, attribute)
    if len(estimated) != len(true):
        raise ValueError(f"estimate has {len(estimated)} variables but truth has {len(true)}")
    order = order_by_label("estimate", labels, true_labels, len(true)) if true_labels else None
    return estimated if order is None else estimated[np.ix_(order, order)], true


def _read(name: str, graph: _Graph, attribute: str) -> tuple[NDArray[Any], Labels]:
    if isinstance(graph, Fit):
        return getattr(graph, attribute), node_labels(graph)
    values, labels = check_square(name, without_index(graph)), axis_labels(graph)[1]
    return align_square(name, values, graph, labels), labels


def _ratio(part: int, whole: int, *, if_empty: float) -> float:
    return float(part / whole) if whole else if_empty
