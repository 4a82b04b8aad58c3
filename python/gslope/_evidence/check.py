"""An independent check of the evidence, which also stops moving once it has run away."""

import numpy as np
from scipy import linalg

from .._support.types import Floats, Positions
from .neighbours import neighbourhoods
from .redundancy import is_determined

_LIKELY = 0.5  # the probability from which a pair counts as a neighbour
_FAR = 6  # standard errors; beyond chance, with room for neighbours that were missed
_GAP = 10  # the ratio of neighbouring eigenvalues that sets a constraint apart
_SPARE_ROWS = 20  # with fewer, the smallest eigenvalues are that far apart by chance
_FEWEST_PARTS = 4  # a smaller set is told from a total and its items by nothing
_WHOLE = 0.75  # of a sum's squared weights; the items of a total hold at most half


def constrained_columns(correlation: Floats, n: float) -> Positions:
    """Those of a sum that is constant but for noise, as rounded shares are.

    Every pair among them does have a partial correlation, so least squares agrees. But one
    direction has far less variance than the rest, and no one column dominates it.
    """
    p = len(correlation)
    if p <= _FEWEST_PARTS or n < p + _SPARE_ROWS:
        return np.empty(0, dtype=np.intp)
    values, vectors = linalg.eigh(correlation, subset_by_index=(0, p // _FEWEST_PARTS))
    for count in np.flatnonzero(values[1:] > _GAP * values[:-1]) + 1:
        shares = np.square(vectors[:, :count]).sum(axis=1)  # they add up to one for each sum
        parts = np.flatnonzero((shares > 0.5 / p) & (shares < 1 / _FEWEST_PARTS))
        if shares[parts].sum() > _WHOLE * count:
            return parts
    return np.empty(0, dtype=np.intp)


def runaway_columns(
    correlation: Floats, n: float, probability: Floats, estimate: Floats, error: Floats
) -> Positions:
    """Those whose evidence plain least squares on their likely neighbours contradicts."""
    p, (rows, cols) = len(correlation), np.argwhere(probability > _LIKELY).astype(np.int32).T
    slopes, slope_errors = np.zeros(len(rows)), np.zeros(len(rows))
    noise, is_wrong = np.ones(p), np.zeros(p, dtype=np.bool_)
    for node, own, inverse in neighbourhoods(correlation, n, rows, cols):
        if inverse is None or is_determined(1 / inverse[0, 0], n, len(own)):
            is_wrong[node] = True
            continue
        noise[node] = np.sqrt((n - 1) / (n - 1 - len(own)) / inverse[0, 0])
        slopes[own] = -inverse[0, 1:] / inverse[0, 0]
        inflation = inverse.diagonal()[1:] - inverse[0, 1:] ** 2 / inverse[0, 0]
        slope_errors[own] = noise[node] * np.sqrt(inflation / (n - 1))
    # A slope is a partial correlation times the ratio of the two residual deviations.
    ratio, claimed = noise[cols] / noise[rows], estimate[rows, cols]
    excess = np.abs(claimed) - np.sign(claimed) * slopes * ratio
    is_far = excess > _FAR * np.hypot(error[rows, cols], slope_errors * ratio)
    is_wrong[rows[is_far & ~is_wrong[rows] & ~is_wrong[cols]]] = True
    return np.flatnonzero(is_wrong)
