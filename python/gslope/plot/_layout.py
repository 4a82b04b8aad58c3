"""Repeatable positions for a network's nodes, within the unit square."""

import networkx as nx
import numpy as np
from scipy import sparse

from .._results.fit import Fit
from .._support.types import Floats

_MOST_SPREAD = 1000  # nodes; beyond this, overlap is certain and removing it is slow


def arrange(fit: Fit) -> Floats:
    """Springs as stiff as the edges are strong, with room for labels, and isolated nodes below."""
    strengths = abs(fit.to_sparse())
    p, linked = strengths.shape[0], np.diff(strengths.indptr) > 0
    positions = np.full((p, 2), 0.5)
    spacing = min(0.75 / np.sqrt(p), 0.12)
    per_row = int(1 / (1.3 * spacing)) + 1
    row, place = np.divmod(np.arange(p - linked.sum()), per_row)
    positions[~linked] = np.column_stack((place / (per_row - 1), 0.8 * spacing * row))
    if linked.any():
        floor = 0.8 * spacing * (row.max() + 1.5) if len(row) else 0.0
        springs = _springs(strengths[linked][:, linked]) * [1, 1 - floor]
        positions[linked] = _spread(springs, spacing, 1 - floor) + np.array([0, floor])
    return positions


def _springs(strengths: "sparse.csr_array[np.float64, tuple[int, int]]") -> Floats:
    stiffness = strengths.copy()
    stiffness.data **= 1.5  # lets a few strong edges outweigh a haze of weak ones
    graph = nx.from_scipy_sparse_array(stiffness * (2 * stiffness.shape[0] / stiffness.sum()))
    found = nx.spring_layout(graph, seed=0, iterations=300, method="energy")
    points = np.array([found[node] for node in range(len(found))])
    # Halfway to even spacing along each axis, so that a few far nodes do not squeeze the rest.
    ranks = points.argsort(axis=0).argsort(axis=0) / (len(points) - 1)
    low, high = np.quantile(points, [0.25, 0.75], axis=0)
    points = np.clip(points, 2 * low - high, 2 * high - low)
    scaled = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-12)
    return np.asarray((scaled + ranks) / 2)


def _spread(points: Floats, spacing: float, height: float) -> Floats:
    """Push apart nodes that are closer than an ellipse as wide as a label."""
    reach = spacing * np.array([1.3, 0.8])
    for _ in range(100 if len(points) <= _MOST_SPREAD else 0):
        offsets = (points[:, None] - points) / reach
        distances = np.hypot(offsets[..., 0], offsets[..., 1]) + np.eye(len(points))
        push = np.maximum(1 - distances, 0) / np.maximum(distances, 1e-9)
        points = points + 0.4 * reach * np.einsum("ij,ijk->ik", push, offsets)
        points = np.clip(points, 0, [1, height])
    return points
