"""Sums of columns that are constant but for noise, as those of rounded shares are."""

import numpy as np
from scipy import linalg

from .._support.types import Floats, Positions

_GAP = 10  # the ratio of neighbouring eigenvalues that sets a constraint apart
_SPARE_ROWS = 20  # with fewer, the smallest eigenvalues are that far apart by chance
_FEWEST_PARTS = 4  # a smaller set is told from a total and its items by nothing
_WHOLE = 0.75  # of a sum's squared weights; the items of a total hold at most half


def constrained_columns(correlation: Floats, n: float) -> Positions:
    """The parts of any such sums.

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
