"""The measures of a network's nodes, from its partial correlations."""

import numpy as np

from .. import _core
from .._support.types import Floats, Indices, Positions
from .sparse import SparseSymmetric

PATH_MEASURES = ("betweenness", "closeness")
MEASURES = ("degree", "strength", "expected_influence", *PATH_MEASURES)
_MOST_FOR_PATHS = 1000  # nodes; the time for all shortest paths grows with nodes times edges


def centralities(graph: SparseSymmetric, paths: bool | None = None) -> dict[str, Floats]:
    """Unless `paths` says otherwise, only a small graph gets the measures of shortest paths."""
    diagonal, rows, cols, values = graph
    p, sizes = len(diagonal), np.abs(values)
    measures = [sum_by_node(rows, cols, each, p) for each in (np.ones(len(sizes)), sizes, values)]
    if paths or (paths is None and p <= _MOST_FOR_PATHS):
        measures += _core.path_centralities(graph._replace(values=1 / sizes))
    return dict(zip(MEASURES, measures, strict=False))


def sum_by_node(
    rows: Indices | Positions, cols: Indices | Positions, of_pairs: Floats, p: int
) -> Floats:
    return np.add(np.bincount(rows, of_pairs, p), np.bincount(cols, of_pairs, p), dtype=np.float64)
