"""An independent check of the evidence, which also stops moving once it has run away."""

import numpy as np

from .._support.types import Floats, Positions
from .neighbours import neighbourhoods
from .redundancy import is_determined

_LIKELY = 0.5  # the probability from which a pair counts as a neighbour
_FAR = 6  # standard errors; beyond chance, with room for neighbours that were missed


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
