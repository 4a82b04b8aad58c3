"""Column medians and robust scales."""

from typing import NamedTuple

import numpy as np

from .._support.types import Floats

_MAD_TO_DEVIATION = 1.482602218505602  # for normal data
_BLOCK_CELLS = 2**17  # a megabyte, which stays in cache
_CLIPPED = 0.01  # of each tail, which is more than the gross errors of most tables

_FARTHEST = 3  # robust deviations, in root mean square over a row
APART = 2  # a row so many times as far out as the next, which long tails hardly ever give
_FARTHEST_CELL = 1e6  # units; one beyond it has no weight, and single precision holds its square


class RobustScale(NamedTuple):
    median: Floats
    unit: Floats
    tied: Floats  # the share of values at the median


def median_and_scale(values: Floats, has_gaps: bool) -> RobustScale:
    """Medians and scaled MADs. Where most values tie, the MAD of those that differ stands in."""
    if has_gaps:
        columns = (median_and_scale(cells[~np.isnan(cells), None], False) for cells in values.T)
        return RobustScale(*map(np.concatenate, zip(*columns, strict=True)))
    n, p = values.shape
    median, spread, tied = np.empty(p), np.empty(p), np.empty(p)
    width = max(1, _BLOCK_CELLS // n)
    for first in range(0, p, width):
        span = slice(first, first + width)
        block = np.array(values[:, span].T, order="C")
        median[span] = _partition_median(block)
        block -= median[span, None]
        tied[span] = np.count_nonzero(block == 0, axis=1) / n
        spread[span] = _partition_median(np.abs(block, out=block))
        for row in np.flatnonzero(spread[span] == 0):
            spread[first + row] = np.median(block[row][block[row] > 0])
    return RobustScale(median, _MAD_TO_DEVIATION * spread, tied)


def in_units(values: Floats, origin: Floats, unit: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(np.clip((values - origin) / unit, -_FARTHEST_CELL, _FARTHEST_CELL))


def in_robust_units(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        median, unit, _ = median_and_scale(values, bool(np.isnan(values).any()))
    return in_units(values, median, unit)


def reining_weights(rows: Floats) -> Floats:
    """For complete rows in robust units. One, or what brings an outlying row back to the limit."""
    return np.asarray(1 / np.maximum(np.square(rows / _FARTHEST).mean(axis=1), 1))


def clipped_scores(values: Floats) -> Floats:
    """Columns without their far tails, centred, on a scale of one, and zero in the gaps."""
    cells = _clipped(values, _CLIPPED)[0]
    return np.asarray(np.nan_to_num(cells - np.nanmean(cells, axis=0)))


def clipped_moments(values: Floats, share: float) -> tuple[Floats, Floats]:
    """Each column's mean and deviation, once this share of each tail is clipped."""
    cells, low, span = _clipped(values, share)
    return low + span * np.nanmean(cells, axis=0), span * np.nanstd(cells, axis=0)


def _clipped(values: Floats, share: float) -> tuple[Floats, Floats, Floats]:
    """Cells from zero to one, and their origin and unit. Tails that alone vary are kept."""
    shares = (0, share, 1 - share, 1)
    least, low, high, most = np.nanquantile(values, shares, axis=0, method="nearest")
    low, high = np.where(low < high, (low, high), (least, most))
    span = np.where(low < high, high - low, 1)
    return (np.clip(values, low, high) - low) / span, low, span


def _partition_median(rows: Floats) -> Floats:
    """Row medians, in place. np.median asks for several ranks, which misses NumPy's SIMD path."""
    half, odd = divmod(rows.shape[1], 2)
    rows.partition(half, axis=1)
    upper = rows[:, half]
    return upper.copy() if odd else upper / 2 + rows[:, :half].max(axis=1) / 2
