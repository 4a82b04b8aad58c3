"""An independent check of the evidence, which also stops moving once it has run away."""

import numpy as np
from scipy import sparse

from .._support.types import Floats, Positions
from .neighbours import neighbourhoods
from .relations import is_determined

_LIKELY = 0.5  # the probability from which a pair counts as a neighbour
_FAR = 6  # standard errors; beyond chance, with room for neighbours that were missed
_CLIQUE = 8  # neighbours; fewer are often all linked in a real network
# Of the pairs among them, those that are linked, which in a dense cluster are fewer, and those with
# a negative product, which in a clique with random signs are half.
_LINKED, _OPPOSED = 0.9, 0.6


def runaway_columns(
    correlation: Floats, n: float, probability: Floats, estimate: Floats, error: Floats
) -> Positions:
    """Those whose evidence plain least squares on their likely neighbours contradicts."""
    p, (rows, cols) = len(correlation), np.argwhere(probability > _LIKELY).astype(np.int32).T
    slopes, slope_errors = np.zeros(len(rows)), np.zeros(len(rows))
    noise, is_wrong = np.ones(p), np.zeros(p, dtype=np.bool_)
    for node, own, inverse in neighbourhoods(correlation, n, rows, cols):
        spare = n - 1 - len(own)
        if inverse is None or is_determined(inverse, correlation[node, cols[own]], n, spare):
            is_wrong[node] = True
            continue
        noise[node] = np.sqrt((n - 1) / spare / inverse[0, 0])
        slopes[own] = -inverse[0, 1:] / inverse[0, 0]
        inflation = inverse.diagonal()[1:] - inverse[0, 1:] ** 2 / inverse[0, 0]
        slope_errors[own] = noise[node] * np.sqrt(inflation / (n - 1))
    # A slope is a partial correlation times the ratio of the two residual deviations.
    ratio, claimed = noise[cols] / noise[rows], estimate[rows, cols]
    excess = np.abs(claimed) - np.sign(claimed) * slopes * ratio
    is_far = excess > _FAR * np.hypot(error[rows, cols], slope_errors * ratio)
    is_wrong[rows[is_far & ~is_wrong[rows] & ~is_wrong[cols]]] = True
    return np.flatnonzero(is_wrong)


def clique_columns(probability: Floats, estimate: Floats) -> Positions:
    """Those that one loose relation links all to all, as a mean or shares do once rounded.

    It adds a matrix of rank one to the precision, so the three partial correlations of each
    triangle have a negative product. A hidden factor makes it positive.
    """
    rows, cols = np.nonzero(probability > _LIKELY)
    signs = sparse.csr_array((np.sign(estimate[rows, cols]), (rows, cols)), shape=estimate.shape)
    signed, linked = ((each @ each * each).sum(axis=1) for each in (signs, abs(signs)))
    degree = np.bincount(rows, minlength=len(estimate))
    pairs, opposed = degree * (degree - 1), (linked - signed) / 2
    is_member = (degree >= _CLIQUE) & (linked > _LINKED * pairs) & (opposed > _OPPOSED * pairs)
    columns = np.flatnonzero(is_member)
    return columns if len(columns) > _CLIQUE / 2 else columns[:0]
