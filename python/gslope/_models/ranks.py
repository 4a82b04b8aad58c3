"""Correlations of latent normal variables, from ranks."""

import numpy as np

from .. import _core
from .._support.types import Floats


def spearman(values: Floats) -> Floats:
    """2 sin(pi rho / 6), with tied values given their average rank."""
    n, p = values.shape
    ranks = np.empty((n, p), order="F")
    for column in range(p):
        _, levels, counts = np.unique(values[:, column], return_inverse=True, return_counts=True)
        ranks[:, column] = (counts.cumsum() - counts / 2)[levels]
    rho = np.empty((p, p), order="F")
    _core.weighted_correlation(ranks, np.full(p, n / 2), np.ones(p), np.empty(0), False, rho)
    return _sine(rho, np.pi / 6, 2)


def kendall(values: Floats) -> Floats:
    """sin(pi tau / 2) of Kendall's tau-b."""
    levels = np.empty(values.shape, dtype=np.int32, order="F")
    for column in range(values.shape[1]):
        levels[:, column] = np.unique(values[:, column], return_inverse=True)[1]
    return _sine(_core.kendall_tau(levels), np.pi / 2, 1)


def _sine(matrix: Floats, angle: float, height: float) -> Floats:
    matrix *= angle
    np.sin(matrix, out=matrix)
    matrix *= height
    np.fill_diagonal(matrix, 1)
    return matrix
