"""How noisy a correlation is when its two columns are seen together in only some rows."""

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._support.algebra import cross
from .._support.types import Floats

_NARROWEST = 0.5  # of the usual spread; a fit that hangs on narrower rows is slow to settle
# A correlation of few rows is bounded. If its columns are normal, its tail three errors out is that
# of a normal with this many more rows.
_LIGHT_TAIL = 3


def weighted_means(cells: Floats, weights: Floats) -> Floats:
    return np.asarray(np.nansum(weights[:, None] * cells, axis=0) / (weights @ ~np.isnan(cells)))


def weighted_variances(centred: Floats, weights: Floats) -> Floats:
    """As the Student model has it: a weight rescales its row, which still counts as one."""
    return np.asarray(np.nanmean(weights[:, None] * centred**2, axis=0) / weights.mean())


def standardised(cells: Floats, weights: Floats) -> Floats:
    """Each column's observed cells at a weighted mean of zero and variance of one."""
    centred = cells - weighted_means(cells, weights)
    return np.asarray(centred / np.sqrt(weighted_variances(centred, weights)))


def extra_information(scores: Floats, overlap: Floats, is_selected: NDArray[np.bool_]) -> Floats:
    """For each pair, what the spread of its shared rows adds to their share of all rows.

    `scores` are standardised, with NaN for gaps. That share is on average the null variance of
    their sum of products, over a complete pair's. But few rows can have any spread by chance, and
    where it is wide a false edge is likely. A narrow one counts in full if the gaps have selected
    it, as a skip pattern does. In skewed columns it only means that the rare values lie elsewhere.
    """
    seen = np.asfortranarray(~np.isnan(scores), dtype=np.float64)
    cells = np.asfortranarray(np.nan_to_num(scores))
    spread = cross(cells**2, seen) - cross(cells, seen) ** 2 / overlap.diagonal()
    n, p = scores.shape
    skewness, kurtosis = _core.column_shapes(scores, np.zeros(p), np.ones(p), np.empty(0))[3:5]
    skew = np.abs(np.outer(skewness, skewness))
    # By Edgeworth's series, columns that are both skewed or both flat reach that far more often.
    light_tail = np.clip(_LIGHT_TAIL - (skew**2 + np.outer(kurtosis, kurtosis)) / 2, 0, _LIGHT_TAIL)
    rows = spread * spread.T / np.maximum(overlap + light_tail * (1 - overlap / n), 1)
    least = np.minimum(_NARROWEST * (1 + skew), 1) * overlap
    return np.asarray((np.where(is_selected, rows, np.maximum(rows, least)) - overlap) / n)
