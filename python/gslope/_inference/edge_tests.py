"""Tests of a graph's edges, each given a node's other neighbours."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._evidence.neighbours import neighbourhoods
from .._support.types import Floats, Indices

_COLLINEAR = 1e10  # a variance inflation factor


def edge_p_values(correlation: Floats, n_samples: Floats, rows: Indices, cols: Indices) -> Floats:
    """For each edge the smaller of its two nodes' p-values; NaN if neither node can test it."""
    nodes, others = np.concatenate((rows, cols)), np.concatenate((cols, rows))
    p_values = np.full(len(nodes), np.nan)
    for _, ends, inverse in neighbourhoods(correlation, n_samples.max(initial=0), nodes, others):
        freedom = n_samples[ends % len(rows)] - len(ends) - 1
        if inverse is not None and freedom.max() >= 1 and inverse.diagonal().max() < _COLLINEAR:
            squared = inverse[0, 1:] ** 2 / (inverse[0, 0] * inverse.diagonal()[1:])
            # The two-sided t-test of a regression coefficient, from its partial correlation.
            p_values[ends] = special.betaincc(0.5, np.maximum(freedom, 1) / 2, squared)
    return np.asarray(np.fmin(*p_values.reshape(2, -1)))


def benjamini_hochberg(p_values: Floats, n_tests: int, alpha: float) -> NDArray[np.bool_]:
    """Which pass, when the tests that are not listed have a p-value of one."""
    ordered = np.sort(p_values)
    passing = ordered[ordered * n_tests <= alpha * np.arange(1, len(ordered) + 1)]
    return np.asarray(p_values <= passing.max(initial=-1.0))
